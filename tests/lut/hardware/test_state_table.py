import csv
import json

import numpy as np
import pytest

from beamhil import InputError, load_table, read_states
from beamhil.lut.hardware.parts import PartSettings, nominal_states
from beamhil.lut.hardware.parts.measured import load_states
from support import ROOT, cli, cli_json, example, write_project
from support.imports import offers, write_network, write_sheet
from support.state_files import write_states

HEADER = "gain_code,phase_code,gain_db,phase_deg"


def chip(gain, phase, phases):
    """Its gain rises with its code, and its phase falls, by an amount that depends on the gain."""
    turn = 2 * np.pi * phase / phases
    return (gain + 1) * np.exp(-1j * turn + 0.01j * gain * np.sin(turn))


def write_table(path, gains, phases):
    keys = np.random.default_rng(0).permutation([*np.ndindex(gains, phases)]).tolist()
    return write_sheet(path, chip(*np.transpose(keys), phases), HEADER, keys)


def test_a_table_over_both_codes_is_the_whole_channel(tmp_path):
    table, path = write_table(tmp_path / "t.csv", 3, 4), tmp_path / "s.json"
    result = cli_json("states", table, "--frequency-hz", 1e9, "-o", path)
    assert (result["format"], result["role"], len(result["states"])) == (2, "both", 12)
    found = nominal_states(PartSettings(states=path), 1, 1e9).values[0]
    assert found == pytest.approx(chip(*np.indices((3, 4)), 4) / 3, abs=1e-6)
    with pytest.warns(UserWarning, match="gain_steps, phase_bits: ignored"):
        nominal_states(PartSettings(states=path, phase_bits=2, gain_steps=2), 1, 1e9)


@pytest.mark.slow
def test_such_a_part_goes_through_a_run_and_an_export(tmp_path):
    read_states(write_table(tmp_path / "t.csv", 8, 16), 10.3e9).save(tmp_path / "s.json")
    data = example(
        beam=[
            {
                "name": "b",
                "steer_deg": 20,
                "sidelobe_db": -14,
                "method": "taper",
                "options": {"design_db": -22},
            }
        ]
    )
    data |= {"positioner": {}, "calibration": {"states": False}}
    project = write_project(tmp_path, data | {"board": {"driver": "sim", "states": "s.json"}})
    assert cli_json("run", project, "-o", tmp_path / "run")["outcome"] == "pass"
    table, path = tmp_path / "run" / "table.json", tmp_path / "codes.csv"
    for name in ("c", "csv"):
        cli_json("lut", "export", table, "--format", name, "-o", path.with_suffix(f".{name}"))
    rows = list(csv.DictReader(path.read_text(encoding="utf-8").splitlines()))
    codes = load_table(table).entries[0].codes
    assert [(int(r["gain_label"]), int(r["phase_label"])) for r in rows] == [
        *zip(codes.gain, codes.phase, strict=True)
    ]


def test_frequencies_and_codes_that_are_not_places(tmp_path):
    keys = [(ghz, g, p) for ghz in (1, 2) for g in (0, 64) for p in (0, 1)]
    values = [ghz * 1j**p / (1 + g) for ghz, g, p in keys]
    path = write_sheet(tmp_path / "t.csv", values, f"Freq (GHz),{HEADER}", keys)
    with pytest.warns(UserWarning, match="gain codes run from 0 to 64"):
        part = read_states(path, [2e9, 1e9])
    assert part.gain_labels == ("0", "64")
    assert part.values.ravel() == pytest.approx(values[4:] + values[:4], abs=1e-6)


def test_a_table_over_one_code_keeps_format_1(tmp_path):
    path = write_sheet(tmp_path / "t.csv", [1, 1j, -1], "state,gain_db,phase_deg")
    assert (read_states(path, 1e9).format, read_states(path, 1e9).role) == (1, "shifter")


def test_tables_that_are_not_one_whole_part(tmp_path):
    path = write_table(tmp_path / "t.csv", 3, 4)
    lines = path.read_text(encoding="utf-8").splitlines()
    with pytest.raises(InputError, match="no column of frequencies"):
        read_states(path, [1e9, 2e9])
    by_channel = [f"channel,{HEADER}", *(f"{n},{line}" for n in (0, 1) for line in lines[1:])]
    for changed, cause in (
        (lines[:-1], "has 11 states, and its 3 gain codes and 4 phase codes make 12"),
        (lines + lines[-1:], "line 14: has gain code . *, phase code . a second time"),
        (by_channel, "states of 2 channels"),
    ):
        path.write_text("\n".join(changed), encoding="utf-8")
        with pytest.raises(InputError, match=cause):
            read_states(path, 1e9)


def test_two_channels_of_four_states_are_not_one_part(tmp_path):
    write_states(tmp_path, {f"ch{n}_ph{p}": 1j**p for n, p in np.ndindex(2, 4)})
    result = cli("states", tmp_path, "--frequency-hz", 1e9)
    assert result.exit_code == 2
    assert "2 channels" in result.stderr
    assert "calibrate --from" in result.stderr
    assert len(read_states(tmp_path / "ch1_*.s2p", 1e9).states) == 4


@pytest.mark.parametrize(
    "name",
    ["ch0_ph{}{}", "tx_{}p{}V", "tx_{}p{}", "rx{}.{}V", "ch1_{}p{}V", "port_{}dB_{}", "tx_{}_{}V"],
)
def test_a_parts_mode_or_channel_in_its_names_is_no_second_channel(tmp_path, name):
    write_states(tmp_path, {name.format(k // 2, k % 2 * 5): 1j**k for k in range(4)})
    assert read_states(tmp_path, 1e9).values[0] == pytest.approx(1j ** np.arange(4), abs=1e-6)


@pytest.mark.parametrize("name", ["ch_{}_{}V", "port{}_{}dB", "el_{}_{}"])
@pytest.mark.parametrize("step", [0.4j, -0.06])
def test_the_values_tell_a_decimal_point_from_a_channel(tmp_path, name, step):
    sweep = np.exp(step * np.arange(8))
    write_states(tmp_path, {name.format(k // 2, k % 2 * 5): sweep[k] for k in range(8)})
    assert read_states(tmp_path, 1e9).values[0] == pytest.approx(sweep, abs=1e-6)
    write_states(tmp_path, {name.format(k // 2, k % 2 * 5): sweep[k % 2] for k in range(8)})
    with pytest.raises(InputError, match="4 channels"):
        read_states(tmp_path, 1e9)


def test_whole_turns_of_two_channels_are_not_one_sweep(tmp_path):
    write_states(tmp_path, {f"ch{n}_{90 * p}deg": 1j**p for n, p in np.ndindex(2, 4)})
    with pytest.raises(InputError, match="2 channels"):
        read_states(tmp_path, 1e9)


@pytest.mark.parametrize(
    "titles",
    [
        "Atten (dB),Phase (deg),S21 (dB),S21 (deg)",
        "gain,phase,mag_db,phase_deg",
        "DSA,DPS,Gain (dB),Phase (deg)",
        "Nominal gain (dB),Nominal phase (deg),Measured gain (dB),Measured phase (deg)",
    ],
)
@pytest.mark.parametrize("counter", ["", "State,"])
@pytest.mark.filterwarnings("ignore:The . .* codes run")
def test_advice_on_settings_beside_readings_leads_to_the_part(tmp_path, titles, counter):
    truth = chip(*np.indices((3, 4)), 4).ravel()
    keys = [(k, k // 4, k % 4 * 90)[not counter :] for k in range(12)]
    path = write_sheet(tmp_path / "t.csv", truth, counter + titles, keys)
    with pytest.raises(InputError, match="may be the board's settings") as refusal:
        read_states(path, 1e9)
    [choice] = offers(refusal)
    part = read_states(path, 1e9, **choice)
    assert (part.role, part.values[0]) == ("both", pytest.approx(truth, abs=1e-6))


@pytest.mark.parametrize(
    ("titles", "scales", "cause"),
    [
        ("phase_code,gain_code", (1, 1), "gain codes move the phase"),
        ("gain_setting_db,phase_code", (-2, 1), "which is gain code 0"),
        ("gain_code,phase_setting_deg", (1, -90), "which is phase code 0"),
    ],
)
def test_codes_whose_places_would_be_wrong(tmp_path, titles, scales, cause):
    keys = (np.array([*np.ndindex(3, 4)]) * scales).tolist()
    truth = chip(*np.indices((3, 4)), 4).ravel()
    path = write_sheet(tmp_path / "t.csv", truth, f"{titles},gain_db,phase_deg", keys)
    with pytest.raises(InputError, match=cause):
        read_states(path, 1e9)


def test_names_that_only_look_like_channels_can_be_states(tmp_path):
    write_states(tmp_path, {f"rx{k // 2}_ph{k % 2}": 1j**k for k in range(4)})
    with pytest.raises(InputError, match="2 channels") as refusal:
        read_states(tmp_path, 1e9)
    part = read_states(tmp_path, 1e9, **offers(refusal)[0])
    assert part.values[0] == pytest.approx(1j ** np.arange(4), abs=1e-6)


def test_a_far_stronger_s12_is_pointed_out(tmp_path):
    for k in range(4):
        write_network(tmp_path / f"s{k}.s2p", [1e9], [[[0, 1j**k], [10 ** (-70 / 20), 0]]])
    with pytest.warns(UserWarning, match='S12 is 70 dB stronger.*`parameter="S12"`'):
        read_states(tmp_path, 1e9)
    assert read_states(tmp_path, 1e9, "S12").values[0] == pytest.approx(
        1j ** np.arange(4), abs=1e-6
    )


def test_the_stored_sample_opens_whole(tmp_path):
    path = ROOT / "tests" / "samples" / "states-2.json"
    stored = json.loads(path.read_text(encoding="utf-8"))
    assert load_states(path).to_json() == stored
    for change in ({"format": 1}, {"role": "shifter"}, {"gain_labels": ["0", "1", "2"]}):
        (tmp_path / "s.json").write_text(json.dumps(stored | change), encoding="utf-8")
        with pytest.raises(InputError, match="label"):
            load_states(tmp_path / "s.json")


def test_a_format_1_part_keeps_its_name():
    path = ROOT / "tests" / "samples" / "states-1.json"
    states = nominal_states(PartSettings(states=path), 1, load_states(path).frequency_hz)
    assert states.part == "measured shifter (8 states, 7252ed00fe11)"

"""Each state's phase is known from its name, so a wrong code shows as a wrong phase."""

import re

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

from beamhil import InputError, import_calibration, read_states
from beamhil.lut.hardware.parts.state_summary import summarise
from beamhil.lut.readers.file_names import number_in_name
from beamhil.lut.readers.name_numbers import read_series
from support import cli, cli_json
from support.imports import offers, project_of, write_s21
from support.network_files import SWEPT, write_keysight
from support.state_files import write_states


def turn(count):
    return np.exp(-2j * np.pi * np.arange(count) / count)


def write_series(folder, names):
    return write_states(folder, dict(zip(names, turn(len(names)), strict=True)))


@settings(max_examples=100, deadline=None, derandomize=True, database=None)
@given(
    st.sampled_from(["", "ps_", "ps", "code", "XY123_25C_", "State "]),
    st.sampled_from(["{}", "{:03}", "0x{:02X}", "{:#x}", "{:02X}", "{:x}", "{:02X}h", "{:06b}"]),
    st.sampled_from(["", "_SN1", "_3.3V_A"]),
    st.sampled_from([16, 32, 64]).flatmap(lambda count: st.permutations(range(count))),
    st.booleans(),
)
def test_codes_come_back_in_any_base(before, form, after, codes, one_part):
    series = read_series([before + form.format(code) + after for code in codes], one_part)
    assert [own.numbers.tolist() for own in series.varying] == [codes]


@pytest.mark.parametrize(
    "names",
    [
        [f"0x{k:02X}" for k in range(32)],
        [f"ps_{k:02X}" for k in range(16)],
        ["00", "01", "02", "04", "08", "10", "1F"],
        ["V-2", "V-1", "V0", "V1"],
        ["V_m2", "V_m1", "V_0", "V_p1"],
        ["V7", "V7_25", "V7_5", "V8"],
        ["000deg", "022p5deg", "045deg", "112p5deg"],
        ["state0_180deg", "state1_90deg", "state2_0deg", "state3_-90deg"],
        ["0V", "0V5", "1V", "1V5"],
        ["ps-0_25C", "ps-22-5_25C", "ps-45_25C", "ps-67-5_25C"],
        ["0_0V", "0_25V", "0_5V", "0_75V"],
        [f"a0p{k}" for k in range(0, 16, 4)],
        [f"board1.{k}" for k in range(8, 12)],
        [f"state -{k}" for k in range(4)],
        ["_".join(f"{k:03b}") for k in range(8)],
        ["s0_0930", "s1_0929", "s2_0929", "s3_0901"],
    ],
    ids=lambda names: names[1],
)
def test_one_series_is_in_its_order(tmp_path, names):
    part = read_states(write_series(tmp_path, names), 1e9)
    assert (part.labels, part.values[0]) == (tuple(names), pytest.approx(turn(len(names))))


@pytest.mark.parametrize("reference", ["ref", "Thru", "ps_reference"])
def test_a_reference_is_no_state(tmp_path, reference):
    write_states(write_series(tmp_path, [f"{k:02X}" for k in range(16)]), {reference: 2})
    with pytest.warns(UserWarning, match=f"Left out as a reference: {reference}"):
        assert read_states(tmp_path, 1e9).values[0] == pytest.approx(turn(16))


@pytest.mark.parametrize("stray", ["s2 (copy)", "s2_old", "max", "s0_ref", "t4"])
def test_a_file_that_is_named_otherwise_is_refused(tmp_path, stray):
    write_states(write_series(tmp_path, ["s0", "s1", "s2", "s3"]), {stray: 2})
    with pytest.raises(InputError, match=f"{re.escape(stray)} cannot be put") as refusal:
        read_states(tmp_path, 1e9)
    assert len(read_states(tmp_path, 1e9, **offers(refusal)[0]).states) == 5


def test_a_retake_does_not_make_a_series_hexadecimal():
    assert read_series([*map(str, range(64)), "5a"]).strays == [64]


@pytest.mark.parametrize("name", ["ch{}", "X_SN{}_0dB", "X_2{}C_0dB"])
def test_channels_units_and_temperatures_are_no_states(tmp_path, name):
    write_series(tmp_path, [name.format(k) for k in range(4)])
    with pytest.raises(InputError, match="not the states of one part") as refusal:
        read_states(tmp_path, 1e9)
    assert read_states(tmp_path, 1e9, **offers(refusal)[0]).values[0] == pytest.approx(turn(4))


def test_one_number_twice_is_refused(tmp_path):
    with pytest.raises(InputError, match="same number"):
        read_states(write_series(tmp_path, ["V1", "V5", "V5.0"]), 1e9)


@pytest.mark.parametrize(
    ("name", "others"),
    [
        ("X1_{1}C_3.4V_{0}.25dB_SN1", (-40, 25)),
        ("SN{1}_{0}", range(1, 7)),
        ("{1}_{0}", (1, 2)),
        ("ch{1}_ph{0}", (0, 1)),
        ("ch{1}_0x0{0}", (1, 3)),
    ],
)
def test_two_series_are_refused_with_a_wildcard_for_one(tmp_path, name, others):
    for other in others:
        write_series(tmp_path, [name.format(k, other) for k in range(4)])
    with pytest.raises(InputError, match="wildcard") as refusal:
        read_states(tmp_path, 1e9)
    [wildcard] = re.findall(r'wildcard "(.*?)"', str(refusal.value))
    assert read_states(wildcard, 1e9).values[0] == pytest.approx(turn(4))


def test_a_logged_temperature_can_be_skipped(tmp_path):
    write_series(tmp_path, ["s0_26C", "s1_25C", "s2_25C", "s3_24C"])
    with pytest.raises(InputError, match="not one series") as refusal:
        read_states(tmp_path, 1e9)
    assert read_states(tmp_path, 1e9, **offers(refusal)[0]).values[0] == pytest.approx(turn(4))


def test_every_pair_of_two_codes_is_the_whole_channel(tmp_path):
    truth = np.outer([1, 0.5], turn(4))
    write_states(tmp_path, {f"ph{p}_att{g}": truth[g, p] for g, p in np.ndindex(2, 4)})
    part = read_states(tmp_path, 1e9)
    assert (part.role, part.values[0]) == ("both", pytest.approx(truth.ravel()))


@pytest.mark.parametrize(
    ("names", "note"),
    [
        (["0", "1", "3"], "do not step evenly"),
        (["000", "001", "010", "100", "101"], "missing 3"),
        (["0x00", "0x01", "0x02", "0x04", "0x08", "0x10"], "do not step evenly"),
        (["state1", "state2", "state3"], "run from 1 to 3"),
        (["high", "low"], "not one series"),
    ],
)
def test_a_place_that_is_not_the_code_is_noted(tmp_path, names, note):
    assert note in " ".join(summarise(read_states(write_series(tmp_path, names), 1e9)).notes)


def test_firmware_gets_the_number_that_a_label_means():
    assert [number_in_name(f"{label}.s2p") for label in ("0x10", "Cm=7e-16")] == [16, 7e-16]


@pytest.mark.parametrize("name", SWEPT)
def test_a_second_swept_variable_is_fixed_as_advised(tmp_path, name):
    truth = {"S21": np.outer([0.5, 1], turn(4))[..., None]}
    path = SWEPT[name](tmp_path / name, {"temp": [-40, 25], "Vc": [0, 1, 2, 3]}, [1e9], truth)
    refused = cli("states", path, "--frequency-hz", 1e9)
    assert (refused.exit_code, "--where temp=-40" in refused.stderr) == (2, True)
    states = cli_json("states", path, "--frequency-hz", 1e9, "--where", "temp=-40")["states"]
    assert [s["label"] for s in states] == ["Vc=0", "Vc=1", "Vc=2", "Vc=3"]
    assert [s["gain_db"] for s in states] == pytest.approx([-6.0206] * 4)


def test_an_empty_file_of_a_series_is_not_passed_over(tmp_path):
    for k, value in enumerate(turn(4)):
        write_keysight(tmp_path / f"{k}.csv", [1e9], {"S21": [value]})
    (tmp_path / "summary.csv").write_text("a,b\n1,2\n", "ascii")
    assert read_states(tmp_path, 1e9).values[0] == pytest.approx(turn(4))
    (tmp_path / "3.csv").write_text("", "ascii")
    with pytest.raises(InputError, match=r"3\.csv"):
        read_states(tmp_path, 1e9)


@pytest.mark.parametrize("kind", ["hexadecimal", "binary", "csv", *SWEPT])
def test_channels_and_states_together_make_a_calibration(tmp_path, kind):
    project = project_of(array={"elements": 2}, board={"phase_bits": 4, "gain_steps": 1})
    errors = np.exp(0.05j * np.sin(np.arange(16) * np.pi / 4))
    truth = np.outer([1, 0.7j], turn(16).conj() * errors)
    if kind in SWEPT:
        variables = {"channel": [1, 2], "phase_deg": [22.5 * p for p in range(16)]}
        SWEPT[kind](tmp_path / kind, variables, [10.3e9], {"S21": truth[..., None]})
    for n, p in () if kind in SWEPT else np.ndindex(2, 16):
        if kind == "csv":
            write_keysight(tmp_path / f"ch{n}_ph{p}.csv", [10.3e9], {f"S{n + 2}1": [truth[n, p]]})
        else:
            word = f"{p:X}" if kind == "hexadecimal" else f"{p:04b}"
            write_s21(tmp_path / f"ch{n}_ps{word}.s2p", truth[n, p])
            write_s21(tmp_path / "thru.s2p", 1)
    found = import_calibration(project, tmp_path, via="cable")
    modelled = found.model(project.array, project.states).states.values[:, 0]
    assert modelled / modelled[0, 0] == pytest.approx(truth, abs=1e-4)


@pytest.mark.parametrize(
    ("names", "note"),
    [
        (["ps_ref", "ps_90deg", "ps_180deg", "ps_270deg"], "ps_ref was taken as the state"),
        (["0_0deg", "1_-90deg", "2_-180deg", "3_90deg"], "add --columns skip,code"),
    ],
)
def test_a_series_that_leaves_a_choice_says_which_was_made(tmp_path, names, note):
    found = cli_json("states", write_series(tmp_path, names), "--frequency-hz", 1e9)
    assert [state["label"] for state in found["states"]] == names
    assert note in found["notes"][0]


@pytest.mark.parametrize(
    ("names", "note"),
    [
        (["V1", "V2", "V3", "ref"], "Left out as a reference: ref."),
        (["s1", "s2", "s3", "s4", "ref"], "Left out as a reference: ref."),
        (["0deg", "-90deg", "-180deg"], "The labels run from -180 to 0."),
    ],
)
def test_the_json_has_the_notes(tmp_path, names, note):
    found = cli_json("states", write_series(tmp_path, names), "--frequency-hz", 1e9)
    assert note in " ".join(found["notes"])


def test_a_thru_in_touchstone_does_not_hide_a_series_in_another_format(tmp_path):
    write_s21(tmp_path / "thru.s2p", 1, 1e9)
    for code, value in enumerate(turn(4)):
        write_keysight(tmp_path / f"s{code}.csv", [1e9], {"S21": [value]})
    assert read_states(tmp_path, 1e9).values[0] == pytest.approx(turn(4))


def test_an_option_line_above_the_blocks_of_an_mdif_file(tmp_path):
    block = "VAR code = {}\nBEGIN A\n% freq(real) S21(complex)\n1e9 -20 {}\nEND\n"
    text = "# Hz S DB R 50\n" + "".join(block.format(k, -90 * k) for k in range(4))
    (tmp_path / "a.mdf").write_text(text, encoding="ascii")
    assert read_states(tmp_path / "a.mdf", 1e9).values[0] == pytest.approx(0.1 * turn(4))


def test_a_hyphen_before_every_channel_is_no_sign():
    (found,) = read_series([f"Element -{k}" for k in (1, 2, 3)]).varying
    assert found.numbers.tolist() == [1, 2, 3]

import itertools
import os
import pickle
import runpy

import numpy as np
import pytest

from beamhil import Codes, InputError, import_calibration, load_calibration, load_table
from beamhil.drivers.sim.world import SimulatedRange
from support import cli, cli_json, example, write_project
from support.imports import (
    GAINS_DB,
    PHASES_DEG,
    TRUTH,
    project_of,
    responses,
    write_network,
    write_s21,
    write_sheet,
)

NO_BENCH = {"board": {"driver": None}, "receiver": None, "positioner": None}
MAP = [2, 0, 1, 3, 7, 6, 5, 4]
WIRED = {"driver": "serial", "address": "absent", "channel_map": MAP, "mirror_phase": True}


@pytest.fixture
def project(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return write_project(tmp_path, example(**NO_BENCH))


def world_of(project):
    return SimulatedRange(project.settings.sim, project.array, project.states)


def test_a_sheet_gives_a_calibration_and_a_table_with_no_bench(project, tmp_path):
    sheet = write_sheet(tmp_path / "s.csv", TRUTH)
    result = cli_json("calibrate", project, "--from", sheet, "-o", "cal.json")
    assert [c["gain_db"] for c in result["channels"]] == pytest.approx(GAINS_DB)
    assert [c["phase_deg"] for c in result["channels"]] == pytest.approx(PHASES_DEG)
    stored = load_calibration("cal.json")
    assert (result["values"], result["readings"], result["id"]) == ("responses", 0, stored.id)
    assert "taken as responses" in stored.notes[0]
    plain = write_project(tmp_path, example(**NO_BENCH, beam=[{"name": "b", "method": "uniform"}]))
    cli_json("lut", "build", plain, "--calibration", "cal.json", "-o", "t.json")
    codes = load_table("t.json").entries[0].codes
    aligned = TRUTH * np.exp(2j * np.pi * np.array(codes.phase) / 64)
    assert abs(aligned.sum()) > 0.998 * abs(aligned).sum()


@pytest.mark.parametrize(
    ("header", "flags", "sense"),
    [
        ("channel,gain_db,phase_deg", ["--values", "corrections"], "corrections"),
        ("channel,gain correction dB,phase correction deg", [], "corrections"),
        ("channel,gain_cal_db,phase_cal_deg", ["--values", "responses"], "responses"),
    ],
)
def test_responses_or_corrections(project, tmp_path, header, flags, sense):
    sheet = write_sheet(tmp_path / "s.csv", 1 / TRUTH if sense == "corrections" else TRUTH, header)
    shown = cli("calibrate", project, "--from", sheet, "-o", "cal.json", *flags)
    assert f"Imported as {sense}" in shown.stdout
    assert responses(load_calibration("cal.json")) == pytest.approx(TRUTH, abs=1e-5)


def test_files_come_as_a_list_a_folder_or_a_wildcard(project, tmp_path):
    files = [write_s21(tmp_path / "m" / f"Ch{n + 1}.s2p", TRUTH[n]) for n in range(8)]
    for given in (files[::-1], ["m"], ["m/*.s2p"]):
        cli_json("calibrate", project, "--from", *given, "-o", "cal.json")
        assert responses(load_calibration("cal.json")) == pytest.approx(TRUTH, abs=1e-5)
    before = files[3].read_bytes()
    for arguments, cause in (
        (["--from", "m", "-o", files[3]], "would replace an input"),
        (["--from", *files[:7]], "has 7 channels, and the array has 8 elements"),
        (["--from", "m", "--parameter", "S12"], "S12 is zero"),
        (["--from", "m", "--probe-port", 1], "--probe-port is not for"),
        (["--from", "m", "--phase-code", 64], "64 phase codes"),
        (["--from", "m", "--for-beams"], "measures nothing"),
        (["--from", "m", project], "one sheet"),
        (["--values", "responses"], "without --from"),
        (files, "without --from"),
    ):
        assert cause in cli_json("calibrate", project, *arguments, status=2)["error"]
    assert files[3].read_bytes() == before


@pytest.mark.parametrize(("port", "coupling"), [(1, 1e-3), (9, 0), (4, 2)])
def test_a_multiport_file(tmp_path, port, coupling):
    matrix, others = np.full((9, 9), coupling, dtype=complex), np.delete(np.arange(9), port - 1)
    matrix[others, port - 1], matrix[port - 1, others] = TRUTH, TRUTH[::-1]
    path = write_network(tmp_path / "array.s9p", [10.3e9], [matrix])
    named = {"probe_port": port} if coupling > 1 else {}
    if named:
        with pytest.raises(InputError, match="`probe_port=1` or `probe_port=9`"):
            import_calibration(project_of(), path)
    else:
        with pytest.raises(InputError, match=f"give `probe_port={port}`"):
            import_calibration(project_of(), path, probe_port=8)
    for mode, expected in (("rx", TRUTH), ("tx", TRUTH[::-1])):
        found = import_calibration(project_of(board={"mode": mode}), path, **named)
        assert responses(found) == pytest.approx(expected, abs=1e-5)
    with pytest.raises(InputError, match="8 besides the probe's, and the array has 4 elements"):
        import_calibration(project_of(array={"elements": 4}), path)


def test_the_probes_direction_and_distance_are_removed(tmp_path):
    exact = {"snr_db": 300, "state_error_db": 0, "state_error_deg": 0}
    project = project_of(
        positioner=None, bench={"probe_deg": 20}, range={"length_m": 0.4}, sim=exact
    )
    world = world_of(project)
    world.codes = Codes((6,) * 8, (5,) * 8)
    sheet = write_sheet(tmp_path / "s.csv", world.element_fields(10.3e9))
    found = import_calibration(project, sheet, gain_code=6, phase_code=5)
    assert responses(found) / TRUTH == pytest.approx([responses(found)[0] / TRUTH[0]] * 8, abs=1e-4)
    assert abs(responses(found)) == pytest.approx(abs(TRUTH), abs=1e-4)
    assert any("at 20° and 0.4 m" in note for note in found.notes)
    own = import_calibration(project, write_sheet(sheet, TRUTH), via="cable")
    assert responses(own) == pytest.approx(TRUTH, abs=1e-5)


def test_channels_and_codes_are_the_boards_own(tmp_path):
    project = project_of(board=WIRED)
    by_channel, codes = TRUTH[np.argsort(MAP)], np.arange(8) * 5
    # On this board, a higher code retards the signal.
    read = by_channel * np.exp(-2j * np.pi * codes / 64)
    header, keys = "channel,phase_code,gain_db,phase_deg", list(enumerate(codes))
    for sheet, choices in (
        ((read, header, keys), {}),
        ((TRUTH, "element,gain_db,phase_deg"), {}),
        ((TRUTH,), {"numbering": "element"}),
        ((1 / by_channel,), {"values": "corrections"}),
        ((1 / by_channel.conj(), "channel,gcal_db,pcal"), {}),
    ):
        found = import_calibration(project, write_sheet(tmp_path / "s.csv", *sheet), **choices)
        assert responses(found) == pytest.approx(TRUTH, abs=1e-5)
        assert any("board.channel_map" in note for note in found.notes)
    upper = project_of(board=WIRED | {"channel_map": [n + 8 for n in MAP]})
    with pytest.raises(InputError, match="the project has 8, 9"):
        import_calibration(upper, write_sheet(tmp_path / "s.csv", TRUTH))


def test_several_frequencies(tmp_path):
    project, delays_s = project_of(frequencies_hz=[10.1e9, 10.5e9]), np.arange(8) * 5e-11
    sweep_hz = np.linspace(10e9, 10.6e9, 6)
    for n in range(8):
        sweep = TRUTH[n] * np.exp(-2j * np.pi * (sweep_hz - 10.3e9) * delays_s[n])
        write_network(tmp_path / f"el{n}.s2p", sweep_hz, [[[0, 0], [s, 0]] for s in sweep])
    found = import_calibration(project, tmp_path)
    assert responses(found) == pytest.approx(TRUTH, abs=1e-5)
    expected = np.exp(-2j * np.pi * 0.2e9 * delays_s)
    assert found.nearest(10.5e9).channels == pytest.approx(expected, abs=1e-5)
    flat = import_calibration(project, write_sheet(tmp_path / "s.csv", TRUTH))
    assert flat.frequencies_hz.tolist() == [10.1e9, 10.3e9, 10.5e9]
    assert any("unchanged at the project's other" in note for note in flat.notes)
    with pytest.raises(InputError, match="not at 11 GHz"):
        import_calibration(project_of(frequencies_hz=[11e9]), tmp_path)


def test_dead_and_weak_channels_are_named(tmp_path):
    sheet = write_sheet(tmp_path / "s.csv", TRUTH * [1, 1, 0.35, 1, 1, 1e-3, 1, 1])
    sheet.write_text(sheet.read_text().rpartition("\n")[0] + "\n7,-inf,0")
    found = import_calibration(project_of(), sheet)
    assert found.failed == (5, 7)
    assert found.notes[-2].startswith("Channels 5, 7 are dead")
    assert found.notes[-1].startswith("Channel 2 is weak")


SMALL = {"array": {"elements": 2}, "board": {"phase_bits": 3, "gain_steps": 4, "gain_step_db": 2}}


def chip(n, gain, phase, sense=1, coupled=0.0):
    """Smooth errors, as a real one has."""
    turn = 2 * np.pi * phase / 8
    error = (
        (0.03 + 0.06j) * np.sin(turn + n) + (0.02 + 0.05j) * gain + coupled * gain * np.cos(turn)
    )
    return TRUTH[n] * 10 ** (-gain / 10) * np.exp(sense * 1j * turn + error)


@pytest.mark.parametrize(
    ("states", "keys", "within", "note"),
    [
        (
            [*np.ndindex(4, 8)],
            {"coupled": 0.03j},
            2e-3,
            "4 of 4 gain codes and 8 of 8 phase codes.",
        ),
        ([(g, p) for g, p in np.ndindex(4, 8) if g == 1 or p == 2], {}, 1e-5, "4 of 4 gain"),
        ([*itertools.product((0, 3), (0, 2, 4, 6))], {}, 0.025, "phase codes are interpolated"),
        ([*itertools.product((0, 3), range(8))], {"sense": -1}, 1e-5, "The phase falls"),
    ],
)
def test_states_that_were_read_predict_every_state(tmp_path, states, keys, within, note):
    for n, (g, p) in itertools.product(range(2), states):
        write_s21(tmp_path / f"ch{n}_g{g}_ph{p}.s2p", chip(n, g, p, **keys))
    project = project_of(**SMALL)
    import_calibration(project, tmp_path).save(tmp_path / "cal.json")
    found = load_calibration(tmp_path / "cal.json")
    modelled = found.model(project.array, project.states).states.values
    assert modelled == pytest.approx(chip(*np.indices((2, 4, 8)), **keys), abs=within)
    assert note in " ".join(found.notes)


@pytest.mark.parametrize("name", ["ch{n}_ph{p}", "rx{n}/state{p1}", "{deg}deg_el{n}"])
def test_a_phase_sweep_leaves_the_gain_steps_nominal(tmp_path, name):
    for n, p in np.ndindex(2, 8):
        stem = name.format(n=n, p=p, p1=p + 1, deg=45 * p)
        write_s21(tmp_path / f"{stem}.s2p", chip(n, 0, p))
    project = project_of(**SMALL)
    found = import_calibration(project, tmp_path.rglob("*.s2p"))
    n, g, p = np.indices((2, 4, 8))
    modelled = found.model(project.array, project.states).states.values
    assert modelled == pytest.approx(chip(n, 0, p) * 10 ** (-g / 10), abs=1e-5)
    assert "The other gain codes keep their nominal steps." in " ".join(found.notes)


def test_a_gain_sweep_is_not_taken_for_phase_codes(tmp_path):
    for n, g in np.ndindex(2, 4):
        write_s21(tmp_path / f"ch{n}_{g}.s2p", chip(n, g, 0))
    project = project_of(**SMALL)
    with pytest.raises(InputError, match=r"phase does not follow its codes.*`columns`"):
        import_calibration(project, tmp_path)
    found = import_calibration(project, tmp_path, columns="channel,gain_code")
    modelled = found.model(project.array, project.states).states.values[:, :, 0]
    assert modelled == pytest.approx(chip(*np.indices((2, 4)), 0), abs=1e-5)


def test_the_line_that_turns_adis_pickles_into_a_sheet(project, tmp_path):
    """The values are made as ADI's scripts make them: the halves first, and then the elements."""
    folder = tmp_path / "it's a {0} \\n folder'); 1 % 0 #"
    folder.mkdir()
    levels = abs(TRUTH) * np.repeat([10 ** (2 / 20), 1], 4)
    for kind, values in (
        ("channel", [0.0, np.float64(2.7)]),
        ("gain", list(levels.min() / levels)),
        ("phase", list(PHASES_DEG[0] - PHASES_DEG)),
    ):
        (folder / f"{kind}_cal_val.pkl").write_bytes(pickle.dumps(values))
    error = cli_json("calibrate", project, "--from", folder / "gain_cal_val.pkl", status=2)["error"]
    (tmp_path / "line.py").write_text(error.splitlines()[-1], encoding="ascii")
    runpy.run_path(str(tmp_path / "line.py"))
    result = cli_json("calibrate", project, "--from", folder / "adi_cal.csv", "-o", "cal.json")
    found = responses(load_calibration("cal.json"))
    assert result["values"] == "corrections"
    assert found / found[0] == pytest.approx(TRUTH / TRUTH[0], abs=1e-5)


def test_a_pickle_is_never_opened(project, tmp_path):
    class Marks:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "opened"),)

    for name in ("cal.pkl", "cal.csv", "cal.s9p"):
        (tmp_path / name).write_bytes(pickle.dumps(Marks()))
        assert cli("calibrate", project, "--from", name).exit_code == 2
    assert not (tmp_path / "opened").exists()

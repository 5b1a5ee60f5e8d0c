"""What an import takes its files' numbers for, judged by the states that it then predicts."""

import numpy as np
import pytest

from beamhil import InputError, import_calibration, load_project, parse_project
from support import cli_json, example, write_project
from support.imports import (
    TRUTH,
    offers,
    project_of,
    responses,
    write_network,
    write_s21,
    write_sheet,
)

FOUR, STEP_DEG, STEP_DB = TRUTH[:4], 360 / 64, 0.5


@pytest.fixture(scope="module")
def project():
    return project_of(array={"elements": 4})


def write(folder, name, numbers=(0,), deg=0.0, db=0.0):
    """Each of the numbers adds so many degrees and takes so many dB."""
    for n, turn_deg in enumerate(np.broadcast_to(deg, 4)):
        for k in numbers:
            value = FOUR[n] * np.exp(1j * np.radians(turn_deg * k)) * 10 ** (-db * k / 20)
            stem = name.format(n=n + 1, k=k, other=(3, 1, 4, 2)[n], chip=n // 2, lane=n % 2)
            write_s21(folder / f"{stem}.s2p", value)
    return folder


def assert_nominal(project, calibration, sense=1):
    gain, phase = np.indices((64, 64))
    states = 10 ** (-STEP_DB * gain / 20) * np.exp(sense * 1j * np.radians(STEP_DEG * phase))
    modelled = calibration.model(project.array, project.states).states.values
    np.testing.assert_allclose(modelled, FOUR[:, None, None] * states, atol=1e-4)


@pytest.mark.parametrize(
    ("name", "numbers", "change"),
    [
        ("ch{n}_{k}deg", (0, 45), {"deg": 1}),
        ("ch{n}_phase_{k}_deg", (-45, 0, 45), {"deg": 1}),
        ("ch{n}_{k}dB", (0, 3, 6), {"db": 1}),
        ("ch{n}_gain_{k}dB_25degC", (0, -3), {"db": -1}),
        ("ch{n}_2{other}degC", (0,), {}),
    ],
)
def test_numbers_with_units_are_settings_and_not_codes(project, tmp_path, name, numbers, change):
    assert_nominal(project, import_calibration(project, write(tmp_path, name, numbers, **change)))


@pytest.mark.parametrize(
    "tail",
    ["{k}degC", "{k}C", "{k}dBm", "{k}mA", "{k}ps", "az{k}deg", "sn{k}", "run{k}", "{k}"],
)
def test_repeats_are_no_states_even_if_they_are_named_so(project, tmp_path, tail):
    write(tmp_path, "ch{n}_" + tail, (11, 12))
    for columns in (None, "channel,phase_code", "channel,gain_code"):
        with pytest.raises(InputError, match=r"not plain|unit|does not follow") as refusal:
            import_calibration(project, tmp_path, columns=columns)
        assert not offers(refusal)


@pytest.mark.parametrize("name", ["{n}deg", "{n}dBm", "{n}degC", "sn{n}"])
def test_a_quantity_or_a_serial_number_is_no_channel(project, tmp_path, name):
    with pytest.raises(InputError, match="name them for the channel"):
        import_calibration(project, write(tmp_path, name))


@pytest.mark.parametrize("name", ["sn{other}_{n}", "{n}_1{other}", "dut{n}_sn{other}"])
def test_all_advice_on_serial_numbers_leads_to_the_truth(project, tmp_path, name):
    with pytest.raises(InputError) as refusal:
        import_calibration(project, write(tmp_path, name))
    [choice] = offers(refusal)
    assert_nominal(project, import_calibration(project, tmp_path, **choice))


@pytest.mark.parametrize(
    "name",
    [
        "RX{n}_V",
        "RX{n}V",
        "ch{n}_v2",
        "chip1_ch{n}",
        "chip{chip}_ch{lane}",
        "ch{n}_sn1{other}",
        "U{chip}_RX{lane}",
        "ch{lane}_bfic{chip}",
    ],
)
def test_names_as_people_give_them(project, tmp_path, name):
    assert responses(import_calibration(project, write(tmp_path, name))) == pytest.approx(
        FOUR, abs=1e-5
    )


@pytest.mark.parametrize(
    ("codes", "slope"),
    [
        ((0, 1, 2, 3), -1),
        ((0, 1, 2, 3), 2),
        ((0, 4, 8), 0.5),
        ((0, 8, 16), 0.7),
        ((0, 4, 8), np.array([1, 1, -1, 1])),
    ],
)
def test_a_partial_sweep_must_bear_out_the_stated_slope(project, tmp_path, codes, slope):
    with pytest.raises(InputError, match="phase does not follow its codes"):
        import_calibration(project, write(tmp_path, "ch{n}_ph{k}", codes, slope * STEP_DEG))


@pytest.mark.parametrize("sense", [1, -1])
def test_a_partial_sweep_gives_the_sense(project, tmp_path, sense):
    write(tmp_path, "ch{n}_ph{k}", (0, 4, 8), sense * STEP_DEG)
    assert_nominal(project, import_calibration(project, tmp_path), sense)


def test_the_stronger_direction_is_read(project, tmp_path):
    def write_one(n, forward, back):
        write_network(tmp_path / f"ch{n}.s2p", [10.3e9], [[[0, back], [forward, 0]]])

    for n in range(4):
        write_one(n, 3e-4, FOUR[n])
    found = import_calibration(project, tmp_path)
    assert responses(found) == pytest.approx(FOUR, abs=1e-5)
    assert "S12 was read, since it is far stronger" in " ".join(found.notes)
    write_one(2, 3e-4, 1e-5)
    assert import_calibration(project, tmp_path).failed == (2,)
    write_one(2, FOUR[2], 3e-4)
    with pytest.raises(InputError, match=r"in ch2\.s2p it is far weaker"):
        import_calibration(project, tmp_path)


WIRED = {"driver": "serial", "address": "absent", "channel_map": [2, 0, 1, 3, 7, 6, 5, 4]}


def test_cells_that_name_elements_are_not_mapped(tmp_path):
    project, keys = project_of(board=WIRED), [(f"Element {n + 1}",) for n in range(8)]
    sheet = write_sheet(tmp_path / "s.csv", TRUTH, "name,gain_db,phase_deg", keys)
    assert responses(import_calibration(project, sheet)) == pytest.approx(TRUTH, abs=1e-5)
    with pytest.raises(InputError, match='`numbering="element"`'):
        import_calibration(project, write_sheet(sheet, TRUTH, keys=keys))


def test_the_command_and_the_function_give_one_id(tmp_path):
    changes = {"board": WIRED, "positioner": None, "receiver": None, "bench": {"probe_deg": 20}}
    path = write_project(tmp_path, example(**changes))
    values = TRUTH * [1, 1, 0.3, 1, 1, 1e-3, 1, 1]
    sheet = write_sheet(tmp_path / "s.csv", values)
    for n, k in np.ndindex(8, 2):
        write_s21(tmp_path / "m" / f"ch{n}_state{16 * k}.s2p", values[n] * 1j**k)
    for files in (sheet, tmp_path / "m"):
        shown = cli_json("calibrate", path, "--from", files)
        assert shown["id"] == import_calibration(load_project(path), files).id


ROWS = [2, 0, 3, 1]
BY_CHIP = [
    ("Chip,Channel", [(n // 2, n % 2 + 1) for n in ROWS]),
    ("Lane,Device", [(n % 2, f"U{n // 2 + 1}") for n in ROWS]),
    ("Name", [(f"U{n // 2 + 1}_RX{n % 2 + 1}",) for n in ROWS]),
    ("Chip,Channel", [(n // 2, n) for n in ROWS]),
]


@pytest.mark.parametrize(("titles", "keys"), BY_CHIP)
def test_a_sheet_that_numbers_each_chips_channels(project, tmp_path, titles, keys):
    sheet = write_sheet(tmp_path / "s.csv", FOUR[ROWS], f"{titles},gain_db,phase_deg", keys)
    assert_nominal(project, import_calibration(project, sheet))
    wired = {"driver": "serial", "address": "absent", "channel_map": ROWS}
    found = import_calibration(project_of(array={"elements": 4}, board=wired), sheet)
    assert responses(found) == pytest.approx(FOUR[ROWS], abs=1e-5)


def test_advice_keeps_the_chips_column(project, tmp_path):
    sheet = write_sheet(tmp_path / "s.csv", FOUR[ROWS], "IC,Ch,foo dB,deg", BY_CHIP[0][1])
    with pytest.raises(InputError, match="foo") as refusal:
        import_calibration(project, sheet)
    assert_nominal(project, import_calibration(project, sheet, **offers(refusal)[0]))


@pytest.mark.parametrize(
    ("titles", "first", "changes", "cause"),
    [
        ("Chip,Channel", (0, 1), {"board": {"driver": "cn0566", "address": "ip:absent"}}, "cn0566"),
        ("Tile,Element", (0, 1), {"array": {"rows": 2}}, "planar"),
        ("Chip,Channel", (0, 1), {"array": {"elements": 12}}, "has 8 channels.* 12 elements"),
        ("Chip,Channel", (7, 3), {}, "order open"),
        ("Row,Col", (0, 1), {"array": {"rows": 2}}, "'Row', 'Col' may put them in another order"),
    ],
)
def test_two_numbers_that_give_no_order(tmp_path, titles, first, changes, cause):
    keys = [(first[n // 4], n % 4) for n in range(8)]
    sheet = write_sheet(tmp_path / "s.csv", TRUTH, f"{titles},gain_db,phase_deg", keys)
    data = example(**changes)
    if "board" in changes:
        data |= {"board": changes["board"], "receiver": {}, "positioner": {}}
    with pytest.raises(InputError, match=cause):
        import_calibration(parse_project(data), sheet)


def test_a_kits_files_are_not_counted_by_chip(tmp_path):
    for n in range(8):
        write_s21(tmp_path / f"chip{n // 4}_ch{n % 4}.s2p", TRUTH[n])
    kit = {"board": {"driver": "cn0566", "address": "ip:absent"}, "receiver": {}, "positioner": {}}
    with pytest.raises(InputError, match="cn0566's channels are not counted that way"):
        import_calibration(parse_project(example() | kit), tmp_path)


def test_positions_must_bear_out_the_order_of_the_rows(project, tmp_path):
    header, keys = "x (mm),gain_db,phase_deg", [(14.5 * n,) for n in range(4)]
    sheet = write_sheet(tmp_path / "s.csv", FOUR, header, keys)
    assert_nominal(project, import_calibration(project, sheet))
    with pytest.raises(InputError, match="another order"):
        import_calibration(project, write_sheet(sheet, FOUR[::-1], header, keys[::-1]))

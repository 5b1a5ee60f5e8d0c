"""The edge PROM's rows on the bench, against the simulator's truth."""

import json
import sqlite3
from contextlib import closing
from xml.etree import ElementTree

import numpy as np
import pytest

from beamhil import (
    InputError,
    build_table,
    calibrate,
    judge_record,
    open_bench,
    parse_project,
    run,
    scan,
    verify,
)
from beamhil.lut.core.units import to_db
from beamhil.lut.tables.table import Table
from beamhil.project.unit import UnitUnderTest
from support.firmware import cancelled

ROWS = [f"edge+0 lobe {lobe:+d}" for lobe in (-3, -2, -1, 1, 2, 3)]


def project_of(**changes):
    keys = {
        "frequency_hz": 10.3e9,
        "array": {"elements": 8, "spacing_mm": 14},
        "board": {"driver": "sim", "part": "adar1000"},
        "receiver": {"driver": "sim"},
        "positioner": {"driver": "sim"},
        "verify": {"before_calibration": 0},
        "edge_prom": {},
    }
    return parse_project({key: v for key, v in (keys | changes).items() if v is not None})


@pytest.fixture(scope="module")
def built():
    project = project_of()
    with open_bench(project) as bench:
        calibration = calibrate(project, bench, for_beams=True)
    return build_table(project, calibration), calibration


def judged(table, calibration, **changes):
    project = project_of(**changes)
    with open_bench(project) as bench:
        result = verify(project, bench, table, calibration)
        return {beam.name: beam for beam in result.beams}, bench.board.world


def damaged(table, **fields):
    """With other fields in the row of lobe +2."""
    document = json.loads(table.model_dump_json())
    items = document["edge_prom"]["rows"][1]["cancellations"]
    next(item for item in items if not item["mirror"]).update(fields)
    return Table.model_validate(document)


def failed(beams):
    return {name: beam.outcome for name, beam in beams.items() if beam.outcome != "pass"}


def test_each_row_is_read_with_the_codes_that_the_player_gives_it(built):
    table, calibration = built
    beams, world = judged(table, calibration)
    assert list(beams) == ["edge+0", *ROWS]
    assert not failed(beams)
    for name, (_, item) in zip(ROWS, table.edge_prom.in_order(), strict=True):
        codes, (check,) = cancelled(table, item), beams[name].checks
        lobe = world.pattern(codes, np.linspace(item.from_deg, item.to_deg, 200))
        true_db = to_db(lobe).max() - to_db(world.pattern(codes, np.linspace(-5, 5, 200))).max()
        assert check.measured_db == pytest.approx(true_db, abs=check.uncertainty_db)
        assert item.after_db < check.limit_db < item.before_db


@pytest.mark.parametrize("damage", ["no change", "swapped", "mirror", "level too", "span"])
@pytest.mark.parametrize("with_model", [True, False])
def test_a_wrong_row_fails_and_no_other(built, damage, with_model):
    table, calibration = built
    entry, items = table.entry("edge+0"), [item for _, item in table.edge_prom.in_order()]
    own = {"gain_codes": entry.gain_codes[::7], "phase_codes": entry.phase_codes[::7]}
    fields = {
        "no change": own,
        "swapped": {"phase_codes": items[4].phase_codes[::-1]},
        "mirror": items[1].model_dump(include=set(own)),
        "level too": {"phase_codes": items[4].phase_codes[::-1], "after_db": -1},
        "span": {"from_deg": items[3].from_deg},
    }[damage]
    beams, _ = judged(damaged(table, **fields), calibration if with_model else None)
    assert failed(beams) == {"edge+0 lobe +2": "fail"}


def test_a_small_damage_fails_where_the_tables_own_model_shows_it(built):
    table, calibration = built
    first, last = table.edge_prom.in_order()[4][1].phase_codes
    table = damaged(table, phase_codes=(first, (last + 6) % table.phase_steps))
    assert not failed(judged(table, None)[0])
    assert failed(judged(table, calibration)[0]) == {"edge+0 lobe +2": "fail"}


def test_an_edge_channel_that_ignores_its_codes_fails_rows(built):
    beams, _ = judged(*built, sim={"stuck_channels": [7]})
    assert any(beams[name].outcome == "fail" for name in ROWS)


@pytest.mark.slow
@pytest.mark.parametrize("positioner", [{"driver": "sim"}, None])
def test_a_sound_prom_passes_a_run_under_its_rows_names(tmp_path, positioner):
    project = project_of(positioner=positioner, frequencies_hz=[10.1e9, 10.5e9])
    result = run(project, tmp_path)
    assert result.passed
    suites = [suite.get("name") for suite in ElementTree.parse(tmp_path / "junit.xml").getroot()]
    assert suites == [beam.name for beam in result.beams] == ["edge+0", *ROWS]
    assert ROWS[0] in (tmp_path / "report.html").read_text()
    assert judge_record(project_of(edge_prom={"depth_db": -70}), tmp_path).outcome == "fail"


@pytest.mark.slow
def test_a_record_with_no_readings_of_rows_does_not_pass_them(tmp_path):
    run(project_of(verify={"method": "direct"}), tmp_path)
    with closing(sqlite3.connect(tmp_path / "readings.sqlite")) as db, db:
        db.execute("DELETE FROM patterns WHERE name LIKE '% lobe %'")
    result = judge_record(project_of(), tmp_path, tmp_path / "again")
    assert failed({beam.name: beam for beam in result.beams}) == dict.fromkeys(ROWS, "error")
    assert any("6 of the edge PROM's 6 cancellations were not" in m for m in result.messages)


def test_a_stated_depth_holds_at_every_frequency(built):
    beams, _ = judged(*built, edge_prom={"depth_db": -15}, frequencies_hz=[10.4e9])
    found = [(check.frequency_hz, check.limit_db) for check in beams[ROWS[0]].checks]
    assert found == [(10.3e9, -15), (10.4e9, -15)]
    with pytest.warns(match="6 of 6 lobes are predicted to miss depth_db"):
        build_table(project_of(edge_prom={"depth_db": -90}))


def test_no_two_entries_share_a_name():
    users = [{"name": "edge+0 lobe +1", "steer_deg": 20, "method": "uniform"}]
    project = project_of(beam=users, array={"elements": 8, "spacing_wavelengths": 0.9})
    table = build_table(project)
    unit = UnitUnderTest(project, table, None)
    assert len(unit.beams) == 2 + len(table.edge_prom.in_order())
    assert unit.beams["edge+0 lobe +1"].steer_deg == 20
    assert unit.beams["edge+0 lobe +1 (2)"].steer_deg == 0
    with pytest.raises(InputError, match="is not in the table"):
        UnitUnderTest(project_of(beam=[{"name": ROWS[0]}]), table, None).require_verifiable()


def test_a_lobe_beyond_the_turntable_passes_only_by_being_left_out_of_the_span(built):
    short = {"driver": "rotctld", "min_deg": -45, "max_deg": 45}

    def ends_deg(**changes):
        rows = UnitUnderTest(project_of(**changes), *built).rows.values()
        return max(abs(end) for r in rows for n in r.beam.notches for end in (n.from_deg, n.to_deg))

    assert ends_deg(positioner=short) > 85
    assert ends_deg(verify={"span_deg": [-45, 45]}) > 85
    assert ends_deg(positioner=short, verify={"span_deg": [-45, 45]}) == 45


def test_a_row_is_read_on_its_lobe_and_the_main_beam_and_can_be_scanned_by_name(built):
    project = project_of(verify={"method": "direct", "before_calibration": 0})
    with open_bench(project) as bench:
        # A whole cut is 91 readings.
        assert verify(project, bench, *built).readings < 91 * len(ROWS)
        found = scan(project, bench, built[0], names=[ROWS[0]])
    assert [pattern.name for pattern in found.patterns] == [ROWS[0]]


def test_a_prom_beam_is_no_reference_for_scan_loss():
    steered = {"name": "a", "steer_deg": 40, "method": "uniform", "scan_loss_db": 3}
    project = project_of(beam=[steered])
    with open_bench(project) as bench:
        (check,) = verify(project, bench, build_table(project)).beams[0].checks
    assert check.outcome == "error"
    assert "near broadside" in check.note


@pytest.mark.parametrize(
    ("built", "lacking"),
    [(None, "a beam at 0°"), ({"steer_deg": [15]}, "a beam at 0°"), ({"first_lobe": 2}, "lobe 1")],
)
def test_rows_that_the_table_lacks_do_not_pass_unmeasured(built, lacking):
    beams = [{"name": "b"}]
    table, project = build_table(project_of(edge_prom=built, beam=beams)), project_of(beam=beams)
    with open_bench(project) as bench, pytest.raises(InputError, match=lacking):
        verify(project, bench, table)

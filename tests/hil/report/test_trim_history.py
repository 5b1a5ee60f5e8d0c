"""A trim's history must agree with the reason that it gives for stopping."""

import re

import numpy as np
import pytest

import beamhil
from beamhil.lut.core.units import to_db
from support import example

pytestmark = pytest.mark.slow


def test_a_region_that_was_last_read_above_its_limit_gets_its_final_level():
    beam = {"sidelobe_db": -20, "mainlobe_deg": 25, "nulls": [{"angle_deg": -45, "depth_db": -40}]}
    project = beamhil.parse_project(example(sim={"seed": 2, "coupling_db": -15}, beam=[beam]))
    with beamhil.open_bench(project) as bench:
        calibration = beamhil.calibrate(project, bench)
        table = beamhil.build_table(project, calibration)
        (entry,) = beamhil.trim(project, bench, table, calibration).entries
        angles_deg = np.linspace(-90, 90, 361)
        true_db = to_db(bench.board.world.pattern(entry.codes, angles_deg))
    first, last = entry.trim[0], entry.trim[-1]
    assert first.levels_db["sidelobes"] > -20 and "sidelobes" not in last.levels_db
    stated = re.fullmatch(r"Reached the margin\. Inferred .*: sidelobes (\S+) dB\.", last.note)
    sidelobes_db = true_db[np.abs(angles_deg) >= 25].max() - true_db.max()
    assert float(stated[1]) < -20
    assert float(stated[1]) == pytest.approx(sidelobes_db, abs=1)


def test_a_trim_that_stops_above_its_limit_says_so_and_its_advice_works():
    """A gain of under 0.2 dB is not worth a change of codes, and with no margin that is all."""

    def last_step(depth_db, **trim):
        project = beamhil.parse_project(keys | {"trim": trim})
        null = entry.beam.nulls[0].model_copy(update={"depth_db": depth_db})
        own = entry.model_copy(update={"beam": entry.beam.model_copy(update={"nulls": (null,)})})
        with beamhil.open_bench(project) as bench:
            given = table.model_copy(update={"entries": (own,)})
            step = beamhil.trim(project, bench, given, calibration).entries[0].trim[-1]
        return step.note, step.levels_db["null -45°"]

    beam = {"nulls": [{"angle_deg": -45, "depth_db": -40}]}
    keys = example(sim={"snr_db": 110, "coupling_db": -15}, beam=[beam])
    project = beamhil.parse_project(keys)
    with beamhil.open_bench(project) as bench:
        calibration = beamhil.calibrate(project, bench)
    table = beamhil.build_table(project, calibration)
    (entry,) = table.entries
    limit_db = last_step(-1, margin_db=0)[1] - 0.03
    note, level_db = last_step(limit_db, margin_db=0)
    assert note.startswith("Stopped just short of a limit. Raise") and level_db > limit_db
    note, level_db = last_step(limit_db, margin_db=3)
    assert note.startswith("Reached the margin.") and level_db < limit_db - 2.8

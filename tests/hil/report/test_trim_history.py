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

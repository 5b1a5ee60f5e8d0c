"""With no stated width, every stage ends the main lobe at the first minimum, and all agree.

The truth is this file's own sum over the elements: its second highest local maximum, or the third
for a difference beam.
"""

import json
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
import pytest
from scipy.ndimage import maximum_filter

import beamhil
from beamhil.calibration.trimming.acquisition import TrimSampler
from beamhil.calibration.trimming.objective import TrimObjective
from beamhil.lut.quantisation.batch_metrics import BatchMetrics
from beamhil.project.unit import UnitUnderTest

HZ, TOLERANCE_DB = 10e9, 0.25


@dataclass(frozen=True)
class Case:
    columns: int
    rows: int
    steer_deg: tuple[float, float]
    coma_rad: float = 0.0
    """A cubic phase error at the array's edge. It raises the first sidelobe on one side."""
    others_hz: tuple[float, ...] = ()
    is_difference: bool = False

    @cached_property
    def positions(self):
        x, y = (0.5 * (np.arange(n) - (n - 1) / 2) for n in (self.columns, self.rows))
        return np.array([(across, up) for up in y for across in x])

    @cached_property
    def phase_codes(self):
        (x, y), (azimuth, elevation) = self.positions.T, np.radians(self.steer_deg)
        phases = -2 * np.pi * (x * np.sin(azimuth) * np.cos(elevation) + y * np.sin(elevation))
        edge = x / x.max()
        phases += self.coma_rad * (edge**3 - 0.7 * edge) + np.pi * (x > 0) * self.is_difference
        return tuple((np.round(phases / (2 * np.pi) * 256).astype(int) % 256).tolist())

    @cached_property
    def weights(self):
        return np.exp(2j * np.pi * np.array(self.phase_codes) / 256)

    def magnitude(self, u, v, frequency_hz=HZ):
        x, y = 2j * np.pi * self.positions.T * frequency_hz / HZ
        return np.abs((np.exp(np.outer(v, y)) * self.weights) @ np.exp(np.outer(x, u)))

    def sidelobe_db(self, frequency_hz):
        u = np.linspace(-1, 1, 401)
        v = u if self.rows > 1 else np.zeros(1)
        field = self.magnitude(u, v, frequency_hz) * (np.hypot(u, v[:, None]) <= 1)
        tops = np.sort(field[field == maximum_filter(field, 3, mode="constant")])[::-1]
        return 20 * np.log10(tops[1 + self.is_difference] / tops[0])

    @property
    def worst_db(self):
        return max(self.sidelobe_db(f) for f in (HZ, *self.others_hz))


STEERED = Case(8, 1, (45, 0), 1.2)
CASES = {
    "steered line": STEERED,
    "squinting line": Case(24, 1, (40, 0), -0.8, (9.6e9, 10.4e9)),
    "difference beam": Case(12, 1, (30, 0), 0.5, (10.2e9,), is_difference=True),
    "oblong plane": pytest.param(Case(8, 2, (20, 10), 1.0), marks=pytest.mark.slow),
}
each_case = pytest.mark.parametrize("case", CASES.values(), ids=CASES)


@cache
def unit_of(case, has_turntable=True, snr_db=200, **limits):
    count = len(case.positions)
    beam = {"name": "b", "steer_deg": case.steer_deg[0], "steer_elevation_deg": case.steer_deg[1]}
    beam |= {"method": "taper", "options": {"window": "bayliss"}} if case.is_difference else {}
    if floor_db := limits.pop("floor_db", None):
        limits["masks"] = [{"from_deg": beam["steer_deg"], "to_deg": beam["steer_deg"] + 1}]
        limits["masks"][0]["min_db"] = floor_db
    perfect = {"channel_gain_db": [0] * count, "channel_phase_deg": [0] * count}
    data = {
        "frequency_hz": HZ,
        "frequencies_hz": case.others_hz,
        "array": {"positions_wavelengths": case.positions.tolist()},
        "board": {"driver": "sim", "phase_bits": 8},
        "receiver": {"driver": "sim"},
        "positioner": {"driver": "sim"} if has_turntable else {},
        "sim": perfect | {"snr_db": snr_db, "state_error_db": 0, "state_error_deg": 0},
        "verify": {"before_calibration": 0},
    }
    project = beamhil.parse_project(data | {"beam": [beam | limits]})
    with beamhil.open_bench(project) as bench:
        calibration = beamhil.calibrate(project, bench)
    table = beamhil.build_table(beamhil.parse_project(data | {"beam": [beam]}), calibration)
    own = {"gain_codes": (0,) * count, "phase_codes": case.phase_codes}
    table = table.model_copy(update={"entries": (table.entries[0].model_copy(update=own),)})
    return UnitUnderTest.checked(project, table, calibration)


def verified(unit, table=None, project=None):
    project = project or unit.project
    with beamhil.open_bench(project) as bench:
        return beamhil.verify(project, bench, table or unit.table, unit.calibration).beams[0]


def searched_db(unit, case):
    """The figures of quantisation and of the trim."""
    project, beam = unit.project, unit.beams["b"]
    batch = BatchMetrics.of(project.array, beam, project.states.full_scale, case.weights)
    codes = unit.table.entries[0].codes
    with beamhil.open_bench(project) as bench:
        sampler = TrimSampler(bench, project.array, project.states_at, unit.calibration, bool)
        trim = TrimObjective(sampler.error_models(beam), beam, codes, 6.0, None)
    return batch.figures_db(case.weights[None])[0], trim.seen_db(codes)


def cut_of(case, step_deg, frequency_hz=HZ, noise_db=0.0, seed=0):
    angles_deg = np.arange(-90, 90.01, step_deg)
    field = case.magnitude(np.sin(np.radians(angles_deg)), [0], frequency_hz)[0]
    noise = np.random.default_rng(seed).normal(0, noise_db, len(field))
    return beamhil.Cut(angles_deg, 20 * np.log10(field + 1e-9) + noise, frequency_hz=frequency_hz)


@each_case
def test_prediction_and_the_searches(case):
    unit = unit_of(case, sidelobe_db=-12)
    for beam in (unit.project.beams[0], unit.beams["b"]):
        found = beamhil.predict(unit.project.array, beam, case.weights)[0]
        assert found.value == pytest.approx(case.worst_db, abs=0.05) and not found.met
    for figures_db in searched_db(unit, case):
        assert figures_db[0] == pytest.approx(case.worst_db, abs=TOLERANCE_DB)


@each_case
@pytest.mark.parametrize(
    "has_turntable",
    [True, pytest.param(False, marks=pytest.mark.slow)],
    ids=["turntable", "electronic"],
)
@pytest.mark.parametrize(("margin_db", "outcome"), [(1.5, "pass"), (-1.5, "fail")])
def test_verification(case, has_turntable, margin_db, outcome):
    result = verified(unit_of(case, has_turntable, sidelobe_db=case.worst_db + margin_db))
    assert result.outcome == outcome
    for check in result.checks:
        true_db = case.sidelobe_db(check.frequency_hz)
        assert check.measured_db == pytest.approx(true_db, abs=TOLERANCE_DB)


@pytest.mark.parametrize("case", list(CASES.values())[:3], ids=list(CASES)[:3])
@pytest.mark.parametrize("step_deg", [0.1, 1.5])
def test_analyze(case, step_deg):
    unit = unit_of(case, sidelobe_db=-12)
    for frequency_hz in (HZ, *case.others_hz):
        cut = cut_of(case, step_deg, frequency_hz)
        (check,) = beamhil.analyze(cut, unit.project, "b", unit.table, unit.calibration).checks
        assert check.measured_db == pytest.approx(case.sidelobe_db(frequency_hz), abs=TOLERANCE_DB)


def test_noise_on_the_lobe_is_no_minimum():
    """Steered this far, the skirt is so flat in angle that noise makes it rise and fall."""
    case = Case(8, 1, (40, 0))
    assert verified(unit_of(case, snr_db=25, sidelobe_db=-8)).outcome == "pass"
    unit = unit_of(case, sidelobe_db=-8)
    for seed in range(10):
        cut = cut_of(case, 0.2, noise_db=0.5, seed=seed)
        (check,) = beamhil.analyze(cut, unit.project, "b", unit.table, unit.calibration).checks
        assert check.measured_db == pytest.approx(case.worst_db, abs=1.5)


def test_a_stated_width_keeps_its_meaning():
    u = np.sin(np.radians(np.linspace(-90, 90, 1801)))
    field = STEERED.magnitude(u, [0])[0]
    true_db = 20 * np.log10(field[u <= np.sin(np.radians(45 - 46))].max() / field.max())
    assert true_db < STEERED.worst_db - 3
    (check,) = verified(unit_of(STEERED, sidelobe_db=-3, mainlobe_deg=46)).checks
    assert check.measured_db == pytest.approx(true_db, abs=TOLERANCE_DB)


@pytest.mark.parametrize(("width_deg", "is_default"), [(45.01, True), (46.0, False)])
def test_a_table_that_does_not_say_whether_its_width_was_stated(tmp_path, width_deg, is_default):
    unit, path = unit_of(STEERED, sidelobe_db=-10), tmp_path / "table.json"
    unit.table.save(path)
    stored = json.loads(path.read_text())
    stored["entries"][0]["beam"] |= {"mainlobe_deg": width_deg, "sidelobe_db": -10}
    del stored["entries"][0]["beam"]["mainlobe_is_default"]
    path.write_text(json.dumps(stored))
    table = beamhil.load_table(path)
    assert table.entries[0].judged_beam.stated_mainlobe_deg == (None if is_default else width_deg)
    # The project states no width, which settles it.
    (check,) = verified(unit, table).checks
    assert check.measured_db == pytest.approx(STEERED.worst_db, abs=TOLERANCE_DB)
    assert not beamhil.check_table(unit.project, table, unit.calibration)[0].met


def test_a_floor_is_against_the_highest_lobe():
    """So much coma lifts a lobe beside the beam above it."""
    case = Case(12, 1, (0, 0), 8.0)
    u = np.linspace(-1, 1, 4001)
    field = case.magnitude(u, [0])[0]
    floor = field[(u >= 0) & (u <= np.sin(np.radians(1)))].min()
    true_db = 20 * np.log10(floor / field.max())
    lenient_db = 20 * np.log10(floor / field[np.abs(u) <= np.sin(np.radians(3))].max())
    assert true_db < lenient_db - 1
    unit = unit_of(case, floor_db=(true_db + lenient_db) / 2, mainlobe_deg=3)
    cut = cut_of(case, 0.25)
    (from_cut,) = beamhil.analyze(cut, unit.project, "b", unit.table, unit.calibration).checks
    (measured,) = verified(unit).checks
    predicted = beamhil.predict(unit.project.array, unit.beams["b"], case.weights)[1]
    values = [predicted.value, from_cut.measured_db, measured.measured_db]
    values += [-figures_db[1] for figures_db in searched_db(unit, case)]
    assert values == pytest.approx([true_db] * 5, abs=TOLERANCE_DB)
    assert not predicted.met and from_cut.outcome == measured.outcome == "fail"


ANGLES_DEG = np.linspace(-90, 90, 3601)
SHAPED = {
    "a floor to one side": ({"masks": [{"from_deg": 0, "to_deg": 30, "min_db": -2}]}, 0, 30),
    "deep ripple": ({"masks": [{"from_deg": -20, "to_deg": 20, "min_db": -9}]}, -20, 20),
    "a wide beam": ({"min_beamwidth_deg": 30}, -15, 15),
    "a sector": ({"method": "wls", "options": {"from_deg": -5, "to_deg": 25}}, -5, 25),
}


@pytest.mark.parametrize(("keys", "low_deg", "high_deg"), SHAPED.values(), ids=SHAPED)
def test_a_shaped_beam_is_held_from_the_minimum_beside_its_top(keys, low_deg, high_deg):
    design = beamhil.synthesise(beamhil.Array.line(20), beamhil.Beam(sidelobe_db=-18, **keys))
    field = np.abs(
        np.exp(1j * np.pi * np.outer(np.sin(np.radians(ANGLES_DEG)), np.arange(20)))
        @ design.weights
    )
    is_dip = (field == -maximum_filter(-field, 3)) & (field < field.max() / np.sqrt(2))
    dips_deg = ANGLES_DEG[is_dip]
    left_deg, right_deg = dips_deg[dips_deg < low_deg].max(), dips_deg[dips_deg > high_deg].min()
    outside = field[(left_deg >= ANGLES_DEG) | (right_deg <= ANGLES_DEG)]
    assert design.predictions[0].value == pytest.approx(
        20 * np.log10(outside.max() / field.max()), abs=0.05
    )
    assert design.met


def test_a_lobe_with_no_minimum_does_not_excuse_the_whole_pattern():
    """One live element of 16 has no sidelobe, and no beam either."""
    beam = beamhil.Beam(sidelobe_db=-13)
    found = beamhil.predict(beamhil.Array.line(16), beam, np.eye(16)[3])[0]
    assert found.value == pytest.approx(0, abs=0.01) and not found.met


def test_two_elements_have_no_sidelobes():
    unit = unit_of(Case(2, 1, (0, 0)), sidelobe_db=-20)
    design = beamhil.synthesise(unit.project.array, unit.project.beams[0])
    assert design.met and "no direction" in " ".join(design.notes)
    assert verified(unit).outcome == "pass"


@pytest.mark.slow
def test_a_phase_only_floor_holds_against_every_lobe():
    keys = {"from_deg": -25, "to_deg": 25, "elevation_from_deg": -15, "elevation_to_deg": 15}
    beam = beamhil.Beam(phase_only=True, masks=[keys | {"min_db": -3.5}])
    array = unit_of(Case(8, 8, (0, 0))).project.array
    design, axis_deg = beamhil.synthesise(array, beam), np.linspace(-90, 90, 361)
    field = np.abs(beamhil.pattern(array, design.weights, axis_deg, axis_deg[:, None]))
    floor = field[np.ix_(np.abs(axis_deg) <= 15, np.abs(axis_deg) <= 25)].min()
    assert design.predictions[1].value == pytest.approx(
        20 * np.log10(floor / field.max()), abs=0.05
    )
    assert design.met

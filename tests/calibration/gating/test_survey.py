"""The survey and the gate, on a bench that is a sum of delayed plane waves in closed form."""

import re

import numpy as np
import pytest

import beamhil
from beamhil.calibration.gating.bench import CheckedBench, GatedBench
from beamhil.calibration.gating.survey import survey_room
from beamhil.lut.core.units import no_progress
from beamhil.verification.assumptions import about_the_room
from beamhil.verification.room_summary import summary_of
from support import example

LIGHT_M_PER_S = 299_792_458.0
CENTRE_HZ = 10.3e9
PROJECT = beamhil.parse_project(example())
X_M = (np.arange(8) - 3.5) * 0.014
UNIFORM = beamhil.Codes((0,) * 8, (0,) * 8)
NULL_DEG = float(np.degrees(np.arcsin(2 * LIGHT_M_PER_S / CENTRE_HZ / 8 / 0.014)))
"""The second null of the uniform beam."""


class PlaneWaves:
    """Paths are rows of a level (dB), a delay (ns) and an offset (°), or `None` for crosstalk."""

    states, power_only, basis, fixed_at = PROJECT.states, False, "simulated", None

    def __init__(self, paths, delay_ns=20.0, cables_ns=0.0, q=0.0):
        self.paths, self.delay_ns, self.cables_ns, self.q = paths, delay_ns, cables_ns, q
        self.readings, self.asked_hz = 0, set()
        self.random = np.random.default_rng(0)

    def field(self, codes, frequencies_hz, angle_deg, delay_ns=0.0):
        hz = np.array(frequencies_hz)
        delays_s = 1e-9 * (self.delay_ns + delay_ns + self.cables_ns)
        delays_s = delays_s - X_M * np.sin(np.radians(angle_deg)) / LIGHT_M_PER_S
        ringing = 1 / (1 + 1j * self.q * (hz / CENTRE_HZ - CENTRE_HZ / hz))
        return np.exp(-2j * np.pi * np.outer(hz, delays_s)) @ self.states.weights(codes) * ringing

    def read(self, codes, frequencies_hz, at):
        self.readings += 1
        self.asked_hz.update(frequencies_hz)
        values = self.field(codes, frequencies_hz, at.angle_deg)
        for level_db, delay_ns, offset_deg in self.paths:
            if offset_deg is None:
                path = 8 * np.exp(
                    -2e-9j * np.pi * np.array(frequencies_hz) * (self.delay_ns + delay_ns)
                )
            else:
                path = self.field(codes, frequencies_hz, at.angle_deg + offset_deg, delay_ns)
            values = values + 10 ** (level_db / 20) * path
        noise = self.random.normal(0, 8e-4 / 2**0.5, (len(values), 2)) @ [1, 1j]
        return beamhil.Reading(values + noise, at, 0.0)


def gated(bench, span_hz=2e9, frequencies_hz=(CENTRE_HZ,)):
    band_hz = CENTRE_HZ - span_hz / 2, CENTRE_HZ + span_hz / 2
    at = beamhil.Position(0)
    return GatedBench(
        bench, survey_room(bench, PROJECT.array, band_hz, frequencies_hz, at, -55, no_progress)
    )


def worst_errors(bench, through, frequency_hz=CENTRE_HZ):
    """Over a cut: the worst error in dB below the peak, and over the stated uncertainty."""
    checked, found = CheckedBench(through), []
    for angle_deg in (*range(-80, 81, 5), NULL_DEG):
        reading = checked.read(UNIFORM, [frequency_hz], beamhil.Position(angle_deg))
        error = abs(reading.values[0] - bench.field(UNIFORM, [frequency_hz], angle_deg)[0])
        noise = 4 * through.gate.noise(frequency_hz) * through.room.peak
        found.append((error, reading.uncertainty[0] + noise))
    errors, stated = np.array(found).T
    return 20 * np.log10(errors.max() / 8), (errors / (stated + checked.aliasing)).max()


WALLS = [(-24, 2.0, -NULL_DEG), (-27, 9.0, 40), (-30, 21.0, -60)]


@pytest.mark.parametrize(
    "bench",
    [
        PlaneWaves([]),
        PlaneWaves([*WALLS, (6, -63, None)], delay_ns=70),
        PlaneWaves([*WALLS, (-2, -900, None)], delay_ns=905),
        PlaneWaves(WALLS, delay_ns=-3),
        PlaneWaves([(3, 7.0, 20)]),
        PlaneWaves([(-10, 233.0, 20), (6, 1100.0, -30)]),
        PlaneWaves(WALLS[1:], cables_ns=np.array([0, 0, 0, 1.5, 0, 0, 0, 0])),
        PlaneWaves(WALLS[1:], q=20),
    ],
    ids=[
        "no room",
        "crosstalk first and stronger",
        "cables longer than the sweep tells apart",
        "a delay that was calibrated away",
        "an echo above the direct path",
        "strong echoes whose aliases come first",
        "one long cable",
        "elements that ring",
    ],
)
@pytest.mark.slow
def test_a_gated_pattern_is_the_direct_paths(bench):
    through = gated(bench)
    middle_ns = bench.delay_ns + np.max(bench.cables_ns) / 2
    assert 1e9 * through.room.delay_s == pytest.approx(middle_ns, abs=0.15)
    error_db, over_stated = worst_errors(bench, through)
    assert error_db < -58 and over_stated < 1
    assert (min(bench.asked_hz), max(bench.asked_hz)) == (9.3e9, 11.3e9)


@pytest.mark.slow
@pytest.mark.parametrize(("span_hz", "frequency_hz"), [(6e8, CENTRE_HZ), (2e9, 11.25e9)])
def test_a_gate_that_cannot_close_in_time_says_so(span_hz, frequency_hz):
    bench = PlaneWaves(WALLS)
    through = gated(bench, span_hz, [frequency_hz])
    error_db, over_stated = worst_errors(bench, through, frequency_hz)
    assert error_db > -60 and over_stated < 1


@pytest.mark.slow
def test_the_points_are_chosen_so_that_a_late_echo_misses_the_gate():
    points = gated(PlaneWaves([])).room.points[0]
    bench = PlaneWaves([(-20, (points - 1) / 2, 30)])
    through = gated(bench)
    assert through.room.points[0] != points
    assert worst_errors(bench, through)[0] < -65


def test_an_echo_that_aliases_only_after_the_survey_is_caught():
    bench = PlaneWaves([])
    through = gated(bench)
    bench.paths = [(-30, (through.room.points[0] - 1) / 2, 30)]
    error_db, over_stated = worst_errors(bench, through)
    assert error_db == pytest.approx(-30, abs=1) and over_stated < 1.05


def test_an_echo_that_appears_after_the_survey_widens_the_uncertainty():
    bench = PlaneWaves([])
    through = gated(bench)
    bench.paths = [(-20, 1.6, 30)]
    error_db, over_stated = worst_errors(bench, through)
    assert error_db > -55 and over_stated < 1


@pytest.mark.slow
@pytest.mark.parametrize("span_hz", [2e8, 8e9])
def test_paths_are_listed_at_their_true_delays(span_hz):
    bench = PlaneWaves([(-10, -11_400, None), (-30, 310.0, 20)], delay_ns=11_500)
    found = summary_of(gated(bench, span_hz).gate, [CENTRE_HZ])
    assert found.delay_ns == pytest.approx(11_500, abs=0.2)
    listed = [(one.kind, one.delay_ns) for one in found.arrivals]
    assert listed == [
        pytest.approx(one, abs=1) for one in [("crosstalk", -11_400), ("echo", 310.0)]
    ]


def test_a_delay_beyond_reach_is_refused():
    with pytest.raises(beamhil.BenchError, match="longer than 12 µs"):
        gated(PlaneWaves([], delay_ns=14_321))


@pytest.mark.parametrize("delay_ns", [2.0, 10.0, 300.0])
def test_an_echo_far_above_the_direct_path_is_not_taken_for_it(delay_ns):
    with pytest.raises(beamhil.BenchError, match="not clear which is the direct one") as refusal:
        gated(PlaneWaves([(16, delay_ns, 20)]))
    length_m, level_db = map(float, re.findall(r"([\d.]+) (?:m|dB) ", str(refusal.value)))
    assert (length_m, level_db) == pytest.approx((0.3 * delay_ns, 16), rel=0.1)


def test_a_faint_early_path_is_gated_out_and_assumed_to_be_a_leak():
    room = gated(PlaneWaves([(-35, -10.0, 20)])).room
    leak = next(one for one in about_the_room(PROJECT, room, -60) if one.name == "direct_path")
    assert (leak.length_m, leak.level_db) == pytest.approx((3.0, -35), abs=0.1)
    assert gated(PlaneWaves([*WALLS, (6, -10.0, None), (-20, -2.0, None)])).room.precursor is None


def test_crosstalk_alone_is_no_path():
    bench = PlaneWaves([(0, 5, None)])
    bench.field = lambda codes, frequencies_hz, *_: np.zeros(len(frequencies_hz))
    with pytest.raises(beamhil.BenchError, match="follows the board's codes"):
        gated(bench)

"""What a verdict rests on and the bench did not check, with the numbers that its checks need.

Each check has a tolerance: the error field, over the beam's peak, that would make its outcome
wrong. Reflections and the range's length share it, if neither is stated.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from beamhil.calibration.gating.room import Room
from beamhil.lut.arrays.array import Array, unit_vectors
from beamhil.lut.core.units import LIGHT_M_PER_S, ComplexArray, FloatArray, to_db
from beamhil.measurement.acquisition import MeasurementSet
from beamhil.measurement.electronic_scan import LEAKAGE_DB
from beamhil.project.project import Project
from beamhil.project.unit import UnitUnderTest
from beamhil.verification.advice import BELOW_LIMIT_DB, round_up
from beamhil.verification.decision import clear_margin
from beamhil.verification.plane_limits import about_a_plane
from beamhil.verification.result import Assumption, Check

_SHIFT_PER_ERROR = {"pointing": 1.0, "beamwidth": 3.0}
"""An error field ε moves a lobe's top by 0.6·ε·HPBW at most, and its width by 3·ε·HPBW."""
_LOST_IN_UNCERTAINTY = 0.25
"""However small a margin, an error of this part of the uncertainty is not asked to be less."""


@dataclass
class Needs:
    """The strictest that the checks so far ask of the range."""

    shares: int
    """How many unchecked errors share a tolerance."""
    reflections: float = 1.0
    """Their summed amplitude, relative to the direct path."""
    length_m: float = 0.0

    def add(self, check: Check, hpbw_deg: float, curvature_m: float) -> None:
        """`curvature_m` over the range's length is the error field where the check looks."""
        allowed = _tolerance(check, hpbw_deg) / self.shares
        if check.limit_db is not None and check.kind != "gain" and not check.is_floor:
            allowed = min(allowed, 10 ** ((check.limit_db - BELOW_LIMIT_DB) / 20))
        self.reflections = min(self.reflections, allowed)
        self.length_m = max(self.length_m, curvature_m / allowed)


def _tolerance(check: Check, hpbw_deg: float) -> float:
    limit, value, margin, uncertainty = check.numbers
    if check.outcome == "error" or limit is None or value is None or margin is None:
        return 1.0
    uncertainty = uncertainty or 0.0
    room = margin if check.outcome == "pass" else clear_margin(check) - margin - uncertainty
    room = max(room, _LOST_IN_UNCERTAINTY * uncertainty, 1e-6)
    if check.kind == "phase":
        # The error turns the beam, and its reference.
        return math.radians(room) / 2
    if check.limit_deg is not None:
        return room / hpbw_deg / _SHIFT_PER_ERROR[check.kind]
    if check.kind == "gain":
        return (1 - 10 ** (-room / 20)) / 2
    # The error changes the level, and the peak that it is referred to.
    level, rises = 10 ** (value / 20), (check.outcome == "pass") != check.is_floor
    if check.outcome == "fail":
        level *= 10 ** ((uncertainty if check.is_floor else -uncertainty) / 20)
    other = level * 10 ** ((room if rises else -room) / 20)
    return max(abs(other - level) / (1 + other), 1e-9)


def curvatures_m(
    array: Array, contributions: ComplexArray, probes_deg: FloatArray, has_phase: bool
) -> FloatArray:
    """R·|F_R − F_far| over the peak, in each direction, to first order in 1/R.

    A probe at the range R in the direction u multiplies element n's contribution by 1 + δₙ/R, with
    δₙ = pₙ·u − j·(k/2)·(|pₙ|² − (pₙ·u)²). A phase that all share changes no level. If the
    contributions' phases are not known, their errors are taken to add.
    """
    along_m = unit_vectors(*probes_deg.T) @ array.positions_m.T
    sag_m2 = np.sum(array.positions_m**2, axis=1) - along_m**2
    sizes = np.abs(contributions)
    mean_m2 = np.sum(sizes * sag_m2, axis=1) / np.maximum(sizes.sum(axis=1), 1e-300)
    delta_m = along_m - 1j * np.pi * array.frequency_hz / LIGHT_M_PER_S * (
        sag_m2 - mean_m2[:, None]
    )
    if not has_phase:
        return np.sum(sizes * np.abs(delta_m), axis=1) / max(sizes.sum(axis=1).max(), 1e-300)
    peak = max(np.abs(contributions.sum(axis=1)).max(), 1e-300)
    return np.abs(np.sum(contributions * delta_m, axis=1)) / peak


def assumptions_of(
    unit: UnitUnderTest, measurements: MeasurementSet, needs: Needs
) -> Iterator[Assumption]:
    project, calibration = unit.project, unit.bench_calibration
    yield from about_the_room(project, measurements.room, float(to_db(needs.reflections)))
    if facts := measurements.plane:
        yield from about_a_plane(facts.probe, facts.accuracy_mm)
        return
    if measurements.distance_m is None:
        array = project.array.at(max(measurements.noise_rms, default=None))
        far_field_m = 2 * array.aperture_wavelengths**2 * LIGHT_M_PER_S / array.frequency_hz
        length_m = round_up(max(needs.length_m, far_field_m, 0.01))
        text = f"A range of at least {length_m:g} m. State a shorter one as range.length_m."
        yield Assumption(name="range_length", text=text, length_m=length_m)
    part = calibration.part if calibration else None
    if measurements.kind == "electronic":
        yield from about_a_fixed_probe(project, bool(part and part.phase_falls))
        return
    # A table does not say whether its calibration learnt the chip.
    may_be_learnt = bool(part and calibration and calibration.power_only)
    may_be_learnt |= bool(unit.table.calibration and not calibration and project.power_only)
    if may_be_learnt and project.states.is_generic:
        text = (
            "A positive angle has the probe on the last element's side. Power alone learns a "
            "chip's phase sense from that, so if the positioner counts the other way, every beam "
            "is mirrored."
        )
        yield Assumption(name="phase_sign", text=text)


def about_the_room(project: Project, room: Room | None, needed_db: float) -> Iterator[Assumption]:
    stray_db = project.settings.verify.stray_db
    level_db = math.floor(needed_db + 1e-6) if stray_db is None else stray_db
    level = f"below {level_db:g} dB".replace("-", "−")
    if stray_db is not None:
        level += ", as verify.stray_db states"
    if room is None:
        check = "A VNA" if project.power_only else "range.sweep_hz"
        text = f"Reflections and crosstalk {level}. {check} would measure and remove them."
        yield Assumption(name="reflections", text=text, level_db=level_db)
    else:
        blind_m = round_up(room.blind_m)
        text = (
            f"Reflections and crosstalk {level}, among paths within {blind_m:g} m of the direct "
            "one's length, such as a bounce off the table. The gate cannot tell those from the "
            "antenna."
        )
        yield Assumption(name="reflections", text=text, level_db=level_db, length_m=blind_m)
        text = (
            f"The antenna's own response dies within {1e9 * room.end_s:.2g} ns. A later one, such "
            "as a mismatch far down a channel's cable, is gated out with the room."
        )
        yield Assumption(name="antenna_response", text=text)
    if room and room.precursor:
        length_m, level_db = round(-LIGHT_M_PER_S * room.precursor[0], 2), round(room.precursor[1])
        text = (
            f"The path that is {length_m:g} m shorter and {-level_db} dB weaker than the gated one "
            "is a leak into the array. If it is the direct path, every beam is aimed at an echo."
        )
        yield Assumption(name="direct_path", text=text, level_db=level_db, length_m=length_m)


def about_the_scanner(project: Project) -> Iterator[Assumption]:
    if project.plane:
        yield from about_a_plane(project.probe.text, project.probe.settings.accuracy_mm)


def about_a_fixed_probe(project: Project, phase_falls: bool = False) -> Iterator[Assumption]:
    probe = project.settings.bench.probe
    where = (
        f"{probe.angle_deg:g}°" + f", elevation {probe.elevation_deg:g}°" * project.array.is_planar
    )
    patterns = "alike, and not coupled"
    if project.array.has_embedded_patterns:
        patterns = "those of array.patterns"
    sign = "The board's phase has the stated sign"
    if phase_falls:
        sign = "The board's phase falls with its code, and the receiver does not invert it"
    texts = {
        "channel_order": (
            "Each channel feeds its own element. `beamhil doctor` checks that with any positioner, "
            "even a manual one."
        ),
        "phase_sign": f"{sign}. If not, every beam is mirrored.",
        "probe_direction": f"The probe is at {where}. An error there turns every beam by as much.",
        "leakage": (
            f"Each channel leaks at most −{-LEAKAGE_DB:g} dB of its full gain. A fixed probe sees "
            "only their sum."
        ),
        "element_patterns": f"Away from the probe, the elements' patterns are {patterns}.",
    }
    return (Assumption(name=name, text=text) for name, text in texts.items())


def about_the_model(measurements: MeasurementSet) -> Iterator[Assumption]:
    if measurements.inference and any(own.inferred.any() for own in measurements.patterns.values()):
        text = (
            "Away from the directions that were checked, the elements' patterns are still as they "
            "were measured, with no feature narrower than a lobe, and each beam is the sum of its "
            'channels. A verification with verify.method = "direct" reads every direction.'
        )
        if measurements.plane:
            text = (
                "Between the places that were read, each beam's field is a sum of the elements' "
                'fields as they were scanned. A verification with verify.method = "direct" reads '
                "the whole plane."
            )
        yield Assumption(name="measured_model", text=text)

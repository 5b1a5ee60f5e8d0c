"""A beam's limits as one list, which prediction, quantisation, trim and every verdict go through.

Each of those has its own numerics. What is limited, and what each figure means, is settled here:

- A level is the worst 20·log₁₀(|F| / |F_peak|) over a zone, with the peak of the main lobe at the
  same frequency. A floor is against the whole pattern's maximum, which may be higher.
- Sidelobes lie beyond a stated `mainlobe_deg`, or else beyond that pattern's first minimum.
- An envelope's piece is a zone whose ceiling follows the angle off the steering direction. Its
  figure is taken where the margin is least. In dBi it is against an isotropic antenna.
- `gain` is |F| against all channels fully on and in phase, in the steering direction or, for a
  monopulse difference beam, at the peak. Failed channels count there as if they worked.
- `pointing` is the great-circle angle from the steering direction to the beam's peak.
- A beamwidth is the half-power width of the azimuth cut through that peak. On a planar array the
  same bound also holds for the elevation cut.
- `phase` is the magnitude of the phase error at the beam's own frequency (`far_field.beam_phase`).
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from beamhil.lut.arrays.array import Array
from beamhil.lut.beams.beam import Beam
from beamhil.lut.beams.regions import Region, judged_zones, off_beam_deg
from beamhil.lut.beams.zones import Zone
from beamhil.lut.core.units import ComplexArray

GAIN, SCAN_LOSS, GAIN_DBI = "gain", "scan loss", "gain in dBi"
"""The names of the three limits of kind `gain`."""
PHASE = "phase"
BENCH_ONLY = (SCAN_LOSS, GAIN_DBI)
"""These need a reference from the bench, so they cannot be predicted."""
ENVELOPE_DBI = "envelope in dBi"
"""So does this, unless element patterns give the directivity."""
WIDE_KINDS = ("sidelobe", "envelope")
"""Limits over many lobes. A bench judges them on the coarse lattice, within verify.span_deg."""
LOST_BEAM_DB = 1.0
"""A lobe this far above the main lobe is the beam's peak. A grating lobe, or the mirror beam of a
1-bit shifter, reaches 0 dB by its nature."""
UNSEEN = (
    "The array is planar and its patterns are one cut, so its lobes above and below that are not "
    "seen. Give patterns with elevations, or none. To judge sidelobes in that cut alone, set "
    "verify.elevation_span_deg = [0, 0]."
)

_KEYS = {SCAN_LOSS: "scan_loss_db", GAIN_DBI: "min_gain_dbi", ENVELOPE_DBI: "max_dbi"}
_SPLIT_BEAM = 0.1
"""|F| in the steering direction over |F_peak|, below which a pattern has a null there (−20 dB)."""


@dataclass(frozen=True)
class Limit:
    """One figure of a beam and its bound. With no bound it is reported, but not judged."""

    name: str
    kind: str
    """A zone's kind, or `gain`, `pointing`, `beamwidth` or `phase`."""
    bound: float | None
    is_floor: bool = False
    unit: Literal["dB", "deg"] = "dB"
    zone: Zone | None = None
    """The directions of a level."""
    axis: int = 0
    """0 for azimuth, and 1 for elevation."""

    @property
    def sign(self) -> int:
        """The factor that makes lower better."""
        return -1 if self.is_floor else 1

    @property
    def ceiling(self) -> float:
        """The bound on `sign` × the figure; infinite if there is none."""
        return math.inf if self.bound is None else self.sign * self.bound

    def pointing_error_deg(self, beam: Beam, peak_deg: tuple[float, float]) -> float:
        """The whole angle to a peak at (azimuth, elevation), or its part in elevation."""
        if self.axis:
            return abs(peak_deg[1] - beam.steer_elevation_deg)
        return float(off_beam_deg(beam, *peak_deg))


def limits_of(array: Array, beam: Beam) -> list[Limit]:
    """Each zone's level and the gain, bounded or not; then the other limits that are stated."""
    always = [
        Limit(zone.name, zone.kind, zone.limit_db, zone.kind == "floor", zone=zone)
        for zone in judged_zones(array, beam)
    ]
    always.append(Limit(GAIN, "gain", beam.min_gain_db, is_floor=True))
    others = [
        Limit(name + " in elevation" * axis, kind, bound, is_floor, "deg", axis=axis)
        for axis in range(1 + array.is_planar)
        for name, kind, bound, is_floor in (
            ("pointing", "pointing", beam.pointing_deg, False),
            ("least beamwidth", "beamwidth", beam.min_beamwidth_deg, True),
            ("greatest beamwidth", "beamwidth", beam.max_beamwidth_deg, False),
        )
    ]
    others.append(Limit(PHASE, "phase", beam.max_phase_error_deg, unit="deg"))
    others.append(Limit(SCAN_LOSS, "gain", beam.scan_loss_db))
    others.append(Limit(GAIN_DBI, "gain", beam.min_gain_dbi, is_floor=True))
    return always + [limit for limit in others if limit.bound is not None]


def level_limits(array: Array, beam: Beam) -> list[Limit]:
    """The zones' levels and then the gain: what a search can evaluate on a fixed grid."""
    return [limit for limit in limits_of(array, beam) if limit.zone or limit.name == GAIN]


def judged_limits(array: Array, beam: Beam) -> list[Limit]:
    """Those with a bound, in the order of a result: levels, shape, gains."""
    bounded = [limit for limit in limits_of(array, beam) if limit.bound is not None]
    return sorted(bounded, key=lambda limit: limit.kind == "gain")


def unpredicted_limits(beam: Beam) -> tuple[str, ...]:
    """The names of the beam's limits that only the bench can judge."""
    return tuple(name for name in BENCH_ONLY if getattr(beam, _KEYS[name]) is not None)


def unjudged_text(unjudged: Mapping[str, Sequence[str]]) -> str:
    """A sentence on the `unpredicted_limits` of some beams, by their names."""
    limits = [name for name in _KEYS if any(name in own for own in unjudged.values())]
    beams = repr(next(iter(unjudged))) if len(unjudged) == 1 else f"{len(unjudged)} beams"
    keys = " and ".join(f"{name} ({_KEYS[name]})" for name in limits)
    return f"Not judged: {keys} of {beams}. Only verification on the bench judges these limits."


def is_unseen(array: Array, limit: Limit) -> bool:
    """A limit that reaches above and below a planar array's patterns, which are one cut."""
    if not array.is_planar or any(array.elevation_span_deg) or limit.bound is None:
        return False
    is_wide = limit.kind in WIDE_KINDS
    return limit.kind == "pointing" or (is_wide and not array.judged_in_cut)


def why_unseen(array: Array, beam: Beam) -> str | None:
    is_cut = array.is_planar and not any(array.elevation_span_deg)
    return UNSEEN if is_cut and any(is_unseen(array, x) for x in limits_of(array, beam)) else None


def has_difference_taper(beam: Beam) -> bool:
    return beam.options.get("window") == "bayliss"


def is_difference(beam: Beam) -> bool:
    """True for a monopulse difference beam, which is meant to have a null where it is steered."""
    steer = beam.steer_deg, beam.steer_elevation_deg
    nulls = [(null.angle_deg, null.elevation_deg) for null in beam.nulls]
    return beam.difference is not None or has_difference_taper(beam) or steer in nulls


def has_unjudged_null(beam: Beam) -> bool:
    """True for a difference beam that states no depth for its own null."""
    judged = [(n.angle_deg, n.elevation_deg) for n in beam.all_nulls if n.depth_db is not None]
    return is_difference(beam) and (beam.steer_deg, beam.steer_elevation_deg) not in judged


def difference_axis(beam: Beam) -> int | None:
    """The axis along which a difference beam is split: 0 for azimuth, 1 for elevation."""
    if not is_difference(beam):
        return None
    return int(beam.difference == "elevation" or bool(beam.options.get("difference_in_elevation")))


def gain_is_at_peak(beam: Beam, steer_over_peak: float) -> bool:
    """Where `gain` is taken. A null that the beam did not ask for never excuses a stated floor."""
    return is_difference(beam) or (beam.min_gain_db is None and steer_over_peak < _SPLIT_BEAM)


def led_by_gain(beam: Beam, lobe: Region, field: ComplexArray) -> Region:
    """The sampled main lobe, with the direction of `gain` first. `field` is F at those samples."""
    magnitudes = np.abs(field)
    if not gain_is_at_peak(beam, magnitudes[0] / max(magnitudes.max(), 1e-300)):
        return lobe
    order = np.roll(np.arange(len(field)), -magnitudes.argmax())
    return replace(lobe, angle_deg=lobe.angle_deg[order], elevation_deg=lobe.elevation_deg[order])

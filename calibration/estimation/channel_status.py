"""Which channels work, and whether a calibration can be trusted at all.

The thresholds are empirical.

If several channels ignore their codes and a constant field remains, all are called stuck, since
readings in one direction cannot tell which of them it comes from.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from beamhil.calibration.acquisition.sampler import Sampler
from beamhil.calibration.estimation.pattern_scan import PatternScan
from beamhil.calibration.methods.method import Estimate
from beamhil.calibration.model.calibration import Status
from beamhil.calibration.settings import CalibrationSettings
from beamhil.lut.core.errors import CalibrationRefusedError, UnreachableError
from beamhil.lut.core.units import ComplexArray, FloatArray, to_db
from beamhil.lut.hardware.states import DEAD_CHANNEL_DB

UNUSABLE_DB = -12.0
"""A channel below this would cost the others more gain than it adds."""
_STUCK_OFFSET = 0.4
"""An offset above this fraction of the median channel is a stuck channel, and not leakage."""
_MAX_ERROR = 0.5
"""The largest relative rms error of a state at which the readings still follow the codes."""
_MIN_COHERENCE = 0.5
"""See `PatternScan.coherence`."""
_FACING_DB = -6.0
"""Of the working level. A weaker element may face away, and its phase then follows no position."""
_SPREAD_DB = 9.0
"""Elements that face the probe lie within this of the strongest, even if most face away."""
_RISE = 2.0
"""See `PatternScan.rise`."""


@dataclass(frozen=True)
class Health:
    statuses: tuple[Status, ...]
    failed: tuple[int, ...]
    notes: tuple[str, ...]
    facing: NDArray[np.bool_]
    """The channels in use that are about as strong at the probe as the strong ones."""

    def having(self, *statuses: Status) -> NDArray[np.bool_]:
        return np.isin(self.statuses, statuses)


def above_dead_level(levels_db: FloatArray) -> NDArray[np.bool_]:
    """Which channels are within `DEAD_CHANNEL_DB` of the working ones, on any common reference."""
    return levels_db > _working_level(levels_db) + DEAD_CHANNEL_DB


def _working_level(levels: FloatArray) -> float:
    """The upper quartile, which stands for the working channels even if most are dead."""
    return float(np.quantile(levels, 0.75, method="higher"))


def require_signal(
    sampler: Sampler, k: int, estimate: Estimate, state_error: float, settings: CalibrationSettings
) -> None:
    """Refuse an estimate that noise, or readings that ignore the codes, have made worthless."""
    level = _working_level(np.abs(estimate.values))
    uncertainty = np.median(np.maximum(estimate.radial, estimate.tangential))
    uncertainty_deg = np.degrees(uncertainty / (level or 1e-30))
    if level and uncertainty_deg <= settings.max_uncertainty_deg and state_error <= _MAX_ERROR:
        return
    noise = float(sampler.noise_rms[k])
    if sampler.phase_wanders:
        raise CalibrationRefusedError(
            "The calibration is refused: repeated readings keep their magnitude but not their "
            "phase. Lock the receiver to the source, or set receiver.power_only = true."
        )
    if uncertainty_deg > 30 and state_error * level < 3 * noise:
        raise CalibrationRefusedError(
            "The calibration is refused: no channel stands out from the receiver's noise. Check "
            "that the source is on, that the board has power and that the probe faces the array; "
            "then raise the level or narrow the receiver's bandwidth."
        )
    if state_error * np.linalg.norm(estimate.values) < 2 * noise:
        raise CalibrationRefusedError(
            f"The calibration is refused: the receiver is too noisy. A channel is "
            f"{float(to_db(level / noise)):.0f} dB above the noise of one reading, which leaves "
            f"its phase uncertain by ±{uncertainty_deg:.1f}°, and calibration.max_uncertainty_deg "
            f"is {settings.max_uncertainty_deg:g}. Raise the level, narrow the receiver's "
            "bandwidth, or raise calibration.readings."
        )
    raise UnreachableError(
        f"The calibration is refused: readings repeat, but do not follow the codes. A state is "
        f"{state_error:.0%} from its nominal value on average, and a channel's phase is uncertain "
        f"by ±{uncertainty_deg:.1f}°. Check that [board] describes the real part: a shifter "
        "whose codes do not go once round the circle needs measured board.states. Check too that "
        "neither board nor receiver is in compression. If both hold, raise calibration.readings."
    )


def require_geometry(scan: PatternScan, health: Health, doubt: str = "") -> None:
    """Refuse patterns whose phase changes with angle as if the elements were somewhere else."""
    misplaced = np.flatnonzero(health.facing & (scan.coherence < _MIN_COHERENCE)).tolist()
    if misplaced:
        raise UnreachableError(
            f"The calibration is refused: as the array rotates, the phase of "
            f"channel{'s' * (len(misplaced) > 1)} {', '.join(map(str, misplaced[:16]))} does not "
            "follow the position under [array]. Check the order of the cables, the spacing, and "
            f"the direction in which the positioner counts.{doubt}"
        )


def facing_away(scan: PatternScan, health: Health) -> tuple[str, ...]:
    """A note on the elements that are weak at the probe alone."""
    away = np.flatnonzero(health.having("ok", "weak") & ~health.facing & (scan.rise > _RISE))
    if not len(away):
        return ()
    names = ", ".join(map(str, away))
    what = f"Elements {names} are" if len(away) > 1 else f"Element {names} is"
    return (f"{what} weak towards the probe and stronger elsewhere, and may face away.",)


def classify(
    estimate: Estimate,
    steering: ComplexArray,
    settings: CalibrationSettings,
    unused: Sequence[int] = (),
) -> Health:
    """Classify the channels by |hₙ/aₙ|, where a is the `steering` vector towards the probe.

    A channel responds if |hₙ| exceeds twice its uncertainty and it is `above_dead_level`.
    """
    magnitudes = np.abs(estimate.values / steering)
    responds = np.abs(estimate.values) > 2 * np.maximum(estimate.radial, estimate.tangential)
    responds &= above_dead_level(to_db(magnitudes))
    if not responds.any():
        raise CalibrationRefusedError(
            "The calibration is refused: no channel stands out from the noise."
        )
    levels_db = to_db(magnitudes / np.median(magnitudes[responds]))
    radiates = abs(estimate.offset) > _STUCK_OFFSET * np.median(np.abs(estimate.values[responds]))
    unresponsive: Status = "stuck" if radiates else "dead"
    statuses: list[Status] = [
        unresponsive if not live else "weak" if level_db < settings.weak_db else "ok"
        for live, level_db in zip(responds, levels_db, strict=True)
    ]
    failed = ~responds | (levels_db < min(UNUSABLE_DB, settings.weak_db))

    notes = []
    if not responds.all():
        several = np.sum(~responds) > 1
        names = ", ".join(str(channel) for channel in np.flatnonzero(~responds))
        what = {
            (False, False): f"Channel {names} is dead",
            (False, True): f"Channels {names} are dead",
            (True, False): f"Channel {names} is stuck: it radiates but ignores its codes",
            (True, True): f"Channels {names} ignore their codes, and at least one is stuck on",
        }[bool(radiates), bool(several)]
        notes.append(f"{what}. Beams are designed without {'them' if several else 'it'}.")
    for n in np.flatnonzero(responds & (levels_db < settings.weak_db)):
        use = "are designed without it" if failed[n] else "allow for that"
        notes.append(f"Channel {n} is weak, {-levels_db[n]:.1f} dB below the median. Beams {use}.")
    in_use = responds & ~np.isin(np.arange(len(responds)), unused)
    in_use = in_use if in_use.any() else responds
    seen_db = to_db(estimate.values)
    strong_db = max(_working_level(seen_db[in_use]), seen_db[in_use].max() - _SPREAD_DB)
    facing = in_use & (seen_db > strong_db + _FACING_DB)
    return Health(tuple(statuses), tuple(np.flatnonzero(failed).tolist()), tuple(notes), facing)

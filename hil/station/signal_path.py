"""The doctor's checks of the signal path: noise, dead channels, phase sign and channel map.

The thresholds are empirical; benchmarks/bench_boards.py exercises them.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from beamhil.calibration.diagnostics.channel_map import ChannelMap, fit_map, probe_directions
from beamhil.calibration.diagnostics.element_toggle import Contributions, ElementToggler
from beamhil.calibration.estimation.channel_status import above_dead_level
from beamhil.calibration.model.learnt_part import LearntPart
from beamhil.drivers.bench import Bench
from beamhil.drivers.capabilities import Capabilities
from beamhil.drivers.protocols import BenchProtocol, Position
from beamhil.lut.core.brief import brief_repr
from beamhil.lut.core.errors import InputError
from beamhil.lut.core.units import FloatArray, Progress, hz_text, to_db
from beamhil.project.project import Project

_Mask = NDArray[np.bool_]

DETECTION_RATIO = 6.0
"""There is a signal if the strongest contribution is this many times the noise of one reading."""
_TOO_WEAK_DB = -20.0
"""Below the median by this much, a channel fails the check even if it is not dead."""
_WEAK_DB = -6.0
_FACING = 0.1
"""Of the strongest element's field."""
_MAX_MISFIT_DEG = 25.0
_NEEDS_POSITIONER = (
    "From one direction it looks like the channels' own phase errors, which calibration takes "
    'out. Use a [positioner]; driver = "manual" will do.'
)


@dataclass(frozen=True)
class Finding:
    name: str
    outcome: Literal["pass", "marginal", "fail", "error", "skipped"]
    message: str
    """What was found and, for a fault, how to fix it."""
    details: dict[str, Any] = field(default_factory=dict)

    __repr__ = brief_repr


def check_signal_path(
    project: Project, bench: Bench, reader: BenchProtocol, progress: Progress
) -> Iterator[Finding]:
    """`reader` is the bench itself, or the bench through a time gate."""
    states = project.states
    if states.gain_steps * states.phase_steps == 1:
        yield Finding("signal", "skipped", "The board has one state, so nothing can be varied.")
        return
    toggler = ElementToggler(reader, project.array.frequency_hz, progress)
    home = bench.fixed_at or Position(0.0)
    contributions = toggler.contributions(home)
    noise_rms = toggler.noise_rms(home)
    magnitudes = np.abs(contributions.values)
    if magnitudes.max() <= DETECTION_RATIO * noise_rms:
        yield no_signal_finding(project, bench)
        return
    yield noise_floor_finding(noise_rms, float(magnitudes.sum()))

    finding, usable = channels_finding(project, magnitudes, noise_rms, contributions.position)
    yield finding
    yield from _wiring(project, bench, toggler, contributions, usable)


def gain_curve_finding(part: LearntPart) -> Finding:
    message = (
        f"Not the one that [board] states: {part.curve_text}. A calibration learns it. A table "
        "that is built without one has the wrong gain codes."
    )
    return Finding("gain_curve", "marginal", message, {"gain_db": part.levels_db.round(2).tolist()})


def no_signal_finding(project: Project, bench: Bench) -> Finding:
    frequency_hz = project.array.frequency_hz
    if (project.drivers["board"].name == "sim") != (project.drivers["receiver"].name == "sim"):
        message = (
            "One of the board and the receiver is simulated and the other is not, so no signal "
            "passes between them. Name real drivers for both, or use `beamhil sim serve`."
        )
        return Finding("signal", "fail", message)
    receiver: Any = bench.receiver
    found_hz = receiver.find_source() if Capabilities.of(receiver).finds_source else None
    if found_hz is not None and abs(found_hz - frequency_hz) > 3e6:
        rounded_hz = round(found_hz, -5)
        message = (
            f"There is no source at {hz_text(frequency_hz)}, but there is one at "
            f"{hz_text(rounded_hz)}. Write frequency_hz = {rounded_hz / 1e9:.9g}e9."
        )
        return Finding("signal", "fail", message, {"source_hz": rounded_hz})
    message = (
        f"No channel stands out from the receiver's noise at {hz_text(frequency_hz)}. Check that "
        "the source is on, that the board has been powered up and biased, that board.mode suits "
        "the cabling, and that the probe faces the array. If a receiver's phase is not locked to "
        "the source, set receiver.power_only = true."
    )
    return Finding("signal", "fail", message)


def noise_floor_finding(noise_rms: float, peak: float) -> Finding:
    floor_db, peak_db = float(to_db(noise_rms / peak)), float(to_db(peak))
    message = f"One reading's noise is {-floor_db:.0f} dB below the beam of all channels in phase."
    details = {"noise_floor_db": round(floor_db, 2), "peak_db": round(peak_db, 2)}
    return Finding("noise_floor", "pass", message, details)


def channels_finding(
    project: Project, magnitudes: FloatArray, noise_rms: FloatArray | float, at: Position
) -> tuple[Finding, _Mask]:
    """Also gives the channels that are strong enough to use."""
    # Against what the elements should give, so that their patterns do not count as faults.
    levels_db = to_db(magnitudes) - to_db(project.array.response(*at)[0])
    levels_db -= np.median(levels_db[levels_db > levels_db.max() + _TOO_WEAK_DB])
    alive = above_dead_level(levels_db) & (magnitudes > 2 * noise_rms)
    usable = alive & (levels_db > _TOO_WEAK_DB)
    return _channels(project, levels_db.round(2).tolist(), alive, usable), usable


def _channels(project: Project, levels_db: list[float], alive: _Mask, usable: _Mask) -> Finding:
    in_use = [n for n in range(len(alive)) if n not in project.array.failed]
    dead = [n for n in in_use if not alive[n]]
    weak = [n for n in in_use if alive[n] and levels_db[n] < _WEAK_DB]
    details = {"dead": dead, "weak": weak, "gain_db": levels_db}
    sentences = [f"Dead, or not following its codes: {_listed(dead)}."] if dead else []
    if too_weak := [n for n in weak if not usable[n]]:
        sentences.append(
            f"Far too weak, {-_TOO_WEAK_DB:g} dB or more below the median: {_listed(too_weak)}."
        )
    if faulty := dead + too_weak:
        sentences.append(
            "Check its cable, power and control lines, or design without it: "
            f"failed_elements = {sorted([*project.array.failed, *faulty])} in [array]."
        )
    if low := [n for n in weak if usable[n]]:
        sentences.append(
            f"More than {-_WEAK_DB:g} dB below the median: {_listed(low)}. Check the connectors."
        )
    if sentences:
        return Finding("channels", "fail" if faulty else "marginal", " ".join(sentences), details)
    spread_db = np.ptp(np.array(levels_db)[usable])
    message = f"{usable.sum()} of {len(usable)} respond, within {spread_db:.1f} dB of each other."
    return Finding("channels", "pass", message, details)


def _wiring(
    project: Project, bench: Bench, toggler: ElementToggler, home: Contributions, usable: _Mask
) -> Iterator[Finding]:
    mirrored, mapping, remark = home.mirrored, None, ""
    if usable.sum() < 2:
        remark = "There are no two channels to swap."
    elif not home.has_phase:
        remark = "Cannot be told by power alone on a board with so few phases or channels."
    elif bench.positioner is None:
        remark = f"A swap cannot be told without a positioner. {_NEEDS_POSITIONER}"
    else:
        off_axis, remark = _off_axis(project, toggler)
        if off_axis:
            ratios = np.array([one.values * home.values.conj() for one in off_axis])
            directions = np.array([one.position for one in (home, *off_axis)])
            manifold = project.array.response(*directions.T)
            expected = manifold[1:] * manifold[0].conj()
            # Where an element faces away, its phase is that of its neighbours or of the noise.
            faces = np.abs(manifold[1:]) >= _FACING * np.abs(manifold[1:]).max(axis=1)[:, None]
            if len(unseen := np.flatnonzero(usable & ~faces.any(axis=0)).tolist()) > 1:
                remark += f" Elements {unseen} face away, and swaps among them would be missed."
            usable = usable & faces
            mapping = fit_map(ratios, expected, usable)
            if bench.power_only:
                other = fit_map(ratios.conj(), expected, usable)
                mirrored = _explains_better(other, mapping)
                mapping = other if mirrored else mapping
            if mapping.misfit_deg > _MAX_MISFIT_DEG:
                mirrored = home.mirrored
    yield phase_sign_finding(project, bench, toggler, mirrored)
    if mapping is None:
        yield Finding("channel_map", "skipped", remark)
    else:
        yield _channel_map(project, mapping, remark.strip())


def _off_axis(project: Project, toggler: ElementToggler) -> tuple[list[Contributions], str]:
    """Contributions in each direction that the positioner can reach, and what was left out."""
    off_axis, remark = [], ""
    for axis, name in enumerate(("columns", "rows")):
        for at in probe_directions(project.array, axis):
            for target in (at, Position(0 - at.angle_deg, 0 - at.elevation_deg)):
                try:
                    project.array.response(*target)
                    off_axis.append(toggler.contributions(target))
                    break
                except InputError as error:
                    refusal = error
            else:
                remark = f"Swaps between {name} may have been missed. {refusal}"
                break
    return off_axis, remark


def _explains_better(one: ChannelMap, other: ChannelMap) -> bool:
    """By misfit; on a symmetric array both fit alike, and the one that moves less wins."""
    if abs(one.misfit_deg - other.misfit_deg) > 0.5 * max(one.misfit_deg, other.misfit_deg):
        return one.misfit_deg < other.misfit_deg
    return len(one.moved) < len(other.moved)


def phase_sign_finding(
    project: Project, bench: Bench, toggler: ElementToggler, mirrored: bool | None
) -> Finding:
    if not toggler.has_quadrature:
        return Finding("phase_sign", "skipped", "The board has too few phases or channels to tell.")
    if mirrored is None:
        why = f"without a positioner. {_NEEDS_POSITIONER}" if bench.fixed_at else "at these angles."
        return Finding("phase_sign", "skipped", f"Cannot be told by power alone {why}")
    details = {"mirrored": mirrored}
    if not mirrored:
        return Finding("phase_sign", "pass", "A higher code advances the phase.", details)
    settings = project.drivers["board"].settings
    hint = "Negate the phase codes in the board's driver or firmware."
    if hasattr(settings, "mirror_phase"):
        hint = f"Write mirror_phase = {str(not settings.mirror_phase).lower()} in [board]."
    message = f"The phase sign is mirrored, so beams would steer the wrong way. {hint}"
    if bench.states.is_generic and not bench.power_only:
        message += " A calibration learns the sign, so a table that is built with one is right."
    if bench.power_only:
        message += (
            " By power alone, channels in reverse order or a positioner that counts the other way "
            "look the same: check that a positive angle has the probe on the last element's side."
        )
    return Finding("phase_sign", "fail", message, details)


def _channel_map(project: Project, mapping: ChannelMap, remark: str) -> Finding:
    feeds, moved = mapping.elements.tolist(), mapping.moved
    details: dict[str, Any] = {"misfit_deg": round(mapping.misfit_deg, 2)}
    if mapping.misfit_deg > _MAX_MISFIT_DEG:
        message = (
            "No wiring explains how the channels' phases change with angle; the best leaves "
            f"{mapping.misfit_deg:.0f}° rms. Check the spacing in [array], that the positioner "
            "really moves by what it reports, and for reflections."
        )
        return Finding("channel_map", "fail", message, details)
    if not moved:
        message = f"Each channel feeds its own element. {remark}".strip()
        return Finding("channel_map", "marginal" if remark else "pass", message, details)
    hint, rewired = rewiring(project, feeds)
    details |= rewired
    if feeds == sorted(feeds, reverse=True):
        swaps = "they are in reverse order"
        hint += " If it is the positioner that counts the other way, negate positioner.direction."
    else:
        swaps = ", ".join(f"{n} feeds element {feeds[n]}" for n in moved)
    message = f"Channels are swapped: {swaps}. {hint} {remark}".strip()
    return Finding("channel_map", "fail", message, details)


def rewiring(project: Project, feeds: list[int]) -> tuple[str, dict[str, Any]]:
    """How to mend channels that feed these elements, and a finding's details of that."""
    settings = project.drivers["board"].settings
    stated = getattr(settings, "channel_map", None) or range(len(feeds))
    details = {"feeds": feeds, "channel_map": [stated[n] for n in np.argsort(feeds).tolist()]}
    if not hasattr(settings, "channel_map"):
        return "Swap those cables.", details
    return f"Write channel_map = {details['channel_map']} in [board], or swap the cables.", details


def _listed(channels: list[int]) -> str:
    return f"channel{'s' * (len(channels) > 1)} {', '.join(map(str, channels))}"

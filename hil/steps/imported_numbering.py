"""Another tool's channel numbers and codes, as the project's.

That tool knows nothing of the project's wiring, so its numbers are the board's own.
"""

import numpy as np

from beamhil.drivers.boards.wiring import ChannelMapSettings
from beamhil.lut.core.errors import InputError, spelt
from beamhil.lut.core.units import FloatArray, IntArray
from beamhil.lut.hardware.identity import Wiring
from beamhil.lut.readers.delimited.columns import listing
from beamhil.lut.readers.transmissions import Transmissions, require_channel_count
from beamhil.project.project import Project


def is_mirrored(project: Project) -> bool:
    wiring = project.target.wiring or Wiring()
    return wiring.mirror_phase != (wiring.shifter or Wiring()).mirror_phase


def elements_of(
    project: Project, read: Transmissions, numbering: str | None, notes: list[str]
) -> IntArray:
    """The element of each value."""
    count, wiring = project.array.elements, project.target.wiring or Wiring()
    numbers, place = np.unique(read.keys["channel"], return_inverse=True)
    require_channel_count(read.source, len(numbers), count)
    by_element = numbering == "element" if numbering else read.by_element
    channel_map = None if by_element else wiring.channel_map
    channels = np.array(ChannelMapSettings(channel_map=channel_map).board_channels(count))
    wanted = np.sort(channels)
    if read.is_numbered and not any(np.array_equal(numbers - first, wanted) for first in (0, 1)):
        raise InputError(
            f"{read.source}: numbers its {count} channels {listing([f'{n:g}' for n in numbers])}, "
            f"and the project has {listing([*map(str, wanted)])}. Number them so, from 0 or from 1."
        )
    if wiring.channel_map and by_element:
        notes.append(
            "The files' channels were taken as the elements, so board.channel_map was not applied. "
            f"If they are the board's, add {spelt('numbering', 'board')}."
        )
    elif wiring.channel_map:
        notes.append(
            "The files' channels were taken as the board's, and put in the elements' order by "
            f"board.channel_map. If they are the elements, add {spelt('numbering', 'element')}."
        )
    if numbers[0] and not channel_map:
        notes.append("The files count channels from 1. Here they count from 0.")
    return np.argsort(channels)[place]


def codes_of(
    project: Project,
    read: Transmissions,
    gain_code: int | None,
    phase_code: int | None,
    notes: list[str],
) -> tuple[IntArray, IntArray]:
    """The gain code and the phase code of each value."""
    states, keys = project.states, dict(read.keys)
    if "code" in keys:
        kind = "phase" if states.phase_steps > 1 else "gain"
        keys[f"{kind}_code"] = keys.pop("code")
        notes.append(f"The states were taken as {kind} codes; {spelt('columns')} can name them.")
    found, assumed = [], []
    for kind, stated, usual, steps in (
        ("gain", gain_code, states.top_gain[0], states.gain_steps),
        ("phase", phase_code, 0, states.phase_steps),
    ):
        key = f"{kind}_code"
        if key in keys and stated is not None:
            raise InputError(f"{read.source}: gives its own {kind} codes. Leave out {spelt(key)}.")
        if key in keys:
            codes = _as_codes(keys[key], kind, project, notes)
        else:
            codes = np.full(len(keys["channel"]), usual if stated is None else stated, dtype=float)
            assumed += [f"{kind} code {usual}"] * (stated is None and steps > 1)
        if (unknown := codes[(codes != codes.round()) | (codes < 0) | (codes >= steps)]).size:
            raise InputError(
                f"{read.source}: is for {kind} code {unknown.max():g}, and the board has {steps} "
                f"{kind} codes, 0 to {steps - 1}. Check [board], and give the codes themselves."
            )
        found.append(codes.astype(np.int64))
    if assumed:
        notes.append(f"Every channel was taken to be at {' and '.join(assumed)}.")
    gain, phase = found
    if is_mirrored(project) and phase.any():
        notes.append("The phase codes were taken as the board's, and board.mirror_phase applied.")
        phase = -phase % states.phase_steps
    return gain, phase


def _as_codes(numbers: FloatArray, kind: str, project: Project, notes: list[str]) -> FloatArray:
    """Numbers that cannot be codes may count from 1, or be a digital shifter's degrees."""
    steps = project.states.phase_steps if kind == "phase" else project.states.gain_steps
    if np.array_equal(np.unique(numbers), np.arange(1, steps + 1)):
        notes.append(f"The files count {kind} codes from 1.")
        return numbers - 1
    are_codes = ((numbers == numbers.round()) & (numbers >= 0) & (numbers < steps)).all()
    in_steps = numbers * steps / 360
    is_whole = np.abs(in_steps - in_steps.round()).max() * 360 / steps < 0.06
    if kind == "gain" or are_codes or not is_whole or project.part.states:
        return numbers
    notes.append("The phase settings were taken as degrees.")
    return in_steps.round() % steps

"""What a set of measured states can reach, and what is wrong with it."""

import re

import numpy as np

from beamhil.lut.core.schema import Schema
from beamhil.lut.core.units import ComplexArray, FloatArray, to_db
from beamhil.lut.hardware.parts.measured import MeasuredPart, by_codes

_NOTABLE_RIPPLE_DB = 1.0
_MOST_MISSING_NAMED = 12
_CODE_LABEL = re.compile(r"(?i)0[xb]|code|state|word|^(ps[\W_]?)?[\da-f]+$")


class StateSummary(Schema):
    """At the part's first frequency and, if it has both kinds of code, at its highest gain."""

    phase_range_deg: float
    """The shortest arc that holds every state."""
    unreachable_deg: float
    """The rest of the circle, or 0 if that is no wider than the part's other steps."""
    largest_step_deg: float
    """Between neighbours in the order of the labels."""
    gain_ripple_db: float
    missing: tuple[float, ...]
    """Numbers that an otherwise even series of labels leaves out."""
    notes: tuple[str, ...]


def phase_range_deg(values: ComplexArray) -> float:
    return float(360 - _gaps_deg(values)[-1])


def summarise(part: MeasuredPart) -> StateSummary:
    """The phase range, steps and ripple, with a note on each that is out of the ordinary.

    The phase falls short of 360° if its widest gap exceeds both 2.5 times the mean of the other
    gaps and 1.2 times the largest of them. Both factors are empirical.
    """
    values, labels = part.values[0], part.labels
    if part.phase_labels:
        grid, labels = by_codes(part), part.phase_labels
        values = grid[np.abs(grid).mean(axis=1).argmax()]
    gaps_deg, gains_db = _gaps_deg(values), to_db(values)
    is_short = len(values) == 1 or gaps_deg[-1] > 2.5 * gaps_deg[:-1].mean()
    is_short = is_short and gaps_deg[-1] > 1.2 * gaps_deg[:-1].max(initial=0)
    steps_deg = np.abs(np.degrees(np.angle(values[1:] * values[:-1].conj())))
    ripple_db, missing = float(np.ptp(gains_db)), _missing([s.value for s in part.states])
    notes = []
    if part.role != "attenuator" and is_short:
        notes.append(
            f"The phase covers {360 - gaps_deg[-1]:.1f}°, short of 360°: {gaps_deg[-1]:.1f}° is "
            "out of reach."
        )
    if part.role != "attenuator" and ripple_db >= _NOTABLE_RIPPLE_DB:
        notes.append(
            f"The gain moves with the phase: a ripple of {ripple_db:.2f} dB, from "
            f"{gains_db.max():.2f} dB at {labels[gains_db.argmax()]} to {gains_db.min():.2f} dB at "
            f"{labels[gains_db.argmin()]}."
        )
    if missing:
        named = ", ".join(f"{value:g}" for value in missing[:_MOST_MISSING_NAMED])
        more = ", …" * (len(missing) > _MOST_MISSING_NAMED)
        notes.append(
            f"The series of labels is missing {named}{more}. Codes count the states given."
        )
    elif not part.phase_labels and (doubt := _not_codes(part)):
        notes.append(f"{doubt} Codes count the states given, 0 to {len(values) - 1}, as listed.")
    return StateSummary(
        phase_range_deg=phase_range_deg(values),
        unreachable_deg=float(gaps_deg[-1]) if is_short else 0.0,
        largest_step_deg=float(steps_deg.max(initial=0)),
        gain_ripple_db=ripple_db,
        missing=missing,
        notes=tuple(notes),
    )


def _not_codes(part: MeasuredPart) -> str | None:
    """Why a state's place may not be the code that selects it."""
    numbers = [state.value for state in part.states if state.value is not None]
    if len(part.states) < 2 or numbers == [*range(len(part.states))]:
        return None
    if not numbers:
        return "The labels are not one series of numbers."
    steps = np.diff(numbers)
    # Labels such as 5.6, 11.3 and 16.9 are rounded.
    if steps.size and np.ptp(steps) > 0.2 * np.abs(steps).min():
        return "The numbers in the labels do not step evenly, so states may be missing."
    are_codes = all(n.is_integer() for n in numbers) and _CODE_LABEL.search(part.labels[0])
    # Of 0°, −45°, −90° …, the part's own code 0 is the last in order.
    if are_codes or numbers[-1] <= 0:
        return f"The labels run from {numbers[0]:g} to {numbers[-1]:g}."
    return None


def _gaps_deg(values: ComplexArray) -> FloatArray:
    """The arcs between neighbouring phases, from the narrowest to the widest."""
    phases_deg = np.sort(np.degrees(np.angle(values)))
    return np.sort(np.diff(phases_deg, append=phases_deg[0] + 360))


def _missing(numbers: list[float | None]) -> tuple[float, ...]:
    known = np.unique([number for number in numbers if number is not None])
    if len(known) < max(len(numbers), 4):
        return ()
    step = np.diff(known).min()
    places = (known - known[0]) / step
    is_even = np.allclose(places, places.round(), rtol=0, atol=0.01)
    if not is_even or places[-1] + 1 > 1.5 * len(known):
        return ()
    absent = np.setdiff1d(np.arange(round(places[-1])), places.round())
    return tuple((known[0] + step * absent).round(9).tolist())

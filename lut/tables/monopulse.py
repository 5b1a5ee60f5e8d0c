"""Which of a table's entries make monopulse pairs, and each pair's figures.

On delay lines the two beams choose their whole cycles apart, so across a band of ±35 % Δ/Σ can turn
far from quadrature. That gets a note.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence

from beamhil.lut.beams.beam import Beam
from beamhil.lut.beams.limits import is_difference
from beamhil.lut.beams.regions import limit_frequencies_hz
from beamhil.lut.core.units import Progress, hz_text, no_progress
from beamhil.lut.far_field.monopulse import Monopulse, monopulse_of
from beamhil.lut.hardware.model import Model
from beamhil.lut.tables.table import Entry

_SLOPE_NOTE = "Its monopulse slope"
_MOST_TURN_DEG = 60.0
"""Of Δ/Σ from its ideal 90°, at which half of the slope is lost."""


def with_monopulse(
    entries: Sequence[Entry], model_of: Callable[[Beam], Model], progress: Progress = no_progress
) -> tuple[Entry, ...]:
    """The entries, with `monopulse` on each difference beam that has a sum beam.

    That is one of the same direction, frequency and temperature. Of several, it is one with the
    same notches and nulls, and the nearest before it in the table, as in a family's sets.
    """
    sums = defaultdict(list)
    for k, entry in enumerate(entries):
        if not is_difference(entry.beam):
            sums[_place(entry.beam)].append(k)
    found = list(entries)
    for k, entry in enumerate(entries):
        if not is_difference(entry.beam) or not (others := sums.get(_place(entry.beam))):
            found[k] = entry.model_copy(update={"monopulse": None}) if entry.monopulse else entry
            continue
        own = _rejected(entry.beam)
        ranks = [(_rejected(entries[n].beam) != own, n > k, abs(n - k), n) for n in others]
        found[k] = _paired(entry, entries[min(ranks)[-1]], model_of(entry.beam))
        progress("Finding monopulse slopes", k + 1, len(entries))
    return tuple(found)


def _paired(entry: Entry, partner: Entry, model: Model) -> Entry:
    def figures_at(frequency_hz: float) -> Monopulse:
        tuned = model.at(frequency_hz)
        weights, sum_weights = (tuned.states.weights(own.codes) for own in (entry, partner))
        return monopulse_of(tuned.array, entry.beam, weights, partner.name, sum_weights)

    known_hz = limit_frequencies_hz(model.array, entry.beam)
    found = {
        hz: figures_at(hz) for hz in dict.fromkeys((known_hz[0], min(known_hz), max(known_hz)))
    }
    figures = found[known_hz[0]]
    if entry.monopulse and entry.is_trimmed:
        # The trim moved the null by errors that its readings showed, and the model lacks.
        figures = figures.model_copy(update={"null_offset_deg": entry.monopulse.null_offset_deg})
    notes = [note for note in entry.notes if not note.startswith(_SLOPE_NOTE)]
    return entry.model_copy(update={"monopulse": figures, "notes": (*notes, *_turned(found))})


def _turned(found: dict[float, Monopulse]) -> Iterator[str]:
    """`found` is by frequency, the beam's own first."""
    turns_deg = {hz: abs(math.remainder(own.phase_deg - 90, 360)) for hz, own in found.items()}
    worst_hz = max(turns_deg, key=turns_deg.__getitem__)
    if turns_deg[worst_hz] <= _MOST_TURN_DEG:
        return
    is_own = next(iter(turns_deg.values())) > _MOST_TURN_DEG
    remedy = (
        "State max_phase_error_deg for both beams" if is_own else "Use banks of a narrower band"
    )
    slope = found[worst_hz].slope_per_deg
    yield (
        f"{_SLOPE_NOTE} at {hz_text(worst_hz)} is {slope:.2g} per degree, since Δ/Σ is "
        f"{turns_deg[worst_hz]:.0f}° from quadrature: a tracker would "
        f"{'be slow' if slope > 0 else 'steer away from the target'}. {remedy}."
    )


def _place(beam: Beam) -> tuple[float | None, ...]:
    return beam.steer_deg, beam.steer_elevation_deg, beam.frequency_hz, beam.temperature_c


def _rejected(beam: Beam) -> tuple[object, ...]:
    steer = beam.steer_deg, beam.steer_elevation_deg
    return beam.notches, [n for n in beam.nulls if (n.angle_deg, n.elevation_deg) != steer]

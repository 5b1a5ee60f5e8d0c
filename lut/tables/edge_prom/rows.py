"""Each cancellation of an edge PROM as an entry of its own, with the limit that a bench judges.

With the lobe's predicted peaks b before and a after, as voltages relative to the main beam, the
limit on M elements is

    a + max((b − a)/2, ε/√M).

So a row must bring half of its predicted fall. The second term is the lobe that channel errors of
ε raise, which no row can be held below. Both allow for what the model did not know, so a row whose
codes do not give a even in that model gets neither.
"""

import math
from collections.abc import Iterator

import numpy as np

from beamhil.lut.beams.beam import Beam, Notch
from beamhil.lut.beams.regions import mainlobe
from beamhil.lut.core.units import ComplexArray, to_db
from beamhil.lut.hardware.model import Model
from beamhil.lut.hardware.states import Codes
from beamhil.lut.tables.edge_prom.schema import Cancellation, EdgeProm, EdgePromSettings
from beamhil.lut.tables.table import Entry, Table

_CHANNEL_ERROR = 0.1
"""ε: about twice the rms error of states that are 0.2 dB and 2.5° off. Empirical."""
_LOBE_SAMPLES = 129
_LOBE_TOLERANCE_DB = 0.5
"""How far a lobe may exceed its stored level, which a coarser grid gave. Empirical."""


def row_entries(
    table: Table,
    model: Model | None,
    depth_db: float | None = None,
    frequencies_hz: tuple[float, ...] = (),
    span_deg: tuple[float, float] = (-90.0, 90.0),
) -> Iterator[Entry]:
    """An entry for each lobe that reaches into `span_deg`, named as in `edge+0 lobe -2`.

    `model` is the one that the table was built with, if that is at hand. A stated `depth_db`
    replaces the limit above, and holds at `frequencies_hz` too, for which nothing is predicted.
    """
    if (prom := table.edge_prom) is None:
        return
    beams = {entry.name: entry for entry in table.entries}
    taken = set(beams)
    towards: dict[str, ComplexArray] = {}
    for row, item in prom.in_order():
        name = _free_name(row.name_of(item), taken)
        low_deg, high_deg = max(item.from_deg, span_deg[0]), min(item.to_deg, span_deg[1])
        if low_deg > high_deg:
            continue
        beam, codes = beams[item.beam].beam, played_codes(prom, beams[item.beam], item)
        limit_db = _promised_db(item, table.channels) if depth_db is None else depth_db
        notes = [f"Its lobe was to fall from {item.before_db:.1f} to {item.after_db:.1f} dB."]
        if model is not None:
            if item.beam not in towards:
                towards[item.beam] = model.array.response(mainlobe(model.array, beam).angle_deg)
            level_db = _level_db(model, codes, item, towards[item.beam])
            if level_db > (stored_db := min(item.after_db, item.before_db) + _LOBE_TOLERANCE_DB):
                limit_db = min(limit_db, stored_db)
                notes.append(f"Its codes give {level_db:.1f} dB instead. Build the table again.")
        # Inwards to the firmware's hundredths, which keeps it within the element patterns.
        low_deg = min(math.ceil(100 * low_deg) / 100, high_deg)
        lobe = Notch(
            from_deg=low_deg,
            to_deg=max(math.floor(100 * high_deg) / 100, low_deg),
            depth_db=round(float(np.clip(limit_db, -300, -0.01)), 2),
        )
        own = {"name": name, "notches": (lobe,)}
        own |= {} if depth_db is None else {"frequencies_hz": frequencies_hz}
        yield Entry(
            name=name,
            beam=beam.model_copy(update=own),
            gain_codes=codes.gain,
            phase_codes=codes.phase,
            notes=tuple(notes),
        )


def needs_of(settings: EdgePromSettings | None, elements: int) -> tuple[Beam, ...]:
    """For a calibration to prepare for: a beam as deep as a row may be held, with no trim."""
    if settings is None:
        return ()
    return (Beam(sidelobe_db=settings.depth_db or float(to_db(_error_floor(elements)))),)


def _free_name(wanted: str, taken: set[str]) -> str:
    """A user's beam may have the name, and beyond a grating lobe the numbers repeat."""
    name, count = wanted, 1
    while name in taken:
        count += 1
        name = f"{wanted} ({count})"
    taken.add(name)
    return name


def played_codes(prom: EdgeProm, entry: Entry, item: Cancellation) -> Codes:
    """As `beamhil_cancel` leaves the board: the entry's codes, with the row's on the two edges."""
    gain, phase = list(entry.gain_codes), list(entry.phase_codes)
    for side, channel in enumerate(prom.edges):
        gain[channel], phase[channel] = item.gain_codes[side], item.phase_codes[side]
    return Codes(tuple(gain), tuple(phase))


def _promised_db(item: Cancellation, elements: int) -> float:
    # A row never raises its own lobe, whatever is stored.
    levels_db = np.clip([item.before_db, min(item.after_db, item.before_db)], -300, 0)
    before, after = 10 ** (levels_db / 20)
    return float(to_db(after + max((before - after) / 2, _error_floor(elements))))


def _error_floor(elements: int) -> float:
    return _CHANNEL_ERROR / math.sqrt(elements)


def _level_db(model: Model, codes: Codes, item: Cancellation, main: ComplexArray) -> float:
    weights = model.states.weights(codes)
    angles_deg = np.linspace(item.from_deg, item.to_deg, _LOBE_SAMPLES)
    lobe = model.array.response(np.clip(angles_deg, *model.array.span_deg))
    return float(to_db(lobe @ weights).max() - to_db(main @ weights).max())

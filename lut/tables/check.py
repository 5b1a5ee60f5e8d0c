"""Whether a stored table's codes still give its predicted figures."""

import numpy as np

from beamhil.lut.beams.beam import Beam
from beamhil.lut.beams.limits import UNSEEN, why_unseen
from beamhil.lut.beams.regions import mainlobe
from beamhil.lut.core.units import to_db
from beamhil.lut.far_field.beam_phase import phase_error_deg
from beamhil.lut.far_field.prediction import Prediction
from beamhil.lut.hardware.model import Model
from beamhil.lut.hardware.states import Codes
from beamhil.lut.quantisation.choice import predict_codes
from beamhil.lut.tables.table import Entry, Table, stale_edge_beams, with_built_mainlobe

_DRIVEN_DB = 3.0
"""Above a channel's weakest state, which a band or a state's own error may move a little."""
_LOBE_SAMPLES = 129
_LOBE_TOLERANCE_DB = 0.5
"""How far a lobe may exceed its stored level, which a coarser grid gave. Empirical."""


def repredicted(entry: Entry, model: Model, beam: Beam) -> Entry:
    """The entry with what its codes are predicted to do against this beam's limits.

    A trim corrects errors that the model does not know. So in a trimmed entry the levels that it
    read take the place of predictions, and other notches and nulls keep their stored values.
    """
    beam = with_built_mainlobe(beam, entry)
    model.states.check(entry.codes)
    chosen = predict_codes(model, beam, _without_failed(model, entry.codes))
    if entry.is_trimmed:
        chosen = tuple(_after_trim(entry, figure) for figure in chosen)
    phase_deg = stored_phase_deg(model, beam, entry.codes)
    update = {"beam": beam, "chosen": chosen, "phase_error_deg": phase_deg}
    if (unseen := why_unseen(model.array, beam)) or entry.unreachable == UNSEEN:
        update["unreachable"] = unseen
    mark = {"mainlobe_is_default"}
    if beam.model_dump(exclude=mark) != entry.beam.model_dump(exclude=mark):
        update |= {"ideal": (), "rounded": (), "notes": ()}
    return entry.model_copy(update=update)


def _without_failed(model: Model, codes: Codes) -> Codes:
    """Codes from before an element was listed as failed drive it, but must not count on it."""
    gain = list(codes.gain)
    for n in model.array.failed:
        levels = np.abs(model.states.of_channel(n)[:, codes.phase[n]])
        if to_db(levels[gain[n]]) - to_db(levels.min()) > _DRIVEN_DB:
            gain[n] = int(levels.argmin())
    return Codes(tuple(gain), codes.phase)


def stored_phase_deg(model: Model, beam: Beam, codes: Codes) -> float:
    """An entry's `phase_error_deg`."""
    return round(phase_error_deg(model.array, beam, model.states.weights(codes)), 3) + 0.0


def excess_name(piece_name: str) -> str:
    """An envelope has no one level, so a trim stores how far the pattern is above it."""
    return f"excess over {piece_name}"


def _after_trim(entry: Entry, figure: Prediction) -> Prediction:
    step = entry.last_read
    if step and figure.name in step.levels_db:
        read = {"name": f"{figure.name} ({step.basis})", "value": step.levels_db[figure.name]}
        return figure.model_copy(update=read)
    if step and figure.limit is not None and excess_name(figure.name) in step.levels_db:
        value = figure.limit + step.levels_db[excess_name(figure.name)]
        return figure.model_copy(update={"name": f"{figure.name} ({step.basis})", "value": value})
    stored = {one.name: one.value for one in entry.chosen if one.kind in ("notch", "null")}
    return figure.model_copy(update={"value": stored.get(figure.name, figure.value)})


def edge_prom_problems(table: Table, model: Model | None = None) -> list[str]:
    """Beams that the rows were not made for and, given a model, rows that are not true."""
    if table.edge_prom is None:
        return []
    prom, entries = table.edge_prom, {entry.name: entry for entry in table.entries}
    problems = [
        f"Entry {name!r} does not have the codes that its edge PROM rows were made for."
        for name in stale_edge_beams(table, prom)
    ]
    if model is None:
        return problems
    edges = list(prom.edges)
    for row, item in prom.in_order():
        entry = entries[item.beam]
        weights = model.states.weights(entry.codes)
        weights[edges] = model.states.at(edges, item.gain_codes, item.phase_codes)
        lobe = model.array.response(np.linspace(item.from_deg, item.to_deg, _LOBE_SAMPLES))
        beam = model.array.response(mainlobe(model.array, entry.beam).angle_deg)
        level_db = float(to_db(lobe @ weights).max() - to_db(beam @ weights).max())
        if level_db > item.after_db + _LOBE_TOLERANCE_DB:
            problems.append(
                f"Edge PROM row {row.lobe} of {item.beam!r}, {item.from_deg:.1f}° to "
                f"{item.to_deg:.1f}°: its codes give {level_db:.1f} dB, not {item.after_db:.1f} dB."
            )
    return problems

"""From a beam request to a table entry."""

from beamhil.lut.beam import Beam
from beamhil.lut.code_choice import choose_codes, predict_codes, round_codes
from beamhil.lut.model import Model
from beamhil.lut.synthesis import synthesise
from beamhil.lut.table import Entry


def compile_entry(model: Model, beam: Beam) -> Entry:
    """Synthesise a beam and choose its codes. Limits out of reach give an entry that is not met."""
    design = synthesise(model.array, beam)
    codes = choose_codes(model, design.beam, design.weights)
    rounded = round_codes(model, design.beam, design.weights)
    return Entry(
        name=beam.name,
        beam=design.beam,
        gain_codes=codes.gain,
        phase_codes=codes.phase,
        ideal=design.predictions,
        rounded=predict_codes(model, design.beam, rounded),
        chosen=predict_codes(model, design.beam, codes),
        notes=design.notes,
    )

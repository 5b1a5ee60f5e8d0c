"""Tapers: wₙ = tₙ·exp(−j·arg aₙ(r̂₀)), with a window t deep enough for the sidelobe limit.

An even window gives a sum beam, and Bayliss's odd one a monopulse difference beam. `windows` has
their equations and sources. Nulls are then placed by the least change to the weights.

The default window is Dolph-Chebyshev, or Taylor where Chebyshev's edge amplitudes would exceed the
centre's. A window lowers all sidelobes for the sake of an envelope's lowest piece, so `convex`
keeps more gain there. On a triangular lattice the sidelobes can lie up to 6 dB above `design_db`,
which a fit to `sidelobe_db` makes up for.
"""

from typing import Any

from beamhil.lut.arrays.aperture import aperture_of
from beamhil.lut.arrays.array import Array
from beamhil.lut.beams.beam import Beam
from beamhil.lut.beams.limits import has_difference_taper
from beamhil.lut.beams.regions import envelope_zones
from beamhil.lut.core.errors import InputError
from beamhil.lut.core.units import ComplexArray
from beamhil.lut.far_field.main_lobe import designed_mainlobe_deg
from beamhil.lut.synthesis.methods.method import Solution, Traits, options_of
from beamhil.lut.synthesis.methods.uniform import with_nulls
from beamhil.lut.synthesis.solvers.aperture_taper import best_window, taper_notes, tapered
from beamhil.lut.synthesis.solvers.envelope_fit import fitted_to_envelope
from beamhil.lut.synthesis.solvers.taper_fit import fitted
from beamhil.lut.synthesis.solvers.windows import Taper


class TaperOptions(Taper):
    difference_in_elevation: bool = False
    """Bayliss on a planar array: split the beam up and down, not left and right."""


def traits(beam: Beam) -> Traits:
    is_difference = bool(beam.difference) or has_difference_taper(beam)
    return Traits(is_difference=is_difference, only_steers=is_difference or not beam.nulls)


def _with_bayliss(beam: Beam) -> dict[str, Any]:
    """The options that `difference` implies."""
    implied = {"window": "bayliss", "difference_in_elevation": beam.difference == "elevation"}
    for key, value in implied.items():
        if beam.options.get(key, value) != value:
            raise InputError(
                f'beam {beam.name!r}: difference = "{beam.difference}" sets options.{key}, to '
                f"{str(value).lower()}. Remove that option."
            )
    return beam.options | implied


def solve(array: Array, beam: Beam) -> Solution:
    if beam.difference:
        beam = beam.model_copy(update={"options": _with_bayliss(beam)})
    options = options_of(beam, TaperOptions)
    is_difference = traits(beam).is_difference
    if options.difference_in_elevation and not is_difference:
        raise InputError(f'beam {beam.name!r}: difference_in_elevation needs window = "bayliss".')

    def weights_of(taper: Taper) -> ComplexArray:
        if not is_difference:
            return with_nulls(array, beam, tapered(array, beam, taper))
        # The other plane of a difference beam is a sum pattern of the same level.
        other = Taper(design_db=taper.level_db)
        planes = (other, taper) if options.difference_in_elevation else (taper, other)
        return with_nulls(array, beam, tapered(array, beam, *planes))

    window = options.window or best_window(array, beam, has_depth=bool(options.design_db))
    if envelope_zones(array, beam):
        # Taylor's sidelobes fall away as an envelope does, and Chebyshev has the narrower beam.
        is_free = options.is_adjustable and not options.window and not aperture_of(array).is_round
        windows = ("taylor", "chebyshev") if is_free else (window,)
        tapers = [options.model_copy(update={"window": own}) for own in windows]
        taper = fitted_to_envelope(array, beam, tapers, weights_of)
    else:
        taper = fitted(array, beam, options.model_copy(update={"window": window}), weights_of)
    weights = weights_of(taper)

    notes = []
    if is_difference and not beam.difference:
        notes.append(
            "This is a difference beam: it has a null at steer_deg, and levels are relative to "
            "the higher of its two lobes."
        )
        if beam.steer_deg not in [null.angle_deg for null in beam.all_nulls]:
            notes.append("State difference_null_db to have that null's depth verified.")
    notes += taper_notes(array, taper)
    details = taper.model_dump(include=set(Taper.model_fields), exclude_none=True)
    if taper.is_adjustable:
        details["design_db"] = taper.level_db
    width_deg = designed_mainlobe_deg(array, beam, weights)
    return Solution(weights, width_deg, notes=tuple(notes), details=details)

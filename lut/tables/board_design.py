"""A beam's design for one board: within what its channels can do, where the method allows.

The other channels compensate for a stuck one's field. A channel in `failed_elements` gets its
weakest state, and counts as dead unless a calibration measured it.
"""

from dataclasses import dataclass, replace

import numpy as np

from beamhil.lut.arrays.array import DerivedPatterns, intact_scale
from beamhil.lut.beams.beam import Beam
from beamhil.lut.core.storage import fingerprint
from beamhil.lut.core.units import ComplexArray, FloatArray
from beamhil.lut.hardware.model import Model
from beamhil.lut.quantisation.constellation import Constellation
from beamhil.lut.synthesis.design import Design, default_method, ideal_design

_EQUAL_GAIN_SPREAD = 0.01
"""Channels whose full-scale magnitudes differ by less than this fraction count as equal."""


def design_for(model: Model, beam: Beam) -> Design:
    """Ideal weights that do without dead and stuck channels.

    A convex design also keeps to phase alone on a board that has no gain control, and leans less
    on weak channels, so that the others need not be attenuated to match them.
    """
    constellation, array = Constellation.of(model.states, model.array.failed), model.array
    if not constellation.live.any():
        return ideal_design(array, beam)
    if not constellation.live.all():
        array = replace(array, failed=tuple(np.flatnonzero(~constellation.live).tolist()))
    if default_method(beam) != "convex":
        return ideal_design(array, beam)
    if model.states.gain_steps == 1:
        beam = beam.model_copy(update={"phase_only": True})
    gains = intact_scale(array, constellation.full_scale)
    gains /= gains.max()
    if np.ptp(gains[constellation.live]) < _EQUAL_GAIN_SPREAD:
        return ideal_design(array, beam)
    design = ideal_design(replace(array, patterns=_Scaled(array.patterns, gains)), beam)
    return replace(design, array=array, weights=design.weights * gains)


@dataclass(frozen=True, eq=False)
class _Scaled(DerivedPatterns):
    """Element patterns, or ideal elements, each times its channel's relative full-scale gain."""

    gains: FloatArray

    @property
    def fingerprint(self) -> str:
        return f"{self.base.fingerprint if self.base else 'ideal'} × {fingerprint(self.gains)}"

    def gain(
        self, angle_deg: FloatArray, elevation_deg: FloatArray, frequency_hz: float
    ) -> ComplexArray:
        return self.base_gain(angle_deg, elevation_deg, frequency_hz) * self.gains

"""What some weights are predicted to do against a beam's limits."""

from typing import Literal

import numpy as np

from beamhil.lut.array import Array
from beamhil.lut.beam import Beam
from beamhil.lut.limits import limit_frequencies_hz, mainlobe, regions
from beamhil.lut.schema import Schema
from beamhil.lut.units import ComplexArray, to_db


class Prediction(Schema):
    """The worst predicted value of one figure, over the beam's frequencies."""

    name: str
    kind: str
    """A region's kind, or `gain`, `pointing` or `beamwidth`."""
    value: float
    limit: float | None = None
    unit: Literal["dB", "deg"] = "dB"
    is_floor: bool = False

    @property
    def margin(self) -> float | None:
        """Positive inside the limit."""
        if self.limit is None:
            return None
        return self.value - self.limit if self.is_floor else self.limit - self.value

    @property
    def met(self) -> bool:
        return self.margin is None or self.margin >= 0


def predict(
    array: Array, beam: Beam, weights: ComplexArray, full_scale: float | np.ndarray | None = None
) -> tuple[Prediction, ...]:
    """Every level of the beam, and its gain.

    `full_scale` is the largest size that each channel can have, in the units of `weights`. The
    default is that of the largest weight.
    """
    worst: dict[int, Prediction] = {}
    scale = np.abs(weights).max() if full_scale is None else full_scale
    for frequency_hz in limit_frequencies_hz(array, beam):
        tuned = array.at(frequency_hz)
        lobe = mainlobe(tuned, beam)
        response = tuned.response(lobe.angle_deg, lobe.elevation_deg)
        field = np.abs(response @ weights)
        found = []
        for region in regions(tuned, beam):
            levels = to_db(tuned.response(region.angle_deg, region.elevation_deg) @ weights)
            is_floor = region.kind == "floor"
            value = float((levels.min() if is_floor else levels.max()) - to_db(field.max()))
            found.append((region.name, region.kind, value, region.limit_db, is_floor))
        gain_db = float(to_db(field[0] / np.sum(np.abs(response[0]) * scale)))
        for k, (name, kind, value, limit, is_floor) in enumerate(
            [*found, ("gain", "gain", gain_db, beam.min_gain_db, True)]
        ):
            if k not in worst or (value < worst[k].value) == is_floor:
                worst[k] = Prediction(
                    name=name, kind=kind, value=value, limit=limit, is_floor=is_floor
                )
    return tuple(worst.values())

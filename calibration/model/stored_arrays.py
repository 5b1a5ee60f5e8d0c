"""Complex arrays as fields of a stored file: nested lists of [re, im] pairs."""

from typing import Annotated, Any

import numpy as np
from pydantic import PlainSerializer, PlainValidator

from beamhil.lut.core.units import ComplexArray


def _from_pairs(given: Any) -> ComplexArray:
    if isinstance(given, np.ndarray):
        # Rounded here, so that a calibration is the same before and after it is stored.
        return np.round(given.astype(complex), 7)
    try:
        pairs = np.array(given, dtype=float)
    except (TypeError, ValueError, OverflowError):
        pairs = np.empty(0)
    if pairs.ndim < 2 or pairs.shape[-1] != 2 or not (np.abs(pairs) < 1e12).all():
        raise ValueError("should be equal rows of finite [re, im] pairs; calibrate again")
    return pairs[..., 0] + 1j * pairs[..., 1]


def _to_pairs(values: ComplexArray) -> list[Any]:
    return (np.stack([values.real, values.imag], axis=-1) + 0.0).tolist()


Factors = Annotated[ComplexArray, PlainValidator(_from_pairs), PlainSerializer(_to_pairs)]

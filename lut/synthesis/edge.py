"""Edge-element cancellation: remove one whole sidelobe by rewriting the two end channels."""

import numpy as np

from beamhil.lut.errors import InputError


def lobe_of(elements: int, offset_u: float) -> int:
    """The signed number of the lobe that holds u − u0 on a uniform λ/2 line; 0 is the main lobe.

    Sidelobe m spans 2m/M ≤ |u − u0| ≤ (2m + 2)/M, and the pattern has a period of 2 in u.
    """
    wrapped = offset_u if abs(offset_u) <= 1 else (offset_u + 1) % 2 - 1
    lobe = min(int(abs(wrapped) * elements / 2), (elements - 1) // 2)
    return lobe if wrapped >= 0 else -lobe


def edge_row(elements: int, lobe: int) -> tuple[float, float]:
    """The amplitude C of both end weights, and the phase φ of the last one in degrees.

    The first element takes −φ and the interior stays at 1. A negative lobe swaps the sign of φ.
    """
    if not 1 <= abs(lobe) <= (elements - 1) // 2:
        raise InputError(
            f"{elements} elements have sidelobes 1 to {(elements - 1) // 2} on each side, "
            f"not {lobe}."
        )
    half_turn = np.pi * (2 * abs(lobe) + 1) / (2 * elements)
    return float(0.5 / np.sin(half_turn)), float(np.sign(lobe) * (90 - np.degrees(half_turn)))

"""How fast an aperture lets a pattern change: the covariance of its field in two directions.

Independent point sources that fill a box of L wavelengths give fields with the covariance

    b(L) = sinc(Lx·Δu)·sinc(Ly·Δv)·sinc(Lz·Δw),

about the box's centre. Most of the power lies within the elements' own box. A little lies in a
margin m around it, and a trace farther out, so that no sample is beyond the model:

    k = (b(D + ½) + 0.01·b(D + m) + 10⁻⁶·b(D + m + 3))·(w·w′ + exp(−3·Δw²)).

The last factor lets each source have a cos θ pattern, or any smooth one. The constants are
empirical; benchmarks/bench_tile.py exercises them.
"""

from dataclasses import dataclass
from functools import cache
from typing import Self

import numpy as np

from beamhil.lut.arrays.array import Array
from beamhil.lut.core.units import FloatArray

FIRST_MARGIN_WAVELENGTHS = 1.5
"""Both sides together."""
_BLOCK_CELLS = 2**16


@dataclass(frozen=True)
class ApertureKernel:
    extents_wavelengths: tuple[float, float, float]
    margin_wavelengths: float

    @classmethod
    def of(cls, array: Array, margin_wavelengths: float) -> Self:
        x, y, z = np.ptp(array.positions_wavelengths, axis=0).tolist()
        return cls((x, y, z), margin_wavelengths)

    def variance(self, vectors: FloatArray) -> FloatArray:
        return sum(power for _, power in self._boxes) * (vectors[:, 2] ** 2 + 1)

    def features(self, vectors: FloatArray) -> list[FloatArray]:
        """What `between` takes of some unit vectors. Each sinc is a product of two of these."""
        (width, height, depth), (u, v, w) = self.extents_wavelengths, vectors.T
        found = [vectors[:, 2:], _sources(depth, w)]
        for margin, power in self._boxes:
            found += [_sources(width + margin, u) * power**0.5, _sources(height + margin, v)]
        return found

    def between(self, first: list[FloatArray], second: list[FloatArray]) -> FloatArray:
        found = np.empty((len(first[0]), len(second[0])))
        block = max(_BLOCK_CELLS // found.shape[1], 1)
        for start in range(0, len(found), block):
            part = slice(start, start + block)
            ww, depth, *sides = (a[part] @ b.T for a, b in zip(first, second, strict=True))
            boxes = sum(x * y for x, y in zip(sides[::2], sides[1::2], strict=True))
            found[part] = boxes * depth * (ww + np.exp(-3 * (first[0][part] - second[0].T) ** 2))
        return found

    def __call__(self, first: FloatArray, second: FloatArray) -> FloatArray:
        return self.between(self.features(first), self.features(second))

    @property
    def _boxes(self) -> tuple[tuple[float, float], ...]:
        return (0.5, 1.0), (self.margin_wavelengths, 0.01), (self.margin_wavelengths + 3, 1e-6)


def _sources(length_wavelengths: float, cosines: FloatArray) -> FloatArray:
    """f, with f(u)·f(u′) = sinc(L·(u − u′)): the fields of sources at Gauss-Legendre nodes."""
    if not length_wavelengths:
        return np.ones((len(cosines), 1))
    nodes, roots = _quadrature(int(np.pi * length_wavelengths / 2) + 7)
    phases = np.outer(cosines, np.pi * length_wavelengths * nodes)
    return np.hstack([np.cos(phases) * roots, np.sin(phases) * roots])


@cache
def _quadrature(pairs: int) -> tuple[FloatArray, FloatArray]:
    nodes, weights = np.polynomial.legendre.leggauss(2 * pairs)
    return nodes[pairs:], np.sqrt(weights[pairs:])

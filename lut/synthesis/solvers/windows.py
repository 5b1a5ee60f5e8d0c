"""Amplitude tapers for evenly spaced elements, each scaled to a largest magnitude of 1.

All but the Bayliss and binomial tapers are SciPy's. Its reference for `scipy.signal.windows` gives
their definitions: `chebwin` after Dolph, and `taylor` after Carrara, Goodman and Majewski, 1995.
"""

import warnings
from collections.abc import Callable
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from beamhil.lut.core.schema import LevelDb, Schema, suggest
from beamhil.lut.core.units import FloatArray

DEFAULT_DESIGN_DB = -30.0
SHALLOWEST_DB = -13.5
"""Just below the first sidelobe of a uniform aperture, −13.26 dB."""
DEEPEST_DB = -150.0
MARGIN_DB = 3.0
"""How far below `sidelobe_db` to design, as margin for quantisation and hardware errors."""

_BAYLISS_FITS = (
    (0.30387530, -0.05042922, -0.00027989, -0.00000343, -0.00000002),
    (0.98583020, -0.03338850, 0.00014064, 0.00000190, 0.00000001),
    (2.00337487, -0.01141548, 0.00041590, 0.00000373, 0.00000001),
    (3.00636321, -0.00683394, 0.00029281, 0.00000161, 0.0),
    (4.00518423, -0.00501795, 0.00021735, 0.00000088, 0.0),
)
"""A and the first four zeros, as polynomials in the sidelobe level (dB), lowest power first."""
_DEEPEST_BAYLISS_DB = -50.0


class Taper(Schema):
    """A window and its shape. What is left out follows from `design_db`."""

    window: str | None = None
    """Absent: Chebyshev."""
    design_db: Annotated[LevelDb, Field(ge=DEEPEST_DB)] | None = None
    """The sidelobe level that the window is made for."""
    nbar: Annotated[int, Field(ge=2, le=100)] | None = None
    """Taylor and Bayliss: the first zero that is left where the uniform aperture has it."""
    concentration: Annotated[float, Field(gt=0, lt=1)] | None = None
    """DPSS: ψ0/π, where power is concentrated in |ψ| ≤ ψ0."""
    beta: Annotated[float, Field(ge=0, le=100)] | None = None
    """Kaiser's shape."""

    @model_validator(mode="after")
    def _keys_fit_window(self) -> Self:
        name = self.window or "chebyshev"
        if name not in _WINDOWS:
            raise ValueError(f"unknown window {name!r}. {suggest(name, _WINDOWS)}")
        for key, owners in _OWNERS.items():
            if getattr(self, key) is not None and name not in owners:
                raise ValueError(f"{key} is for window {' or '.join(owners)}, not {name}")
        if self.design_db is not None and (self.concentration, self.beta) != (None, None):
            raise ValueError("design_db and the window's own shape both set its depth; keep one")
        if name == "bayliss" and self.level_db < _DEEPEST_BAYLISS_DB:
            raise ValueError(f"Bayliss's formulas end at design_db = {_DEEPEST_BAYLISS_DB:g}")
        return self

    @property
    def level_db(self) -> float:
        return DEFAULT_DESIGN_DB if self.design_db is None else self.design_db

    @property
    def deepest_db(self) -> float:
        return _DEEPEST_BAYLISS_DB if self.window == "bayliss" else DEEPEST_DB

    @property
    def is_adjustable(self) -> bool:
        """True if the window has a depth, and nothing here has set it."""
        unset = (self.design_db, self.concentration, self.beta) == (None, None, None)
        return unset and (self.window or "chebyshev") in _OWNERS["design_db"]

    def at(self, design_db: float) -> Self:
        """The same window at the nearest design level that it can take."""
        within_db = float(np.clip(design_db, self.deepest_db, SHALLOWEST_DB))
        return self.model_copy(update={"design_db": round(within_db, 2)})

    def nbar_for(self, elements: int) -> int:
        """n̄, on an aperture that is this many elements across."""
        usual = _taylor_nbar(self.level_db) + 2 * (self.window == "bayliss")
        return self.nbar or max(min(usual, elements // 2), 2)

    def amplitudes(self, elements: int) -> FloatArray:
        if elements == 1:
            return np.ones(1)
        values = _WINDOWS[self.window or "chebyshev"](self, elements)
        return values / np.abs(values).max()


def _scipy_window(name: str | tuple[str, *tuple[float, ...]], elements: int) -> FloatArray:
    from scipy.signal import get_window

    with warnings.catch_warnings():
        # The warning about shallow Chebyshev windows concerns spectral analysis.
        warnings.filterwarnings("ignore", "This window is not suitable")
        return get_window(name, elements, fftbins=False)


def taylor_a(level_db: float) -> float:
    """A = arccosh(R)/π, for a main-lobe to sidelobe voltage ratio R."""
    return float(np.arccosh(10 ** (-level_db / 20)) / np.pi)


def _taylor_nbar(level_db: float) -> int:
    """n̄ = 2A² + ½.

    There Taylor's dilation σ = n̄/√(A² + (n̄ − ½)²) is greatest, so beyond it a larger n̄ narrows
    the main lobe.
    """
    return int(np.ceil(2 * taylor_a(level_db) ** 2 + 0.5))


def _taylor(taper: Taper, elements: int) -> FloatArray:
    return _scipy_window(("taylor", taper.nbar_for(elements), -taper.level_db), elements)


def _kaiser_beta(level_db: float) -> float:
    """The β whose window has this sidelobe level. It is not the formula for FIR filters.

    Source of the fit: `kparm2.m`, "Kaiser window parameters for spectral analysis".
    """
    if level_db < -60:
        return 0.12438 * (6.3 - level_db)
    below_uniform_db = max(-13.26 - level_db, 0.01)
    return 0.76609 * below_uniform_db**0.4 + 0.09834 * below_uniform_db


def _kaiser(taper: Taper, elements: int) -> FloatArray:
    beta = _kaiser_beta(taper.level_db) if taper.beta is None else taper.beta
    return _scipy_window(("kaiser", beta), elements)


def _dpss(taper: Taper, elements: int) -> FloatArray:
    if elements == 2:
        return np.ones(2)
    # Kaiser's window approximates the DPSS whose time-bandwidth product is β/π.
    from_level = min(2 * _kaiser_beta(taper.level_db) / np.pi / elements, 0.99)
    return _scipy_window(("dpss", (taper.concentration or from_level) * elements / 2), elements)


def bayliss_zeros(level_db: float, nbar: int) -> FloatArray:
    """Z₁ … Z_n̄, before their dilation."""
    a, *moved = np.polynomial.polynomial.polyval(level_db, np.transpose(_BAYLISS_FITS))
    return np.array([*moved, *np.hypot(a, np.arange(5, nbar + 1))])[:nbar]


def _bayliss(taper: Taper, elements: int) -> FloatArray:
    """Bayliss's monopulse difference taper: an odd line source, sampled at the elements.

        g(p) = Σₘ Bₘ·sin(π·μₘ·p)        μₘ = m + ½, m = 0 … n̄ − 1, and p from −1 to 1
        Bₘ = (−1)ᵐ·μₘ²·Πₙ(1 − μₘ²/(σ·Zₙ)²) / Π_{l≠m}(1 − μₘ²/μ_l²)        n = 1 … n̄ − 1

    Z₁ … Z₄ and A come from `_BAYLISS_FITS`, further zeros are √(A² + n²), and σ = (n̄ + ½)/Z_n̄.

    Source, also of the fits: `BaylissLinearTapering` in the US Naval Research Laboratory's Tracker
    Component Library, after Bayliss, Bell System Technical Journal 47(5), 1968, figure 4. It has (m
    − ½)² for μₘ², which does not give the design level.
    """
    nbar = taper.nbar_for(elements)
    zeros = bayliss_zeros(taper.level_db, nbar)
    zeros = zeros[:-1] * (nbar + 0.5) / zeros[-1]
    orders = np.arange(nbar) + 0.5
    coefficients = [
        (-1) ** m * order**2 * np.prod((1 - (order / zeros) ** 2) / (1 - (order / others) ** 2))
        for m, order in enumerate(orders)
        for others in [np.delete(orders, m)]
    ]
    p = (2 * np.arange(elements) + 1 - elements) / elements
    return np.sin(np.pi * np.outer(p, orders)) @ coefficients


def _binomial(taper: Taper, elements: int) -> FloatArray:
    k = np.arange(1, elements)
    logs = np.cumsum([0, *np.log((elements - k) / k)])
    return np.exp(logs - logs.max())


_WINDOWS: dict[str, Callable[[Taper, int], FloatArray]] = {
    "chebyshev": lambda taper, elements: _scipy_window(("chebwin", -taper.level_db), elements),
    "taylor": _taylor,
    "dpss": _dpss,
    "kaiser": _kaiser,
    "bayliss": _bayliss,
    "binomial": _binomial,
    "hamming": lambda _, elements: _scipy_window("hamming", elements),
    "cosine": lambda _, elements: _scipy_window("cosine", elements),
    "triangular": lambda _, elements: _scipy_window("triang", elements),
    # These two end in zeros, which would waste the end elements.
    "hann": lambda _, elements: _scipy_window("hann", elements + 2)[1:-1],
    "blackman": lambda _, elements: _scipy_window("blackman", elements + 2)[1:-1],
}
_OWNERS = {
    "design_db": ("chebyshev", "taylor", "dpss", "kaiser", "bayliss"),
    "nbar": ("taylor", "bayliss"),
    "concentration": ("dpss",),
    "beta": ("kaiser",),
}

"""Monte Carlo yield: the fraction of boards that meet a beam's limits under its `tolerance`.

On each board, weight n is multiplied by 10^(gₙ/20)·exp(jφₙ), with independent Gaussian gₙ (dB) and
φₙ that are the same at every frequency. That board is then judged as `predict` judges any weights.

The interval is Clopper and Pearson's, which never covers less than it claims. For k of n boards it
runs from the α/2 quantile of Beta(k, n − k + 1) to the 1 − α/2 quantile of Beta(k + 1, n − k).

Each board costs one prediction. The default is 1,000 boards, or 20/(1 − `min_yield`) if that is
more.
"""

import math
from numbers import Integral
from typing import Literal, Self

import numpy as np
from numpy.typing import ArrayLike

from beamhil.lut.arrays.array import Array
from beamhil.lut.beams.beam import MAX_TRIALS, Beam, Tolerance
from beamhil.lut.beams.limits import unpredicted_limits
from beamhil.lut.core.errors import InputError
from beamhil.lut.core.schema import Schema
from beamhil.lut.core.threads import one_blas_thread
from beamhil.lut.core.units import Progress, from_db, no_progress
from beamhil.lut.far_field.prediction import Prediction, predict, unjudged_names

YIELD = "yield"
_CONFIDENCE = 0.95
_USUAL_TRIALS = 1000
_FAILURES_ALLOWED = 20
"""With enough trials for `min_yield` to allow this many, half as many prove it."""


class YieldShare(Schema):
    """The boards that met a limit, and the confidence interval of the true fraction."""

    name: str
    passed: int
    fraction: float
    low: float
    high: float

    @classmethod
    def of(cls, name: str, passed: int, trials: int) -> Self:
        from scipy.special import betaincinv

        tail, failed = (1 - _CONFIDENCE) / 2, trials - passed
        low = betaincinv(passed, failed + 1, tail) if passed else 0.0
        high = betaincinv(passed + 1, failed, 1 - tail) if failed else 1.0
        return cls(name=name, passed=passed, fraction=passed / trials, low=low, high=high)

    @property
    def text(self) -> str:
        """The interval is rounded outwards."""
        low, high = math.floor(1e4 * self.low) / 100, math.ceil(1e4 * self.high) / 100
        return f"{100 * self.fraction:.4g} % ({low:g} to {high:g})"


class YieldEstimate(Schema):
    """Of seeded random boards. Nothing in it was measured."""

    basis: Literal["predicted"] = "predicted"
    trials: int
    seed: int
    confidence: float = _CONFIDENCE
    overall: YieldShare
    """The boards that met all of `limits` at once."""
    limits: tuple[YieldShare, ...]
    unjudged: tuple[str, ...] = ()
    """Limits that cannot be predicted, and so are left out."""

    @property
    def text(self) -> str:
        each = "".join(f"; {own.name} {own.text}" for own in self.limits if len(self.limits) > 1)
        left_out = f" Left out: {', '.join(self.unjudged)}." if self.unjudged else ""
        return (
            f"Yield, predicted from {self.trials:,} random boards, with {self.confidence:.0%} "
            f"confidence: {self.overall.text}{each}.{left_out}"
        )

    def judged(self, tolerance: Tolerance | None) -> tuple[Prediction, ...]:
        """`min_yield` against the interval's lower end, so that a lucky sample does not pass."""
        if tolerance is None or tolerance.min_yield is None:
            return ()
        value, limit = 100 * self.overall.low, round(100 * tolerance.min_yield, 9)
        return (
            Prediction(name=YIELD, kind=YIELD, value=value, limit=limit, unit="%", is_floor=True),
        )

    def notes(self, tolerance: Tolerance | None) -> tuple[str, ...]:
        """Why `min_yield` is missed, if it is."""
        if all(one.met for one in self.judged(tolerance)):
            return ()
        assert tolerance and tolerance.min_yield
        stated = f"min_yield = {tolerance.min_yield:g}"
        if self.overall.high > tolerance.min_yield:
            return (f"{self.trials:,} trials do not settle {stated}. Raise tolerance.trials.",)
        worst = min(self.limits, key=lambda own: own.passed)
        return (
            f"The yield is below {stated}. Most boards are lost to the limit on {worst.name}: ease "
            "it, design with more margin, or tighten the tolerance.",
        )


def wants_yield(beam: Beam, trials: int | None = None) -> bool:
    """It costs a prediction for each board, so it is estimated only on request."""
    return bool(beam.tolerance and (trials or beam.tolerance.trials or beam.tolerance.min_yield))


def estimate_yield(
    array: Array,
    beam: Beam,
    weights: ArrayLike,
    full_scale: float | np.ndarray | None = None,
    trials: int | None = None,
    progress: Progress = no_progress,
) -> YieldEstimate:
    """The fraction of random boards on which these weights meet the beam's limits, and each one.

    `full_scale` is as for `predict`, and `trials` replaces that of the beam's `tolerance`. Every
    beam meets the same boards, and more trials only add boards.
    """
    tolerance, weights = beam.tolerance, array.checked(weights)
    if tolerance is None:
        raise InputError(f"beam {beam.name!r}: a yield needs a `tolerance`. State one.")
    if trials is None:
        needed = round(_FAILURES_ALLOWED / (1 - (tolerance.min_yield or 0)))
        trials = tolerance.trials or max(needed, _USUAL_TRIALS)
    if not isinstance(trials, Integral) or not 1 <= trials <= MAX_TRIALS:
        raise InputError(f"trials is {trials!r}. Give a whole number from 1 to {MAX_TRIALS:,}.")
    exact = beam.model_copy(update={"tolerance": None})
    nominal = predict(array, exact, weights, full_scale)
    judged = [k for k, one in enumerate(nominal) if one.limit is not None]
    if not judged:
        raise InputError(
            f"beam {beam.name!r}: a yield needs a limit that can be predicted, such as sidelobe_db."
        )
    scale = np.abs(weights).max() if full_scale is None else full_scale
    random, met = np.random.default_rng(tolerance.seed or 0), np.empty((trials, len(judged)), bool)
    with one_blas_thread():
        for done, board in enumerate(met, 1):
            gain, phase = random.standard_normal((2, array.elements))
            errors = from_db(tolerance.gain_db * gain, tolerance.phase_deg * phase)
            figures = predict(array, exact, weights * errors, scale * np.abs(errors))
            board[:] = [figures[k].met for k in judged]
            progress("Trying random boards", done, trials)
    counts = zip(judged, met.sum(axis=0).tolist(), strict=True)
    return YieldEstimate(
        trials=trials,
        seed=tolerance.seed or 0,
        overall=YieldShare.of("all", int(met.all(axis=1).sum()), trials),
        limits=tuple(YieldShare.of(nominal[k].name, passed, trials) for k, passed in counts),
        unjudged=unpredicted_limits(beam) + unjudged_names(nominal),
    )

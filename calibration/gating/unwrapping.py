"""The true delays of a survey's paths, which a sweep with the step Δf shows only modulo 1/Δf.

A late echo can thus seem to come first. Of a path's aliases, only the true delay gives the same
complex amplitude in a sweep with another step.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np

from beamhil.calibration.gating import delay_profile
from beamhil.calibration.gating.gate import phasors
from beamhil.calibration.gating.points import Sweeper
from beamhil.calibration.gating.room import Room
from beamhil.lut.core.errors import BenchError
from beamhil.lut.core.units import ComplexArray, FloatArray

_EARLIEST_S, _LATEST_S = -3e-6, 12e-6
"""A VNA's own calibration can put the path before zero."""
_MOST_PATHS, _WEAKEST = 12, 1e-6
"""Of each kind: how many are unwrapped, and their least power over the strongest one's."""
_MOST_MISFIT = 0.5
"""Over the path's amplitude. An alias misfits by about 1."""


@dataclass(frozen=True)
class TrueDelays:
    paths_s: FloatArray
    """Of the paths that could be unwrapped. The first is the strongest that follows the codes."""
    window_s: float
    width_s: float

    def of(self, aliases_s: FloatArray, about_s: float | None = None) -> FloatArray:
        """Each one unwrapped like the path that it belongs to, or else nearest to `about_s`."""
        offsets_s = self._wrapped(aliases_s[:, None] - self.paths_s)
        nearest = np.abs(offsets_s).argmin(axis=1)
        offset_s = offsets_s[np.arange(len(nearest)), nearest]
        about_s = self.paths_s[0] if about_s is None else about_s
        apart_s = about_s + self._wrapped(aliases_s - about_s)
        return np.where(np.abs(offset_s) <= self.width_s, self.paths_s[nearest] + offset_s, apart_s)

    def _wrapped(self, delays_s: FloatArray) -> FloatArray:
        return (delays_s + self.window_s / 2) % self.window_s - self.window_s / 2


def true_delays(
    read: Sweeper,
    room: Room,
    sweeps: ComplexArray,
    delays_s: FloatArray,
    powers: FloatArray,
    least_power: float,
) -> TrueDelays:
    """`sweeps` has a column for each setting.

    `powers` are the periodograms, against `delays_s`, of the crosstalk and then of each channel.
    """
    points, span_hz = len(sweeps), room.span_hz
    window_s = (points - 1) / span_hz
    wraps = np.arange(np.floor(_EARLIEST_S / window_s), np.ceil(_LATEST_S / window_s) + 1)
    # Dropping d points moves each alias by d resolutions more, and none may come full circle.
    fewer = max(points // (len(wraps) + 6), 2)
    reread = cache(lambda row, count: read(row, room.sweep(count)))
    rows_read = [0]

    @cache
    def shifts(count: int) -> ComplexArray:
        return phasors(room.sweep(count) - sum(room.sweep_hz) / 2, -wraps * window_s)

    def spectra(values: ComplexArray, delay_s: float) -> ComplexArray:
        """Wraps × delays about `delay_s`."""
        offsets_hz, window = (
            room.sweep(len(values)) - sum(room.sweep_hz) / 2,
            np.hanning(len(values)),
        )
        near = phasors(offsets_hz, -delay_s - np.linspace(-1, 1, 5) / span_hz)
        return shifts(len(values)).T @ (near * (values * window / window.sum())[:, None])

    def clearest_row(delay_s: float) -> int:
        """That differs much from the first there. One that was read again already saves time."""
        turn = phasors(room.sweep(points), np.array([-delay_s]))[:, 0] * np.hanning(points)
        sizes = np.abs(turn @ (sweeps - sweeps[:, :1]))
        if sizes[rows_read].max() < sizes.max() / 2:
            rows_read.append(int(sizes.argmax()))
        return rows_read[int(sizes[rows_read].argmax())]

    def unwrapped(delay_s: float, follows_codes: bool, about_s: float) -> Iterator[float]:
        row = clearest_row(delay_s) if follows_codes else 0
        first = spectra(sweeps[:, row] - follows_codes * sweeps[:, 0], delay_s)
        # Another path may alias onto this one at the second step, and then not at a third.
        for count in (points - fewer, points - fewer - 1):
            again = spectra(reread(row, count) - follows_codes * reread(0, count), delay_s)
            misfits = np.linalg.norm(again - first, axis=1) / np.linalg.norm(first, axis=1)
            if misfits.min() < _MOST_MISFIT:
                # With few points the second step repeats too, and then the nearest is likeliest.
                fitting_s = delay_s + window_s * wraps[misfits <= 2 * misfits.min()]
                yield float(fitting_s[np.abs(fitting_s - about_s).argmin()])
                return

    of_codes = powers[:, 1:].sum(axis=1)
    strongest, *others = _tops(of_codes, 0.0)
    found = [*unwrapped(delays_s[strongest], True, 0.0)]
    if not found:
        raise BenchError(
            "Two sweeps with different steps disagree on the antenna's delay. Either the cables "
            f"and the range are longer than {1e6 * _LATEST_S:g} µs, or the receiver's phase is not "
            "steady. Check that it is locked to the source, or remove range.sweep_hz."
        )
    least_power = max(least_power, _WEAKEST * of_codes[strongest])
    tops = [(k, True) for k in others if of_codes[k] > least_power]
    tops += [(k, False) for k in _tops(powers[:, 0], least_power) if powers[k, 0] > of_codes[k]]
    for k, follows_codes in tops:
        found += unwrapped(delays_s[k], follows_codes, found[0])
    return TrueDelays(np.array(found), window_s, delay_profile.LOBE_WIDTH / span_hz)


def _tops(powers: FloatArray, least: float) -> list[int]:
    """Strongest first."""
    tops = np.flatnonzero(delay_profile.is_top(powers) & (powers > least))
    return tops[np.argsort(-powers[tops])][:_MOST_PATHS].tolist()

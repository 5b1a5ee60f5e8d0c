"""From sweeps to what arrives when. Sweeps are columns, and frequencies are evenly spaced."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from beamhil.calibration.gating.gate import own_prior, phasors
from beamhil.lut.core.units import ComplexArray, FloatArray

_KAISER_BETA = 14.0
"""Sidelobes of −106 dB, and a main lobe that ends 4.6 resolutions (1/span) from its top."""
LOBE_WIDTH = 5.0
"""Resolutions to either side of a path within which that main lobe shows it, and hides others."""
_OVERSAMPLING = 4
_SIGNIFICANCE = 6.0
"""An arrival counts if its power is this many times the noise's."""
_ITERATIONS = 200


def periodogram(sweeps: ComplexArray, span_hz: float) -> tuple[FloatArray, FloatArray]:
    """Ascending delays about zero, and each sweep's power there. A lone path peaks at its own."""
    points = len(sweeps)
    window, size = np.kaiser(points, _KAISER_BETA), _OVERSAMPLING * (points - 1)
    spectra = np.fft.ifft(sweeps * window[:, None], size, axis=0) * size / window.sum()
    delays_s = np.fft.fftfreq(size, span_hz / (points - 1))
    return np.fft.fftshift(delays_s), np.fft.fftshift(np.abs(spectra) ** 2, axes=0)


def noise_gain(points: int) -> float:
    """The mean of a periodogram of noise, over the noise power of one point."""
    window = np.kaiser(points, _KAISER_BETA)
    return float(window @ window / window.sum() ** 2)


def is_top(powers: FloatArray) -> NDArray[np.bool_]:
    """The local maxima of a periodogram, whose ends join."""
    return (powers >= np.roll(powers, 1)) & (powers >= np.roll(powers, -1))


def first_arrival_s(delays_s: FloatArray, powers: FloatArray, within_db: float) -> float:
    """The earliest peak within `within_db` of the highest, between samples by a parabola in dB.

    `delays_s` are the periodogram's, unwrapped.
    """
    is_strong = is_top(powers) & (powers >= powers.max() * 10 ** (-within_db / 10))
    k = int(np.where(is_strong, delays_s, np.inf).argmin())
    before, top, after = np.log(powers[np.arange(k - 1, k + 2) % len(powers)] + 1e-300)
    offset = (before - after) / (2 * min(before - 2 * top + after, -1e-12))
    return float(delays_s[k] + offset * np.median(np.diff(delays_s)))


def arrivals(
    sweeps: ComplexArray,
    parts: Sequence[ComplexArray],
    span_hz: float,
    noise_power: float,
    flat_s: float,
    own_s: float,
) -> FloatArray:
    """Rows of a delay, the power of `sweeps` there, and that of each part, summed over columns.

    `noise_power` is that of one point, summed likewise. The direct path is at zero delay.
    """
    near_s = own_s + LOBE_WIDTH / span_hz
    delays_s, total = periodogram(sweeps, span_hz)
    profiles = [total, *(periodogram(part, span_hz)[1] for part in parts)]
    powers = np.column_stack([profile.sum(axis=1) for profile in profiles])
    gain = noise_gain(len(sweeps))
    is_seen = (np.abs(delays_s) > near_s) & (powers[:, 0] > _SIGNIFICANCE * noise_power * gain)
    # Every other sample is enough, and by Parseval's theorem this turns each into its cell's power.
    is_seen[::2] = False
    far = np.column_stack([delays_s, 2 * powers / (gain * len(delays_s))])[is_seen]
    near = _near_arrivals(sweeps, parts, span_hz, noise_power, flat_s, own_s)
    return np.vstack([near[np.abs(near[:, 0]) <= near_s + 1 / span_hz], far])


def _near_arrivals(
    sweeps: ComplexArray,
    parts: Sequence[ComplexArray],
    span_hz: float,
    noise_power: float,
    flat_s: float,
    own_s: float,
) -> FloatArray:
    """Sparse Bayesian learning, which resolves an echo on the skirt of the direct path.

    With the sweeps' covariance S and the model's R = Σᵢ γᵢ·aᵢ·aᵢᴴ + σ²·I, the likelihood is
    stationary where aᵢᴴR⁻¹SR⁻¹aᵢ = aᵢᴴR⁻¹aᵢ. Each γᵢ is multiplied by the root of that ratio until
    it is. Slepian sequences first project the sweeps onto the delays near the direct path.
    """
    from scipy.signal.windows import dpss

    points, reach = len(sweeps), own_s * span_hz + LOBE_WIDTH + 9
    basis = np.eye(points) if 4 * reach > points else dpss(points, reach, int(2 * reach) - 9)
    own_delays_s, least = own_prior(flat_s, own_s, span_hz)
    # Finer towards the antenna, since a narrow band has echoes well within one resolution.
    later = np.union1d(np.geomspace(0.02, 1, 12), np.arange(1, LOBE_WIDTH + 9, 1 / 6))
    later_s = own_s + later / span_hz
    delays_s = np.concatenate([own_delays_s, later_s, -later_s])
    least = np.pad(least, (0, 2 * len(later_s)))
    atoms = basis @ phasors(np.linspace(-span_hz / 2, span_hz / 2, points), delays_s)
    projected = basis @ sweeps
    covariance = projected @ projected.conj().T
    noise = max(_SIGNIFICANCE * noise_power, 1e-9) * np.eye(len(basis))
    powers = np.maximum(least, 1e-6)
    for _ in range(_ITERATIONS):
        whitened = np.linalg.solve((atoms * powers) @ atoms.conj().T + noise, atoms)
        seen = np.sum(whitened.conj() * (covariance @ whitened), axis=0).real
        expected = np.sum(atoms.conj() * whitened, axis=0).real
        powers = np.maximum(powers * np.sqrt(np.maximum(seen, 0) / expected), least)
    whitened = np.linalg.solve((atoms * powers) @ atoms.conj().T + noise, atoms)
    whole, *shares = (
        np.sum(np.abs(whitened.conj().T @ basis @ part) ** 2, axis=1) for part in (sweeps, *parts)
    )
    learnt = powers - least
    of_parts = learnt * np.minimum(np.array(shares) / np.maximum(whole, 1e-300), 1)
    return np.column_stack([delays_s, learnt, *of_parts])[learnt > 1e-12]

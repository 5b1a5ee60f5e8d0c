"""The mean and the receiver's noise, from repeats of one reading."""

import numpy as np

from beamhil.lut.core.units import ComplexArray, FloatArray

NOISE_READINGS = 32
"""Gives σ to about 9 % from complex readings (1/(2·√31)), and 13 % from magnitudes (1/√62)."""


def mean_of_repeats(readings: ComplexArray, power_only: bool) -> ComplexArray:
    """Of volts if they have phase, and of power if not. Repeats are on axis 0."""
    if power_only:
        return np.sqrt(np.mean(np.abs(readings) ** 2, axis=0)).astype(complex)
    return readings.mean(axis=0)


def noise_of_repeats(readings: ComplexArray, power_only: bool) -> FloatArray:
    """The rms noise σ (V) of one reading, whatever steady signal it holds. Repeats are on axis 0.

    From complex readings it is their sample standard deviation. From power, a steady S (V²) under
    circular Gaussian noise has mean M = S + σ² and variance D = σ⁴ + 2·S·σ², so

        σ² = M − √(M² − D) = D / (M + √(M² − D)).

    The second form does not cancel at high SNR. This is the M2M4 moment estimator, for a signal
    kurtosis of 1 and a noise kurtosis of 2. Source: GNU Radio, `mpsk_snr_est_m2m4` in
    gr-digital's mpsk_snr_est.h, after Pauluzzi and Beaulieu, 2000.
    """
    if not power_only:
        return readings.std(axis=0, ddof=1)
    power = np.abs(readings) ** 2
    mean = power.mean(axis=0)
    variance = np.minimum(power.var(axis=0, ddof=1), mean**2)
    return np.sqrt(variance / np.maximum(mean + np.sqrt(mean**2 - variance), 1e-300))

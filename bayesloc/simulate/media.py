"""Random 3-D media, and the true first arrivals through them."""

from collections.abc import Sequence

import numpy as np
from scipy import fft
from scipy.ndimage import map_coordinates

from bayesloc.traveltime.eikonal import mean_slowness

# How alike the variations of P and S velocity are.
_P_S_CORRELATION = 0.8


def von_karman(
    random: np.random.Generator, shape: Sequence[int], lengths: Sequence[float], hurst: float
) -> np.ndarray:
    """A random field of zero mean and unit variance, with correlation lengths given in nodes."""
    # Made larger than needed, so that opposite faces are not alike.
    padded = [
        fft.next_fast_len(int(n + min(2 * a, n))) for n, a in zip(shape, lengths, strict=True)
    ]
    frequencies = [fft.fftfreq(n) for n in padded[:-1]] + [fft.rfftfreq(padded[-1])]
    scaled = sum(
        (2 * np.pi * f * a) ** 2 for f, a in zip(np.ix_(*frequencies), lengths, strict=True)
    )
    amplitude = (1 + scaled) ** (-(hurst + len(shape) / 2) / 2)
    field = fft.irfftn(fft.rfftn(random.standard_normal(padded)) * amplitude, padded)
    field = field[tuple(slice(n) for n in shape)]
    return (field - field.mean()) / field.std()


def first_arrivals(
    random: np.random.Generator,
    background: np.ndarray,
    heterogeneity: float,
    correlation_km: Sequence[float],
    shape: Sequence[int],
    spacing_km: float,
    sources: np.ndarray,
    sensors: np.ndarray,
) -> np.ndarray:
    """Seconds, shaped (source, sensor, wave), through a perturbed 1-D medium.

    `background` holds P and S velocity at each depth node, and `heterogeneity` is the standard
    deviation of their logarithms. Positions are kilometres from the grid's first node.
    """
    lengths = [length / spacing_km for length in correlation_km]
    common, own = (von_karman(random, shape, lengths, hurst=0.3) for _ in range(2))
    fields = (common, _P_S_CORRELATION * common + np.sqrt(1 - _P_S_CORRELATION**2) * own)
    times = np.empty((len(sources), len(sensors), 2))
    for wave, field in enumerate(fields):
        velocity = background[wave] * np.exp(heterogeneity * field)
        for site, place in enumerate(sensors):
            slowness = mean_slowness(velocity, [spacing_km] * 3, place)
            along = map_coordinates(
                slowness, sources.T / spacing_km, float, order=1, mode="nearest"
            )
            times[:, site, wave] = along * np.linalg.norm(sources - place, axis=1)
    return times

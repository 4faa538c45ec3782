"""Distributions of known shape, as functions of four standard normal variables."""

import numpy as np
from scipy.signal import lfilter
from scipy.special import ndtr


def chains(shape, random, memory, n_draws=1000):
    """Four stationary chains (chain, draw, 3) with the given correlation between draws."""
    noise = random.normal(size=(4, 4, n_draws))
    noise[..., 1:] *= np.sqrt(1 - memory**2)
    return np.stack(shape(*lfilter([1], [1, -memory], noise)), axis=-1)


def arc(radians):
    def shape(a, b, c, u):
        point = (10 + 0.3 * b) * np.exp(1j * radians * ndtr(a))
        return point.real, point.imag, c

    return shape


def pair(offset, weight):
    def shape(a, b, c, u):
        return [x + shift * (ndtr(u) < weight) for x, shift in zip((a, b, c), offset, strict=True)]

    return shape, [1 - weight, weight]


SINGLE = {
    "gaussian": lambda a, b, c, u: (a, a + b, c),
    "skewed": lambda a, b, c, u: (a, b, np.exp(c)),
    "against the surface": lambda a, b, c, u: (a, b + abs(c), abs(c)),
    "flat in depth": lambda a, b, c, u: (a, b, ndtr(c)),
    "fixed depth": lambda a, b, c, u: (a, b, 0 * c + 3),
    "banana": lambda a, b, c, u: (a, a * a + 0.2 * b, c),
    "horseshoe": arc(4),
    "ring": arc(2 * np.pi),
    "heavy tails": lambda a, b, c, u: [x * np.exp(0.8 * u) for x in (a, b, c)],
    "funnel": lambda a, b, c, u: (a * np.exp(0.7 * c), b * np.exp(0.7 * c), c),
}
SEVERAL = {
    "two epicentres": pair((3, 4, 0), 0.4),
    "two depths": pair((0, 0, 5), 0.3),
    "small": pair((5, 6, 0), 0.06),
    "small and distant": pair((300, 0, 40), 0.035),
    "mirror": (lambda a, b, c, u: (20 * a + np.sign(u) * (6 + b), 20 * a, c), [0.5, 0.5]),
    "three": (lambda a, b, c, u: (a + 12 * (u > 0.43), b + 12 * (u < -0.43), c), [1 / 3] * 3),
    "stuck chains": (lambda a, b, c, u: (a + np.c_[[0, 0, 0, 9]], b, c), [0.75, 0.25]),
}

"""One-parameter bivariate copulas: five Archimedean families and the Gaussian."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.integrate import quad
from scipy.optimize import brentq
from scipy.special import exprel, ndtr, ndtri, owens_t

from bayesloc.exceptions import InputError

# Margins are held this far inside (0, 1), where every generator is finite.
_EDGE = 1e-12
# Several formulas are 0/0 at independence, so a parameter of 0 is evaluated here instead.
_NEAR_ZERO = 1e-7


def _inside(value: ArrayLike) -> np.ndarray:
    array = np.asarray(value, dtype=float)
    if ((array < 0) | (array > 1)).any():
        raise InputError("a copula takes probabilities, between 0 and 1")
    return np.clip(array, _EDGE, 1 - _EDGE)


@dataclass(frozen=True)
class Copula(ABC):
    """The joint law of two uniform variables u and v. Methods take arrays that broadcast.

    `parameter_range` reaches a Kendall's τ of about ±0.9, where the family does; stronger
    dependence overflows the generators.
    """

    parameter: float
    name: ClassVar[str]
    parameter_range: ClassVar[tuple[float, float]]

    def __post_init__(self) -> None:
        low, high = self.parameter_range
        if not low <= self.parameter <= high:
            cause = f"the {self.name} copula takes a parameter from {low:g} to {high:g}"
            raise InputError(f"{cause}, not {self.parameter}")

    @abstractmethod
    def distribution(self, u: ArrayLike, v: ArrayLike) -> np.ndarray:
        """C(u, v)."""

    @abstractmethod
    def density(self, u: ArrayLike, v: ArrayLike) -> np.ndarray:
        """∂²C/∂u∂v."""

    @abstractmethod
    def conditional(self, u: ArrayLike, v: ArrayLike) -> np.ndarray:
        """∂C/∂u: the distribution function of v given u."""

    @abstractmethod
    def kendall_distribution(self, t: ArrayLike) -> np.ndarray:
        """K(t), the probability that C(U, V) ≤ t."""

    @property
    @abstractmethod
    def kendall_tau(self) -> float:
        """Kendall's rank correlation τ."""

    @classmethod
    def from_tau(cls, tau: float) -> Self:
        """The member of the family whose τ is nearest to this one."""
        low, high = cls.parameter_range
        reached = np.clip(tau, cls(low).kendall_tau, cls(high).kendall_tau)
        return cls(brentq(lambda parameter: cls(parameter).kendall_tau - reached, low, high))

    def conditional_quantile(self, u: ArrayLike, probability: ArrayLike = 0.5) -> np.ndarray:
        """The quantile curve of v given u; by default the median regression curve."""
        given, level = np.broadcast_arrays(_inside(u), _inside(probability))
        v = np.full(level.shape, 0.5)
        for halving in range(40):
            v += np.where(self.conditional(given, v) < level, 0.25, -0.25) / 2**halving
        return v

    def sample(self, size: int, *, seed: int | np.random.Generator | None = None) -> np.ndarray:
        """Draws of (u, v), shaped (size, 2)."""
        u, level = np.random.default_rng(seed).random((2, size))
        return np.column_stack([u, self.conditional_quantile(u, level)])


class Archimedean(Copula):
    """C(u, v) = φ⁻¹(φ(u) + φ(v)), for a convex generator φ that falls to φ(1) = 0."""

    @property
    def _alpha(self) -> float:
        return self.parameter if abs(self.parameter) > _NEAR_ZERO else _NEAR_ZERO

    @abstractmethod
    def _generator(self, t: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def _inverse(self, s: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def _slope(self, t: np.ndarray) -> np.ndarray:
        """-φ'(t)."""

    @abstractmethod
    def _bend(self, t: np.ndarray) -> np.ndarray:
        """-φ''(t) / φ'(t)."""

    def generator(self, t: ArrayLike) -> np.ndarray:
        """φ(t)."""
        return self._generator(_inside(t))

    def distribution(self, u: ArrayLike, v: ArrayLike) -> np.ndarray:
        return self._inverse(self.generator(u) + self.generator(v))

    def conditional(self, u: ArrayLike, v: ArrayLike) -> np.ndarray:
        return self._slope(_inside(u)) / self._slope(self.distribution(u, v))

    def density(self, u: ArrayLike, v: ArrayLike) -> np.ndarray:
        bend = self._bend(self.distribution(u, v))
        return bend * self.conditional(u, v) * self.conditional(v, u)

    def kendall_distribution(self, t: ArrayLike) -> np.ndarray:
        level = _inside(t)
        return level + self._generator(level) / self._slope(level)

    @property
    def kendall_tau(self) -> float:
        # τ = 4 E[C(U, V)] - 1, which serves the families with no closed form.
        return 3 - 4 * quad(self.kendall_distribution, 0, 1)[0]


class Clayton(Archimedean):
    """Dependence in the lower tail. Independent at 0."""

    name = "Clayton"
    parameter_range = (0.0, 20.0)

    def _generator(self, t: np.ndarray) -> np.ndarray:
        return np.expm1(-self._alpha * np.log(t)) / self._alpha

    def _inverse(self, s: np.ndarray) -> np.ndarray:
        return np.exp(-np.log1p(self._alpha * s) / self._alpha)

    def _slope(self, t: np.ndarray) -> np.ndarray:
        return t ** (-self._alpha - 1)

    def _bend(self, t: np.ndarray) -> np.ndarray:
        return (self._alpha + 1) / t

    @property
    def kendall_tau(self) -> float:
        return self.parameter / (self.parameter + 2)

    def conditional_quantile(self, u: ArrayLike, probability: ArrayLike = 0.5) -> np.ndarray:
        alpha = self._alpha
        excess = np.expm1(-alpha / (alpha + 1) * np.log(_inside(probability)))
        return self._inverse(_inside(u) ** -alpha * excess / alpha)


class AliMikhailHaq(Archimedean):
    """Weak dependence only: τ from -0.18 to 1/3. Independent at 0."""

    name = "Ali-Mikhail-Haq"
    parameter_range = (-1.0, 1 - 1e-6)

    def _generator(self, t: np.ndarray) -> np.ndarray:
        return np.log1p((1 - self.parameter) * (1 - t) / t)

    def _inverse(self, s: np.ndarray) -> np.ndarray:
        return 1 / (1 + np.expm1(s) / (1 - self.parameter))

    def _slope(self, t: np.ndarray) -> np.ndarray:
        return (1 - self.parameter) / (t * (1 - self.parameter * (1 - t)))

    def _bend(self, t: np.ndarray) -> np.ndarray:
        return 1 / t + self.parameter / (1 - self.parameter * (1 - t))

    @property
    def kendall_tau(self) -> float:
        alpha = self.parameter
        if abs(alpha) < 1e-4:
            return 2 * alpha / 9
        return 1 - 2 * (alpha + (1 - alpha) ** 2 * float(np.log1p(-alpha))) / (3 * alpha**2)


class Gumbel(Archimedean):
    """Dependence in the upper tail. Independent at 1."""

    name = "Gumbel"
    parameter_range = (1.0, 20.0)

    def _generator(self, t: np.ndarray) -> np.ndarray:
        return (-np.log(t)) ** self.parameter

    def _inverse(self, s: np.ndarray) -> np.ndarray:
        return np.exp(-(s ** (1 / self.parameter)))

    def _slope(self, t: np.ndarray) -> np.ndarray:
        return self.parameter * (-np.log(t)) ** (self.parameter - 1) / t

    def _bend(self, t: np.ndarray) -> np.ndarray:
        return (1 - (self.parameter - 1) / np.log(t)) / t

    @property
    def kendall_tau(self) -> float:
        return 1 - 1 / self.parameter


class Frank(Archimedean):
    """Symmetric, of either sign, with no tail dependence. Independent at 0."""

    name = "Frank"
    parameter_range = (-40.0, 40.0)

    def _generator(self, t: np.ndarray) -> np.ndarray:
        alpha = self._alpha
        return np.log1p(-np.expm1(-alpha * (1 - t)) / np.expm1(alpha * t))

    def _inverse(self, s: np.ndarray) -> np.ndarray:
        alpha = self._alpha
        term = np.exp(-s) * np.expm1(-alpha)
        # Near term = -1 the sum 1 + term cancels, so it is formed another way.
        near = np.log(np.exp(-s - alpha) - np.expm1(-s))
        return -np.where(term < -0.5, near, np.log1p(np.maximum(term, -0.5))) / alpha

    def _slope(self, t: np.ndarray) -> np.ndarray:
        return self._alpha / np.expm1(self._alpha * t)

    def _bend(self, t: np.ndarray) -> np.ndarray:
        return -self._alpha / np.expm1(-self._alpha * t)

    @property
    def kendall_tau(self) -> float:
        alpha = self.parameter
        if abs(alpha) < 1e-4:
            return alpha / 9
        debye = quad(lambda t: 1 / exprel(t), 0, alpha)[0] / alpha
        return 1 - 4 * (1 - debye) / alpha


class Joe(Archimedean):
    """Stronger dependence in the upper tail than Gumbel's. Independent at 1."""

    name = "Joe"
    parameter_range = (1.0, 20.0)

    def _complement(self, t: np.ndarray) -> np.ndarray:
        """1 - (1 - t)^α."""
        return -np.expm1(self.parameter * np.log1p(-t))

    def _generator(self, t: np.ndarray) -> np.ndarray:
        return np.log1p((1 - t) ** self.parameter / self._complement(t))

    def _inverse(self, s: np.ndarray) -> np.ndarray:
        return -np.expm1(-np.log1p(1 / np.expm1(s)) / self.parameter)

    def _slope(self, t: np.ndarray) -> np.ndarray:
        return self.parameter * (1 - t) ** (self.parameter - 1) / self._complement(t)

    def _bend(self, t: np.ndarray) -> np.ndarray:
        return (self.parameter - 1) / (1 - t) + self._slope(t)


class Gaussian(Copula):
    """The copula of a bivariate normal with this correlation. It has no generator."""

    name = "Gaussian"
    parameter_range = (-0.9999, 0.9999)

    @property
    def _spread(self) -> float:
        return float(np.sqrt(1 - self.parameter**2))

    def distribution(self, u: ArrayLike, v: ArrayLike) -> np.ndarray:
        # Owen's formula divides by the normal scores, so a score of zero is moved off it.
        x, y = (np.where(z == 0, _EDGE, z) for z in (ndtri(_inside(u)), ndtri(_inside(v))))
        wedges = owens_t(x, (y / x - self.parameter) / self._spread)
        wedges += owens_t(y, (x / y - self.parameter) / self._spread)
        return np.maximum((ndtr(x) + ndtr(y) - (x * y < 0)) / 2 - wedges, 0)

    def conditional(self, u: ArrayLike, v: ArrayLike) -> np.ndarray:
        return ndtr((ndtri(_inside(v)) - self.parameter * ndtri(_inside(u))) / self._spread)

    def density(self, u: ArrayLike, v: ArrayLike) -> np.ndarray:
        x, y = ndtri(_inside(u)), ndtri(_inside(v))
        return np.exp((y**2 - ((y - self.parameter * x) / self._spread) ** 2) / 2) / self._spread

    def conditional_quantile(self, u: ArrayLike, probability: ArrayLike = 0.5) -> np.ndarray:
        return ndtr(self.parameter * ndtri(_inside(u)) + self._spread * ndtri(_inside(probability)))

    def kendall_distribution(self, t: ArrayLike) -> np.ndarray:
        # K(t) = t + ∫ P(V ≤ v | u) du along the level curve C(u, v) = t, from u = t to 1. The
        # integrand is steep at u = t, so the nodes are drawn towards it.
        nodes, weights = np.polynomial.legendre.leggauss(24)
        share = (nodes + 1) / 2
        level = _inside(t)
        u = level[..., None] + (1 - level[..., None]) * share**3
        # C is concave in v for a positive correlation and convex for a negative one, so Newton's
        # method cannot overshoot from the matching Fréchet bound.
        low, high = level[..., None], np.minimum(1 + level[..., None] - u, 1)
        v = low if self.parameter > 0 else high
        for _ in range(8):
            step = (low - self.distribution(u, v)) / np.maximum(self.conditional(v, u), _EDGE)
            v = np.clip(v + step, low, high)
        return level + (1 - level) * (self.conditional(u, v) @ (1.5 * share**2 * weights))

    @property
    def kendall_tau(self) -> float:
        return float(2 / np.pi * np.arcsin(self.parameter))


FAMILIES: tuple[type[Copula], ...] = (Clayton, AliMikhailHaq, Gumbel, Frank, Joe, Gaussian)

"""The orientation and true thickness of a group of events.

Location errors thicken a cloud, and posterior draws do so twice over: each scatters about a mean
that is itself in error. So the cloud is deconvolved. An event's posterior mean is its true position
plus an error with its posterior covariance, the true positions are Gaussian with covariance L Lᵀ,
and L is sampled under a flat prior. Errors that move or tilt the whole group cannot thicken it, so
they are taken out of the events' covariances and put back into the orientation.
"""

import math
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from bayesloc.compiler import kernel
from bayesloc.exceptions import InputError

FEWEST_EVENTS = 8
_WALKERS, _WARM_UP_STEPS, _KEPT_STEPS, _THINNING = 48, 300, 400, 5
_SURE = 0.95
_LOWER = np.tril_indices(3)


@dataclass(frozen=True)
class Plane:
    """A plane through some events. Lengths are standard deviations of the true positions.

    Attributes
    ----------
    summary, draws
        `strike_deg` and `dip_deg` (dipping to the right of the strike), `thickness_km`, `width_km`
        and `length_km`. Intervals run on past 360° of strike or 90° of dip rather than jump.
    apparent_thickness_km, error_km
        Across the plane: the spread of the mean locations, and a typical event's own error.
    probability_thick
        That the true thickness exceeds half of `error_km`. Less than that would be mimicked by
        error bars that are a tenth too small.
    verdict
        "thick" if that is 95% sure; otherwise "thin" if it is 95% sure that location errors make
        most of the apparent variance across the plane; otherwise "undecided".
    """

    verdict: str
    probability_thick: float
    apparent_thickness_km: float
    error_km: float
    n_events: int
    summary: pd.DataFrame = field(repr=False)
    draws: pd.DataFrame = field(repr=False)


def describe(draws: pd.DataFrame, level: float) -> pd.DataFrame:
    """For each column its median, central credible interval, mean and standard deviation."""
    if not 0 < level < 1:
        raise InputError(f"the level must lie between 0 and 1, such as 0.9, not {level}")
    quantiles = draws.quantile([0.5, (1 - level) / 2, (1 + level) / 2]).T
    quantiles.columns = ["median", "lower", "upper"]
    return quantiles.assign(mean=draws.mean(), sd=draws.std())


def fit_plane(points: np.ndarray, level: float, random: np.random.Generator) -> Plane:
    """From joint draws shaped (draw, event, 3): km north, east and down on one chart."""
    n_events = points.shape[1]
    means = points.mean(axis=0)
    axes = np.linalg.eigh(np.cov(means.T))[1][:, ::-1]
    errors, means = (points - means) @ axes, (means - means.mean(axis=0)) @ axes
    if means[:, 2].std() < 1e-9:
        raise InputError("these events lie exactly on a plane, as when all depths are fixed")
    covariances, strains = _split_errors(means, errors, random)
    factors = _sample_factors(means, covariances, random)
    factors += strains[random.integers(len(strains), size=len(factors))] @ factors
    directions, lengths, _ = np.linalg.svd(factors)

    normals = directions[:, :, 2]
    usual = np.linalg.eigh(normals.T @ normals)[1][:, -1]
    apparent = float((means @ usual).std(ddof=1))
    error = float(np.sqrt(np.median(covariances @ usual @ usual)))
    strike, dip = _strike_and_dip(normals @ axes.T, axes @ usual)
    thickness = lengths[:, 2]
    draws = pd.DataFrame({"strike_deg": strike, "dip_deg": dip, "thickness_km": thickness}).assign(
        width_km=lengths[:, 1], length_km=lengths[:, 0]
    )
    thick, thin = np.mean(thickness > error / 2), np.mean(thickness**2 < apparent**2 / 2)
    verdict = "thick" if thick >= _SURE else "thin" if thin >= _SURE else "undecided"
    return Plane(verdict, float(thick), apparent, error, n_events, describe(draws, level), draws)


def _split_errors(
    means: np.ndarray, errors: np.ndarray, random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Each event's own error covariance, and draws of the strain that all the events share."""
    n_draws, n_events, _ = errors.shape
    design = np.column_stack([np.ones(n_events), means[:, :2]])
    # The median takes out a common shift without letting a badly located event disturb the rest.
    spread = (errors - np.median(errors, axis=1, keepdims=True)).var(axis=0).sum(axis=1)
    weights = 1 / np.maximum(spread, max(np.median(spread) / 4, 1e-18))
    weighted = design.T * weights
    regression = np.linalg.pinv(weighted @ design) @ weighted
    fitted = regression @ errors
    residuals = errors - design @ fitted
    leverage = np.einsum("ep,pe->e", design, regression)
    covariances = residuals.transpose(1, 2, 0) @ residuals.transpose(1, 0, 2) / (n_draws - 1)
    covariances /= np.maximum(1 - leverage, 0.05)[:, None, None]

    # The events' own errors tilt the fit as well, but the likelihood already allows for that.
    own = np.einsum("pe,qe,eij->piqj", regression[1:], regression[1:], covariances).reshape(6, 6)
    variances, axes = np.linalg.eigh(np.cov(fitted[:, 1:].reshape(n_draws, 6).T) - own)
    slopes = random.normal(size=(4000, 6)) * np.sqrt(variances.clip(min=0)) @ axes.T
    strains = np.zeros((len(slopes), 3, 3))
    strains[:, :, :2] = slopes.reshape(-1, 2, 3).transpose(0, 2, 1)
    return np.ascontiguousarray(covariances), strains


@kernel
def _log_likelihoods(factors: np.ndarray, means: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """Of rows (centre, lower triangle of L): each mean is N(centre, L Lᵀ + its error)."""
    totals = np.empty(len(factors))
    for row in range(len(factors)):
        x, y, z, a, b, c, d, e, f = factors[row]
        total = 0.0 if min(a, c, f) > 0 else np.inf
        for i in range(len(means)):
            v0 = a * a + errors[i, 0, 0]
            l10, l20 = (a * b + errors[i, 1, 0]) / v0, (a * d + errors[i, 2, 0]) / v0
            v1 = b * b + c * c + errors[i, 1, 1] - l10 * l10 * v0
            l21 = (b * d + c * e + errors[i, 2, 1] - l10 * l20 * v0) / v1
            v2 = d * d + e * e + f * f + errors[i, 2, 2] - l20 * l20 * v0 - l21 * l21 * v1
            r0 = means[i, 0] - x
            r1 = means[i, 1] - y - l10 * r0
            r2 = means[i, 2] - z - l20 * r0 - l21 * r1
            total += math.log(v0 * v1 * v2) + r0 * r0 / v0 + r1 * r1 / v1 + r2 * r2 / v2
        totals[row] = -total / 2
    return totals


def _sample_factors(
    means: np.ndarray, covariances: np.ndarray, random: np.random.Generator
) -> np.ndarray:
    """Draws of L by differential evolution (ter Braak 2006), which needs no step sizes."""
    sd = means.std(axis=0)
    scales = np.r_[sd, sd[_LOWER[0]]] / math.sqrt(len(means))
    walkers = np.r_[0, 0, 0, np.diag(sd)[_LOWER]] + 0.3 * scales * random.normal(size=(_WALKERS, 9))
    current = _log_likelihoods(walkers, means, covariances)
    halves, size, kept = np.split(np.arange(_WALKERS), 2), _WALKERS // 2, []
    for step in range(_WARM_UP_STEPS + _KEPT_STEPS):
        for moving, resting in (halves, halves[::-1]):
            others = walkers[random.permutation(resting)]
            jumps = (others - np.roll(others, 1, axis=0)) * random.uniform(0.2, 0.8, (size, 1))
            proposed = walkers[moving] + jumps
            likelihood = _log_likelihoods(proposed, means, covariances)
            accepted = likelihood > current[moving] - random.exponential(size=size)
            walkers[moving[accepted]] = proposed[accepted]
            current[moving[accepted]] = likelihood[accepted]
        if step >= _WARM_UP_STEPS and step % _THINNING == 0:
            kept.append(walkers[:, 3:].copy())
    factors = np.zeros((len(kept) * _WALKERS, 3, 3))
    factors[:, *_LOWER] = np.concatenate(kept)
    return factors


def _strike_and_dip(normals: np.ndarray, usual: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """In degrees, continuous about the usual normal. An upward normal leans down the dip."""
    usual = -usual if usual[2] > 0 else usual
    north, east, down = (normals * np.where(normals @ usual < 0, -1, 1)[:, None]).T
    centre = (np.degrees(np.arctan2(usual[1], usual[0])) - 90) % 360
    strike = centre + (np.degrees(np.arctan2(east, north)) - 90 - centre + 180) % 360 - 180
    return strike, np.degrees(np.arccos(np.clip(-down, -1, 1)))

"""Station-station and event-event variograms from travel-time residuals."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.optimize import nnls
from scipy.spatial.distance import squareform

from bayesloc.bulletin.table import Table
from bayesloc.errors.copulas import Copula
from bayesloc.errors.pairs import (
    MEDIAN_TO_SEMIVARIANCE,
    Field,
    PairSummary,
    bin_edges,
    neighbour_pairs,
    summarize_pairs,
)
from bayesloc.errors.selection import (
    FEWEST_PAIRS,
    CopulaFit,
    GaussianCopulaTest,
    gaussian_copula_test,
    select_copula,
)
from bayesloc.errors.variogram import KINDS, Variogram, VariogramModel
from bayesloc.exceptions import InputError
from bayesloc.geodesy import EARTH_RADIUS_KM, normals_at

CURVES = ("nested", "copula")
_FEWEST_BINS = 3
_FEWEST_PAIRS_IN_ALL = 200
# Pairs share their residuals, so beyond this many a bin's estimate hardly improves.
_SATURATED_PAIRS = 1000

logger = logging.getLogger("bayesloc")


@dataclass(frozen=True)
class PhaseVariogram:
    """What was measured for one phase.

    Attributes
    ----------
    bins
        Robust estimates: `separation_km`, `semivariance_s2`, `n_pairs`.
    curves
        "nested", a sum of valid covariance structures fitted to the bins, and "copula", the median
        regression curve of the best copula.
    copulas
        The copulas of separation and squared difference, best first.
    gaussian_test
        Whether neighbours' residuals have a Gaussian copula; None if there are too few places.
    """

    bins: pd.DataFrame
    curves: Mapping[str, Variogram]
    copulas: list[CopulaFit]
    gaussian_test: GaussianCopulaTest | None


@dataclass(frozen=True)
class VariogramFit:
    """The `model` to save or to locate with, and the measurements behind it, by phase."""

    model: VariogramModel
    phases: Mapping[str, PhaseVariogram]

    def summary(self) -> pd.DataFrame:
        """One row for each phase."""
        rows = []
        for phase, measured in self.phases.items():
            curve, test = self.model.curves[phase], measured.gaussian_test
            rows.append(
                {
                    "phase": phase,
                    "n_pairs": measured.bins["n_pairs"].sum(),
                    "nugget_s2": curve.nugget_s2,
                    "sill_s2": curve.sill_s2,
                    "range_km": curve.range_km,
                    "copula": measured.copulas[0].copula.name,
                    "copula_parameter": measured.copulas[0].copula.parameter,
                    "gaussian_p_value": test.p_value if test else np.nan,
                }
            )
        return pd.DataFrame(rows)


def fit_variogram(
    residuals: pd.DataFrame,
    *,
    kind: str = "station",
    curve: str = "nested",
    max_separation_km: float | None = None,
    seed: int = 0,
) -> VariogramFit:
    """Estimate a variogram for each phase that has enough pairs.

    Parameters
    ----------
    residuals
        As from `bayesloc.residuals`: `event_id`, `station`, `phase`, `residual_s`, and either
        `station_latitude` and `station_longitude` or `event_latitude`, `event_longitude` and
        (optionally) `event_depth_km`. Of repeated readings, the first is used.
    kind
        "station" pairs the stations of each event; "event" pairs the events of each station.
    curve
        Which of the two curves of `PhaseVariogram` the model takes.
    max_separation_km
        Pairs farther apart are left out. By default, the farthest tenth.

    Examples
    --------
    >>> measured = errors.fit_variogram(table, max_separation_km=600)
    >>> measured.summary()
    """
    for name, value, allowed in (("kind", kind, KINDS), ("curve", curve, CURVES)):
        if value not in allowed:
            raise InputError(f"{name} must be {' or '.join(allowed)}, not {value!r}")
    if max_separation_km is not None and not 0 < max_separation_km < np.inf:
        raise InputError(f"the largest separation must be positive, not {max_separation_km}")
    rows = _read_residuals(residuals, kind)
    phases, sparse = {}, []
    for phase, part in rows.groupby("phase"):
        measured = _measure(_field(part), max_separation_km, np.random.default_rng(seed))
        if measured is None:
            sparse.append(f"{phase} ({len(part)} residuals)")
        else:
            phases[str(phase)] = measured
    if not phases:
        raise InputError(
            f"no phase has the {_FEWEST_PAIRS_IN_ALL} {kind} pairs, at varied separations and with "
            f"varied residuals, that a variogram needs: {', '.join(sparse) or 'no residuals'}"
        )
    if sparse:
        logger.info("too few %s pairs for a variogram of %s", kind, ", ".join(sparse))
    description = f"{curve} curves from {len(rows)} residuals"
    curves = {phase: measured.curves[curve] for phase, measured in phases.items()}
    return VariogramFit(VariogramModel(curves, kind, description), phases)


def _read_residuals(residuals: pd.DataFrame, kind: str) -> pd.DataFrame:
    table = Table(residuals, "residuals")
    place, group = ("station", "event_id") if kind == "station" else ("event_id", "station")
    table.require(place, group, "phase", "residual_s", f"{kind}_latitude", f"{kind}_longitude")
    rows = pd.DataFrame(
        {
            "phase": table.text("phase", required=True),
            "place": table.codes(place, required=True)[0],
            "group": table.codes(group, required=True)[0],
            "latitude": table.numbers(f"{kind}_latitude", -90, 90, required=True),
            "longitude": table.numbers(f"{kind}_longitude", required=True),
            "depth_km": np.nan_to_num(table.numbers(f"{kind}_depth_km")),
            "residual_s": table.numbers("residual_s", required=True),
        }
    )
    # A code that has moved is another place.
    rows["place"] = rows.groupby(["place", "latitude", "longitude", "depth_km"]).ngroup()
    return rows.drop_duplicates(["phase", "place", "group"])


def _field(rows: pd.DataFrame) -> Field:
    _, first, place = np.unique(rows["place"], return_index=True, return_inverse=True)
    places = rows.iloc[first]
    normals = normals_at(places["latitude"].to_numpy(), places["longitude"].to_numpy())
    group, residual_s = rows["group"].to_numpy(), rows["residual_s"].to_numpy()
    return Field(normals, places["depth_km"].to_numpy(), place, group, residual_s)


def _measure(
    field: Field, max_separation_km: float | None, rng: np.random.Generator
) -> PhaseVariogram | None:
    edges = bin_edges(field, max_separation_km, rng)
    if edges.size <= _FEWEST_BINS:
        return None
    pairs = summarize_pairs(field, edges, rng)
    if len(pairs.bins) < _FEWEST_BINS or pairs.separation_km.size < _FEWEST_PAIRS_IN_ALL:
        return None
    if np.median(pairs.squared_difference_s2) == 0:
        return None
    seed = int(rng.integers(2**32))
    copulas = select_copula(pairs.separation_km, pairs.squared_difference_s2, seed=seed)
    smooth = _nested_curve(pairs.bins)
    curves = {"nested": smooth, "copula": _copula_curve(pairs, copulas[0].copula)}
    return PhaseVariogram(pairs.bins, curves, copulas, _test_neighbours(field, smooth, rng))


def _nested_curve(bins: pd.DataFrame) -> Variogram:
    """A nugget plus rough and smooth structures of many ranges, none with a negative variance.

    The rough ones are exponentials. The smooth ones are Gaussian bells, which follow the upward
    bend that a regional trend gives: the part of the errors that moves an epicentre most.
    """
    separation, observed = bins["separation_km"].to_numpy(), bins["semivariance_s2"].to_numpy()
    nearest, farthest = separation[separation > 0][0], separation[-1]
    rough, smooth = np.geomspace(nearest, farthest / 2, 12), farthest * np.geomspace(0.25, 1, 4)

    def components(at_km: np.ndarray) -> np.ndarray:
        # On a sphere, a bell is a valid covariance of the chord but not of the arc.
        chord = 2 * EARTH_RADIUS_KM * np.sin(np.minimum(at_km / EARTH_RADIUS_KM, np.pi) / 2)
        exponents = np.column_stack([at_km[:, None] / rough, (chord[:, None] / smooth) ** 2])
        return np.column_stack([np.ones(at_km.size), -np.expm1(-exponents)])

    # Picks always have some error of their own, even where no pair is close enough to show it.
    floor = observed.min() / 10
    trust = np.sqrt(np.minimum(bins["n_pairs"].to_numpy(), _SATURATED_PAIRS))
    design, fitted = components(separation), observed
    for _ in range(8):
        # Errors are relative, and a bin that misnamed phases have blown up gets a limited say.
        target = np.minimum(observed, 2 * fitted)
        weight = trust / fitted * np.sqrt(target / observed)
        variances = nnls(design * weight[:, None], (target - floor) * weight, maxiter=1000)[0]
        variances[0] += floor
        fitted = design @ variances
    nodes = np.append(0, np.geomspace(rough.min() / 20, farthest * 5, 150))
    sill = float(variances.sum())
    return Variogram(nodes, np.minimum(components(nodes) @ variances, sill), sill)


def _copula_curve(pairs: PairSummary, copula: Copula) -> Variogram:
    """The median squared difference at each separation, as the copula has it, rescaled."""
    # Several families run off to the sample's extremes at u = 0 or 1, so the curve stops short.
    u = np.append(np.geomspace(1e-4, 0.04, 20), np.linspace(0.05, 0.975, 38))
    nodes, first = np.unique(np.quantile(pairs.separation_km, u), return_index=True)
    median = np.quantile(pairs.squared_difference_s2, copula.conditional_quantile(u[first]))
    semivariance = median / MEDIAN_TO_SEMIVARIANCE
    if semivariance[0] > semivariance[-1]:
        # No covariance can make neighbours differ more than strangers.
        semivariance[:] = np.median(pairs.squared_difference_s2) / MEDIAN_TO_SEMIVARIANCE
    if nodes[0] > 0:
        nodes, semivariance = np.append(0, nodes), np.append(semivariance[0], semivariance)
    return Variogram(nodes, semivariance, semivariance.max())


def _test_neighbours(
    field: Field, curve: Variogram, rng: np.random.Generator
) -> GaussianCopulaTest | None:
    """The pairs lie in one correlated field, so the bootstrap draws whole fields."""
    places, (first, second) = neighbour_pairs(field, rng)
    if first.size < FEWEST_PAIRS or np.ptp(first) == 0 or np.ptp(second) == 0:
        return None
    covariance = curve.sill_s2 - curve(squareform(field.separations(places.ravel())))
    np.fill_diagonal(covariance, curve.sill_s2)
    seed = int(rng.integers(2**32))
    return gaussian_copula_test(first, second, covariance=covariance, replicates=499, seed=seed)

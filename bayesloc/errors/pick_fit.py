"""Fits GEV laws, smooth in signal-to-noise ratio, to a table of pick delays."""

import logging
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.interpolate import BSpline
from scipy.optimize import minimize
from threadpoolctl import threadpool_limits

from bayesloc.bulletin.phases import first_arrival_kind, labels_for
from bayesloc.bulletin.table import Table
from bayesloc.errors.pick_errors import ANY_PHASE, DelayCurves, PickErrorModel
from bayesloc.exceptions import InputError

FEWEST_DELAYS = 50
# Short of 1/2, where the variance that the locators need becomes infinite.
_LARGEST_SHAPE = 0.45
_SMALLEST_SCALE_S = 1e-6
# Coefficients of each curve, from a constant to a cubic spline; BIC chooses among them.
_SPLINE_SIZES = (1, 2, 3, 4, 6, 8)
_MOST_SHAPE_COEFFICIENTS = 4
_DELAYS_PER_COEFFICIENT = 25
# Never zero, so that a delay outside a trial law's support leaves the likelihood finite.
_LEAST_STRAY_SHARE = 1e-6
_MOST_STRAY_SHARE = 0.2
_NODES = 40

logger = logging.getLogger("bayesloc")


class _Candidate(NamedTuple):
    bic: float
    curves: DelayCurves
    stray_share: float


def read_delays(delays: pd.DataFrame) -> pd.DataFrame:
    """Checked `snr`, `delay_s`, `phase` and `source_type`; a missed onset has no delay."""
    table = Table(delays, "delays")
    table.require("snr", "delay_s")
    snr, delay_s = table.numbers("snr"), table.numbers("delay_s")
    table.refuse(
        ~(snr > 0) & ~np.isnan(delay_s), "snr", "is not a positive amplitude ratio (not decibels)"
    )
    index, names = table.codes("phase")
    phases = np.array([_key(name) for name in names], object)[index]
    columns = {"snr": snr, "delay_s": delay_s, "phase": phases}
    frame = pd.DataFrame({**columns, "source_type": table.text("source_type")})
    frame.attrs["source"] = table.source
    return frame


def _key(name: str) -> str:
    """The spelling under which the locators will look a phase up."""
    if not name:
        return ANY_PHASE
    labels = labels_for(name)
    return labels[0] if len(labels) == 1 else first_arrival_kind(name) or name


def fit_pick_errors(delays: pd.DataFrame, *, source_type: str | None = None) -> PickErrorModel:
    """Fit each phase's GEV location, scale and shape as smooth curves of log SNR.

    `delays` has `snr` (an amplitude ratio) and `delay_s` (pick minus true onset; empty for a
    miss), and optionally `phase` and `source_type`. By default all source types are pooled.

    Examples
    --------
    >>> delays = pd.read_csv("delays.csv").assign(phase="P")
    >>> law = errors.fit_pick_errors(delays)
    """
    rows = read_delays(delays)
    source = rows.attrs["source"]
    if source_type is not None:
        rows = rows[rows["source_type"] == source_type]
        if rows.empty:
            raise InputError(f"has no delays of source type {source_type!r}", source)
    curves = {}
    for phase, part in rows.groupby("phase"):
        name = f"{source_type or ''} {phase}".strip()
        picked = part.dropna(subset="delay_s")
        if len(picked) < FEWEST_DELAYS or picked["delay_s"].nunique() < 2:
            logger.warning("%s: %d delays are too few, or all alike, to fit", name, len(picked))
            continue
        # The matrices are tiny, and on a busy machine BLAS threads slow the fit severalfold.
        with threadpool_limits(1):
            best = _fit(picked["snr"].to_numpy(), picked["delay_s"].to_numpy())
        curves[str(phase)] = best.curves
        logger.info(
            "%s: %d delays, of which %.1f%% look like false picks; %d onsets were missed",
            *(name, len(picked), 100 * best.stray_share, len(part) - len(picked)),
        )
    if not curves:
        raise InputError(f"no phase has the {FEWEST_DELAYS} varied delays that a fit needs", source)
    description = f"GEV curves from {rows['delay_s'].count()} {source_type or 'pick'} delays"
    return PickErrorModel(curves, description)


def _fit(snr: np.ndarray, delay_s: np.ndarray) -> _Candidate:
    values, counts = np.unique(delay_s.round(9), return_counts=True)
    if counts.max() > max(3, 0.01 * delay_s.size) and values.size > 1:
        # Delays in whole samples would let the scale collapse onto one value, so each is spread
        # over its sample, in an even sequence that needs no seed.
        offsets = np.arange(delay_s.size) * (np.sqrt(5) - 1) / 2 % 1 - 0.5
        delay_s = delay_s + np.diff(values).min() * offsets
    # The sparse ends of the SNR range would steer a spline's ends, so it is level beyond these.
    low, high = np.quantile(np.log(snr), [0.005, 0.995])
    x = np.clip(np.log(snr), low, high)
    most = min(x.size / _DELAYS_PER_COEFFICIENT, np.unique(x.round(6)).size)
    fits = {size: _fit_splines(x, delay_s, size, True) for size in _SPLINE_SIZES if size <= most}
    size = min(fits, key=lambda size: fits[size].bic)
    # False picks must earn their place too, or they would take the GEV's own late tail.
    return min(fits[size], _fit_splines(x, delay_s, size, False), key=lambda fit: fit.bic)


def _basis(x: np.ndarray, size: int, at: np.ndarray) -> np.ndarray:
    """B-splines: they sum to one, so bounds on the coefficients bound the curve."""
    if size == 1:
        return np.ones((at.size, 1))
    degree = min(size - 1, 3)
    breaks = np.quantile(np.unique(x), np.linspace(0, 1, size - degree + 1))
    knots = np.pad(breaks, degree, mode="edge")
    return BSpline.design_matrix(at, knots, degree, extrapolate=True).toarray()


def _gev_terms(z: np.ndarray, shape: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The standard GEV density, and the slopes of its logarithm by z and by shape."""
    shape = np.where(np.abs(shape) < 1e-7, 1e-7, shape)
    inside = shape * z > -1 + 1e-9
    z = np.where(inside, z, 0)
    # The variable that has a Gumbel law. The density is nil long before the bound.
    gumbel = np.maximum(np.log1p(shape * z) / shape, -30)
    density = inside * np.exp(-(1 + shape) * gumbel - np.exp(-gumbel))
    slope, stretch = np.exp(-gumbel) - 1 - shape, 1 + shape * z
    return density, slope / stretch, slope * (z / stretch - gumbel) / shape - gumbel


def _fit_splines(x: np.ndarray, delay_s: np.ndarray, size: int, strays: bool) -> _Candidate:
    """Maximum likelihood, if `strays` with a share of false picks that fall anywhere."""
    shape_size = min(size, _MOST_SHAPE_COEFFICIENTS)
    basis, shape_basis = _basis(x, size, x), _basis(x, shape_size, x)
    # Summed splines with steps that are not negative: the scale cannot shrink as signals weaken.
    # Left free, it does so by chance at the weak end, where the misses thin the picks out.
    scale_basis = basis.cumsum(axis=1)
    low, middle, high = _local_quartiles(basis, delay_s)
    # A Gumbel law's quartiles are 1.57 scales apart, and its median is 0.37 above its location.
    unit = np.maximum((high - low) / 1.57, _SMALLEST_SCALE_S)
    stray_density = 1 / (2 * np.abs(delay_s - np.median(delay_s)).max())
    splits = np.cumsum([size, size, shape_size])

    def cost(parameters: np.ndarray) -> tuple[float, np.ndarray]:
        location, log_scale, shape, (log_share,) = np.split(parameters, splits)
        scale, share = np.exp(scale_basis @ log_scale), np.exp(log_share)
        z = (delay_s - basis @ (unit * location)) / scale
        density, by_z, by_shape = _gev_terms(z, shape_basis @ shape)
        total = (1 - share) * density / scale + share * stray_density
        own = (1 - share) * density / scale / total
        gradient = [
            -(own * by_z / scale) @ basis * unit,
            -(own * (1 + z * by_z)) @ scale_basis,
            (own * by_shape) @ shape_basis,
            [share * ((stray_density - density / scale) / total).sum()],
        ]
        return -np.log(total).mean(), -np.concatenate(gradient) / x.size

    steps = -np.diff(np.maximum.accumulate(np.log(unit)[::-1])[::-1], append=0)
    start = np.concatenate([middle / unit - 0.37, steps, np.zeros(shape_size), [-4.0]])
    bounds = [
        *[(None, None)] * size,
        *[(0, 15)] * (size - 1),
        (np.log(_SMALLEST_SCALE_S), np.log(1 / stray_density + 1)),
        *[(-_LARGEST_SHAPE, _LARGEST_SHAPE)] * shape_size,
        (np.log(_LEAST_STRAY_SHARE), np.log(_MOST_STRAY_SHARE if strays else _LEAST_STRAY_SHARE)),
    ]
    best = minimize(cost, start, jac=True, method="L-BFGS-B", bounds=bounds, tol=1e-9)
    location, log_scale, shape, (log_share,) = np.split(best.x, splits)
    nodes = np.linspace(x.min(), x.max(), 1 if size == 1 else _NODES)
    at_nodes = _basis(x, size, nodes)
    curves = DelayCurves(
        np.exp(nodes),
        at_nodes @ (unit * location),
        np.exp(at_nodes.cumsum(axis=1) @ log_scale),
        _basis(x, shape_size, nodes) @ shape,
    )
    bic = 2 * best.fun * x.size + (splits[-1] + strays) * np.log(x.size)
    return _Candidate(bic, curves, float(np.exp(log_share)))


def _local_quartiles(basis: np.ndarray, delay_s: np.ndarray) -> np.ndarray:
    """The quartiles of the delays under each basis function, shaped (3, function)."""
    levels = [0.25, 0.5, 0.75]
    return np.column_stack(
        [
            np.quantile(delay_s, levels, weights=row + 1e-12, method="inverted_cdf")
            for row in basis.T
        ]
    )

"""Figures of variograms and pick-error laws. Each draws on the axes it is given, or on new ones."""

from collections.abc import Mapping
from typing import TypeVar

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.stats import genextreme, norm

from bayesloc.errors.pick_errors import GEV, PickErrorModel
from bayesloc.errors.pick_fit import read_delays
from bayesloc.errors.variogram_fit import VariogramFit
from bayesloc.exceptions import InputError
from bayesloc.report.style import BLUE, GREY, VERMILION, axes_or_new, plain_log_labels

_MOST_POINTS = 4000
_SNR_BANDS = 4

Member = TypeVar("Member")


def _member(by_phase: Mapping[str, Member], phase: str) -> Member:
    if phase not in by_phase:
        raise InputError(f"nothing was fitted for {phase!r}, only for {', '.join(by_phase)}")
    return by_phase[phase]


def _picked(delays: pd.DataFrame, phase: str) -> pd.DataFrame:
    rows = read_delays(delays).dropna(subset="delay_s").sort_values("snr")
    return _member({str(name): part for name, part in rows.groupby("phase")}, phase)


def _quantile(law: GEV, probability: float | np.ndarray) -> np.ndarray:
    return genextreme.ppf(probability, -law.shape, law.location_s, law.scale_s)


def plot_variogram(fit: VariogramFit, phase: str, *, ax: Axes | None = None) -> Axes:
    """A phase's binned estimates, with its nested and copula curves.

    Examples
    --------
    >>> plot.variogram(measured, "Pn")
    """
    measured, kind, ax = _member(fit.phases, phase), fit.model.kind, axes_or_new(ax)
    bins = measured.bins[measured.bins["separation_km"] > 0]
    apart = np.geomspace(bins["separation_km"].min() / 1.5, bins["separation_km"].max() * 1.2, 200)
    copula = measured.copulas[0].copula
    sill = max(curve.sill_s2 for curve in measured.curves.values())
    top = np.clip(bins["semivariance_s2"].max(), sill, 3 * sill)
    wild = bins["semivariance_s2"] > top
    ax.plot(bins["separation_km"], bins["semivariance_s2"], "ko", ms=4, label="Binned medians")
    if wild.any():
        ax.plot(bins["separation_km"][wild], np.full(wild.sum(), top), "k^", label="Off the scale")
    ax.plot(apart, measured.curves["nested"](apart), color=BLUE, label="Nested structures")
    curve = measured.curves["copula"]
    label = f"{copula.name} copula, {copula.parameter:.2f}"
    ax.plot(
        apart, curve(np.minimum(apart, curve.separation_km[-1])), "--", c=VERMILION, label=label
    )
    ax.set(
        xscale="log",
        xlabel=f"{kind.capitalize()} separation (km)",
        ylabel="Semivariance (s²)",
        ylim=(0, 1.05 * top),
        title=f"{phase}: {measured.bins['n_pairs'].sum():,} pairs",
    )
    plain_log_labels(ax.xaxis)
    ax.legend(loc="best", frameon=False)
    return ax


def plot_delays(
    model: PickErrorModel, delays: pd.DataFrame, phase: str, *, ax: Axes | None = None
) -> Axes:
    """A phase's delays, from the table that was fitted, under the GEV's mean and central 90%.

    Examples
    --------
    >>> plot.delays(law, delays, "P")
    """
    curves, picked, ax = _member(model.curves, phase), _picked(delays, phase), axes_or_new(ax)
    shown = picked.sample(min(len(picked), _MOST_POINTS), random_state=0)
    snr = np.geomspace(picked["snr"].min() / 1.05, picked["snr"].max() * 1.05, 200)
    law = curves(snr)
    early, late = _quantile(law, 0.05), _quantile(law, 0.95)
    ax.plot(shown["snr"], shown["delay_s"], ".", color=GREY, ms=2, label="Picks")
    ax.fill_between(snr, early, late, color=BLUE, alpha=0.2, lw=0, label="GEV, 5% to 95%")
    ax.plot(snr, law.mean_s, color=VERMILION, label="GEV mean")
    # False picks lie seconds away, and would flatten everything else.
    margin = (late.max() - early.min()) / 4
    ax.set(
        xscale="log",
        xlabel="Signal-to-noise ratio (amplitude)",
        ylabel="Pick delay (s)",
        ylim=(early.min() - margin, late.max() + 2 * margin),
    )
    plain_log_labels(ax.xaxis)
    ax.legend(loc="upper right", frameon=False, markerscale=3)
    return ax


def plot_gev_parameters(model: PickErrorModel, phase: str, *, ax: Axes | None = None) -> Axes:
    """Location and scale against SNR, with the shape on a second axis.

    Examples
    --------
    >>> plot.gev_parameters(law, "P")
    """
    curves, ax = _member(model.curves, phase), axes_or_new(ax)
    snr = np.geomspace(curves.snr[0] / 1.05, curves.snr[-1] * 1.05, 200)
    law, right = curves(snr), ax.twinx()
    lines = [
        *ax.plot(snr, law.location_s, color=BLUE, label="Location"),
        *ax.plot(snr, law.scale_s, "--", color=VERMILION, label="Scale"),
        *right.plot(snr, law.shape, "k:", label="Shape (right axis)"),
    ]
    ax.set(
        xscale="log", xlabel="Signal-to-noise ratio (amplitude)", ylabel="Location and scale (s)"
    )
    plain_log_labels(ax.xaxis)
    right.set(ylabel="Shape ξ (no unit)", ylim=(-0.5, 0.5))
    right.legend(handles=lines, loc="best", frameon=False)
    return ax


def plot_delay_quantiles(
    model: PickErrorModel, delays: pd.DataFrame, phase: str, *, ax: Axes | None = None
) -> Axes:
    """A QQ plot for each band of SNR against the fitted GEV, and of all picks against a Gaussian.

    Each delay is mapped through its own fitted law to a normal score, so a good fit follows the
    diagonal. The Gaussian has the GEV's mean and standard deviation.

    Examples
    --------
    >>> plot.delay_quantiles(law, delays, "P")
    """
    curves, picked, ax = _member(model.curves, phase), _picked(delays, phase), axes_or_new(ax)
    snr, delay_s = picked["snr"].to_numpy(), picked["delay_s"].to_numpy()
    law = curves(snr)
    scores = norm.ppf(genextreme.cdf(delay_s, -law.shape, law.location_s, law.scale_s))
    limit = 4.0

    def draw(values: np.ndarray, style: str, colour: object, label: str) -> None:
        expected = norm.ppf((np.arange(values.size) + 0.5) / values.size)
        step = values.size // _MOST_POINTS + 1
        observed = np.sort(values).clip(-limit, limit)
        ax.plot(expected[::step], observed[::step], style, color=colour, label=label)

    ax.axline((0, 0), slope=1, color="black", lw=0.8)
    draw((delay_s - law.mean_s) / law.sd_s, "--", VERMILION, "Gaussian, all SNR")
    colours = colormaps["viridis"](np.linspace(0, 0.8, _SNR_BANDS))
    for band, colour in zip(np.array_split(np.arange(snr.size), _SNR_BANDS), colours, strict=True):
        draw(scores[band], "-", colour, f"GEV, SNR {snr[band[0]]:.3g} to {snr[band[-1]]:.3g}")
    ax.set(
        xlabel="Expected quantile (standard deviations)",
        ylabel="Observed quantile (standard deviations)",
        xlim=(-limit, limit),
        ylim=(-1.02 * limit, 1.02 * limit),
    )
    ax.legend(loc="upper left", frameon=False, fontsize="small")
    return ax


def variogram_figure(fit: VariogramFit) -> Figure:
    """One panel for each phase."""
    columns = min(len(fit.phases), 3)
    rows = -(-len(fit.phases) // columns)
    figure = Figure((4.6 * columns, 3.7 * rows), layout="constrained")
    for number, phase in enumerate(fit.phases, start=1):
        plot_variogram(fit, phase, ax=figure.add_subplot(rows, columns, number))
    return figure


def pick_error_figure(model: PickErrorModel, delays: pd.DataFrame) -> Figure:
    """One row for each phase: the delays, the parameters and the QQ plot."""
    figure = Figure((14, 4 * len(model.curves)), layout="constrained")
    panels = figure.subplots(len(model.curves), 3, squeeze=False)
    for phase, (left, middle, right) in zip(model.curves, panels, strict=True):
        plot_delays(model, delays, phase, ax=left).set_title(f"{phase}: delays")
        plot_gev_parameters(model, phase, ax=middle).set_title(f"{phase}: GEV parameters")
        plot_delay_quantiles(model, delays, phase, ax=right).set_title(f"{phase}: QQ plot")
    return figure

"""Figures of likelihood-ratio regions and of gridded residuals."""

from collections.abc import Callable
from os import PathLike
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import PathPatch
from matplotlib.path import Path

from bayesloc.confidence import contours
from bayesloc.confidence.regions import Mapped
from bayesloc.exceptions import InputError
from bayesloc.leastsq.ellipses import ellipsoid
from bayesloc.report.map_furniture import draw_geography
from bayesloc.report.projection import Projection
from bayesloc.report.style import VERMILION, axes_or_new
from bayesloc.results.chart import Chart

_LABELS = {"north_km": "North (km)", "east_km": "East (km)", "depth_km": "Depth (km)"}
_PANELS = {
    "map": "Map",
    "north_section": "North-south section",
    "east_section": "East-west section",
}


def _size(panels: int) -> tuple[float, float]:
    return (6.4, 5.6) if panels == 1 else (4.4 * panels, 4.6)


def save_figure(
    plot: Callable[..., Any], subject: Any, path: str | PathLike[str], panels: int = 1
) -> None:
    """Draw to a file, without pyplot and so without a display."""
    figure = Figure(figsize=_size(panels), layout="constrained")
    plot(subject, ax=figure.subplots(1, panels))
    figure.savefig(path, dpi=140)


def plot_region(region: Any, *, ax: Axes | None = None) -> Axes:
    """A result of `bayesloc.region`: a map beside the linear ellipse, or τ against depth.

    Examples
    --------
    >>> plot.region(region)
    """
    if region._mapped is None:
        raise InputError(f"event {region.event_id} has no region: {region.reason}")
    ax = axes_or_new(ax, figsize=_size(1))
    colours = mpl.colormaps["Blues"](np.linspace(0.65, 0.3, len(region.critical_tau)))
    (_draw_depth if region.of == "depth" else _draw_map)(ax, region, region._mapped, colours)
    title = f"Event {region.event_id}: {region.of}, {region.method} regions"
    ax.set_title(title, parse_math=False)
    ax.legend(fontsize="small", framealpha=0.9)
    return ax


def _draw_map(ax: Axes, region: Any, mapped: Mapped, colours: np.ndarray) -> None:
    levels = list(region.critical_tau)
    for level, colour in reversed(list(zip(levels, colours, strict=True))):
        pieces = contours.polygons(mapped.map_patches, region.critical_tau[level])
        rings = [Path(ring[:, ::-1], closed=True) for piece in pieces for ring in piece]
        label = f"{100 * level:.4g}%: {region.area_km2[level]:.3g} km²"
        ax.add_patch(PathPatch(Path.make_compound_path(*rings), fc=colour, lw=0.4, label=label))
    ax.autoscale_view()
    north, east = mapped.state[:2]
    shape = ellipsoid(mapped.linear_covariance, [0, 1], 2 * region.critical_tau[levels[-1]])
    angle = np.linspace(0, 2 * np.pi, 181)
    outline = shape.axes * shape.semi_axes @ [np.cos(angle), np.sin(angle)]
    label = f"linear, {100 * levels[-1]:.4g}%"
    ax.plot(east + outline[1], north + outline[0], "--", color=VERMILION, label=label)
    ax.plot(east, north, "k+", markersize=10, label="greatest likelihood")
    ax.margins(0.15)
    ax.set(xlabel=_LABELS["east_km"], ylabel=_LABELS["north_km"])
    ax.set_aspect("equal", adjustable="datalim")
    if "latitude" in region.best:
        draw_geography(ax, Projection(Chart.among(mapped.chart[:1]), in_km=True))


def _draw_depth(ax: Axes, region: Any, mapped: Mapped, colours: np.ndarray) -> None:
    highest = max(region.critical_tau.values()) + 3
    for number, (depths, tau) in enumerate(mapped.depth_profiles()):
        ax.plot(
            np.where(tau < highest + 1, tau, np.nan), depths, "k", label=None if number else "τ"
        )
    for rank, (level, critical) in reversed(list(enumerate(region.critical_tau.items()))):
        for number, span in enumerate(region.intervals_km[level]):
            label = None if number else f"{100 * level:.4g}%"
            ax.axhspan(*span, color=colours[rank], label=label, zorder=0)
        label = None if rank else "critical values"
        if mapped.curve is None:
            ax.axvline(critical, linestyle=":", color=VERMILION, label=label)
        else:
            ax.plot(mapped.curve[1][:, rank], mapped.curve[0], ":", color=VERMILION, label=label)
    ax.set(xlabel="Likelihood-ratio statistic τ", ylabel=_LABELS["depth_km"], xlim=(0, highest))
    ax.yaxis.set_inverted(True)


def plot_misfit(grid: Any, *, ax: Any = None) -> np.ndarray:
    """A result of `Fit.misfit_grid` on three axes: Δχ², its contour and the linear ellipsoid's.

    Examples
    --------
    >>> plot.misfit(fit.misfit_grid("ev03", nodes=21))
    """
    axes = np.asarray(axes_or_new(ax, 3, figsize=_size(3)))
    critical, image = grid.attrs["critical_delta_chi_squared"], None
    for panel, (name, title) in zip(axes, _PANELS.items(), strict=True):
        down, across = grid[name].dims
        panel.set(title=title, xlabel=_LABELS[across], ylabel=_LABELS[down])
        if 1 in grid[name].shape:
            panel.text(0.5, 0.5, "a coordinate is fixed", ha="center", transform=panel.transAxes)
            panel.set(xticks=[], yticks=[])
            continue
        x, y = grid[across].to_numpy(), grid[down].to_numpy()
        image = panel.pcolormesh(x, y, grid[name], cmap="Blues_r", vmin=0, vmax=4 * critical)
        panel.contour(x, y, grid[name], [critical], colors="k")
        panel.contour(x, y, grid[f"{name}_linear"], [critical], colors=VERMILION, linestyles="--")
        panel.plot(0, grid.attrs["hypocentre_depth_km"] if down == "depth_km" else 0, "w+")
        panel.yaxis.set_inverted(down == "depth_km")
    figure, percent = axes[0].figure, f"{100 * grid.attrs['level']:.4g}%"
    if image is not None:
        figure.colorbar(image, ax=list(axes), label="Δχ²", extend="max")
    handles = [
        Line2D([], [], color="k", label=f"non-linear, {percent}"),
        Line2D([], [], color=VERMILION, linestyle="--", label=f"linear, {percent}"),
    ]
    axes[0].legend(handles=handles, fontsize="small", framealpha=0.9)
    figure.suptitle(f"Event {grid.attrs['event_id']}: gridded residuals", parse_math=False)
    return axes

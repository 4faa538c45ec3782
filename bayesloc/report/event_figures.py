"""Figures of one event's posterior, and of a plane through several."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Ellipse
from matplotlib.ticker import MaxNLocator

from bayesloc.report import style
from bayesloc.report.map_furniture import draw_geography
from bayesloc.report.projection import Projection
from bayesloc.report.style import axes_or_new, scatter
from bayesloc.report.tables import length_unit, matched
from bayesloc.results.configurations import AS_GIVEN, SEPARATOR
from bayesloc.results.plane import Plane
from bayesloc.results.posterior import EventId, Posterior

_MARKERS = "os^Dv"
_LONGEST_LABEL = 60


def _dress(ax: Axes, result: Posterior, event: EventId, reference: Any, vertical: bool) -> None:
    unit, per_km = length_unit(result.events)
    if reference is not None:
        chart = result._cloud(event).chart
        known = matched(result.events.iloc[[result._row(event)]], reference)[1].iloc[0]
        north, east = chart.offsets(*known[list(chart.names)])
        place = per_km * np.array([east, known["depth_km"] if vertical else north])
        ax.plot(*place, "*", ms=13, mfc="white", mec=style.INK, label="Reference", zorder=5)
    ax.set_xlabel(f"East of the mean of event {event} ({unit})", parse_math=False)
    ax.set_ylabel(f"Depth ({unit})" if vertical else f"North of the mean ({unit})")
    if vertical:
        ax.yaxis.set_inverted(True)
    else:
        ax.set_aspect("equal", adjustable="datalim")
        draw_geography(ax, Projection(result._cloud(event).chart, in_km=True))


def density(
    result: Posterior, event: EventId, *, reference: Any = None, ax: Axes | None = None
) -> Axes:
    """An epicentre's posterior density, its 50% and 95% regions, and the Gaussian 90% ellipse.

    Examples
    --------
    >>> plot.density(result, "ev03")
    """
    estimate, row = result._density(event, result._cloud(event)), result._row(event)
    (unit, per_km), ax = length_unit(result.events), axes_or_new(ax)
    highest = max((patch.density.max() for patch in estimate.patches), default=1.0)
    levels = np.linspace(min(estimate.threshold(0.95) / 2, highest / 50), highest, 16) / per_km**2
    for patch in estimate.patches:
        north, east = per_km * np.moveaxis(patch.nodes(), -1, 0)
        limits = ax.dataLim.frozen()
        shading = ax.contourf(east, north, patch.density / per_km**2, levels, cmap="Blues")
        # The grid reaches far beyond the regions, which alone should set the frame.
        shading.sticky_edges.x.clear()
        shading.sticky_edges.y.clear()
        ax.dataLim.set(limits)
    if estimate.patches:
        bar = ax.figure.colorbar(shading, ax=ax, label=f"Probability per {unit}²", format="%.2g")
        bar.locator = MaxNLocator(5)
    else:
        ax.plot(0, 0, "o", color=style.BLUE, label="Fixed epicentre")
    for level, line in ((0.5, "-"), (0.95, "--")):
        rings = [ring for piece in estimate.polygons(level) for ring in piece]
        for number, ring in enumerate(rings):
            label = None if number else f"{level:.0%} region"
            ax.plot(*per_km * ring.T[::-1], line, color=style.INK, lw=1.1, label=label)
    fitted = result.events.iloc[row]
    width, height = 2 * per_km * fitted[["ellipse_minor_km", "ellipse_major_km"]]
    look: dict[str, Any] = {
        "fill": False,
        "color": style.VERMILION,
        "ls": ":",
        "lw": 1.5,
        "label": "90% ellipse",
    }
    ax.add_patch(Ellipse((0, 0), width, height, angle=-fitted["ellipse_azimuth_deg"], **look))
    _dress(ax, result, event, reference, vertical=False)
    ax.margins(0.1)
    ax.autoscale_view()
    style.legend_above(ax, 2)
    return ax


def configurations(
    result: Posterior,
    event: EventId,
    *,
    vertical: bool = False,
    reference: Any = None,
    ax: Axes | None = None,
) -> Axes:
    """An event's draws, coloured by their phase labels; with `vertical`, on an east-west section.

    The commonest configuration of each mode is shown, and then the commonest of the rest.

    Examples
    --------
    >>> plot.configurations(result, "ev03", vertical=True)
    """
    draws = result.draws(event).dropna(subset="configuration")
    shares = draws["configuration"].value_counts(normalize=True)
    leading = [part.mode().iloc[0] for _, part in draws.groupby("mode")["configuration"]]
    shown = list(dict.fromkeys([*leading, *shares.index[shares >= 0.01]]))[: len(_MARKERS)]
    changes: list[list[str]] = [[] if text == AS_GIVEN else text.split(SEPARATOR) for text in shown]
    common = [change for change in changes[0] if all(change in other for other in changes)]
    per_km, ax = length_unit(result.events)[1], axes_or_new(ax, figsize=(6.4, 5.6))
    places = per_km * draws[["east_km", "depth_km" if vertical else "north_km"]].to_numpy()
    for text, own, colour, marker in zip(shown, changes, style.CATEGORIES, _MARKERS, strict=False):
        label = SEPARATOR.join(c for c in own if c not in common)
        label = _shortened(label or ("no other change" if common else AS_GIVEN))
        chosen = places[draws["configuration"] == text]
        look: dict[str, Any] = {"marker": marker, "lw": 0, "alpha": 0.6, "zorder": 3 - shares[text]}
        scatter(ax, chosen, s=9, c=colour, label=f"{shares[text]:.0%}  {label}", **look)
    rest = ~draws["configuration"].isin(shown)
    if rest.any():
        label = f"{rest.mean():.0%}  other labels" if rest.mean() >= 0.005 else "<1%  other labels"
        scatter(ax, places[rest], s=6, c=style.GREY, lw=0, alpha=0.6, label=label, zorder=1)
    _dress(ax, result, event, reference, vertical)
    title = _shortened(f"In all those listed: {SEPARATOR.join(common)}") if common else None
    style.legend_above(ax, 1, title=title, title_fontsize=9, alignment="left")
    return ax


def _shortened(text: str) -> str:
    return text if len(text) <= _LONGEST_LABEL else text[: _LONGEST_LABEL - 1] + "…"


def thickness(plane: Plane, *, ax: Axes | None = None) -> Axes:
    """The posterior of a plane's true thickness, beside the thickness that the locations show.

    Examples
    --------
    >>> plot.thickness(result.plane())
    """
    unit, per_km = ("m", 1000.0) if plane.apparent_thickness_km < 1 else ("km", 1.0)
    ax, values = axes_or_new(ax), per_km * plane.draws["thickness_km"]
    ax.hist(values, 30, density=True, color=style.BLUE, label="True")
    ax.axvline(per_km * plane.apparent_thickness_km, color=style.VERMILION, label="Apparent")
    ax.axvline(per_km * plane.error_km, color=style.INK, ls="--", label="Typical location error")
    ax.set_xlabel(f"Standard deviation across the plane ({unit}); verdict: {plane.verdict}")
    ax.set(ylabel=f"Probability per {unit}", xlim=(0, None))
    style.legend_above(ax)
    return ax

"""Maps and depth sections of a whole result."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import CenteredNorm, LogNorm
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, MaxNLocator, MultipleLocator

from bayesloc.bulletin.bulletin import OK
from bayesloc.exceptions import InputError
from bayesloc.report import style
from bayesloc.report.colouring import colouring
from bayesloc.report.map_furniture import draw_geography, draw_ground, draw_scale_bar
from bayesloc.report.projection import Projection
from bayesloc.report.relief import ground_of
from bayesloc.report.style import axes_or_new, scatter
from bayesloc.report.tables import Located, judged_picks, length_unit, located_events, matched
from bayesloc.results.chart import Chart, position_names
from bayesloc.results.posterior import Posterior
from bayesloc.results.tables import ELLIPSE_LEVEL
from bayesloc.simulate.scoring import covariances

_MOST_NAMES = 40
_TOWARDS = {0.0: "North of", 90.0: "East of"}
_ANGLES = np.linspace(0, 2 * np.pi, 61)
_CIRCLE = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)])


def _dress_map(ax: Axes, result: Located, projection: Projection) -> None:
    ax.set(xlabel=projection.labels[0], ylabel=projection.labels[1])
    draw_ground(ax, projection, ground_of(result))
    draw_geography(ax, projection)
    draw_scale_bar(ax, projection)
    # Stretching a map of the globe to fill its frame would run it past the poles.
    is_global = projection.in_degrees and ax.dataLim.width > 100
    ax.set_aspect(projection.aspect, adjustable="box" if is_global else "datalim")
    ax.margins(0.08)
    ax.ticklabel_format(useOffset=False, style="plain")
    ax.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 2.5, 5, 10]))
    if is_global:
        ax.xaxis.set_major_locator(MultipleLocator(60))
        ax.set_ylim(np.clip(ax.get_ylim(), -90, 90).tolist())
    if projection.in_degrees:
        ax.xaxis.set_major_formatter(FuncFormatter(_longitude_label))


def _longitude_label(degrees: float, _: object) -> str:
    return f"{round(180 - (180 - degrees) % 360, 6):.10g}".replace("-", "−")


def _name_stations(ax: Axes, stations: pd.DataFrame, places: np.ndarray) -> None:
    if len(stations) <= _MOST_NAMES:
        room = np.ptp(ax.dataLim.get_points(), axis=0).max() * np.array([0.09, 0.05])
        for row in style.legible(places, room):
            style.name_point(ax, stations["station"].iloc[row], places[row])
        ax.update_datalim(places + room * [0, 1])  # The topmost name must fit the frame too.


def _draw_events(
    ax: Axes,
    events: pd.DataFrame,
    places: np.ndarray,
    rings: list[np.ndarray],
    before: tuple[np.ndarray, np.ndarray] | None,
    colour_by: str | None,
) -> None:
    """`before` holds the rows of `events` that have a reference, and its places."""
    size, faint = np.clip(1500 / len(events), 2, 18), np.clip(60 / len(events), 0.1, 0.8)
    if rings:
        label = f"{ELLIPSE_LEVEL:.0%} region"
        outlines = LineCollection(rings, colors=style.SKY, lw=0.7, alpha=faint, label=label)
        ax.add_collection(outlines, autolim=False)
        # One lost event's region must not set the scale.
        widths = np.array([np.ptp(ring, axis=0).max() for ring in rings])
        usual = np.flatnonzero(widths <= 3 * np.nanmedian(np.r_[widths, 0]))
        ax.update_datalim(np.vstack([places, *(rings[row] for row in usual)]))
    if before is not None:
        shifts = list(np.stack([before[1], places[before[0]]], axis=1))
        ax.add_collection(LineCollection(shifts, colors=style.INK, lw=0.6, alpha=faint))
        scatter(ax, before[1], s=1.5 * size, c=style.INK, marker="+", lw=0.7, label="Reference")
    good = (events["status"] == OK).to_numpy()
    shading = None if colour_by is None else colouring(events, colour_by)
    for chosen, colour, marker, label in (
        (good, style.BLUE, "o", "Located"),
        (~good, style.VERMILION, "D", "Status not ok"),
    ):
        if chosen.any():
            look: dict[str, Any] = {"c": colour, "lw": 0}
            if shading is not None:
                look = {"c": shading.values[chosen], "norm": shading.norm, "cmap": "viridis_r"}
                look |= {"edgecolors": style.INK, "lw": 0.2}
            marks = scatter(
                ax, places[chosen], s=size, marker=marker, label=label, zorder=3, **look
            )
    if shading is not None:
        ax.figure.colorbar(marks, ax=ax, label=shading.label, format="%g", shrink=0.8)


def epicentres(
    result: Located,
    *,
    reference: Any = None,
    regions: str | None = "ellipse",
    stations: bool = False,
    colour_by: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """A map of the events with their 90% regions.

    `reference` is a table of other origins, such as true ones or `result.starts`, from which the
    shifts are drawn. `regions` is "ellipse", "density" (for a result of `locate`) or None.
    Stations are drawn where they fall on the map; `stations=True` widens it to take in all.
    `colour_by` is "depth", "time" or "uncertainty".

    Examples
    --------
    >>> plot.epicentres(result, reference=result.starts, colour_by="time")
    """
    events = located_events(result)
    projection = Projection.around(events)
    places, rings = projection.place(events), []
    if regions == "ellipse":
        rings = list(places[:, None] + _CIRCLE @ projection.semi_axes(events))
    elif regions == "density" and isinstance(result, Posterior):
        for event in events["event_id"]:
            for piece in result.region(event, ELLIPSE_LEVEL)[ELLIPSE_LEVEL].polygons:
                rings += [projection.project(ring[:, 1], ring[:, 0]) for ring in piece]
    elif regions is not None:
        raise InputError(f'regions is "ellipse", "density" (after locate) or None, not {regions!r}')
    before = None
    if reference is not None:
        rows, known = matched(events, reference)
        before = rows, projection.place(known)
    ax = axes_or_new(ax)
    _draw_events(ax, events, places, rings, before, colour_by)
    sites = projection.place(result.stations)
    margin = 0.25 * np.ptp(ax.dataLim.get_points(), axis=0).max()
    near = (sites > ax.dataLim.min - margin) & (sites < ax.dataLim.max + margin)
    shown = near.all(axis=1) | stations
    if shown.any():
        scatter(ax, sites[shown], s=36, c=style.INK, marker="^", label="Station", zorder=4)
        _name_stations(ax, result.stations[shown], sites[shown])
    _dress_map(ax, result, projection)
    style.legend_above(ax, 4)
    return ax


def _frame_section(ax: Axes) -> None:
    """One scale on both axes. A flat cloud gets its spare room below it, not in the sky."""
    (left, top), (right, bottom) = ax.dataLim.get_points()
    margin = 0.05 * max(right - left, bottom - top) or 1.0
    width, height = right - left + 2 * margin, bottom - top + 2 * margin
    width, height = max(width, 0.8 * height), max(height, 0.5 * width)
    ax.set_xlim((left + right - width) / 2, (left + right + width) / 2)
    ax.set_ylim(top - margin + height, top - margin)
    ax.set_aspect("equal", adjustable="box")


def _draw_profile(ax: Axes, depth_at: Callable[[np.ndarray], np.ndarray]) -> None:
    """The ground, in the units of a section's axes."""
    (left, top), (right, bottom) = ax.dataLim.get_points()
    size = max(right - left, bottom - top)
    # Far above a small cluster, the ground would shrink it to a dot.
    above = depth_at(np.linspace(left, right, 201))
    ax.update_datalim([(left, depth) for depth in above if top - depth < size])
    along = (left + right) / 2 + size * np.linspace(-1.2, 1.2, 401)
    ax.add_artist(Line2D(along, depth_at(along), color=style.GROUND, label="Ground"))


def _azimuth_deg(events: pd.DataFrame, wanted: float | str) -> float:
    if not isinstance(wanted, str):
        return wanted
    if wanted not in ("along", "across"):
        raise InputError(f'azimuth_deg is a number, "along" or "across", not {wanted!r}')
    names = position_names(events)
    y, x = (events[name] for name in names)
    north, east = Chart.around(names, y, x).offsets(y, x).T
    along = round(np.degrees(np.arctan2(2 * north @ east, north @ north - east @ east)) / 2) % 180
    return float(along + (90 if wanted == "across" else 0))


def section(
    result: Located,
    *,
    azimuth_deg: float | str = 90.0,
    reference: Any = None,
    regions: bool = True,
    colour_by: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Events and their 90% ellipses on a vertical plane, with `azimuth_deg` to the right.

    In place of a number, "along" and "across" follow the long axis of the epicentres.

    Examples
    --------
    >>> plot.section(result, azimuth_deg="across")
    """
    events = located_events(result)
    azimuth_deg = _azimuth_deg(events, azimuth_deg)
    names, (unit, per_km) = position_names(events), length_unit(events)
    chart = Chart.around(names, events[names[0]], events[names[1]])
    angle = np.radians(azimuth_deg)
    view = per_km * np.array([[np.cos(angle), np.sin(angle), 0], [0, 0, 1]])

    def place(table: pd.DataFrame) -> np.ndarray:
        offsets = chart.offsets(table[names[0]], table[names[1]])
        return np.column_stack([offsets, table["depth_km"]]) @ view.T

    places, rings, before = place(events), [], None
    if regions:
        variances, axes = np.linalg.eigh(view @ np.nan_to_num(covariances(events)) @ view.T)
        lengths = np.sqrt(-2 * np.log(1 - ELLIPSE_LEVEL) * variances.clip(min=0))
        rings = list(places[:, None] + _CIRCLE @ (axes * lengths[:, None]).transpose(0, 2, 1))
    if reference is not None:
        rows, known = matched(events, reference)
        before = rows, place(known)
    ax = axes_or_new(ax)
    _draw_events(ax, events, places, rings, before, colour_by)
    if (ground := ground_of(result)) is not None:
        step = view[0, :2] / per_km**2
        _draw_profile(ax, lambda at: -per_km / 1000 * ground(*chart.position(np.outer(at, step))))
    towards = _TOWARDS.get(azimuth_deg, f"Towards {azimuth_deg:.0f}° from")
    ax.set(xlabel=f"{towards} the centre ({unit})", ylabel=f"Depth ({unit})")
    _frame_section(ax)
    style.legend_above(ax, 4)
    return ax


def locations(
    result: Located,
    *,
    reference: Any = None,
    azimuth_deg: float | str = 90.0,
    colour_by: str | None = None,
    ax: Any = None,
) -> np.ndarray:
    """The map, the `section` at an azimuth and the one at right angles to it, on three axes.

    Examples
    --------
    >>> plot.locations(result, azimuth_deg="along", colour_by="depth")
    """
    first = _azimuth_deg(located_events(result), azimuth_deg)
    ax = axes_or_new(ax, 3)
    epicentres(result, reference=reference, colour_by=colour_by, ax=ax[0])
    for panel, towards in zip(ax[1:], (first, (first + 90) % 180), strict=True):
        section(result, azimuth_deg=towards, reference=reference, colour_by=colour_by, ax=panel)
        panel.get_legend().remove()
    # The three have one colour scale, so the last bar serves them all.
    for marks in (*ax[0].collections, *ax[1].collections):
        if marks.colorbar is not None:
            marks.colorbar.remove()
    return ax


def _station_terms(result: Any, terms: list[str], phase: str | None) -> pd.DataFrame:
    """The rows of the first of `terms` that the result has, for a phase if one is named."""
    table = result.corrections
    present = [] if table is None else [term for term in terms if (table["term"] == term).any()]
    if not present:
        raise InputError(f"this result has no terms of the kind {' or '.join(terms)}")
    rows = table[table["term"] == present[0]]
    phases = rows["phase"].value_counts().index
    if phase is not None and phase not in phases:
        raise InputError(f"there are {present[0]} terms for {', '.join(phases)}, not {phase!r}")
    return rows[rows["phase"] == (phase or phases[0])]


def _draw_stations(ax: Axes, result: Located, values: pd.Series, label: str, **look: Any) -> Axes:
    stations = result.stations.join(values.rename("value"), on="station", how="inner")
    events = located_events(result)
    projection = Projection.around(events)
    places = projection.place(stations)
    size = np.clip(6000 / len(stations), 24, 110)
    scatter(ax, projection.place(events), s=5, c=style.GREY, lw=0, label="Events")
    marks = scatter(
        ax, places, s=size, c=stations["value"], marker="^", edgecolors=style.INK, lw=0.3, **look
    )
    beyond = stations["value"].max() > marks.norm.vmax or stations["value"].min() < marks.norm.vmin
    ax.figure.colorbar(
        marks, ax=ax, label=label, format="%g", extend="both" if beyond else "neither"
    )
    _name_stations(ax, stations, places)
    _dress_map(ax, result, projection)
    style.legend_above(ax, 4)
    return ax


def corrections(result: Located, *, phase: str | None = None, ax: Axes | None = None) -> Axes:
    """A map of the stations' travel-time corrections for a phase; by default the commonest.

    Examples
    --------
    >>> plot.corrections(result, phase="Pg")
    """
    rows = _station_terms(result, ["station_phase_total", "station_phase", "station"], phase)
    values = rows.groupby("station")["mean"].mean()
    # A label that a station's picks could have had, but did not get, has a term that means nothing.
    picks = judged_picks(result)
    seen = values.index.isin(picks["station"][picks["best_phase"] == rows["phase"].iloc[0]])
    values = values[seen] if seen.any() else values
    # What all stations share trades off against origin times, and would hide the pattern.
    label = f"{rows['phase'].iloc[0] or 'Station'} delay (s)"
    label += f", less the median of {values.median():+.2g} s"
    values -= values.median()
    scale = CenteredNorm(halfrange=values.abs().quantile(0.95) or None)
    return _draw_stations(axes_or_new(ax), result, values, label, cmap="RdBu_r", norm=scale)


def precisions(result: Located, *, phase: str | None = None, ax: Axes | None = None) -> Axes:
    """A map of each station's precision, shown as the typical standard deviation of its picks.

    Examples
    --------
    >>> plot.precisions(result, phase="Pg")
    """
    picks = judged_picks(result)
    picks = picks[~picks["outlier"]]
    chosen = phase or picks["best_phase"].mode().iloc[0]
    values = picks[picks["best_phase"] == chosen].groupby("station")["sd_s"].median()
    if values.empty:
        raise InputError(f"the picks are {', '.join(picks['best_phase'].unique())}, not {phase!r}")
    label = f"Standard deviation of {chosen} picks (s)"
    ax = _draw_stations(axes_or_new(ax), result, values, label, cmap="viridis_r", norm=LogNorm())
    bar = ax.collections[-1].colorbar
    if bar is not None:
        style.plain_log_labels(bar.ax.yaxis)
    return ax

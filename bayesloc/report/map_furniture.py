"""The ground, coastlines, borders and scale bar of a figure's map."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar

from bayesloc.report import geography, style
from bayesloc.report.projection import Projection
from bayesloc.report.relief import Ground, relief

_LOOKS: dict[str, dict[str, Any]] = {
    "coast": {"color": style.COAST, "lw": 0.8},
    "borders": {"color": style.GREY, "lw": 0.7, "ls": (0, (4, 2))},
}
_TRUE_SCALE_KM = 1_000.0  # on a wider map in degrees, the scale holds only at one latitude


def draw_geography(ax: Axes, projection: Projection) -> None:
    """Coastlines and borders about what has been drawn. They leave the frame as it is."""
    box = ax.dataLim.get_points()
    if not projection.width_km(box) >= geography.NARROWEST_KM:
        return
    found = geography.outlines(projection, geography.around(box, projection))
    for name, points in found._asdict().items():
        if len(points):
            # Names that begin with an underscore stay out of the legend.
            ax.add_artist(Line2D(*points.T, label=f"_{name}", zorder=0.5, **_LOOKS[name]))


def draw_ground(ax: Axes, projection: Projection, ground: Ground | None) -> None:
    """Contours of the ground's height in metres. They leave the frame as it is."""
    limits = ax.dataLim.frozen()
    found = relief(ground, projection, geography.around(limits.get_points(), projection))
    if found is None or np.nanmin(found.elevation_m) == np.nanmax(found.elevation_m):
        return
    contours = ax.contour(*found, 10, colors=style.GROUND, linewidths=0.5, zorder=0.4)
    contours.set_label("_ground")
    contours.sticky_edges.x.clear()
    contours.sticky_edges.y.clear()
    # A gap in the line would be sized for the frame as it is now, and not as it will be.
    for label in ax.clabel(contours, fmt="%g m", fontsize=7, inline=False, zorder=0.45):
        label.set(clip_on=True, in_layout=False, bbox={"fc": "white", "lw": 0, "pad": 0.5})
    ax.dataLim.set(limits)


def draw_scale_bar(ax: Axes, projection: Projection) -> None:
    width_km = projection.width_km(ax.dataLim.get_points())
    if not width_km > 0:
        return
    power = 10 ** math.floor(math.log10(width_km / 4))
    length_km = power * max(step for step in (1, 2, 5) if step == 1 or step * power <= width_km / 4)
    label = f"{length_km:,g} km" if length_km >= 1 else f"{1000 * length_km:g} m"
    if projection.in_degrees and width_km > _TRUE_SCALE_KM:
        latitude = projection.chart.y
        label += f" at {abs(latitude):.0f}°{'N' if latitude >= 0 else 'S'}"
    bar = AnchoredSizeBar(
        ax.transData,
        length_km / projection.km_per_unit[0],
        label,
        "lower left",
        pad=0.3,
        borderpad=0.4,
        sep=3,
        label_top=True,
        fontproperties={"size": 8},
    )
    bar.patch.set(alpha=0.7, lw=0)
    ax.add_artist(bar)

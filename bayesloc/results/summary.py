"""From draws to events.csv: moments, convergence, modes, region areas and relative errors."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesloc.bulletin.bulletin import OK, USED, Bulletin
from bayesloc.leastsq.batch import AT_EDGE
from bayesloc.results.chart import GEOGRAPHIC, Chart
from bayesloc.results.density import LEVELS, estimate_density
from bayesloc.results.diagnostics import rank_diagnostics
from bayesloc.results.modes import assign_modes
from bayesloc.results.stations import in_input_frame
from bayesloc.results.tables import event_table
from bayesloc.sampler.draws import OUTLIER, Draws

NOT_CONVERGED = "not_converged"
HIGHEST_R_HAT = 1.05
LOWEST_ESS = 100
# An event this many times more uncertain than the median would blur the centroid for all others.
_CENTROID_LIMIT = 5.0
_EVENTS_AT_ONCE = 64


class Cloud(NamedTuple):
    """One event's draws on a chart about their mean."""

    chart: Chart
    points: np.ndarray  # (chain, draw, 4): north, east and depth in km, and time in s

    @staticmethod
    def of(names: tuple[str, str], *coordinates: np.ndarray) -> "Cloud":
        """From draws of the two coordinates that `names` names, then of depth and time."""
        y, x, depth_km, time_s = coordinates
        chart = Chart.around(names, y, x)
        # Each coordinate is contiguous in memory, which makes sums over draws several times faster.
        points = np.array([*np.moveaxis(chart.offsets(y, x), -1, 0), depth_km, time_s])
        return Cloud(chart, np.moveaxis(points, 0, -1))


def summarize_events(bulletin: Bulletin, draws: Draws) -> pd.DataFrame:
    """The content of events.csv."""
    count = len(bulletin.events)
    sampled = np.flatnonzero(np.asarray(draws.event_status) == OK)
    mean, covariance = np.full((count, 4), np.nan), np.full((count, 4, 4), np.nan)
    r_hat, ess = np.full((2, count), np.nan)
    n_modes, areas = np.zeros(count, int), np.full((count, len(LEVELS)), np.nan)
    n_draws = draws.latitude.shape[0] * draws.latitude.shape[1]
    deviations, bases = np.empty((len(sampled), n_draws, 3), np.float32), []

    for first in range(0, len(sampled), _EVENTS_AT_ONCE):
        block = slice(first, first + _EVENTS_AT_ONCE)
        latitude, longitude, depth_km, time_s = (
            np.moveaxis(values[:, :, block], 2, 0).astype(float, order="C")
            for values in (draws.latitude, draws.longitude, draws.depth_km, draws.time_s)
        )
        position = in_input_frame(bulletin, latitude, longitude)
        (north_name, y), (east_name, x) = position.items()
        for i, event in enumerate(sampled[block]):
            chart, points = Cloud.of((north_name, east_name), y[i], x[i], depth_km[i], time_s[i])
            # Counting from a draw keeps a fixed coordinate exact, with a spread of exactly zero.
            flat = np.ascontiguousarray((points - points[0, 0]).reshape(-1, 4).T)
            shift = flat.mean(axis=1)
            flat -= shift[:, None]
            mean[event] = chart.y, chart.x, *(points[0, 0] + shift)[2:]
            if chart.names != GEOGRAPHIC:
                mean[event, :2] = latitude[i].mean(), longitude[i].mean()
            covariance[event] = flat @ flat.T / max(n_draws - 1, 1)
            deviations[first + i] = flat[:3].T
            bases.append(chart.basis[[1, 2, 0]] * [[1], [1], [-1]])
            r_hats, sizes = rank_diagnostics(points)
            r_hat[event], ess[event] = r_hats.max(), sizes.min()
            mode = assign_modes(points[..., :3])
            density = estimate_density(points[..., :2], mode, ess[event])
            n_modes[event] = mode.max() + 1
            areas[event] = [density.area_km2(level) for level in LEVELS]

    status = np.array(draws.event_status, dtype=object)
    status[(status == OK) & ~((r_hat <= HIGHEST_R_HAT) & (ess >= LOWEST_ESS))] = NOT_CONVERGED
    if draws.at_edge is not None:
        status[sampled[draws.at_edge]] = AT_EDGE
    relative = np.full((count, 3), np.nan)
    if len(sampled) > 1:
        relative[sampled] = _relative_sd(deviations, np.array(bases))
    picks = draws.picks
    table = event_table(
        bulletin,
        latitude=mean[:, 0],
        longitude=mean[:, 1],
        depth_km=mean[:, 2],
        time_s=mean[:, 3],
        covariance=covariance,
        status=status,
        residual_s=picks["residual_s"].to_numpy(float),
        pick_used=((picks["status"] == USED) & (picks["best_phase"] != OUTLIER)).to_numpy(),
    )
    return table.assign(
        r_hat=r_hat,
        ess=ess,
        n_modes=n_modes,
        **{f"area_{100 * level:.0f}_km2": areas[:, i] for i, level in enumerate(LEVELS)},
        **{
            f"relative_{axis}_sd_km": relative[:, i]
            for i, axis in enumerate(("north", "east", "depth"))
        },
    )


def _relative_sd(deviations: np.ndarray, bases: np.ndarray) -> np.ndarray:
    """The spread of each event about the centroid of the same draw.

    `deviations` from the means are shaped (event, draw, 3), each in the axes of its row of `bases`.
    """
    size = np.sqrt(np.einsum("eda,eda->e", deviations, deviations))
    typical = np.median(size[size > 0]) if size.any() else 0.0
    members = np.flatnonzero(size <= _CENTROID_LIMIT * typical)
    centroid = sum(deviations[event] @ bases[event] for event in members) / len(members)
    squares = [
        np.square(own - centroid @ basis.T).sum(axis=0)
        for own, basis in zip(deviations, bases, strict=True)
    ]
    return np.sqrt(np.array(squares) / max(deviations.shape[1] - 1, 1))

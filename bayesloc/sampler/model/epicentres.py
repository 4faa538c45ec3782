"""The default prior of an epicentre, given that the other events of its region lie close together.

Under the vague prior alone, an event with four or five picks spends much of its time far outside
the network, where it can call one of them false. This prior is wide enough to leave the shape of a
cluster alone. Like the scatter in depth, it never reaches the corrections.
"""

import numpy as np
import pandas as pd

from bayesloc import geodesy
from bayesloc.sampler.model.setup import Setup
from bayesloc.sampler.structures import DEPTH, EAST, NORTH

_WIDTH_IN_RADII = 2.0  # of the circle that holds half of the region's events
_LEAST_WIDTH = 0.1  # of the distance to an event's stations


def among_neighbours(setup: Setup) -> tuple[np.ndarray, np.ndarray]:
    """The means and precisions (event, 4) of the events' priors, with this one multiplied in."""
    events, region, solution = setup.problem.events, setup.corrections.region, setup.solution
    assert solution is not None
    position, mean = solution.position, events.prior_mean.copy()
    normal = geodesy.from_chart(events.chart, position[:, NORTH], position[:, EAST])
    centre = pd.DataFrame(normal).groupby(region).transform("median").to_numpy()
    centre = centre / np.linalg.norm(centre, axis=1, keepdims=True)
    centre_km = np.column_stack(geodesy.to_chart(events.chart, centre))

    # Rival minima count too, or a cluster would rule out its own mirror image.
    places_km = np.concatenate([position[:, None], setup.minima], axis=1)[..., :DEPTH]
    away_km = np.linalg.norm(places_km - centre_km[:, None], axis=2)
    radius_km = pd.Series(np.nanmax(away_km, axis=1)).groupby(region).transform("median").to_numpy()
    distance_km = setup.rows.groupby("event")["distance_km"].median().to_numpy()
    variance = (_WIDTH_IN_RADII * radius_km) ** 2 + (_LEAST_WIDTH * distance_km) ** 2
    # As in a law with heavy tails, an event far from the others is held by its picks alone.
    variance += away_km[:, 0] ** 2 + np.sum(solution.common_sd_km[:, :DEPTH] ** 2, axis=1)

    precision, others = setup.prior_precision.copy(), np.bincount(region)[region] - 1
    vague = np.where(events.placed, 0.0, precision[:, NORTH])
    added = vague * others**2 / (1 + vague * others**2 * variance)
    precision[:, :DEPTH] += added[:, None]
    share = np.divide(added, precision[:, NORTH], out=np.zeros(len(added)), where=added > 0)
    mean[:, :DEPTH] += share[:, None] * (centre_km - mean[:, :DEPTH])
    return mean, precision

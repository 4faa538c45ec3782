"""A result with geography: three events 20 km and an hour apart, towards 30° through Cape Point."""

import numpy as np

from bayesloc.geodesy import KM_PER_DEGREE
from tests.results.planted import gaussian_points, planted_result

CAPE_POINT = (-34.357, 18.497)


def cape_result(folder):
    """The ground is 1,000 m high there, and rises 10 m a km to the north.

    Each event started 0.1° to the north of its location, at a depth of 4 km.
    """
    points = gaussian_points(3, n_draws=200)
    points[..., :2] += np.outer([-20, 0, 20], [np.cos(np.pi / 6), np.sin(np.pi / 6)])
    result = planted_result(points, anchor=CAPE_POINT)
    north, east = (axis.ravel() for axis in np.meshgrid([-3, 3], [-3, 3]))
    table = np.c_[east + CAPE_POINT[1], north + CAPE_POINT[0], 1000 + 10 * KM_PER_DEGREE * north]
    np.savetxt(folder / "ground.xyz", table)
    result.run["settings"]["origins"]["topography"] = str(folder / "ground.xyz")
    result.starts = result.events[["event_id", "longitude"]].assign(
        latitude=result.events["latitude"] + 0.1, depth_km=4.0
    )
    return result

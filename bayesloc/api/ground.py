"""The topography that a run was given, read again for its maps."""

import logging

import numpy as np
import pandas as pd

from bayesloc import geodesy
from bayesloc.bulletin.bulletin import Bulletin
from bayesloc.exceptions import InputError
from bayesloc.report.relief import Ground
from bayesloc.results.chart import LOCAL, position_names


def read_ground(path: str | None, stations: pd.DataFrame) -> Ground | None:
    """`stations` is a result's table. None without a path, or if the file no longer serves."""
    if path is None:
        return None
    from bayesloc.io.earth.topography import read_topography

    names = position_names(stations)
    y, x = (stations[name].to_numpy(float) for name in names)
    origin_m = (float(y.mean()), float(x.mean())) if names == LOCAL else None

    def angles(y: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return (y, x) if origin_m is None else geodesy.from_local(y - origin_m[0], x - origin_m[1])

    latitude, longitude = angles(y, x)
    sites = stations.assign(latitude=latitude, longitude=longitude)
    try:
        topography = read_topography(
            path, Bulletin(pd.DataFrame(), sites, pd.DataFrame(), origin_m)
        )
    except InputError as error:
        logging.getLogger("bayesloc").warning("The maps lack the topography. %s", error)
        return None
    return lambda y, x: -1000 * topography.depth_km(*angles(y, x))

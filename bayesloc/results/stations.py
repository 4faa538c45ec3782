"""The table of stations: where each is, and how well its picks fit."""

import numpy as np
import pandas as pd

from bayesloc import geodesy
from bayesloc.bulletin.bulletin import USED, Bulletin


def in_input_frame(
    bulletin: Bulletin, latitude: np.ndarray, longitude: np.ndarray
) -> dict[str, np.ndarray]:
    """Positions by the names and in the frame that the input used; northward first."""
    if bulletin.local_origin_m is None:
        return {"latitude": latitude, "longitude": longitude}
    north_m, east_m = geodesy.to_local(latitude, longitude)
    return {
        "north_m": north_m + bulletin.local_origin_m[0],
        "east_m": east_m + bulletin.local_origin_m[1],
    }


def station_table(bulletin: Bulletin, picks: pd.DataFrame) -> pd.DataFrame:
    """The content of stations.csv, one row for each site, from the content of picks.csv."""
    stations = bulletin.stations
    used = (picks["status"] == USED).to_numpy()
    outlier = picks["probability_outlier"].fillna(0.0)
    rows = pd.DataFrame(
        {
            "site": bulletin.picks["site"],
            "event": bulletin.picks["event"],
            "outlier": outlier,
            "relabelled": (1 - outlier - picks["probability_as_given"]).clip(lower=0).fillna(0.0),
            "residual": picks["residual_s"],
            "square": picks["residual_s"].where(outlier <= 0.5) ** 2,
        }
    )[used]
    sites = rows.groupby("site")
    table = pd.DataFrame(
        {
            "station": stations["station"],
            **in_input_frame(bulletin, *stations[["latitude", "longitude"]].to_numpy(float).T),
            "elevation_m": stations["elevation_m"],
            "sensor_depth_m": stations["sensor_depth_m"],
        }
    )
    return table.assign(
        n_picks=sites.size().reindex(table.index, fill_value=0),
        n_events=sites["event"].nunique().reindex(table.index, fill_value=0),
        outlier_share=sites["outlier"].mean(),
        relabelled_share=sites["relabelled"].mean(),
        median_residual_s=sites["residual"].median(),
        rms_s=np.sqrt(sites["square"].mean()),
    )

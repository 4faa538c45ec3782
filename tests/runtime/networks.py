"""Simulated networks that have no station in common."""

import pandas as pd

from bayesloc.simulate.regional import simulate_regional


def network(prefix, n_events, longitude, n_stations=9):
    """Picks and stations, all of whose names start with the prefix."""
    data = simulate_regional(
        seed=n_events, n_events=n_events, n_stations=n_stations, longitude=longitude
    )
    picks = data.picks.assign(**{key: prefix + data.picks[key] for key in ("event_id", "station")})
    return picks, data.stations.assign(station=prefix + data.stations["station"])


def joined(*networks):
    """With the picks in the order of time, so that the networks' events alternate."""
    picks, stations = (pd.concat(tables) for tables in zip(*networks, strict=True))
    return picks.sort_values("time").reset_index(drop=True), stations

"""A large catalogue of clusters all over the globe, cheap enough for millions of picks."""

import numpy as np
import pandas as pd

from bayesloc import geodesy
from bayesloc.simulate import simulation
from bayesloc.simulate.readings import WAVES
from bayesloc.simulate.simulation import Simulation
from bayesloc.traveltime.earth import EarthModel
from bayesloc.traveltime.lookup import predict

PICKS_PER_EVENT = 30
_EVENTS_PER_CLUSTER = 250
_PICK_SD_S = np.array([0.25, 0.6])
_PATH_SD_S = np.array([0.6, 1.1])
# Path errors change with the source's position over about this distance.
_PATH_CORRELATION_KM = 500.0
_WAVES_IN_FIELD = 16
_FARTHEST_KM = 95 * geodesy.KM_PER_DEGREE


def _anywhere(random: np.random.Generator, count: int) -> np.ndarray:
    """Charts at uniformly random places."""
    latitude = np.degrees(np.arcsin(random.uniform(-1, 1, count)))
    return geodesy.charts_at(latitude, random.uniform(-180, 180, count))


def _stations(random: np.random.Generator, centres: np.ndarray, count: int) -> pd.DataFrame:
    """Two thirds of the stations stand within about 1,000 km of a cluster, the rest anywhere."""
    charts = _anywhere(random, count)
    regional = np.arange(2 * count // 3)
    charts[regional] = centres[regional % len(centres)]
    offsets = random.normal(0, 1, (2, count)) * random.uniform(50, 600, count)
    columns = simulation.geographic(charts, *offsets)
    elevation = np.round(random.uniform(0, 2000, count))
    return pd.DataFrame(
        {"station": simulation.names("ST", count), **columns, "elevation_m": elevation}
    )


def _choose_paths(
    random: np.random.Generator, distance_km: np.ndarray, n_events: int
) -> tuple[np.ndarray, np.ndarray]:
    """For a cluster's events, the event and the path (2 × site + wave) of each pick."""
    # Near stations are the likeliest to report, and P three times likelier than S.
    weight = np.outer((distance_km < _FARTHEST_KM) / (distance_km + 300) ** 1.5, [3, 1]).ravel()
    paths = np.flatnonzero(weight)
    race = random.standard_exponential((n_events, len(paths)), np.float32) / weight[paths]
    counts = 10 + random.geometric(1 / (PICKS_PER_EVENT - 10), n_events)
    last = np.sort(race, axis=1)[np.arange(n_events), np.minimum(counts, len(paths)) - 1]
    event, column = np.nonzero(race <= last[:, None])
    return event, paths[column]


def simulate_catalog(
    *,
    seed: int,
    n_events: int = 2000,
    n_stations: int | None = None,
    n_clusters: int | None = None,
    outlier_share: float = 0.03,
) -> Simulation:
    """First P and S in ak135, about 30 picks an event; `truth` also gives each event's `cluster`.

    Each station and wave has a delay that varies smoothly with the source's position, so it is
    nearly constant within a cluster and unrelated between distant ones. By default there is a
    cluster for every 250 events, and 100 stations plus six for each cluster.
    """
    n_clusters = max(round(n_events / _EVENTS_PER_CLUSTER), 1) if n_clusters is None else n_clusters
    n_stations = 100 + 6 * n_clusters if n_stations is None else n_stations
    simulation.check_options(
        {
            "clusters": (n_clusters, 1),
            "events": (n_events, n_clusters),
            "stations": (n_stations, 6 + 3 * n_clusters // 2),
        },
        {"outliers": outlier_share},
    )
    random, model = np.random.default_rng(seed), EarthModel("ak135")
    centres = _anywhere(random, n_clusters)
    stations = _stations(random, centres, n_stations)
    sizes = 1 + random.multinomial(n_events - n_clusters, random.dirichlet([3.0] * n_clusters))
    cluster = np.repeat(np.arange(n_clusters), sizes)
    epicentres = simulation.geographic(centres[cluster], *random.normal(0, 25, (2, n_events)))
    deep = random.uniform(40, 250, n_clusters) * (random.random(n_clusters) < 0.2)
    depth = deep[cluster] + random.uniform(2, 25, n_events)
    origin = random.permutation(simulation.origin_seconds(random, n_events))
    truth = simulation.truth_frame(epicentres, depth, origin).assign(cluster=cluster)

    charts = geodesy.charts_at(**epicentres)
    sites = geodesy.normals_at(stations["latitude"], stations["longitude"])
    # A sum of plane waves with random weights is a smooth random field.
    wavenumbers = random.normal(
        0, geodesy.EARTH_RADIUS_KM / _PATH_CORRELATION_KM, (3, _WAVES_IN_FIELD)
    )
    angles = charts[:, 0] @ wavenumbers
    features = np.hstack([np.cos(angles), np.sin(angles)]) / np.sqrt(_WAVES_IN_FIELD)
    weights = random.standard_normal((2 * n_stations, 2 * _WAVES_IN_FIELD))
    parts = []
    for centre, first, size in zip(centres, np.cumsum(sizes) - sizes, sizes, strict=True):
        event, path = _choose_paths(random, geodesy.distance_km(centre[0], sites), size)
        parts.append(
            (first + event, path, np.einsum("ij,ij->i", features[first + event], weights[path]))
        )
    event, path, path_error = (np.concatenate(part) for part in zip(*parts, strict=True))

    site, wave = np.divmod(path.astype(np.int32), 2)
    tables, (time, distance) = model.tables(stations, ("P1", "S1")), np.empty((2, len(event)))
    bounds = np.searchsorted(event, np.arange(n_events + 1)).tolist()
    for index, chart in enumerate(charts):
        predict(
            tables,
            chart,
            0.0,
            0.0,
            depth[index],
            site,
            wave,
            bounds[index],
            bounds[index + 1],
            time,
            distance,
        )
    time += _PATH_SD_S[wave] * np.sqrt(np.minimum(distance / 1000, 1)) * path_error
    time += random.normal(0, 0.2, n_stations)[site]
    time += random.normal(0, _PICK_SD_S[wave] * random.lognormal(0, 0.3, n_stations)[site])
    outlier = random.random(len(event)) < outlier_share
    time += outlier * random.uniform(5, 40, len(event)) * random.choice([-1, 1, 1, 1], len(event))
    picks = simulation.pick_frame(
        truth, stations, event, site, WAVES[wave], np.round(origin[event] + time, 3)
    )
    return Simulation(picks, stations, truth, np.where(outlier, "", WAVES[wave]), model)

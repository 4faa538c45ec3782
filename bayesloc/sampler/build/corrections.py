"""The correction terms and their default priors.

Block 0 holds Myers's terms, and fields that correlate neighbouring stations. The other blocks let
the corrections vary with the source.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesloc import geodesy
from bayesloc.errors.variogram import load_variogram
from bayesloc.sampler.build.block import FIXED, Block, TermSet, pack_blocks, pack_terms
from bayesloc.sampler.build.fields import RANGE_RATIOS, FieldBasis, field_basis
from bayesloc.sampler.build.neighbourhoods import Neighbourhood, find_neighbourhoods
from bayesloc.sampler.build.scales import log_normal_prior, model_error_s, scale_prior
from bayesloc.sampler.prediction import offsets
from bayesloc.sampler.structures import Blocks, Terms
from bayesloc.settings import CorrectionSettings, for_phase

# Prior medians of the spreads, as shares of the model error; their squares sum to about one.
_STATION_SHARE, _PATH_SHARE, _FIELD_SHARE, _EVENT_SHARE = 0.4, 0.5, 0.5, 0.1
_SPREAD_LOG_SD = 0.8
_SHIFT_IN_MODEL_ERRORS = 3.0
# How far a phase's speed may be off. The deep mantle's is known much better than the crust's.
_SHALLOW_SPEED_ERROR, _DEEP_SPEED_ERROR = 0.04, 0.003
_SHALLOW = ("Pg", "Pb", "Pn", "Sg", "Sb", "Sn", "Lg")
_CRUSTAL = ("Pg", "Pb", "Sg", "Sb", "Lg")
_SATURATION_KM = 1500.0  # beyond this, rays leave the uneven upper mantle and errors stop growing
_GROWTH_PRIOR = (0.5, 0.3, 0.0, 1.25)
_TAIL_PRIOR = (np.log(5.0), 0.7, np.log(2.0), np.log(100.0))
_RANGE_SHARE, _RANGE_LOG_SD = 0.5, 1.0  # of the typical distance to the stations
_FEWEST_CORRELATED_STATIONS = 5
_NODE_SPEED_ERROR = 0.02  # over one lattice spacing
_NODE_GROWTH = 0.5
FIELDS = ("all phases", "crustal phases", "other phases")


class Corrections(NamedTuple):
    """The terms, with what a chain needs to start and what the summary needs to name them."""

    blocks: Blocks
    terms: Terms
    base_sd: np.ndarray  # each term's prior sd when its spread and every other factor is one
    shift_mean_s: np.ndarray
    groups: pd.DataFrame  # `term` and `key`, which name each spread
    event_group: int
    range_km: np.ndarray


@dataclass
class _Spreads:
    """The groups of terms that share a spread, numbered as they are first asked for."""

    priors: dict[tuple[str, str], tuple[float, ...]] = field(default_factory=dict)

    def group(self, term: str, key: str, prior: tuple[float, ...]) -> int:
        self.priors.setdefault((term, key), prior)
        return list(self.priors).index((term, key))

    def around(self, term: str, key: str, median: float) -> int:
        return self.group(term, key, log_normal_prior(median, _SPREAD_LOG_SD))


@dataclass
class _Planner:
    """Draws up blocks. `paths` and `phases` are as `describe_paths` gives them."""

    rows: pd.DataFrame
    paths: pd.DataFrame
    phases: pd.DataFrame
    sites: np.ndarray
    sources: np.ndarray
    settings: CorrectionSettings
    spreads: _Spreads = field(default_factory=_Spreads)

    def __post_init__(self) -> None:
        self.first_row = offsets(self.rows["event"].to_numpy(), len(self.sources))
        self.shear, self.crustal = (
            self.phases["shear"].to_numpy(),
            self.phases["name"].isin(_CRUSTAL).to_numpy(),
        )
        self.path_site, self.path_label = (
            self.paths["site"].to_numpy(),
            self.paths["label"].to_numpy(),
        )
        self.row_path, self.row_travel_s, self.row_distance_km = (
            self.rows[name].to_numpy() for name in ("path", "travel_s", "distance_km")
        )
        self.correlated = self.settings.correlated_terms
        if self.correlated is None:
            self.correlated = self.settings.station_phase_terms

    def _fields(
        self, events: np.ndarray, sites: np.ndarray, distance_km: np.ndarray, term: str
    ) -> tuple[FieldBasis | None, TermSet]:
        fewest = 2 if self.settings.correlated_terms else _FEWEST_CORRELATED_STATIONS
        if not self.correlated or len(sites) < fewest:
            return None, TermSet(np.zeros(0))
        typical_km = max(float(np.median(distance_km)), 1e-3)
        basis = field_basis(self.sources[events].mean(axis=0), self.sites[sites], typical_km)
        groups = [self.spreads.around(term, name, _FIELD_SHARE) for name in FIELDS]
        size = basis.functions.shape[1]
        return basis, TermSet(np.ones(len(FIELDS) * size), np.repeat(groups, size))

    def _loadings(self, station: np.ndarray, error_s: np.ndarray, label: np.ndarray) -> np.ndarray:
        crustal = self.crustal[label]
        return np.column_stack([station, error_s, error_s * crustal, error_s * ~crustal])

    def whole(self) -> Block:
        """Block 0."""
        settings, paths, phases = self.settings, self.paths, self.phases
        sites, station = np.unique(self.path_site, return_inverse=True)
        events, label = np.arange(len(self.sources)), self.path_label
        distance_km = paths["distance_km"].to_numpy()
        basis, fields = self._fields(events, sites, self.row_distance_km, "correlated_spread")

        shift_sd, slope_sd, path_groups = np.zeros((3, len(phases)))
        for index, phase in enumerate(phases.itertuples()):
            shift_sd[index] = for_phase(
                settings.phase_shift_sd_s, phase.name, _SHIFT_IN_MODEL_ERRORS * phase.model_error_s
            )
            deep = phase.name not in _SHALLOW and phase.distance_km > _SATURATION_KM
            speed_error = _DEEP_SPEED_ERROR if deep else _SHALLOW_SPEED_ERROR
            slope_sd[index] = for_phase(
                settings.phase_slope_sd_s_per_km, phase.name, speed_error * phase.slowness
            )
            gamma = for_phase(settings.station_phase_precision_prior, phase.name, None)
            prior = scale_prior(gamma, _PATH_SHARE * phase.model_error_s, _SPREAD_LOG_SD)
            on = settings.station_phase_terms
            path_groups[index] = (
                self.spreads.group("station_phase_spread_s", phase.name, prior) if on else FIXED
            )
        station_group = FIXED
        if settings.station_terms:
            median_s = _STATION_SHARE * float(
                np.median(phases["model_error_s"].to_numpy()[self.rows["label"]])
            )
            prior = scale_prior(settings.station_precision_prior, median_s, _SPREAD_LOG_SD)
            station_group = self.spreads.group("station_spread_s", "", prior)

        def log_ratio(km: np.ndarray, typical_km: np.ndarray | float) -> np.ndarray:
            ratio = np.minimum(km, _SATURATION_KM) / np.clip(typical_km, 1e-6, _SATURATION_KM)
            return np.log(ratio.clip(0.05, 20))

        station_km = np.bincount(station, distance_km) / np.bincount(station)
        stations_on, paths_on, heavy = (
            settings.station_terms,
            settings.station_phase_terms,
            settings.heavy_tails,
        )
        terms = (
            TermSet(shift_sd * settings.phase_shifts),
            TermSet(slope_sd * settings.phase_slopes),
            fields,
            TermSet(
                np.full(len(sites), float(stations_on)),
                station_group,
                log_ratio(station_km, float(np.median(self.row_distance_km))) * stations_on,
                heavy and stations_on,
            ),
            TermSet(
                np.full(len(paths), float(paths_on)),
                path_groups.astype(int)[label],
                log_ratio(distance_km, phases["distance_km"].to_numpy()[label]) * paths_on,
                heavy and paths_on,
            ),
        )
        loading = self._loadings(np.ones(len(paths)), paths["model_error_s"].to_numpy(), label)
        return Block(
            events,
            np.ones(len(events)),
            station,
            np.arange(len(paths)),
            label,
            loading,
            basis,
            terms,
        )

    def part(self, neighbourhood: Neighbourhood, level: int) -> Block:
        """The block of a region or of a lattice's node."""
        events, weights, spacing_km = neighbourhood
        rows = np.concatenate([np.arange(*self.first_row[event : event + 2]) for event in events])
        keys, slot = np.unique(self.row_path[rows], return_inverse=True)
        sites, station = np.unique(self.path_site[keys], return_inverse=True)
        label = self.path_label[keys]
        travel_s = np.bincount(slot, self.row_travel_s[rows]) / np.bincount(slot)
        error_s = model_error_s(travel_s, self.shear[label])
        phase_error_s = self.phases["model_error_s"].to_numpy()
        if np.isinf(spacing_km):
            term, scale = "region_spread", "region"
            basis, fields = self._fields(events, sites, self.row_distance_km[rows], term)
            slot_sd, shift_sd = _PATH_SHARE * error_s, _PATH_SHARE * phase_error_s
        else:
            term, scale = "source_spread", f"lattice {level}"
            basis, fields = None, TermSet(np.zeros(0))
            shift_sd = np.minimum(
                _NODE_SPEED_ERROR * spacing_km * self.phases["slowness"].to_numpy(), phase_error_s
            )
            slot_sd = shift_sd[label] * (error_s / phase_error_s[label]) ** _NODE_GROWTH
        kinds = ("phase", "station", "P path", "S path")
        shift, common, *by_wave = (
            self.spreads.around(term, f"{scale} {kind}", 1.0) for kind in kinds
        )
        terms = (
            TermSet(shift_sd, shift),
            TermSet(np.zeros(len(shift_sd))),
            fields,
            TermSet(np.ones(len(sites)), common),
            TermSet(slot_sd, np.array(by_wave)[self.shear[label].astype(int)]),
        )
        # P and S to one station cross the same rock, so its term loads each by its own size.
        return Block(
            events,
            weights,
            station,
            keys,
            label,
            self._loadings(slot_sd, error_s, label),
            basis,
            terms,
        )


def _apply_variogram(paths: pd.DataFrame, phases: pd.DataFrame, source: str) -> float:
    """Take the model errors from a variogram's sills; gives the range of the commonest phase."""
    model = load_variogram(source)
    curves = [model.for_phase(name) for name in phases["name"]]
    sill_s = np.sqrt([curve.sill_s2 for curve in curves])
    paths["model_error_s"] *= (sill_s / phases["model_error_s"].to_numpy())[paths["label"]]
    phases["model_error_s"] = sill_s
    return curves[int(np.bincount(paths["label"]).argmax())].range_km


def build_corrections(
    rows: pd.DataFrame,
    paths: pd.DataFrame,
    phases: pd.DataFrame,
    stations: pd.DataFrame,
    sources: np.ndarray,
    depth_km: np.ndarray,
    event_terms: bool,
    settings: CorrectionSettings,
) -> Corrections:
    """`sources` are the normals of the starting epicentres."""
    typical_km = max(float(rows["distance_km"].median()), 1e-3)
    expected_range_km = _RANGE_SHARE * typical_km
    if settings.variogram is not None:
        paths, phases = paths.copy(), phases.copy()
        expected_range_km = _apply_variogram(paths, phases, settings.variogram)
    sites = geodesy.normals_at(stations["latitude"], stations["longitude"])
    planner = _Planner(rows, paths, phases, sites, sources, settings)
    levels = [[planner.whole()]]
    spreads = planner.spreads
    first_groups = len(spreads.priors)
    if settings.source_terms or (settings.source_terms is None and settings.station_phase_terms):
        distance_km = rows.groupby("event")["distance_km"].median().to_numpy()
        found = find_neighbourhoods(sources, depth_km, distance_km, bool(settings.source_terms))
        levels += [
            [planner.part(part, level) for part in parts] for level, parts in enumerate(found)
        ]
    event_median_s = _EVENT_SHARE * float(phases["model_error_s"].min())
    event_group = spreads.around("event_spread_s", "", event_median_s) if event_terms else FIXED

    blocks = pack_blocks(levels, paths["private"].to_numpy() & settings.station_phase_terms)
    frame, field_log_sd = pack_terms([block for level in levels for block in level])
    groups = pd.DataFrame(list(spreads.priors), columns=["term", "key"])
    log_distance = np.array(frame["log_distance"][: blocks.first_term[1]], float)
    grows = settings.distance_growth and log_distance.any()
    range_km = RANGE_RATIOS * typical_km
    terms = Terms(
        group=np.array(frame["group"], np.int32),
        log_distance=log_distance if grows else np.zeros(0),
        heavy=np.flatnonzero(frame["heavy"]),
        field=np.flatnonzero(frame["field"]),
        field_log_sd=field_log_sd,
        range_log_prior=-((np.log(range_km / expected_range_km) / _RANGE_LOG_SD) ** 2) / 2,
        spread_prior=np.array(list(spreads.priors.values())).reshape(-1, 4),
        group_field=np.array(
            [
                FIELDS.index(key) if term == "correlated_spread" else -1
                for term, key in spreads.priors
            ],
            np.int64,
        ),
        first_groups=first_groups,
        growth_prior=np.array(_GROWTH_PRIOR),
        tail_prior=np.array(_TAIL_PRIOR),
        slope_mean=np.array(
            [for_phase(settings.phase_slope_mean_s_per_km, name, 0.0) for name in phases["name"]]
        )
        * settings.phase_slopes,
    )
    shift_mean_s = (
        np.array([for_phase(settings.phase_shift_mean_s, name, 0.0) for name in phases["name"]])
        * settings.phase_shifts
    )
    return Corrections(
        blocks, terms, np.array(frame["sd"]), shift_mean_s, groups, event_group, range_km
    )

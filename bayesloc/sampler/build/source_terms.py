"""The blocks after the first: corrections that vary with the source, by region and on lattices."""

import numpy as np

from bayesloc.sampler.build.block import Block, TermSet
from bayesloc.sampler.build.fields import FIELDS
from bayesloc.sampler.build.neighbourhoods import Neighbourhood, find_neighbourhoods
from bayesloc.sampler.build.paths import Survey
from bayesloc.sampler.build.term_priors import PATH_SHARE, Spreads, plan_fields
from bayesloc.sampler.prediction import offsets
from bayesloc.settings import CorrectionSettings

_SPEED_ERROR = 0.02  # of the rock within one lattice spacing
_GROWTH = 0.5
_KINDS = ("phase", "station", "P path", "S path")


def source_blocks(
    survey: Survey,
    settings: CorrectionSettings,
    spreads: Spreads,
    sites: np.ndarray,
    sources: np.ndarray,
    depth_km: np.ndarray,
) -> list[list[Block]]:
    """The blocks of each level that has any. A level's spreads are numbered consecutively."""
    if not (
        settings.station_phase_terms if settings.source_terms is None else settings.source_terms
    ):
        return []
    first_row = offsets(survey.rows["event"].to_numpy(), len(sources))
    row_ray, row_km = (survey.rows[name].to_numpy() for name in ("ray", "distance_km"))
    ray_site, ray_label = (survey.rays[name].to_numpy() for name in ("site", "label"))
    error_s, slowness, phase_km, shear = (
        survey.phases[name].to_numpy()
        for name in ("model_error_s", "slowness", "distance_km", "shear")
    )

    def block(neighbourhood: Neighbourhood, level: int) -> Block:
        events, weights, spacing_km = neighbourhood
        rows = np.concatenate([np.arange(*first_row[event : event + 2]) for event in events])
        keys, slot = np.unique(row_ray[rows], return_inverse=True)
        used, station = np.unique(ray_site[keys], return_inverse=True)
        label, distance_km = ray_label[keys], np.bincount(slot, row_km[rows]) / np.bincount(slot)
        name = f"lattice {level}" if level else "region"
        shift, common, *by_wave = (
            spreads.around("source_spread", f"{name} {kind}", 1.0) for kind in _KINDS
        )
        basis, fields, loading = None, TermSet(np.zeros(0)), np.zeros((len(keys), len(FIELDS)))
        shift_sd = np.minimum(_SPEED_ERROR * spacing_km * slowness, PATH_SHARE * error_s)
        if level == 0:
            typical_km = float(np.median(row_km[rows]))
            slots = (station, label, distance_km)
            basis, fields, loading = plan_fields(
                survey,
                settings,
                spreads,
                "region_spread",
                sources[events],
                sites[used],
                slots,
                typical_km,
            )
        slot_sd = (
            shift_sd[label] * (distance_km / phase_km[label].clip(1e-6)).clip(0.05, 2) ** _GROWTH
        )
        terms = (
            TermSet(shift_sd, shift),
            TermSet(np.zeros(len(shift_sd))),
            fields,
            TermSet(np.ones(len(used)), common),
            TermSet(slot_sd, np.where(shear[label], by_wave[1], by_wave[0])),
        )
        # P and S to one station cross the same rock, so its term loads each by its own size.
        return Block(
            events, weights, station, keys, label, np.column_stack([slot_sd, loading]), basis, terms
        )

    distance_km = survey.rows.groupby("event")["distance_km"].median().to_numpy()
    levels = find_neighbourhoods(sources, depth_km, distance_km, forced=bool(settings.source_terms))
    return [[block(part, level) for part in parts] for level, parts in enumerate(levels) if parts]

"""Lists the terms that are solved for and moved together: smooth ones, and some of block 0."""

import numpy as np

from bayesloc.sampler.model.block import Block, path_design
from bayesloc.sampler.model.paths import PICK, Survey
from bayesloc.sampler.model.source_terms import SmoothPlan
from bayesloc.sampler.structures import Blocks, Smooth

# The first are factored in every sweep, and the second only in warm-up.
_MOST_STATIC_TERMS, _MOST_OFFSETS = 400, 2000


def _most_felt(arrivals: np.ndarray, offered: np.ndarray, most: int) -> np.ndarray:
    return np.sort(np.flatnonzero(offered)[np.argsort(-arrivals[offered], kind="stable")[:most]])


def pack_smooth_terms(plan: SmoothPlan, static: Block, blocks: Blocks, survey: Survey) -> Smooth:
    """The terms of block 0 that most picks depend on are moved together with the smooth ones.

    So are the offsets of differential times, which let each group of like waveforms move alone.
    """
    design, count = path_design(blocks, len(survey.phases)), len(plan.terms.sd)
    arrivals = (design != 0).T @ np.bincount(survey.rows["path"], survey.rows["primary"])
    arrivals[: 2 * len(survey.phases)] = np.inf
    on = np.concatenate([terms.sd for terms in static.terms]) > 0
    is_offset = (survey.paths["component"] != PICK).to_numpy()
    is_offset = np.pad(is_offset, (len(on) - len(is_offset), 0))
    offsets = _most_felt(arrivals, is_offset, _MOST_OFFSETS)
    followers = _most_felt(arrivals, on & ~is_offset, _MOST_STATIC_TERMS)
    design = design[:, np.append(offsets, followers)]
    slopes, steady = len(survey.phases) + np.arange(len(survey.phases)), count + len(offsets)
    return Smooth(
        *plan[:5],
        term=np.concatenate([blocks.first_term[-1] + np.arange(count), offsets, followers]),
        steady=steady,
        slope_unknown=np.where(
            np.isin(slopes, followers), steady + np.searchsorted(followers, slopes), -1
        ),
        first_entry=design.indptr.astype(np.int64),
        entry_unknown=count + design.indices.astype(np.int64),
        entry_loading=design.data.astype(float),
    )

"""Errors of a whole-Earth model in the rock around the sources, as a series in azimuth.

Every distant ray in one direction crosses the same such rock. The first harmonic is therefore a
shift of the sources, which only near stations can reveal; the higher ones tell how large it may be.
"""

import numpy as np

from bayesloc.sampler.model.block import TermSet
from bayesloc.sampler.model.paths import Survey
from bayesloc.sampler.model.term_priors import Spreads
from bayesloc.sampler.structures import EAST, NORTH

_REACH_KM, _SLOWNESS_ERROR = 200.0, 0.004
_HARMONICS = np.arange(1, 5)


def plan_near_source_terms(
    survey: Survey, spreads: Spreads, gradient: np.ndarray
) -> tuple[np.ndarray, TermSet]:
    """`Smooth.row_function` and its coefficients' priors, given the gradient of each row's time."""
    slowness = np.nan_to_num(gradient[:, NORTH] + 1j * gradient[:, EAST])
    within_s = np.abs(slowness) * _REACH_KM * np.tanh(survey.rows["distance_km"].values / _REACH_KM)
    waves = np.exp(1j * np.angle(slowness)[:, None] * _HARMONICS) / np.sqrt(_HARMONICS)
    functions = within_s[:, None] * np.hstack([waves.real, waves.imag])
    group = spreads.around("slowness_spread", "near the source", _SLOWNESS_ERROR)
    return functions.astype(np.float32), TermSet(np.ones(functions.shape[1]), group)

"""Errors of a whole-Earth model's travel-time curves, as smooth functions of the distance.

A phase's shift and slope are straight, and a real crust bends the curves. The bend would otherwise
be read as depth. Crustal and deeper waves, P and S, each have a Gaussian process in the log of
distance.
"""

import numpy as np

from bayesloc.sampler.model.block import TermSet
from bayesloc.sampler.model.paths import Survey
from bayesloc.sampler.model.scales import model_error_s
from bayesloc.sampler.model.term_priors import Spreads

_SHARES = {"crustal waves": 0.6, "other waves": 0.25}  # of the model error
_KNOTS = np.log(20_000.0) - 0.7 * np.arange(13)  # of the distance in km, down to a few km
_NEGLIGIBLE = 0.05  # the height of a function that no row needs


def plan_curve_terms(survey: Survey, spreads: Spreads) -> tuple[np.ndarray, TermSet]:
    """`Smooth.row_function` and its coefficients' priors."""
    label = survey.rows["label"].to_numpy()
    shear, crustal = (survey.phases[name].to_numpy()[label] for name in ("shear", "crustal"))
    place = np.log(survey.rows["distance_km"].to_numpy(np.float32).clip(np.exp(_KNOTS[-1])))
    bumps = np.exp(-(((place[:, None] - _KNOTS) / (_KNOTS[0] - _KNOTS[1])) ** 2), dtype=np.float32)
    bumps /= np.linalg.norm(bumps, axis=1, keepdims=True)
    error_s = np.nan_to_num(model_error_s(survey.rows["travel_s"], shear)).astype(np.float32)
    functions, groups = [], []
    for (name, share), of_kind in zip(_SHARES.items(), (crustal, ~crustal), strict=True):
        for rows in (of_kind & ~shear, of_kind & shear):
            needed = bumps[rows].max(axis=0, initial=0) > _NEGLIGIBLE
            functions.append(bumps[:, needed] * (error_s * rows)[:, None])
            groups += [spreads.around("curve_spread", name, share) for _ in np.flatnonzero(needed)]
    return np.hstack(functions), TermSet(np.ones(len(groups)), np.array(groups))

"""Errors of the model that look just like a motion of all the events, so that no pick reveals them.

Their functions must match the tangents exactly, or the picks would seem to tell the two apart. So
they are planned empty, as the last row functions, and filled in once the anchors are found.
"""

import numpy as np
import pandas as pd

from bayesloc.sampler.model.block import FIXED, TermSet
from bayesloc.sampler.model.paths import PICK
from bayesloc.sampler.model.scales import SPEED_ERROR
from bayesloc.sampler.structures import DEPTH, TIME, Problem


def last_term(problem: Problem) -> tuple[int, np.ndarray]:
    """The last of these terms, and a view of its function."""
    smooth = problem.smooth
    unknown = len(smooth.event_index) + smooth.row_function.shape[1] - 1
    return smooth.term[unknown], smooth.row_function[:, -1]


def plan_apparent_shift(rows: pd.DataFrame) -> tuple[np.ndarray, TermSet]:
    """How far from its place a tight cluster may seem to lie, in km, by the pattern within it.

    Relative times feel that place only through the angles of the rays, which no model predicts
    well enough to match their precision.
    """
    sd_km = np.full(TIME, SPEED_ERROR * rows["distance_km"].median())
    return np.zeros((len(rows), TIME), np.float32), TermSet(sd_km, np.full(TIME, FIXED))


def fill_apparent_shift(problem: Problem, paths: pd.DataFrame) -> None:
    """Only the picks of paths whose terms join the smooth move keep their say in where it is.

    Any other path would hold the whole cluster still.
    """
    stop, path = problem.blocks.first_term[1], problem.rows.key[0]
    joins = np.isin(np.arange(stop - len(paths), stop), problem.smooth.term)
    placing = joins & (paths["component"] == PICK).to_numpy()
    gradient = pd.DataFrame(problem.anchors.tangent[:, :TIME])
    gradient -= gradient.groupby(path).transform("mean") * placing[path][:, None]
    problem.smooth.row_function[:, -TIME:] = gradient.fillna(0.0)


def plan_anisotropy(rows: pd.DataFrame) -> tuple[np.ndarray, TermSet]:
    """By what share vertical waves are slower than level ones, beyond what the model says.

    Flat anomalies and fine layers make them so. To sensors on one level, it stretches all depths.
    """
    terms = TermSet(np.array([SPEED_ERROR]), np.array([FIXED]))
    return np.zeros((len(rows), 1), np.float32), terms


def fill_anisotropy(problem: Problem, below_sensor_km: np.ndarray) -> None:
    _, function = last_term(problem)
    function[:] = np.nan_to_num(problem.anchors.tangent[:, DEPTH] * below_sensor_km)

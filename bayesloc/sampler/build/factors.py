"""The families of Gamma precision factors, and the cells of arrivals that share them."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesloc.sampler.build.scales import scale_prior
from bayesloc.sampler.structures import BY_EVENT, BY_PATH, Factors
from bayesloc.settings import NoiseSettings, for_phase

# A phase's precision has the prior of one pick with this share of the model error. It is weak and
# errs on the small side, because a Gamma prior acts as a floor on the sd and has no ceiling.
_PICK_SHARE_OF_MODEL_ERROR = 0.15
_PHASE_SHAPE = 0.5
# The factors of a family vary by about half their mean.
_VARIATION, _VARIATION_LOG_SD = 0.5, 0.7


class Precisions(NamedTuple):
    """The factors, each row's cells, and a frame naming the `term`, `site`, `label` and `event`."""

    factors: Factors
    cell: np.ndarray
    names: pd.DataFrame


def _number(frame: pd.DataFrame, columns: list[str]) -> tuple[np.ndarray, pd.DataFrame]:
    """Which of the distinct values of `columns` each line has, and those values."""
    if not columns:
        return np.zeros(len(frame), np.int64), pd.DataFrame(index=[0])
    groups = frame.groupby(columns)
    return groups.ngroup().to_numpy(), groups.size().index.to_frame(index=False)


def build_factors(
    rows: pd.DataFrame, phases: pd.DataFrame, stated_sd_s: float, settings: NoiseSettings
) -> Precisions:
    """`phases` has each label's `name` and typical `model_error_s`."""
    event_columns = ["event", "label"] if settings.event_phase_factors else ["event"]
    (path_cell, paths), (event_cell, events) = (
        _number(rows, ["site", "label"]),
        _number(rows, event_columns),
    )
    first_cell = np.cumsum([0, len(paths), len(events)])
    phase_columns = ["label"] if settings.phase_factors else []
    offered = [
        ("phase_precision", True, BY_PATH, phase_columns, None),
        (
            "station_precision",
            settings.station_factors,
            BY_PATH,
            ["site"],
            settings.station_shape_prior,
        ),
        (
            "station_phase_precision",
            settings.station_phase_factors,
            BY_PATH,
            ["site", "label"],
            settings.station_phase_shape_prior,
        ),
        (
            "event_precision",
            settings.event_factors,
            BY_EVENT,
            ["event"],
            settings.event_shape_prior,
        ),
        (
            "event_phase_precision",
            settings.event_phase_factors,
            BY_EVENT,
            event_columns,
            settings.event_shape_prior,
        ),
    ]
    families = [family for family in offered if family[1]]
    factor_of_cell = np.zeros((len(families), first_cell[-1]), np.int32)
    first_factor, names = [0], []
    for family, (term, _, partition, columns, _) in enumerate(families):
        factor, keys = _number(paths if partition == BY_PATH else events, columns)
        factor_of_cell[family, first_cell[partition] : first_cell[partition + 1]] = (
            first_factor[-1] + factor
        )
        first_factor.append(first_factor[-1] + len(keys))
        names.append(keys.assign(term=term))

    pick_sd_s = (_PICK_SHARE_OF_MODEL_ERROR * phases["model_error_s"]).clip(upper=stated_sd_s)
    phase_prior = np.array(
        [
            for_phase(settings.phase_precision_prior, name, (_PHASE_SHAPE, _PHASE_SHAPE * sd**2))
            for name, sd in zip(phases["name"], pick_sd_s, strict=True)
        ]
    )
    labels = (
        names[0]["label"].to_numpy() if settings.phase_factors else [phase_prior[:, 1].argmin()]
    )
    factors = Factors(
        first_cell=first_cell,
        first_factor=np.array(first_factor),
        partition=np.array([family[2] for family in families]),
        factor_of_cell=factor_of_cell,
        phase_prior=phase_prior[labels],
        shape_prior=np.array(
            [scale_prior(family[4], _VARIATION, _VARIATION_LOG_SD) for family in families]
        ),
    )
    cell = np.array([path_cell, len(paths) + event_cell], np.int32)
    return Precisions(factors, cell, pd.concat(names, ignore_index=True))

"""Typical distances and model errors of a bulletin's paths and labels, which scale the priors."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesloc.bulletin.phases import wave_type
from bayesloc.errors.variogram import load_variogram
from bayesloc.sampler.model.scales import model_error_s

PICK = -1  # in place of a component of differential times
CRUSTAL = ("Pg", "Pb", "Sg", "Sb", "Lg")


@dataclass(frozen=True)
class Survey:
    """Frames with `travel_s` and `distance_km` at the starting locations.

    Attributes
    ----------
    rows
        As `Candidates.rows`, with `event`, `site`, `component`, `path` and `ray`.
    rays
        Each `site` and `label` that some row has.
    paths
        The rays again, but each `component` of differential times is a path of its own.
    phases
        Each label's `name`, `slowness`, `model_error_s`, and whether it is `shear` and `crustal`.
    range_km
        The correlation range of the user's variogram, if there is one.
    """

    rows: pd.DataFrame
    rays: pd.DataFrame
    paths: pd.DataFrame
    phases: pd.DataFrame
    range_km: float | None


def survey_paths(rows: pd.DataFrame, labels: tuple[str, ...], variogram: str | None) -> Survey:
    """A `variogram`'s sills replace the default model errors."""
    measures = ["travel_s", "distance_km"]
    by_ray, by_path = rows.groupby(["site", "label"]), rows.groupby(["site", "label", "component"])
    rows = rows.assign(ray=by_ray.ngroup(), path=by_path.ngroup())
    rays, paths = (
        groups[measures].mean().astype(float).reset_index() for groups in (by_ray, by_path)
    )
    paths["precision"] = by_path["precision"].sum().to_numpy()
    paths["private"] = (by_path["event"].min() == by_path["event"].max()).to_numpy()

    # A label is described by the arrivals that bear its name, if there are any.
    telling = rows[rows["primary"] | ~rows.groupby("label")["primary"].transform("any")]
    typical = telling.groupby("label")[measures].median().astype(float)
    phases = typical.reindex(range(len(labels))).fillna(typical.median()).assign(name=labels)
    phases["shear"] = [wave_type(label) == "S" for label in labels]
    phases["crustal"] = phases["name"].isin(CRUSTAL)
    phases["slowness"] = phases["travel_s"] / phases["distance_km"].clip(lower=1e-6)
    phases["model_error_s"] = model_error_s(phases["travel_s"], phases["shear"])
    if variogram is None:
        return Survey(rows, rays, paths, phases, None)
    curves = [load_variogram(variogram).for_phase(name) for name in labels]
    phases["model_error_s"] = np.sqrt([curve.sill_s2 for curve in curves])
    return Survey(rows, rays, paths, phases, curves[telling["label"].mode()[0]].range_km)

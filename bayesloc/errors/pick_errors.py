"""Pick delays as generalized extreme value (GEV) laws that change with signal-to-noise ratio.

A delay d has the distribution function exp(-(1 + ξz)^(-1/ξ)), with z = (d - location) / scale. A
positive shape ξ gives a heavy late tail; SciPy's `genextreme` calls -ξ its shape.
"""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gamma

from bayesloc.bulletin.phases import wave_type
from bayesloc.errors.stored import FilePath, read_document, write_document
from bayesloc.exceptions import InputError
from bayesloc.shipped import by_name

ANY_PHASE = "all"
# The variance is infinite from ξ = 1/2.
SHAPE_LIMIT = 0.5
# Below this |ξ| the formulas for the moments cancel, and their Gumbel limits are as good.
_GUMBEL_SHAPE = 1e-5


class GEV(NamedTuple):
    """The law of each pick's delay; NaN where there is none."""

    location_s: np.ndarray
    scale_s: np.ndarray
    shape: np.ndarray

    @property
    def mean_s(self) -> np.ndarray:
        """How late the pick is on average."""
        gumbel, shape = self._away_from_zero()
        factor = np.where(gumbel, np.euler_gamma, (gamma(1 - shape) - 1) / shape)
        return self.location_s + self.scale_s * factor

    @property
    def sd_s(self) -> np.ndarray:
        """The standard deviation of the delay."""
        gumbel, shape = self._away_from_zero()
        variance = (gamma(1 - 2 * shape) - gamma(1 - shape) ** 2) / shape**2
        return self.scale_s * np.sqrt(np.where(gumbel, np.pi**2 / 6, variance))

    def _away_from_zero(self) -> tuple[np.ndarray, np.ndarray]:
        gumbel = np.abs(self.shape) < _GUMBEL_SHAPE
        return gumbel, np.where(gumbel, 0.1, self.shape)


@dataclass(frozen=True, eq=False)
class DelayCurves:
    """GEV parameters at nodes of SNR: linear in log SNR between them, constant outside."""

    snr: np.ndarray
    location_s: np.ndarray
    scale_s: np.ndarray
    shape: np.ndarray

    def __post_init__(self) -> None:
        for field in fields(self):
            values = np.array(getattr(self, field.name), dtype=float)
            object.__setattr__(self, field.name, values)
            if values.ndim != 1 or values.shape != self.snr.shape or values.size == 0:
                raise InputError(f"{field.name} needs one value for each SNR")
            if not np.isfinite(values).all():
                raise InputError(f"{field.name} must hold finite numbers")
        if self.snr[0] <= 0 or (np.diff(self.snr) <= 0).any():
            raise InputError("the SNR nodes must be positive and increase")
        if self.scale_s.min() <= 0 or self.shape.max() >= SHAPE_LIMIT:
            raise InputError(f"GEV scales must be positive, and shapes below {SHAPE_LIMIT}")

    def __call__(self, snr: ArrayLike) -> GEV:
        """The laws at amplitude ratios; NaN where the ratio is missing or not positive."""
        ratio = np.asarray(snr, dtype=float)
        at = np.log(np.where(ratio > 0, ratio, np.nan))
        curves = (self.location_s, self.scale_s, self.shape)
        values = (np.interp(at, np.log(self.snr), curve) for curve in curves)
        return GEV(*(np.where(np.isnan(at), np.nan, value) for value in values))


@dataclass(frozen=True)
class PickErrorModel:
    """Delay curves by phase. A phase without its own takes those of "P" or "S", then "all"."""

    curves: Mapping[str, DelayCurves]
    description: str = ""

    def __post_init__(self) -> None:
        if not self.curves:
            raise InputError("a pick-error model needs curves for at least one phase")

    def __call__(self, phase: ArrayLike, snr: ArrayLike) -> GEV:
        """The law of each pick's delay; NaN where it has no SNR or its phase has no curves."""
        names, ratio = np.broadcast_arrays(np.asarray(phase, dtype=str), np.asarray(snr, float))
        parameters = np.full((3, *ratio.shape), np.nan)
        for name in np.unique(names).tolist():
            choices = (name, wave_type(name), ANY_PHASE) if name else (ANY_PHASE,)
            if key := next((key for key in choices if key in self.curves), None):
                rows = names == name
                parameters[:, rows] = self.curves[key](ratio[rows])
        return GEV(*parameters)

    def save(self, path: FilePath) -> None:
        """Write the JSON file that `load_pick_errors` and `--pick-errors` read."""
        phases = {
            phase: {field.name: getattr(curves, field.name).tolist() for field in fields(curves)}
            for phase, curves in self.curves.items()
        }
        write_document(path, "pick errors", {"description": self.description, "phases": phases})


def load_pick_errors(source: FilePath | PickErrorModel) -> PickErrorModel:
    """Read "aic", or a file written by `PickErrorModel.save` or `bayesloc errors picks`."""
    if isinstance(source, PickErrorModel):
        return source
    with read_document(by_name("pick_errors", source), "pick errors") as document:
        curves = {
            phase: DelayCurves(*(entry[field.name] for field in fields(DelayCurves)))
            for phase, entry in document["phases"].items()
        }
        return PickErrorModel(curves, document.get("description", ""))

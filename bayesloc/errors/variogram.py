"""Variograms: how the variance of travel-time errors grows with separation, for each phase."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from bayesloc.bulletin.phases import wave_type
from bayesloc.errors.stored import FilePath, read_document, read_text, write_document
from bayesloc.exceptions import InputError
from bayesloc.shipped import FOLDER, by_name

GENERIC_PATH = FOLDER / "variogram" / "generic.json"
KINDS = ("station", "event")
_REGIONAL = {"Pg", "Pb", "Pn", "Sg", "Sb", "Sn", "Lg"}
# The same relative error in velocity delays an S wave by Vp/Vs times as much as a P wave.
_S_TO_P_VARIANCE = 3.0


@dataclass(frozen=True, eq=False)
class Variogram:
    """Half the variance of the difference of two errors, against their separation.

    The curve is linear between its nodes and equals `sill_s2`, the variance of one error, beyond
    the last. The first node is at 0 km and holds the nugget: the part that no neighbour shares.
    """

    separation_km: np.ndarray
    semivariance_s2: np.ndarray
    sill_s2: float

    def __post_init__(self) -> None:
        for name in ("separation_km", "semivariance_s2"):
            object.__setattr__(self, name, np.array(getattr(self, name), dtype=float))
        object.__setattr__(self, "sill_s2", float(self.sill_s2))
        separation, semivariance = self.separation_km, self.semivariance_s2
        if separation.ndim != 1 or separation.shape != semivariance.shape or separation.size < 2:
            raise InputError("a variogram needs two or more separations, each with a semivariance")
        if not np.isfinite([*separation, *semivariance, self.sill_s2]).all():
            raise InputError("a variogram's values must be finite numbers")
        if separation[0] != 0 or (np.diff(separation) <= 0).any():
            raise InputError("a variogram's separations must start at 0 km and increase")
        if self.sill_s2 <= 0 or semivariance.min() < 0 or semivariance.max() > self.sill_s2:
            raise InputError("a variogram's semivariances must lie between 0 and a positive sill")

    def __call__(self, separation_km: ArrayLike) -> np.ndarray:
        """The semivariance, in s², of two different places this far apart."""
        return np.interp(
            np.asarray(separation_km, dtype=float),
            self.separation_km,
            self.semivariance_s2,
            right=self.sill_s2,
        )

    @property
    def nugget_s2(self) -> float:
        """The variance that even the nearest neighbour does not share."""
        return float(self.semivariance_s2[0])

    @property
    def range_km(self) -> float:
        """The separation at which the covariance has fallen to 1/e of sill minus nugget."""
        level = self.sill_s2 - (self.sill_s2 - self.nugget_s2) / np.e
        beyond = np.flatnonzero(self.semivariance_s2 >= level)
        if beyond.size == 0:
            return float(self.separation_km[-1])
        around = slice(max(beyond[0] - 1, 0), beyond[0] + 1)
        return float(np.interp(level, self.semivariance_s2[around], self.separation_km[around]))


@dataclass(frozen=True)
class VariogramModel:
    """Variograms by phase. `kind` says whether they are over station or event separation."""

    curves: Mapping[str, Variogram]
    kind: str = "station"
    description: str = ""

    def __post_init__(self) -> None:
        if not self.curves:
            raise InputError("a variogram model needs a curve for at least one phase")
        if self.kind not in KINDS:
            raise InputError(f"a variogram's kind is 'station' or 'event', not {self.kind!r}")

    def for_phase(self, phase: str) -> Variogram:
        """The phase's own curve, or else that of the most similar phase, scaled between P and S."""
        if phase in self.curves:
            return self.curves[phase]
        wave = wave_type(phase)

        def likeness(name: str) -> tuple[bool, bool, bool]:
            same_range = (name in _REGIONAL) == (phase in _REGIONAL)
            return same_range, wave_type(name) == wave, name in ("P", "Pn", "S", "Sn")

        name = max(self.curves, key=likeness)
        curve = self.curves[name]
        factor = _S_TO_P_VARIANCE ** ((wave == "S") - (wave_type(name) == "S"))
        return Variogram(
            curve.separation_km, factor * curve.semivariance_s2, factor * curve.sill_s2
        )

    def save(self, path: FilePath) -> None:
        """Write the JSON file that `load_variogram` and `--variogram` read."""
        curves = {
            phase: {
                "sill_s2": curve.sill_s2,
                "separation_km": curve.separation_km.tolist(),
                "semivariance_s2": curve.semivariance_s2.tolist(),
            }
            for phase, curve in self.curves.items()
        }
        content = {"kind": self.kind, "description": self.description, "phases": curves}
        write_document(path, "variogram", content)


def load_variogram(source: FilePath | VariogramModel, *, kind: str = "station") -> VariogramModel:
    """Read "generic", a file written by `VariogramModel.save`, or iLoc's variogram.model.

    A model of another `kind` is refused, since its separations mean something else.
    """
    if isinstance(source, VariogramModel):
        model, path = source, None
    else:
        path = GENERIC_PATH if source == "generic" else by_name("variogram", source)
        text = read_text(path)
        model = _read_json(path) if text.lstrip().startswith("{") else _read_iloc(text, path)
    if model.kind != kind:
        cause = f"this variogram is over {model.kind} separation; one over {kind}s is needed"
        raise InputError(cause, path)
    return model


def _read_json(path: FilePath) -> VariogramModel:
    with read_document(path, "variogram") as document:
        curves = {
            phase: Variogram(curve["separation_km"], curve["semivariance_s2"], curve["sill_s2"])
            for phase, curve in document["phases"].items()
        }
        return VariogramModel(curves, document["kind"], document.get("description", ""))


def _read_iloc(text: str, path: FilePath) -> VariogramModel:
    """The sample count, the sill and the largest separation, a line each; then the samples."""
    rows: list[list[float]] = []
    for number, line in enumerate(text.splitlines(), start=1):
        if not (words := line.partition("#")[0].split()):
            continue
        try:
            rows.append([float(word) for word in words])
            if len(words) != (1 if len(rows) <= 3 else 2):
                raise ValueError
        except ValueError:
            cause = f"is neither a bayesloc variogram nor iLoc's variogram.model: {line[:60]!r}"
            raise InputError(cause, path, number) from None
    if len(rows) < 5:
        raise InputError("holds no variogram: fewer than two samples", path)
    (count,), (sill,), (reach_km,) = rows[:3]
    separation, semivariance = np.array(rows[3:]).T
    if count != separation.size:
        raise InputError(f"announces {count:g} samples but holds {separation.size}", path)
    try:
        whole = Variogram(separation, np.minimum(semivariance, sill), sill)
        nodes = np.append(separation[separation < reach_km], min(reach_km, separation[-1]))
        nodes = np.unique(nodes)
        curve = Variogram(nodes, whole(nodes), sill)
    except InputError as error:
        raise InputError(str(error), path) from error
    return VariogramModel({"P": curve}, description=f"iLoc variogram {Path(path).name}")

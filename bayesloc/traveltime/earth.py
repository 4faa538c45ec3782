"""Whole-Earth models: ak135, iasp91, and .tvel or .nd files, tabulated once and then cached."""

import logging
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

from bayesloc.exceptions import InputError
from bayesloc.traveltime import cache, cells
from bayesloc.traveltime.spherical import ANTIPODE_KM, PhaseTable, SphericalModel

if TYPE_CHECKING:
    from bayesloc.traveltime.taup_rays import RaySource

BUILT_IN = ("ak135", "iasp91")
SUFFIXES = (".tvel", ".nd")
_DISTANCE_NODES = 640
_BUILDERS = ("earth", "spherical", "cells", "taup_rays", "taup_tables", "ellipticity", "water")

logger = logging.getLogger("bayesloc")


class EarthModel(SphericalModel):
    """A built-in model by name, or the .tvel or .nd file at a path."""

    def __init__(self, model: str | Path = "ak135") -> None:
        self.name = str(model)
        if self.name in BUILT_IN:
            content = self.name.encode()
        elif Path(model).suffix in SUFFIXES and Path(model).is_file():
            content = Path(model).read_bytes()
        else:
            raise InputError(f"not {' or '.join(BUILT_IN)}, nor a .tvel or .nd file", model)
        self._folder = cache.entry_folder(self.name, _BUILDERS, content)
        self._axis, self.distance_scale = cells.distance_axis(ANTIPODE_KM, _DISTANCE_NODES)
        outline = cache.load_arrays(self._folder / "outline.npz")
        if outline is None:
            outline = self._rays.outline()
            cache.save_arrays(self._folder / "outline.npz", outline)
        # Under a sea, the tables are those of the solid Earth, whose surface is the sea floor.
        self.rock_top_km, water_vp = outline["sea"].tolist()
        self.water_vp = water_vp or None
        self.depths_km = outline["depths_km"] + self.rock_top_km
        self.phases = tuple(outline["phases"].tolist())

    @cached_property
    def _rays(self) -> "RaySource":
        # ObsPy takes a second to import, and cached tables do without it.
        from bayesloc.traveltime.taup_rays import RaySource

        return RaySource(self.name, self._folder)

    def _path(self, phase: str) -> Path:
        # pP and PP must not meet on a file system that ignores case.
        return self._folder / f"{phase}-{phase.encode().hex()}.npz"

    def phase_tables(self, phases: Sequence[str]) -> list[PhaseTable]:
        found, missing = {}, []
        for phase in dict.fromkeys(phases):
            stored = cache.load_arrays(self._path(phase))
            if stored is None:
                missing.append(phase)
            else:
                ellipticity = stored.pop("ellipticity")
                found[phase] = PhaseTable(cells.Slab(**stored), ellipticity)
        if missing:
            from bayesloc.traveltime.taup_tables import tabulate

            logger.info(
                "Tabulating %s in %s. This takes some seconds, once: the tables are then cached.",
                ", ".join(missing),
                self.name,
            )
            for phase in missing:
                table = found[phase] = tabulate(self._rays, phase, self._axis)
                arrays = {**table.slab._asdict(), "ellipticity": table.ellipticity}
                cache.save_arrays(self._path(phase), arrays)
            del self._rays
        return [found[phase] for phase in phases]

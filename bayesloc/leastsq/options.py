"""The choices that shape a least-squares solution, checked once."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from bayesloc.errors.pick_errors import PickErrorModel
from bayesloc.errors.variogram import VariogramModel
from bayesloc.exceptions import InputError

SEARCHES = ("hybrid", "grid")
SCALINGS = ("auto", "confidence", "coverage", "k-weighted")
MAX_ORDER = 20


def require_choice(name: str, value: object, choices: Sequence[str]) -> None:
    """Refuse a value that is not among the choices."""
    if value not in choices:
        raise InputError(f"{name} must be one of {', '.join(choices)}, not {value!r}")


def require_range(name: str, value: float | None, least: float, most: float) -> None:
    """Refuse a value, if there is one, outside a closed range."""
    if value is not None and not least <= value <= most:
        raise InputError(f"{name} must be between {least:g} and {most:g}, not {value:g}")


@dataclass(frozen=True)
class Options:
    """See `bayesloc.fit` for the meaning of each."""

    joint: bool = False
    term_sd_s: float | None = None
    fix_depth_km: float | None = None
    fix_latitude: float | None = None
    fix_longitude: float | None = None
    min_depth_km: float | None = None
    max_depth_km: float | None = None
    sigma_s: float | None = None
    variogram: VariogramModel | None = None
    pick_errors: PickErrorModel | None = None
    keep_outliers: bool = False
    order: float = 2.0
    prior_order: float = 2.0
    scaling: str = "auto"
    k_weight: float = 8.0
    search: str = "hybrid"
    search_depths_km: Sequence[float] | None = None
    ring_km: float | None = None
    ring_azimuths: int = 6

    def __post_init__(self) -> None:
        require_choice("the search", self.search, SEARCHES)
        require_choice("the scaling", self.scaling, SCALINGS)
        require_range("the fixed latitude", self.fix_latitude, -90, 90)
        require_range("the fixed longitude", self.fix_longitude, -180, 360)
        require_range("sigma", self.sigma_s, 1e-12, 1e3)
        require_range("the terms' sd", self.term_sd_s, 1e-12, 1e3)
        if self.term_sd_s is not None and not self.joint:
            raise InputError("the terms' sd is for a joint solution; a single event has no terms")
        require_range("the order of data errors", self.order, 1, 2 if self.joint else MAX_ORDER)
        if self.prior_order != math.inf:
            require_range("the order of priors, unless inf,", self.prior_order, 2, MAX_ORDER)
        require_range("K", self.k_weight, 0, math.inf)
        require_range("the ring's radius", self.ring_km, 0, 1e4)
        require_range("the number of ring azimuths", self.ring_azimuths, 0, 360)
        for depth_km in self.search_depths_km or ():
            require_range("a search depth", depth_km, -10, 800)

"""Models of correlated and non-Gaussian travel-time errors.

The names in `__all__` are public. Everything else may change between releases.
"""

from importlib import import_module
from typing import Any

# Imported on first use, so that a locator that reads a variogram does not load ObsPy's pickers.
_NAMES = {
    "copulas": ("AliMikhailHaq", "Clayton", "Frank", "Gaussian", "Gumbel", "Joe"),
    "selection": ("gaussian_copula_test", "select_copula"),
    "variogram": ("Variogram", "VariogramModel", "load_variogram"),
    "variogram_fit": ("fit_variogram",),
    "covariance": ("data_covariance", "whitening"),
    "pick_errors": ("PickErrorModel", "load_pick_errors"),
    "pick_fit": ("fit_pick_errors",),
    "experiment": ("picking_experiment",),
}
_HOMES = {name: module for module, names in _NAMES.items() for name in names}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__

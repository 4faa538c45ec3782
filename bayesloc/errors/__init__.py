"""Models of correlated and non-Gaussian travel-time errors.

The names in `__all__` are public. Everything else may change between releases.

Examples
--------
Copulas, and the choice between them:

>>> u, v = errors.Clayton.from_tau(0.3).sample(200, seed=1).T
>>> families = [errors.Clayton, errors.Frank, errors.Gumbel, errors.Joe, errors.AliMikhailHaq]
>>> best = errors.select_copula(u, v, families=families)[0]
>>> errors.gaussian_copula_test(u, v, replicates=99)
>>> errors.Gaussian(0.5).conditional_quantile(0.9)

A variogram of your own, with a nugget of 0.05 s² and a range of 200 km:

>>> curve = errors.Variogram([0.0, 200.0], [0.05, 0.6], sill_s2=0.6)
>>> errors.VariogramModel({"Pn": curve}).save("mine.json")
>>> errors.load_variogram("mine.json").for_phase("Pn")(100.0)

How late an automatic pick is at two SNRs, and the same law for S:

>>> aic = errors.load_pick_errors("aic")
>>> aic("P", [5, 100]).mean_s
>>> errors.PickErrorModel({"S": aic.curves["P"]}).save("late.json")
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

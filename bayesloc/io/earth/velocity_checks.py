"""Catches velocity models that no rock could have, which usually means a wrong unit."""

import numpy as np

from bayesloc.bulletin.table import Table

FASTEST_KM_S = 20
# The slowest P wave, in km/s, below each depth in km. The Earth's are well above these.
_SLOWEST = ((25, 4.0), (100, 6.0))
# In km/s per km. Loose sediments reach a few, but only over a thin layer.
_STEEPEST_IN_HALF_SPACE = 5
_FASTEST_IN_THE_EARTH_KM_S = 14
# Below this, the bulk modulus would be negative.
_LEAST_VP_VS = (4 / 3) ** 0.5


def check_layers(table: Table, depth_km: np.ndarray, vp: np.ndarray, vs: np.ndarray) -> None:
    """Refuse or warn of layers whose depths, gradients or S velocities look like something else."""
    bottom_km = np.append(depth_km[1:], depth_km[-1])
    too_slow = np.any([(bottom_km > deep) & (vp < speed) for deep, speed in _SLOWEST], axis=0)
    if too_slow.any():
        row = int(too_slow.argmax())
        cause = (
            f"Vp is {vp[row]:g} km/s down to {bottom_km[row]:g} km, which is not physical; if the "
            "depths are in metres, call the column depth_m"
        )
        if not table.states_unit("depth_km"):
            table.fail(row, f"{cause}, or depth_km if not")
        table.warn(cause)
    for name, speed in (("vp_gradient", vp), ("vs_gradient", vs)):
        gradient = np.nan_to_num(table.numbers(name))
        at_bottom = speed + gradient * (bottom_km - depth_km)
        cause = f"takes its layer outside 0 to {FASTEST_KM_S} km/s; gradients are in km/s per km"
        table.refuse(
            (gradient != 0) & ((at_bottom <= 0) | (at_bottom >= FASTEST_KM_S)), name, cause
        )
        if abs(gradient[-1]) > _STEEPEST_IN_HALF_SPACE:
            table.warn(f"the last {name}, {gradient[-1]:g} km/s per km, is not physical")
    if "vs" in table and ((vs > 1.4) & (vs < 2.2)).all() and vp.max() > 5.5:
        table.warn("vs looks like the ratio Vp/Vs; if it is, call the column vp_vs")
    if (vp < _LEAST_VP_VS * vs).any():
        table.warn(f"Vp/Vs is as low as {1 / np.nanmax(vs / vp):.2f}, which no solid has")
    if vp.max() > _FASTEST_IN_THE_EARTH_KM_S:
        table.warn(f"Vp reaches {vp.max():g} km/s, faster than any rock; is it in another unit?")

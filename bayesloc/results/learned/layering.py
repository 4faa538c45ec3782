"""A layered model whose speeds can be changed, and how travel times feel each change."""

from dataclasses import dataclass

import numpy as np

from bayesloc.traveltime.layered import MANTLE_VP, LayeredModel

_LAYERS_ABOVE_THE_SOURCES = 6
_THICKENING = 0.5  # km for each km below the sources
_CELLS_IN_A_GRADIENT = 8
# A ray parameter is read from tables, and by a chart's kilometres, which are up to 0.6% off.
_TURNING_MARGIN = 1.01
_LEAST_VP_VS = 1.1
_MOHO_MARGIN = 1e-3  # of log speed, so that no rounding takes a speed across `MANTLE_VP`


@dataclass(frozen=True)
class Layering:
    """The unknowns are changes of log slowness at *nodes*, first for P and then for S.

    A model of uniform layers has a node for each, and stays uniform. Any other has nodes at the
    ends of its layers, and gets no step where it had none. `ends` (layer, 2) gives the nodes of
    each layer's top and bottom. The last layer has one node, and counts as reaching `floor_km`.
    """

    base: LayeredModel
    ends: np.ndarray
    floor_km: float

    @property
    def edges_km(self) -> np.ndarray:
        return np.append(self.base.depth_km, self.floor_km)

    @property
    def node_km(self) -> np.ndarray:
        depths_km = np.column_stack([self.edges_km[:-1], self.edges_km[1:]])
        return np.bincount(self.ends.ravel(), depths_km.ravel()) / np.bincount(self.ends.ravel())

    def allowed(self, change: np.ndarray) -> np.ndarray:
        """Cut back so that the Moho stays, since Pg and Pn would mean other waves if it moved.

        A velocity file tells its Moho only by the first top that is as fast as the mantle.
        """
        base, change = self.base, change.copy()
        if base.moho_km is not None:
            moho, node = np.searchsorted(base.depth_km, base.moho_km), self.ends[:, 0]
            limit = np.log(base.vp / MANTLE_VP)
            if limit[moho] >= 0:
                crust = np.flatnonzero(limit[:moho] < 0)
                change[node[crust]] = np.maximum(change[node[crust]], limit[crust] + _MOHO_MARGIN)
                change[node[moho]] = min(change[node[moho]], limit[moho] - _MOHO_MARGIN)
        return change

    def changed(self, change: np.ndarray) -> LayeredModel:
        base, thickness_km = self.base, np.diff(self.edges_km)
        speeds = []
        for name, own in zip(("vp", "vs"), change.reshape(2, -1), strict=True):
            top = getattr(base, name)
            bottom = top + getattr(base, f"{name}_gradient") * thickness_km
            speeds.append(np.column_stack([top, bottom]) * np.exp(-own[self.ends]))
        vp, vs = speeds[0], np.minimum(speeds[1], speeds[0] / _LEAST_VP_VS)
        return LayeredModel(
            base.depth_km,
            vp[:, 0],
            vs[:, 0],
            vp_gradient=np.diff(vp)[:, 0] / thickness_km,
            vs_gradient=np.diff(vs)[:, 0] / thickness_km,
            moho_km=base.moho_km,
            water_vp=base.water_vp,
            name=base.name,
        )

    def cells(self, top_km: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Slices from `top_km` down: their edges, their layers and their weights on the nodes."""
        is_graded = (self.ends[:, 0] != self.ends[:, 1]).any() or self.base.vp_gradient.any()
        count, layers = _CELLS_IN_A_GRADIENT if is_graded else 1, len(self.ends)
        place = np.arange(count * layers + 1) / count
        edges_km = np.interp(place, np.arange(layers + 1), self.edges_km)
        # The first cell lies above the model, whose top speed goes on upward.
        layer, down = np.divmod(np.append(0.0, place[1:] - 0.5 / count), 1)
        node, down = np.eye(self.ends.max() + 1)[self.ends[layer.astype(int)]], down[:, None]
        weights = node[:, 0] * (1 - down) + node[:, 1] * down
        return np.append(min(top_km, edges_km[0]), edges_km), layer.astype(int), weights


def divide(model: LayeredModel, top_km: float, sources_km: float, floor_km: float) -> Layering:
    """With the layers cut finer where rays pass: evenly down to `sources_km`, then less so."""
    step_km = (sources_km - top_km) / _LAYERS_ABOVE_THE_SOURCES
    tops_km, depth_km = list(model.depth_km), max(top_km, model.depth_km[0])
    while depth_km < floor_km:
        thickness_km = step_km + _THICKENING * max(depth_km - sources_km, 0)
        below_km = min((top for top in model.depth_km if top > depth_km), default=np.inf)
        if below_km < depth_km + 1.5 * thickness_km:
            depth_km = below_km
        else:
            # To two digits of the thickness, which makes a readable table.
            depth_km = round(depth_km + thickness_km, 1 - int(np.floor(np.log10(thickness_km))))
            tops_km += [depth_km] * bool(depth_km < floor_km)
    tops = np.unique(tops_km)
    old = np.searchsorted(model.depth_km, tops, "right") - 1
    below = tops - model.depth_km[old]
    base = LayeredModel(
        tops,
        model.vp[old] + model.vp_gradient[old] * below,
        model.vs[old] + model.vs_gradient[old] * below,
        vp_gradient=model.vp_gradient[old],
        vs_gradient=model.vs_gradient[old],
        moho_km=model.moho_km,
        water_vp=model.water_vp,
        name=model.name,
    )
    opens = np.ones((len(tops), 2), bool)
    if base.vp_gradient.any() or base.vs_gradient.any():
        reached = base.vp[:-1] + base.vp_gradient[:-1] * np.diff(tops)
        opens[1:, 0], opens[-1, 1] = ~np.isclose(reached, base.vp[1:], rtol=1e-3), False
    else:
        opens[:, 1] = False
    return Layering(base, opens.cumsum().reshape(-1, 2) - 1, max(floor_km, tops[-1] + step_km))


def seconds_in_cells(
    edges_km: np.ndarray,
    slowness: np.ndarray,
    source_km: np.ndarray,
    sensor_km: np.ndarray,
    line_km: np.ndarray,
    gradient: np.ndarray,
) -> np.ndarray:
    """The time (ray, cell) that rays spend in slices of uniform `slowness`.

    By Fermat's principle it is the derivative of the travel time by the slice's log slowness. Near
    its turning point a ray's run is ill-determined by its ray parameter, so the fastest slice that
    it meets takes whatever distance the others leave. `line_km` is straight from source to sensor.
    """

    def thickness_km(upper: np.ndarray, lower: np.ndarray) -> np.ndarray:
        return np.diff(np.clip(edges_km, upper[:, None], lower[:, None]), axis=1)

    upper, lower = np.minimum(source_km, sensor_km), np.maximum(source_km, sensor_km)
    distance_km = np.sqrt((line_km**2 - (lower - upper) ** 2).clip(0))
    sideways = np.hypot(*gradient[:, :2].T)[:, None]
    vertical = np.sqrt(np.maximum(slowness**2 - sideways**2, 1e-12 * slowness**2))
    crossed_km = thickness_km(upper, lower)
    falls_short = (crossed_km * sideways / vertical).sum(axis=1) < 0.95 * distance_km
    turns = (slowness <= _TURNING_MARGIN * sideways) & (edges_km[1:] > lower[:, None])
    dives = (gradient[:, 2] < 0) & ((source_km >= sensor_km) | falls_short) & turns.any(axis=1)
    holding = (np.searchsorted(edges_km, lower) - 1).clip(0, len(slowness) - 1)
    deepest = np.where(dives, turns.argmax(axis=1), holding)
    crossed_km += 2 * thickness_km(lower, np.maximum(edges_km[deepest], lower))

    met, ray = crossed_km > 0, np.arange(len(upper))
    met[ray, deepest] = True
    run_km, order = crossed_km * sideways / vertical, np.argsort(-slowness, kind="stable")
    so_far_km = np.minimum(run_km[:, order].cumsum(axis=1), distance_km[:, None])
    run_km[:, order] = np.diff(so_far_km, axis=1, prepend=0.0)
    run_km[ray, np.where(met, slowness, np.inf).argmin(axis=1)] += distance_km - so_far_km[:, -1]
    return slowness * np.hypot(crossed_km, run_km)

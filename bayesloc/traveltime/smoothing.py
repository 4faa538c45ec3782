"""The smooth crust that a model of uniform layers may stand for."""

import numpy as np

from bayesloc.traveltime.layered import LayeredModel
from bayesloc.traveltime.model import TravelTimeModel


def _crustal_layers(model: LayeredModel) -> int:
    return int(np.sum(model.depth_km < (np.inf if model.moho_km is None else model.moho_km)))


def has_steps(model: TravelTimeModel) -> bool:
    """Whether its crust is a stack of uniform layers. A model with gradients says what it means."""
    if not isinstance(model, LayeredModel):
        return False
    crust = _crustal_layers(model)
    graded = model.vp_gradient[:crust].any() or model.vs_gradient[:crust].any()
    return not graded and bool(np.ptp(model.vp[:crust]) or np.ptp(model.vs[:crust]))


def without_steps(model: TravelTimeModel) -> LayeredModel:
    """Each step of the crust becomes a ramp between the middles of its two layers.

    A ramp reaches into a layer no farther than the other is thick. The Moho stays.
    """
    assert isinstance(model, LayeredModel)
    crust = _crustal_layers(model)
    tops, thickness = model.depth_km[:crust], np.diff(model.depth_km)
    thickness = np.append(thickness, thickness[-1])[:crust]
    above, below = thickness[:-1], thickness[1:]
    ramps = [tops[1:] - np.minimum(above / 2, below), tops[1:] + np.minimum(below / 2, above)]
    knots = np.append(tops[0], np.column_stack(ramps))
    # Ramps that meet in the middle of a layer share a knot.
    distinct = np.append(True, np.diff(knots) > 1e-6 * thickness.min())
    # A ramp from the first layer's middle goes on to its top, by a ratio that keeps speeds valid.
    reach = (knots[1] - knots[0]) / (knots[2] - knots[1]) if above[0] <= 2 * below[0] else 0.0
    top_ratio = min(model.vp[0] / model.vp[1], 1.0) ** reach

    columns = {}
    for name in ("vp", "vs"):
        speed, gradient = getattr(model, name), getattr(model, f"{name}_gradient")
        at_knots = np.repeat(speed[:crust], 2)[:-1]
        at_knots[0] *= top_ratio
        slopes = np.diff(at_knots[distinct]) / np.diff(knots[distinct])
        columns[name] = np.append(at_knots[distinct], speed[crust:])
        columns[f"{name}_gradient"] = np.concatenate([slopes, [0.0], gradient[crust:]])
    depth_km = np.append(knots[distinct], model.depth_km[crust:])
    smooth = LayeredModel(
        depth_km, **columns, moho_km=model.moho_km, water_vp=model.water_vp, name=model.name
    )
    smooth.scope = model.scope
    return smooth

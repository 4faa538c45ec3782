"""Layered models without their steps."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from bayesloc.traveltime.earth import EarthModel
from bayesloc.traveltime.layered import LayeredModel
from bayesloc.traveltime.smoothing import has_steps, without_steps


def test_a_sampled_gradient_is_recovered():
    edges_km = np.array([0.0, 2, 4, 7, 11, 15])
    middles_km = (edges_km[1:] + edges_km[:-1]) / 2
    smooth = without_steps(LayeredModel(edges_km[:-1], 5 + 0.1 * middles_km))
    depth_km = np.linspace(0, 13, 60)
    assert_allclose(smooth.velocity("P", depth_km), 5 + 0.1 * depth_km, atol=0.005)
    assert_allclose(smooth.velocity("S", depth_km), (5 + 0.1 * depth_km) / 3**0.5, atol=0.005)


def test_a_thick_layer_keeps_its_speed_and_the_moho_its_step():
    model = LayeredModel([0.0, 1, 30], [3.0, 6.0, 8.0], vp_gradient=[0, 0, 0.01])
    smooth = without_steps(model)
    depth_km = [2.0, 15, 29.9, 30.1, 60]
    assert_allclose(smooth.velocity("P", depth_km), model.velocity("P", depth_km))
    assert_allclose(smooth.velocity("P", [0.5, 1.25]), [3.0, 4.5])
    assert smooth.moho_km == 30 and smooth.phases == model.phases


@pytest.mark.parametrize(
    ("model", "expected"),
    [
        (LayeredModel([0.0, 5], [5.0, 6.0]), True),
        (LayeredModel([0.0], [6.0]), False),
        (LayeredModel([0.0, 30], [6.0, 8.0]), False),
        (LayeredModel([0.0, 5], [5.0, 6.0], vp_gradient=[0.1, 0]), False),
        (EarthModel("ak135"), False),
    ],
)
def test_only_uniform_crustal_layers_have_steps(model, expected):
    assert has_steps(model) == expected

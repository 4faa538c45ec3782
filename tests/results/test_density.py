import numpy as np
import pytest

from bayesloc.results.density import LEVELS, estimate_density
from bayesloc.results.modes import assign_modes
from tests.results.shapes import SEVERAL, SINGLE, chains

SHAPES = SINGLE | {name: shape for name, (shape, _) in SEVERAL.items()}


def density_of(name, random, memory=0.0):
    points = chains(SHAPES[name], random, memory)
    return estimate_density(
        points[..., :2], assign_modes(points), 4000 * (1 - memory) / (1 + memory)
    )


@pytest.mark.parametrize("name", ["gaussian", "banana", "ring", "heavy tails", "mirror", "three"])
def test_regions_hold_their_share_of_new_draws(name):
    random = np.random.default_rng(1)
    shares = []
    for _ in range(6):
        density = density_of(name, random, memory=0.8)
        fresh = density.at(chains(SHAPES[name], random, 0.0)[..., :2])
        shares.append([np.mean(fresh >= density.threshold(level)) for level in LEVELS])
    assert np.mean(shares, axis=0) == pytest.approx(LEVELS, abs=0.025)


@pytest.mark.parametrize(
    ("name", "in_unit_ellipses"),
    # A banana is a sheared Gaussian, and shearing keeps areas. Three equal modes triple them.
    [("gaussian", 1.0), ("banana", 0.2), ("three", 3.0)],
)
def test_areas_are_near_the_smallest_possible(name, in_unit_ellipses):
    area = density_of(name, np.random.default_rng(2)).area_km2(0.9)
    assert 0.93 < area / (in_unit_ellipses * np.pi * 4.605) < 1.2


def test_a_distant_mode_does_not_blur_the_near_one():
    density = density_of("small and distant", np.random.default_rng(3))
    assert density.area_km2(0.5) == pytest.approx(-2 * np.pi * np.log(1 - 0.5 / 0.965), rel=0.1)


def test_a_ring_has_a_hole():
    (piece,) = density_of("ring", np.random.default_rng(4)).polygons(0.95)
    radii = [np.hypot(*ring.T).mean() for ring in piece]
    assert radii == pytest.approx([10.6, 9.4], abs=0.25)

import numpy as np
import pytest
from scipy import special, stats

from bayesloc.confidence import contours
from bayesloc.confidence.critical import by_integration
from bayesloc.confidence.grid import Mapper


def mapped(tau, minima, scale=1.0, bounds=None):
    minima = np.array(minima, dtype=float)
    mapper = Mapper(tau, 4.5, 8000, bounds)
    mapper.map(minima, np.tile(scale**2 * np.eye(minima.shape[1]), (len(minima), 1, 1)))
    return mapper


@pytest.mark.parametrize("dimensions", [1, 2, 3])
@pytest.mark.parametrize("scale", [0.2, 1, 100])
def test_integration_gives_half_chi_squared_however_wrong_the_first_scale(dimensions, scale):
    mapper = mapped(lambda x: (x**2).sum(axis=1) / 2, np.zeros((1, dimensions)), scale)
    expected = stats.chi2.ppf([0.9, 0.95], dimensions) / 2
    assert by_integration(mapper.patches, [0.9, 0.95]) == pytest.approx(expected, abs=0.04)


@pytest.mark.parametrize("order", [1, 1.25, 20])
def test_follows_diamonds_and_squares(order):
    mapper = mapped(lambda x: (np.abs(x) ** order).sum(axis=1) / order, [[0, 0]])
    (critical,) = by_integration(mapper.patches, [0.9])
    assert critical == pytest.approx(stats.gamma.ppf(0.9, 2 / order), abs=0.06)
    unit_ball = 4 * special.gamma(1 + 1 / order) ** 2 / special.gamma(1 + 2 / order)
    area = contours.area(contours.polygons(mapper.patches, 2.0))
    assert area == pytest.approx(unit_ball * (2 * order) ** (2 / order), rel=0.01)


def test_a_quadratic_needs_few_evaluations():
    mapper = mapped(lambda x: (x**2).sum(axis=1) / 2, [[0, 0]])
    assert mapper.evaluations < 400 < 20_000 < mapper.patches[0].tau.size


def test_follows_a_ring_all_the_way_round():
    mapper = mapped(lambda x: (np.hypot(*x.T) - 20) ** 2 / 2, [[20, 0], [-20, 0]])
    (piece,) = contours.polygons(mapper.patches, 2.0)
    assert len(piece) == 2
    assert contours.area([piece]) == pytest.approx(2 * np.pi * 20 * 4, rel=0.01)


def test_distant_minima_give_disconnected_regions():
    def tau(x):
        return np.minimum((x**2).sum(axis=1) / 2, 0.5 + ((x - 300) ** 2).sum(axis=1) / 0.02)

    pieces = contours.polygons(mapped(tau, [[0, 0], [300, 300]]).patches, 2.5)
    assert [contours.area([piece]) for piece in pieces] == pytest.approx(
        [2 * np.pi * 2.5, 0.02 * np.pi * 2], rel=0.01
    )


def test_a_bound_cuts_the_integral():
    mapper = mapped(lambda x: x[:, 0] ** 2 / 2, [[0]], bounds=(-0.5, 100))
    (critical,) = by_integration(mapper.patches, [0.9])
    assert (2 * critical) ** 0.5 == pytest.approx(stats.truncnorm.ppf(0.9, -0.5, 100), abs=0.01)


def test_a_region_without_end_is_reported():
    assert not mapped(lambda x: np.zeros(len(x)), [[0]]).is_closed


def test_the_shadow_of_a_tilted_ellipsoid_is_its_marginal_ellipse():
    covariance = np.array([[4, 1.5, -1], [1.5, 1, 0], [-1, 0, 2]])
    mapper = Mapper(lambda x: (x @ np.linalg.inv(covariance) * x).sum(axis=1) / 2, 4.5, 40_000)
    (patch,) = mapper.map(np.zeros((1, 3)), covariance[None])
    ((ring,),) = contours.polygons([contours.shadow(patch)], 3.0)
    assert (ring**2 / [1, 2]).sum(axis=1) == pytest.approx(6, abs=0.15)
    volume = 4 / 3 * np.pi * 6**1.5 * np.linalg.det(covariance) ** 0.5
    assert contours.volume([patch], 3.0) == pytest.approx(volume, rel=0.02)

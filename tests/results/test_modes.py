import numpy as np
import pytest

from bayesloc.results.modes import assign_modes
from tests.results.shapes import SEVERAL, SINGLE, chains


@pytest.mark.parametrize("memory", [0.0, 0.8, 0.99])
def test_single_modes_are_hardly_ever_split(memory):
    random = np.random.default_rng(1)
    split = [
        name
        for name, shape in SINGLE.items()
        for _ in range(10)
        if assign_modes(chains(shape, random, memory)).any()
    ]
    assert len(split) <= 1, split


@pytest.mark.parametrize("name", SEVERAL)
def test_separate_modes_are_found_with_their_weights(name):
    shape, weights = SEVERAL[name]
    random = np.random.default_rng(2)
    for _ in range(3):
        mode = assign_modes(chains(shape, random, 0.5))
        assert np.bincount(mode.ravel()) / mode.size == pytest.approx(weights, abs=0.05)


def test_a_chain_that_sticks_makes_no_mode():
    points = chains(SINGLE["gaussian"], np.random.default_rng(3), 0.0)
    points[0, 100:400] = [5, -5, 0]
    assert not assign_modes(points).any()
    assert not assign_modes(np.full((4, 100, 3), 0.1)).any()


def test_a_narrow_notch_makes_no_mode():
    points = chains(SINGLE["gaussian"], np.random.default_rng(4), 0.0)
    points[..., 2] += 0.05 * (points[..., 2] > -0.6)
    assert not assign_modes(points).any()

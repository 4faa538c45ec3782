import numpy as np

from bayesloc.report.mode_data import flipping_picks
from tests.results.planted import gaussian_points, planted_result


def test_a_label_flips_only_if_it_goes_with_the_mode():
    points = gaussian_points(1, n_draws=200)
    flipped = np.random.default_rng(1).random(points.shape[:3]) < 0.4
    result = planted_result(points, flipped=flipped)
    flips = flipping_picks(result, "0", flipped[..., 0].astype(int))
    assert flips[["station", "mode_0", "mode_1"]].values.tolist() == [
        ["KNB", "Pn (100%)", "Pg (100%)"]
    ]
    # KNB's label is as doubtful in one half of the draws as in the other.
    assert flipping_picks(result, "0", (points[..., 0, 0] > 0).astype(int)).empty
    # Labels were kept only for even draws, so this mode has none.
    assert flipping_picks(result, "0", np.indices((4, 200))[1] % 2).empty

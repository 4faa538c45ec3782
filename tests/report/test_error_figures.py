import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.stats import genextreme

from bayesloc.errors.pick_errors import DelayCurves, PickErrorModel
from bayesloc.report.error_figures import plot_delay_quantiles, plot_delays

CURVES = DelayCurves([3, 100], [0.5, 0.05], [0.3, 0.03], [0.3, 0.3])
MODEL = PickErrorModel({"all": CURVES})


def sample():
    rng = np.random.default_rng(0)
    snr = rng.uniform(3, 100, 8000)
    law = CURVES(snr)
    delay_s = genextreme.rvs(-law.shape, law.location_s, law.scale_s, random_state=rng)
    return pd.DataFrame({"snr": snr, "delay_s": delay_s})


def test_qq_plot_follows_the_diagonal_for_the_true_law_but_not_for_a_gaussian():
    ax = Figure().add_subplot()
    assert plot_delay_quantiles(MODEL, sample(), "all", ax=ax) is ax
    gaps = {}
    for line in ax.lines[1:]:
        expected, observed = line.get_data()
        gaps[line.get_label()] = abs(observed - expected)[abs(expected) < 2].max()
    assert gaps.pop("Gaussian, all SNR") > 0.6
    assert len(gaps) == 4
    assert max(gaps.values()) < 0.25


def test_a_false_pick_does_not_set_the_scale():
    delays = sample()
    delays.loc[0, "delay_s"] = -60
    ax = plot_delays(MODEL, delays, "all", ax=Figure().add_subplot())
    assert -1 < ax.get_ylim()[0] < 0.1
    assert ax.get_ylabel().endswith("(s)")

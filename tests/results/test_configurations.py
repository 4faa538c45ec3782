import numpy as np
import pandas as pd

from bayesloc.results.configurations import EventLabels


def test_only_what_departs_from_the_given_names_is_spelt_out():
    names = np.array(["Pn", "Pg", "outlier"])
    picks = pd.DataFrame({"station": ["A", "B", "C"], "phase": ["PN", "P", ""]})
    codes = np.array([[[0, 1, 0], [0, 1, 1], [2, 0, 0]]])
    probability = np.array([[0.6, 0, 0.4], [0.01, 0.99, 0], [0.5, 0.5, 0]])
    texts = EventLabels(picks, names, np.arange(3), codes, probability).configurations()
    assert texts.tolist() == [
        ["C (blank)→Pn", "C (blank)→Pg", "A PN→outlier; B P→Pn; C (blank)→Pn"]
    ]
    settled = EventLabels(picks[:2], names, np.arange(3), codes[..., :2], probability[:2])
    assert settled.configurations()[0, 0] == "as given"

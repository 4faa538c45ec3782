import json

import numpy as np
import pandas as pd
import pytest
from scipy.stats import genextreme

from bayesloc import InputError
from bayesloc.errors import PickErrorModel, fit_pick_errors, load_pick_errors
from bayesloc.errors.pick_errors import GEV, DelayCurves

PROBES = np.array([4.0, 10, 30, 80])


def truth(snr, size=1.0):
    return size * 0.8 / snr**0.7, size * (0.02 + 0.6 / snr), 0.3 - 0.1 * np.log(snr / 3)


def delays(count, size=1.0, **columns):
    rng = np.random.default_rng(count)
    snr = np.exp(rng.uniform(np.log(3), np.log(100), count))
    location, scale, shape = truth(snr, size)
    delay_s = genextreme.rvs(-shape, location, scale, random_state=rng)
    return pd.DataFrame({"snr": snr, "delay_s": delay_s, **columns})


def flat(location):
    return DelayCurves([5], [location], [0.1], [0])


def test_moments_agree_with_scipy_through_the_gumbel_limit():
    shape = np.array([-0.4, -1e-3, 0, 2e-5, 0.2, 0.45])
    law = GEV(np.full(6, 0.3), np.full(6, 0.2), shape)
    np.testing.assert_allclose(law.mean_s, genextreme.mean(-shape, 0.3, 0.2), rtol=1e-4)
    np.testing.assert_allclose(law.sd_s, genextreme.std(-shape, 0.3, 0.2), rtol=1e-4)


@pytest.mark.parametrize(("size", "false_share"), [(1, 0), (1, 0.05), (1e-3, 0.02)])
def test_curves_are_recovered_at_any_time_scale_despite_false_picks(size, false_share):
    table = delays(10000, size)
    false = int(false_share * len(table))
    table.loc[: false - 1, "delay_s"] = np.linspace(-8, 8, false) * size
    law = fit_pick_errors(table)("P", PROBES)
    location, scale, shape = truth(PROBES, size)
    np.testing.assert_allclose(law.location_s, location, rtol=0.08)
    np.testing.assert_allclose(law.scale_s, scale, rtol=0.08)
    np.testing.assert_allclose(law.shape, shape, atol=0.06)


def test_delays_in_whole_samples_do_not_collapse_the_scale():
    table = delays(2000, size=0.1).round({"delay_s": 2})
    assert 0.002 < fit_pick_errors(table)("P", 80).sd_s < 0.008


def test_one_snr_gives_the_plain_maximum_likelihood_fit():
    sample = genextreme.rvs(-0.15, 0.4, 0.2, size=1000, random_state=1)
    law = fit_pick_errors(pd.DataFrame({"snr": 5, "delay_s": sample}))("S", 50)
    shape, location, scale = genextreme.fit(sample)
    np.testing.assert_allclose(law, [location, scale, -shape], atol=0.005)


def test_phases_and_source_types_get_their_own_curves(caplog):
    table = pd.concat(
        [
            delays(600, 1, phase="PN", source_type="quake"),
            delays(601, 0.2, phase="Pn", source_type="blast"),
            delays(602, 3, phase="S", source_type="quake"),
            delays(10, phase="pP", source_type="quake"),
        ]
    )
    quake, blast = (fit_pick_errors(table, source_type=name) for name in ("quake", "blast"))
    found = [quake("Pn", 10).location_s, blast("Pn", 10).location_s, quake("Sg", 10).location_s]
    np.testing.assert_allclose(found, truth(10.0)[0] * np.array([1, 0.2, 3]), rtol=0.15)
    assert "quake pP: 10 delays are too few" in caplog.text


def test_lookup_falls_back_on_the_wave_type_and_leaves_the_rest_alone():
    model = PickErrorModel({"Pn": flat(1), "P": flat(2)})
    law = model(["Pn", "P1", "Sn", "Pn", "Pn", ""], [3, 300, 5, np.nan, 0, 5])
    np.testing.assert_array_equal(law.location_s, [1, 2, *[np.nan] * 4])
    assert np.isnan(law.sd_s[2:]).all()


def test_saved_model_reads_back_and_a_damaged_one_is_refused(tmp_path):
    path, model = tmp_path / "model.json", fit_pick_errors(delays(300))
    model.save(path)
    np.testing.assert_array_equal(load_pick_errors(path)("P", PROBES), model("P", PROBES))
    document = json.loads(path.read_text())
    document["phases"]["all"]["scale_s"][0] = -1
    path.write_text(json.dumps(document))
    with pytest.raises(InputError, match=r"model\.json: GEV scales must be positive"):
        load_pick_errors(path)


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        (delays(10), "no phase has the 50"),
        (delays(100).assign(delay_s=0), "no phase has the 50"),
        (delays(100).assign(snr=-3), "not decibels"),
        (delays(100).drop(columns="snr"), "snr"),
    ],
)
def test_bad_tables_are_refused(table, cause):
    with pytest.raises(InputError, match=cause):
        fit_pick_errors(table)

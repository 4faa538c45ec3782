import numpy as np
import pytest
from obspy import Trace

from bayesloc import InputError
from bayesloc.errors import picking_experiment

TIME = np.arange(-1000, 1000) / 100
AFTER = np.maximum(TIME, 0)
IMPULSIVE = (TIME >= 0) * np.cos(25 * TIME) * np.exp(-AFTER)
EMERGENT = AFTER * np.sin(25 * TIME) * np.exp(-2 * AFTER)
NOISE = np.random.default_rng(0).normal(5000, 40, 60000)


def trace(samples, rate=100):
    return Trace(samples.copy(), {"sampling_rate": rate, "starttime": "2020-01-01"})


@pytest.mark.parametrize("picker", ["aic", "baer", "stalta"])
def test_a_strong_sharp_onset_is_picked_on_its_sample(picker):
    table = picking_experiment(trace(IMPULSIVE), 10, trace(NOISE), picker=picker, trials=200)
    strong = table[table.embedded_snr > 50]
    assert strong.delay_s.median() == 0
    np.testing.assert_allclose((strong.snr / strong.embedded_snr).median(), 1, atol=0.02)


@pytest.mark.parametrize("picker", ["aic", "baer", "stalta"])
def test_weak_signals_are_picked_late_or_missed(picker):
    onset = "2020-01-01T00:00:10"
    table = picking_experiment(trace(EMERGENT), onset, trace(NOISE), picker=picker, trials=300)
    assert table.delay_s[table.snr < 7].median() > 2 * table.delay_s[table.snr > 50].median() > 0
    assert len(table) == 300
    assert table.embedded_snr[table.delay_s.isna()].max() < 6


def test_trials_never_exceed_the_snr_of_the_record_and_inputs_are_untouched():
    signal, noise = trace(IMPULSIVE + (NOISE[:2000] - 5000) / 1200), trace(NOISE)
    table = picking_experiment(signal, 10, noise, trials=100)
    assert 25 < table.embedded_snr.max() < 35
    np.testing.assert_array_equal(noise.data, NOISE)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"onset": 19}, "must reach from one window"),
        ({"onset": 3}, "times its own noise"),
        ({"onset": "noon"}, "neither a time"),
        ({"noise": trace(NOISE, 40)}, "sampled at 100 Hz"),
        ({"noise": trace(NOISE[:500])}, "noise lasts 5 s"),
        ({"noise": trace(np.zeros(60000))}, "flat"),
        ({"noise": trace(np.ma.masked_greater(NOISE, 5100))}, "gaps"),
        ({"band_hz": (1, 60)}, "between 0 and 50 Hz"),
        ({"window_s": 0.01}, "at least 5 samples"),
        ({"picker": "eye"}, "one of aic"),
    ],
)
def test_bad_records_are_refused(change, cause):
    arguments = {"signal": trace(IMPULSIVE), "onset": 10, "noise": trace(NOISE), **change}
    with pytest.raises(InputError, match=cause):
        picking_experiment(**arguments)

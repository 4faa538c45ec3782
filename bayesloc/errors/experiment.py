"""The controlled picking experiment: a known signal, scaled down, hidden in noise and picked."""

import logging
from collections.abc import Callable

import numpy as np
import pandas as pd
from obspy import Trace, UTCDateTime
from obspy.signal.trigger import aic_simple, classic_sta_lta, pk_baer

from bayesloc.exceptions import InputError

# A trial's record, in windows: noise before the onset, then signal and noise.
_LEAD, _TAIL = 15, 6
_LONG_AVERAGE = 10
_TRIGGER_RATIO = 3.0
_FEWEST_WINDOW_SAMPLES = 5
_SNR_RANGE = (2.0, 200.0)

logger = logging.getLogger("bayesloc")


def _sta_lta(record: np.ndarray, window: int) -> int | None:
    ratio = classic_sta_lta(record, window, _LONG_AVERAGE * window)
    above = np.flatnonzero(ratio > _TRIGGER_RATIO)
    return int(above[0]) if above.size else None


def _aic(record: np.ndarray, window: int) -> int | None:
    if (trigger := _sta_lta(record, window)) is None:
        return None
    first = trigger - 3 * window
    # The criterion is spuriously low where one side has only a few samples.
    margin = _FEWEST_WINDOW_SAMPLES - 1
    criterion = aic_simple(record[first : trigger + window])[margin:-margin]
    # ObsPy's index is that of the last sample of noise.
    return first + margin + int(np.argmin(criterion)) + 1


def _baer(record: np.ndarray, window: int) -> int | None:
    # The settings of ObsPy's tutorial, with a window standing for its second.
    sample, _ = pk_baer(
        record, window, max(window // 10, 1), max(3 * window // 10, 2), 7.0, 12.0, window, window
    )
    return int(sample) - 1 if sample > 1 else None


PICKERS: dict[str, Callable[[np.ndarray, int], int | None]] = {
    "aic": _aic,
    "baer": _baer,
    "stalta": _sta_lta,
}


def picking_experiment(
    signal: Trace,
    onset: UTCDateTime | str | float,
    noise: Trace,
    *,
    picker: str = "aic",
    trials: int = 2000,
    window_s: float = 1.0,
    band_hz: tuple[float, float] | None = None,
    seed: int = 0,
) -> pd.DataFrame:
    """Pick a signal of known onset at many sizes, each time in another stretch of noise.

    Parameters
    ----------
    signal, onset
        A record with a high SNR, and its true onset: a UTC time, or seconds after its start.
    noise
        A long record with no arrivals in it, at the same sampling rate.
    picker
        "stalta" (the trigger itself), "aic" (that trigger, refined) or "baer" (Baer-Kradolfer).
    window_s
        The short-term average, a few periods of the signal. All other lengths scale with it.
    band_hz
        Corners of a causal band-pass filter, as used in routine picking.

    Returns
    -------
    One row a trial: `embedded_snr`; `snr`, as a picker would report it (peak amplitude in the two
    windows after the pick over the noise's RMS); and `delay_s`. The last two are NaN for a miss.

    Examples
    --------
    >>> signal, noise = obspy.read("shot.mseed")[0], obspy.read("quiet.mseed")[0]
    >>> trials = errors.picking_experiment(signal, 12.35, noise, trials=100)
    """
    if picker not in PICKERS:
        raise InputError(f"the picker must be one of {', '.join(PICKERS)}, not {picker!r}")
    if trials < 1:
        raise InputError("the experiment needs at least one trial")
    rate = signal.stats.sampling_rate
    if not np.isclose(noise.stats.sampling_rate, rate, rtol=1e-4):
        raise InputError(
            f"the signal is sampled at {rate:g} Hz but the noise at "
            f"{noise.stats.sampling_rate:g} Hz; resample one of them"
        )
    if not _FEWEST_WINDOW_SAMPLES <= window_s * rate < np.inf:
        raise InputError(f"the window must hold at least {_FEWEST_WINDOW_SAMPLES} samples")
    window = round(window_s * rate)
    onset_sample = _seconds_into(signal, onset) * rate
    wave, own_snr = _isolate(_prepare(signal, "signal", band_hz), onset_sample, window)
    background = _prepare(noise, "noise", band_hz)
    _check_noise_length(background.size, wave.size, rate)

    rng = np.random.default_rng(seed)
    weakest, strongest = _SNR_RANGE[0], min(_SNR_RANGE[1], own_snr)
    sizes = weakest * (strongest / weakest) ** rng.random(trials)
    true_sample = _LEAD * window + onset_sample - round(onset_sample)
    measured = np.full((2, trials), np.nan)
    for trial, size in enumerate(sizes):
        first = rng.integers(background.size - wave.size + 1)
        stretch = background[first : first + wave.size]
        if (spread := stretch[: _LEAD * window].std()) == 0:
            raise InputError(f"the noise is flat {first / rate:g} s after its start")
        record = size * wave + rng.choice([-1, 1]) * (stretch - stretch.mean()) / spread
        if (pick := PICKERS[picker](record, window)) is not None:
            peak = np.abs(record[pick : pick + 2 * window]).max()
            measured[:, trial] = peak, (pick - true_sample) / rate
    return pd.DataFrame({"embedded_snr": sizes, "snr": measured[0], "delay_s": measured[1]})


def _seconds_into(signal: Trace, onset: UTCDateTime | str | float) -> float:
    if not isinstance(onset, UTCDateTime):
        try:
            return float(onset)
        except ValueError:
            pass
    try:
        return float(UTCDateTime(onset) - signal.stats.starttime)
    except (TypeError, ValueError):
        raise InputError(f"the onset {onset!r} is neither a time nor a number of seconds") from None


def _prepare(trace: Trace, name: str, band_hz: tuple[float, float] | None) -> np.ndarray:
    if trace.stats.npts == 0 or np.ma.is_masked(trace.data) or not np.isfinite(trace.data).all():
        raise InputError(f"the {name} record is empty or has gaps")
    copy = Trace(np.array(trace.data, dtype=float), {"sampling_rate": trace.stats.sampling_rate})
    # Starting from rest keeps the filter from ringing, and nothing after the onset moves earlier.
    copy.data -= copy.data[0]
    if band_hz is not None:
        nyquist = trace.stats.sampling_rate / 2
        if not 0 < band_hz[0] < band_hz[1] < nyquist:
            raise InputError(f"the band's corners must rise, between 0 and {nyquist:g} Hz")
        copy.filter("bandpass", freqmin=band_hz[0], freqmax=band_hz[1], corners=3)
    return copy.data


def _isolate(samples: np.ndarray, onset_sample: float, window: int) -> tuple[np.ndarray, float]:
    """The signal after a silent lead, with unit peak; and the SNR it was recorded with."""
    if not window <= onset_sample <= samples.size - _TAIL * window:
        raise InputError(
            f"the signal record must reach from one window before the onset to {_TAIL} after it; "
            "check the onset, or shorten the window"
        )
    first = round(onset_sample)
    before = samples[max(first - _LONG_AVERAGE * window, 0) : first]
    after = samples[first : first + _TAIL * window] - before.mean()
    peak = np.abs(after[: 2 * window]).max()
    if peak <= 5 * _SNR_RANGE[0] * before.std():
        raise InputError(
            f"the signal must be over {5 * _SNR_RANGE[0]:g} times its own noise; "
            "check the onset, filter it, or take a clearer record"
        )
    own_snr = peak / before.std() if before.std() > 0 else np.inf
    return np.pad(after / peak, (_LEAD * window, 0)), own_snr


def _check_noise_length(held: int, needed: int, rate: float) -> None:
    if held < needed:
        raise InputError(
            f"the noise lasts {held / rate:g} s, but a trial takes {needed / rate:g} s"
        )
    if held < 20 * needed:
        logger.warning(
            "the noise holds only %d separate stretches, so the trials repeat each other",
            held // needed,
        )

"""Derives models/pick_errors/aic.json: how late ObsPy's AIC picker is on a simulated onset.

python benchmarks/derive_pick_errors.py
"""

from dataclasses import replace

import numpy as np
from obspy import Trace

from bayesloc.errors import fit_pick_errors, picking_experiment
from bayesloc.shipped import FOLDER

RATE_HZ, ONSET_S = 40, 10.0
DESCRIPTION = (
    "Delays of ObsPy's AIC picker, with a window of 1 s, on a simulated 2.4 Hz wavelet in white "
    "noise at 40 samples a second. It describes no real network. "
    "Made by benchmarks/derive_pick_errors.py."
)


def main() -> None:
    after_s = np.maximum(np.arange(30 * RATE_HZ) / RATE_HZ - ONSET_S, 0)
    wavelet = after_s * np.sin(15 * after_s) * np.exp(-2 * after_s)
    noise = np.random.default_rng(0).normal(size=200_000)
    signal, background = (
        Trace(samples, {"sampling_rate": RATE_HZ}) for samples in (wavelet, noise)
    )
    delays = picking_experiment(signal, ONSET_S, background, trials=4000, seed=0)
    model = fit_pick_errors(delays.assign(phase="P"))
    replace(model, description=DESCRIPTION).save(FOLDER / "pick_errors" / "aic.json")
    print("Mean delay in s at SNR 5, 10 and 100:", model("P", [5, 10, 100]).mean_s.round(3))


if __name__ == "__main__":
    main()

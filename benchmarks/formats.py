"""Picks read and written per CPU second in each format, beside ObsPy where it has the format.

python benchmarks/formats.py [--picks 200000]
"""

import argparse
import logging
import resource
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import obspy
import pandas as pd

from bayesloc.api.convert import PICK_WRITERS
from bayesloc.io import registry

PICKS_PER_EVENT = 40
# ObsPy is too slow to be given the whole bulletin.
OBSPY_PICKS = 4000
PLUGINS = {"quakeml": "QUAKEML", "hypodd": "HYPODDPHA", "nordic": "NORDIC", "isf": "IMS10BULLETIN"}


def bulletin(n_picks):
    """Events and picks with the columns of a run, so that QuakeML gets an arrival for each pick."""
    random = np.random.default_rng(1)
    n_events = n_picks // PICKS_PER_EVENT
    events = pd.DataFrame(
        {
            "event_id": [str(number + 1) for number in range(n_events)],
            "latitude": random.uniform(37, 38, n_events),
            "longitude": random.uniform(-117, -116, n_events),
            "depth_km": random.uniform(0, 20, n_events),
            "time": pd.date_range("2020-01-01", periods=n_events, freq="11min"),
        }
    )
    picks = events.loc[events.index.repeat(PICKS_PER_EVENT), ["event_id", "time"]]
    picks["time"] += pd.to_timedelta(random.integers(1000, 60_000, len(picks)), unit="ms")
    return events, picks.reset_index(drop=True).assign(
        station=[f"S{number}" for number in random.integers(0, 500, len(picks))],
        phase=random.choice(["P", "S"], len(picks)),
        network="XX",
        channel="HHZ",
        sigma_s=0.05,
        residual_s=random.normal(0, 0.1, len(picks)),
        probability_outlier=random.uniform(0, 0.1, len(picks)),
    )


def timed(function, *arguments):
    start = time.process_time()
    return function(*arguments), time.process_time() - start


def write(format, path, events, picks):
    with path.open("w") as stream:
        stream.writelines(PICK_WRITERS[format](events, picks))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--picks", type=int, default=200_000)
    large, small = bulletin(parser.parse_args().picks), bulletin(OBSPY_PICKS)
    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore")
    count = len(large[1])
    print("| Format | Read, picks/s | ObsPy | Ratio | Write, picks/s |\n|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "bulletin"
        for format in (name for name in PICK_WRITERS if name in registry.FORMATS):
            _, write_s = timed(write, format, path, *large)
            found, read_s = timed(registry.read, path)
            assert len(found.picks) == count
            del found
            baseline = " | "
            if format in PLUGINS:
                write(format, path, *small)
                catalog, obspy_s = timed(obspy.read_events, str(path), PLUGINS[format])
                assert sum(len(event.picks) for event in catalog) == OBSPY_PICKS
                rate = OBSPY_PICKS / obspy_s
                baseline = f"{rate:,.0f} | {count / read_s / rate:.0f}"
            print(f"| {format} | {count / read_s:,.0f} | {baseline} | {count / write_s:,.0f} |")
    print(f"Peak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MB")


if __name__ == "__main__":
    main()

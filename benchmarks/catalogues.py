"""Runs a measurement on large catalogues, each from files and in a process of its own.

A case is a number of simulated picks, such as 1e5; that with a number of clusters, such as 1e4/1;
or the name of a real bulletin, such as gulf_of_alaska.
"""

import json
import logging
import os
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

import pandas as pd
from threadpoolctl import threadpool_limits

import bayesloc
from bayesloc.io.tables.csv_output import write_csv
from bayesloc.simulate.catalog import PICKS_PER_EVENT, simulate_catalog
from bayesloc.simulate.regional import simulate_regional
from bayesloc.simulate.simulation import Simulation

# A lone cluster has no regional terms, so its sweeps would be those of another model.
FEWEST_CLUSTERS, PICKS_PER_CLUSTER = 4, 7500


def peak_gb() -> float:
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9


def simulate(picks: float, clusters: float = 0) -> Simulation:
    count = round(clusters) or max(round(picks / PICKS_PER_CLUSTER), FEWEST_CLUSTERS)
    # With seed 1, two of the smallest case's clusters touch, and so get smooth terms.
    return simulate_catalog(seed=2, n_events=round(picks / PICKS_PER_EVENT), n_clusters=count)


def run_case(module: str, case: str, settings: list[str]) -> dict:
    command = [sys.executable, "-m", module]
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        if case.isidentifier():
            folder = Path(os.environ["BAYESLOC_REFERENCE_DATA"]) / case
        else:
            subprocess.run([*command, "--simulate", case, folder], check=True)
        words = [*command, "--measure", folder, f"{scratch}/run", *settings]
        return json.loads(subprocess.run(words, check=True, stdout=subprocess.PIPE).stdout)


def main(module: str, measure, default_cases: list[str]) -> None:
    """The command line of a `module`, whose `measure(folder, out, config)` gives a column."""
    words = sys.argv[1:] or default_cases
    # Children inherit their parent's peak memory, so the parent does no work of its own.
    if words[0] == "--simulate":
        data = simulate(*map(float, words[1].split("/")))
        for name in ("picks", "stations", "truth"):
            write_csv(getattr(data, name), Path(words[2], f"{name}.csv"))
    elif words[0] == "--measure":
        logging.getLogger("bayesloc").setLevel(logging.ERROR)
        tiny = simulate_regional(seed=1, n_events=3)
        # This loads the compiled code.
        bayesloc.locate(tiny.picks, tiny.stations, config={"warmup_sweeps": 20}, chains=1, draws=4)
        config = {"seed": 1} | dict(word.split("=") for word in words[3:])
        with threadpool_limits(1):
            print(json.dumps(measure(Path(words[1]), Path(words[2]), config)))
    else:
        settings, table = [word for word in words if "=" in word], {}
        for case in (word for word in words if word not in settings):
            table[case] = run_case(module, case, settings)
            print(pd.DataFrame(table).to_string(float_format="{:.5g}".format), "\n", flush=True)

"""Runs the five LLNL Bayesloc configurations of Myers's class, and scores them against the shots.

Usage: BAYESLOC_REFERENCE_DATA=... python benchmarks/llnl_class.py [CONFIG_NAME ...]
"""

import os
import shutil
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd

from bayesloc import geodesy
from bayesloc.api.llnl import run_project
from bayesloc.simulate.scoring import score

CLASS_NOTES_PN_SLOPE = 0.235  # s/deg, from the five-event run


def run(config: Path, truth: pd.DataFrame) -> dict[str, object]:
    began = time.process_time()
    result, _ = run_project(config)
    events, scores = result.events, score(result.events, truth)
    slope = result.corrections.query("term == 'phase_slope' and phase == 'Pn'")[["mean", "sd"]]
    return {
        "configuration": config.name,
        "events": len(events),
        "mean error, km": scores["mean_km"],
        "in 90% ellipse": scores["in_90_ellipse"],
        "median depth, km": events.depth_km.median(),
        "worst R-hat": events.r_hat.max(),
        "Pn slope, s/deg": "{:.3f} ± {:.3f}".format(*slope.iloc[0] * geodesy.KM_PER_DEGREE),
        "CPU s": time.process_time() - began,
    }


def main() -> None:
    nevada = Path(os.environ["BAYESLOC_REFERENCE_DATA"]) / "nevada"
    truth = pd.read_csv(nevada / "truth.csv", dtype={"event_id": str})
    with tempfile.TemporaryDirectory() as name:
        for file in (nevada / "bayesloc").iterdir():
            if file.is_file():
                shutil.copyfile(file, Path(name) / file.name)
        configs = [Path(name) / given for given in sys.argv[1:]] or sorted(Path(name).glob("*.cfg"))
        for config in configs:
            print(pd.Series(run(config, truth)).to_string(), end="\n\n", flush=True)
    print(f"The class notes give a Pn slope of {CLASS_NOTES_PN_SLOPE} s/deg for the five events.")


if __name__ == "__main__":
    main()

"""CPU time and memory to read and check a large pick table, beside pandas reading it unchecked.

Usage: python benchmarks/read_tables.py [MILLIONS_OF_PICKS]
"""

import resource
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from bayesloc.api.inputs import read_bulletin

PICKS_PER_EVENT, STATIONS, ROWS_AT_ONCE = 30, 500, 100_000


def write_picks(path: Path, count: int) -> None:
    random = np.random.default_rng(1)
    with path.open("w") as file:
        file.write("event_id,station,phase,time,sigma_s\n")
        for first in range(0, count, ROWS_AT_ONCE):
            event = np.arange(first, min(first + ROWS_AT_ONCE, count)) // PICKS_PER_EVENT
            microseconds = 15 * 10**14 + 10**8 * event + random.integers(2 * 10**7, size=len(event))
            times = np.datetime_as_string(microseconds.astype("datetime64[us]"), timezone="UTC")
            rows = zip(event, random.integers(STATIONS, size=len(event)), times, strict=True)
            file.writelines(f"e{number},S{site},P,{text},0.05\n" for number, site, text in rows)


def main() -> None:
    count = round(1e6 * float(sys.argv[1] if len(sys.argv) > 1 else 3))
    codes = [f"S{number}" for number in range(STATIONS)]
    stations = pd.DataFrame(
        {"station": codes, "latitude": np.linspace(0, 1, STATIONS), "longitude": 1}
    )
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "picks.csv"
        write_picks(path, count)
        began = time.process_time()
        pd.to_datetime(pd.read_csv(path)["time"], format="ISO8601")
        baseline_s = time.process_time() - began
        began = time.process_time()
        read_bulletin(path, stations)
        ours_s = time.process_time() - began
    peak_gb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    print(f"{count:,} picks: {ours_s:.1f} CPU s, {peak_gb:.2f} GB; pandas alone {baseline_s:.1f} s")


if __name__ == "__main__":
    main()

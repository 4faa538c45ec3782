"""Locates a simulated bulletin, and keeps the bulletin beside its results."""

from pathlib import Path

from bayesloc.api.locate import locate
from bayesloc.api.result import Result, result_output, write_result
from bayesloc.api.staging import Output, claimed, staged
from bayesloc.io.tables.csv_output import write_csv
from bayesloc.simulate.regional import simulate_regional
from bayesloc.simulate.simulation import Simulation

_TABLES = {name: f"input/{name}.csv" for name in ("picks", "stations", "truth")}
_INPUT = Output("demo", list(_TABLES.values()), is_input=True)


def run_demo(out: Path, seed: int | None, overwrite: bool) -> tuple[Simulation, Result]:
    with claimed(out, overwrite, result_output("demo"), _INPUT) as folder:
        simulation = simulate_regional(seed=seed or 0)
        result = locate(simulation.picks, simulation.stations, seed=seed, progress=True)
        with staged(folder, overwrite, result_output("demo", result), _INPUT) as scratch:
            (scratch / "input").mkdir()
            for table, name in _TABLES.items():
                write_csv(getattr(simulation, table), scratch / name)
            write_result(result, scratch)
    return simulation, result

"""Writes a simulated bulletin as input files."""

from collections.abc import Callable
from inspect import signature
from pathlib import Path
from typing import Any

from bayesloc.exceptions import InputError
from bayesloc.io.csv_output import write_csv
from bayesloc.io.folder import require_folder
from bayesloc.simulate.catalog import simulate_catalog
from bayesloc.simulate.local import simulate_local
from bayesloc.simulate.regional import simulate_regional
from bayesloc.simulate.reservoir import simulate_reservoir
from bayesloc.simulate.simulation import Simulation

SCENARIOS: dict[str, Callable[..., Simulation]] = {
    "local": simulate_local,
    "reservoir": simulate_reservoir,
    "regional": simulate_regional,
    "catalog": simulate_catalog,
}
_FILES = ("picks", "stations", "truth", "true_phases", "velocity", "differential")


def write_simulation(simulation: Simulation, folder: Path) -> list[Path]:
    """Write the tables as CSV, in place of any earlier simulation's; gives their paths."""
    differential = simulation.differential
    if differential is not None:
        # Events lie days apart, and their differences must keep their microseconds.
        differential = differential.assign(dt_s=differential["dt_s"].map("{:.6f}".format))
    frames = {
        **vars(simulation),
        "differential": differential,
        "true_phases": simulation.picks[["event_id", "station", "phase"]].assign(
            true_phase=simulation.true_phase
        ),
    }
    folder.mkdir(parents=True, exist_ok=True)
    written = []
    for name in _FILES:
        path = folder / f"{name}.csv"
        if frames[name] is None or frames[name].empty:
            path.unlink(missing_ok=True)
        else:
            write_csv(frames[name], path)
            written.append(path)
    return written


def simulate_to(folder: Path, scenario: str, *, overwrite: bool, **options: Any) -> Simulation:
    """Make a scenario and write it. Options that are None keep the scenario's defaults."""
    if scenario not in SCENARIOS:
        raise InputError(f"unknown scenario {scenario!r}; choose from {', '.join(SCENARIOS)}")
    options = {name: value for name, value in options.items() if value is not None}
    for name in options.keys() - signature(SCENARIOS[scenario]).parameters.keys():
        raise InputError(f"the {scenario} scenario has no option --{name.replace('_', '-')}")
    require_folder(folder)
    present = [name for name in _FILES if (folder / f"{name}.csv").exists()]
    if present and "true_phases" not in present:
        cause = f"holds a {present[0]}.csv that is not from a simulation; choose another folder"
        raise InputError(cause, folder)
    if present and not overwrite:
        raise InputError("already holds a simulation; choose another or use --overwrite", folder)
    simulation = SCENARIOS[scenario](**options)
    write_simulation(simulation, folder)
    return simulation

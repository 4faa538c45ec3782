"""Writes a simulated bulletin as input files."""

from collections.abc import Callable, Iterable
from inspect import signature
from pathlib import Path
from typing import Any

from bayesloc.api.staging import Output, claimed, staged
from bayesloc.exceptions import InputError
from bayesloc.io.tables.csv_output import write_csv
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
_ALWAYS = ("picks", "stations", "truth", "true_phases")
_OPTIONAL = ("velocity", "differential")


def _output(tables: Iterable[str]) -> Output:
    return Output("simulate", [f"{name}.csv" for name in tables], is_input=True)


def write_simulation(simulation: Simulation, folder: Path, overwrite: bool = False) -> None:
    """Write the tables as CSV."""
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
    tables = [*_ALWAYS, *(n for n in _OPTIONAL if frames[n] is not None and len(frames[n]))]
    with staged(folder, overwrite, _output(tables)) as scratch:
        for name in tables:
            write_csv(frames[name], scratch / f"{name}.csv")


def simulate_to(folder: Path, scenario: str, *, overwrite: bool, **options: Any) -> Simulation:
    """Make a scenario and write it. Options that are None keep the scenario's defaults."""
    if scenario not in SCENARIOS:
        raise InputError(f"unknown scenario {scenario!r}; choose from {', '.join(SCENARIOS)}")
    options = {name: value for name, value in options.items() if value is not None}
    for name in options.keys() - signature(SCENARIOS[scenario]).parameters.keys():
        raise InputError(f"the {scenario} scenario has no option --{name.replace('_', '-')}")
    with claimed(folder, overwrite, _output(_ALWAYS)):
        simulation = SCENARIOS[scenario](**options)
        write_simulation(simulation, folder, overwrite)
    return simulation

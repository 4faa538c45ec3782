"""`bayesloc simulate`."""

import shlex
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from bayesloc.io.folders.folder import expanded


def simulate(
    out: Annotated[Path, Option(metavar="DIR", parser=expanded, help="Folder for the files.")],
    scenario: Annotated[
        str,
        Argument(
            metavar="[SCENARIO]",
            help="local: 1,000 events on faults in a 3-D crust. reservoir: 300 events between "
            "borehole strings. regional: 40 events seen out to 700 km. catalog: clusters "
            "all over the globe.",
        ),
    ] = "local",
    seed: Annotated[int, Option(metavar="N", min=0, help="Chooses the medium and the rest.")] = 0,
    events: Annotated[int | None, Option(metavar="N", help="Number of events.")] = None,
    stations: Annotated[int | None, Option(metavar="N", help="Number of sensors.")] = None,
    outlier_share: Annotated[
        float | None, Option(metavar="SHARE", help="Share of readings that are blunders.")
    ] = None,
    heterogeneity: Annotated[
        float | None,
        Option(metavar="SHARE", help="local, reservoir: relative sd of the 3-D velocities."),
    ] = None,
    thickness_m: Annotated[
        float | None,
        Option(metavar="M", help="reservoir: sd of the distance from the plane; by default 0."),
    ] = None,
    overwrite: Annotated[
        bool, Option("--overwrite", help="Replace an earlier simulation.")
    ] = False,
) -> None:
    """Make a bulletin whose true origins are known.

    Example: bayesloc simulate local --out sequence --seed 1
    """
    from bayesloc.api.simulation import simulate_to

    made = simulate_to(
        out,
        scenario,
        overwrite=overwrite,
        seed=seed,
        n_events=events,
        n_stations=stations,
        outlier_share=outlier_share,
        heterogeneity=heterogeneity,
        thickness_m=thickness_m,
    )
    words = ["bayesloc", "locate", out / "picks.csv", "--stations", out / "stations.csv"]
    if made.velocity is not None:
        words += ["--model", out / "velocity.csv"]
    counts = (
        f"{len(made.truth):,} events, {len(made.stations):,} stations, {len(made.picks):,} picks"
    )
    if made.differential is not None and len(made.differential):
        counts += f", {len(made.differential):,} differential times"
        words += ["--differential", out / "differential.csv"]
    print(f"Wrote {counts} to {out}. To locate them:")
    print(shlex.join(map(str, [*words, "--out", out / "run"])))


def register(app: typer.Typer) -> None:
    """Add the command."""
    app.command()(simulate)

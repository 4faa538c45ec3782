"""`bayesloc convert`."""

from pathlib import Path
from typing import Annotated

import typer


def convert(
    source: Annotated[
        Path,
        typer.Argument(
            metavar="SOURCE", help="A file, a folder or pattern of pick files, or a run's folder."
        ),
    ],
    target: Annotated[Path, typer.Argument(metavar="TARGET", help="The file to write.")],
    to: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="Format of TARGET, if its ending does not say. Picks: csv, quakeml, hypodd, "
            "nonlinloc, velest, nordic, isf, mnf, llnl. Events: geojson, kml, reloc, start. "
            "Polarities: skhash. What a run learned: velocity, delays, velest-model, "
            "velest-stations, nonlinloc-control.",
        ),
    ] = None,
    format: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="Format of SOURCE, if its content is not recognized."),
    ] = None,
    start: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Origins to write; hypodd and velest need them."),
    ] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace TARGET.")] = False,
) -> None:
    """Write picks, or a run's events or learned model, in another format.

    Example: bayesloc convert bulletin.isf picks.csv

    Example: bayesloc convert run1 events.kml
    """
    from bayesloc.api.convert import convert

    convert(source, target, to=to, format=format, start=start, overwrite=overwrite)


def register(app: typer.Typer) -> None:
    """Add the command."""
    app.command()(convert)

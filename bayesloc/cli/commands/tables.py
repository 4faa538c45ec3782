"""`bayesloc tables`."""

from typing import Annotated

import typer
from typer import Argument, Option

from bayesloc.cli.options import DEFAULT_MODEL
from bayesloc.exceptions import InputError

Model = Annotated[
    str,
    Option(
        "--model", metavar="MODEL", help="ak135, iasp91, a velocity file or a prefix of tables."
    ),
]
Phases = Annotated[
    list[str] | None,
    Argument(
        metavar="[PHASE]...",
        help="Names as in a bulletin, where P and S mean first arrivals. By default, every label.",
    ),
]


def time(
    phases: Phases = None,
    model: Model = DEFAULT_MODEL,
    degrees: Annotated[float | None, Option(metavar="DEG", help="Epicentral distance.")] = None,
    km: Annotated[float | None, Option("--km", metavar="KM", help="The same in km.")] = None,
    depth: Annotated[float, Option(metavar="KM", help="Source depth below sea level.")] = 0.0,
    elevation: Annotated[float, Option(metavar="M", help="Sensor height above sea level.")] = 0.0,
) -> None:
    """Print travel times and their derivatives, without ellipticity.

    Example: bayesloc tables time Pn Pg Lg --degrees 4.5 --depth 10
    """
    from bayesloc.api.traveltimes import arrivals
    from bayesloc.geodesy import KM_PER_DEGREE

    if (degrees is None) == (km is None):
        raise InputError("give the distance with either --degrees or --km")
    distance_km = KM_PER_DEGREE * (degrees or 0.0) if km is None else km
    table = arrivals(model, phases or [], distance_km, depth, elevation)
    absent = table["time_s"].isna()
    if not absent.all():
        print(table[~absent].to_string(index=False, float_format="{:.4f}".format))
    if absent.any():
        print(f"No such ray at this distance and depth: {', '.join(table['phase'][absent])}")


def build(phases: Phases = None, model: Model = DEFAULT_MODEL) -> None:
    """Tabulate a whole-Earth model now, so that no later run waits for it.

    Example: bayesloc tables build --model iasp91
    """
    from bayesloc.api import traveltimes

    print(f"Cached for {model}: {', '.join(traveltimes.build(model, phases or []))}")


def export(
    out: Annotated[str, Option(metavar="PREFIX", help="Each file is named PREFIX.PHASE.")],
    phases: Phases = None,
    model: Model = DEFAULT_MODEL,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace earlier exports.")] = False,
) -> None:
    """Write text tables for LLNL Bayesloc or LocSAT, with their ellipticity tables.

    Example: bayesloc tables export Pn Pg Lg --out tables/ak135
    """
    from bayesloc.api import traveltimes

    print(*traveltimes.export(model, phases or [], out, overwrite), sep="\n")


def cache(
    clear: Annotated[
        bool, Option("--clear", help="Delete them; they are rebuilt at need.")
    ] = False,
) -> None:
    """List the cached tables.

    Example: bayesloc tables cache
    """
    from bayesloc.api.traveltimes import cached

    folder, sizes = cached(clear)
    for name, size in sizes.items():
        print(f"{size / 1e6:9.1f} MB  {name}")
    print(f"{sum(sizes.values()) / 1e6:9.1f} MB  {'deleted from' if clear else 'in'} {folder}")


def register(app: typer.Typer) -> None:
    """Add the command."""
    group = typer.Typer(
        help="Look up, build and export travel times.\n\n"
        "Example: bayesloc tables time P S --degrees 30 --depth 10",
        no_args_is_help=True,
        rich_markup_mode=None,
    )
    for command in (time, build, export, cache):
        group.command()(command)
    app.add_typer(group, name="tables")

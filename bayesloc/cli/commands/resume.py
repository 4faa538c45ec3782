"""`bayesloc resume`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option, Typer

from bayesloc.cli.runs import Scheduler, Threads, announce
from bayesloc.io.folders.folder import expanded


def resume(
    folder: Annotated[
        Path, Argument(metavar="DIR", parser=expanded, help="The output folder of the run.")
    ],
    draws: Annotated[
        int | None, Option(metavar="N", help="Lengthen each chain to this many draws in all.")
    ] = None,
    max_sweeps: Annotated[
        int | None, Option(metavar="N", help="A new budget for reaching convergence.")
    ] = None,
    threads: Threads = None,
    scheduler: Scheduler = None,
) -> None:
    """Go on with a stopped or killed run, or lengthen one.

    Example: bayesloc resume run1 --draws 4000
    """
    from bayesloc.api import resume as api
    from bayesloc.runtime.stopping import stop_requests

    with stop_requests(ends_process=True):
        result = api.resume(
            folder,
            draws=draws,
            max_sweeps=max_sweeps,
            threads=threads,
            scheduler=scheduler,
            progress=True,
        )
    with result:
        announce(result, folder)


def register(app: Typer) -> None:
    app.command()(resume)

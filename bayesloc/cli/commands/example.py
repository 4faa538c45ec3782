"""`bayesloc example`."""

from pathlib import Path
from typing import Annotated

import typer


def example(
    name: Annotated[str, typer.Argument(metavar="NAME", help="The data set: nevada.")],
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Where to unpack it. [default: NAME]")
    ] = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace an earlier download.")
    ] = False,
) -> None:
    """Download a public data set to try the program on.

    Example: bayesloc example nevada --out nevada
    """
    from bayesloc.api.example import fetch_example

    fetch_example(name, out or Path(name), overwrite=overwrite)


def register(app: typer.Typer) -> None:
    """Add the command."""
    app.command()(example)

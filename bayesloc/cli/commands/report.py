"""`bayesloc report`."""

import logging
from pathlib import Path
from typing import Annotated

from typer import Argument, Typer


def report(
    folder: Annotated[Path, Argument(metavar="DIR", help="The output folder of locate or fit.")],
) -> None:
    """Write DIR/report.html again.

    Example: bayesloc report run1
    """
    from bayesloc.api.report import rewrite_report

    logging.getLogger("bayesloc").info("The report is %s", rewrite_report(folder))


def register(app: Typer) -> None:
    app.command()(report)

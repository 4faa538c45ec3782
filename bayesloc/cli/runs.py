"""What the commands that run the sampler share."""

import logging
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

if TYPE_CHECKING:
    from bayesloc.api.result import Result

Threads = Annotated[
    int | None, Option("--threads", metavar="N", help="The draws are the same for any number.")
]
Scheduler = Annotated[
    str | None,
    Option("--scheduler", metavar="ADDRESS", help="Work on a Dask cluster, with the same results."),
]


def announce(result: "Result", out: Path) -> None:
    """The last line of a run."""
    logging.getLogger("bayesloc").info(
        "%d of %d events are ok. The %sresults are in %s; start with %s",
        (result.events["status"] == "ok").sum(),
        len(result.events),
        "partial " if result.run["partial"] else "",
        out,
        out / "report.html",
    )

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


def require_written(result: "Result", out: Path) -> None:
    """Fail if a stopped run left the earlier results in place. The log has said so."""
    from bayesloc.runtime.run_files import stored_runs

    token = result.run.get("checkpoint")
    if any(run.is_waiting and run.token == token for run in stored_runs(out)):
        raise InterruptedError("no new results were written")


def announce(result: "Result", out: Path) -> None:
    """The last line of a run."""
    require_written(result, out)
    logging.getLogger("bayesloc").info(
        "%d of %d events are ok. The %sresults are in %s; start with %s",
        (result.events["status"] == "ok").sum(),
        len(result.events),
        "partial " if result.run["partial"] else "",
        out,
        out / "report.html",
    )

"""Progress bars on standard error."""

from collections.abc import Iterator
from contextlib import contextmanager

from rich import progress as bars
from rich.console import Console

from bayesloc.leastsq.tasks import Progress


def new_bar(show: bool) -> bars.Progress:
    """A bar that leaves nothing behind, and that draws only on a terminal."""
    columns = (bars.BarColumn(), bars.TaskProgressColumn(), bars.TimeRemainingColumn())
    console = Console(stderr=True)
    return bars.Progress(
        "{task.description}", *columns, console=console, disable=not show, transient=True
    )


@contextmanager
def stage_bar(show: bool) -> Iterator[Progress]:
    """A callback that drives the bar. Where there is no terminal, it names each stage once."""
    console = Console(stderr=True)
    live = show and console.is_terminal
    stages: dict[str, bars.TaskID] = {}
    bar = new_bar(live)

    def advance(stage: str, done: int, total: int | None) -> None:
        if stage not in stages:
            stages[stage] = bar.add_task(stage, total=total)
            if show and not live:
                console.print(f"{stage}...", highlight=False)
        bar.update(stages[stage], completed=done, total=total)

    if not live:
        yield advance
        return
    with bar:
        yield advance

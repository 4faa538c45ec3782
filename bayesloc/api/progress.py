"""A progress bar on standard error for work that comes in named stages."""

from collections.abc import Iterator
from contextlib import contextmanager

from rich import progress as bars
from rich.console import Console

from bayesloc.leastsq.tasks import Progress


@contextmanager
def stage_bar(show: bool) -> Iterator[Progress]:
    """A callback that drives the bar. Where there is no terminal, it names each stage once."""
    console = Console(stderr=True)
    columns = (bars.BarColumn(), bars.TaskProgressColumn(), bars.TimeRemainingColumn())
    live = show and console.is_terminal
    stages: dict[str, bars.TaskID] = {}
    bar = bars.Progress(
        "{task.description}", *columns, console=console, disable=not live, transient=True
    )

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

"""Independent pieces of work, and the `map` that runs them.

A task is a picklable value holding all it needs, its seed included, and how work is cut into tasks
never depends on the workers. So any `map`, a cluster's too, gives the same results.
"""

import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

Map = Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]]
# Called with a stage's name, the work done, and the total if it is known.
Progress = Callable[[str, int, int | None], None]


def thread_map(function: Callable[[Any], Any], tasks: Iterable[Any]) -> Iterator[Any]:
    """`map` on a thread for each core."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    with ThreadPoolExecutor(cores) as pool:
        yield from pool.map(function, tasks)


def no_progress(stage: str, done: int, total: int | None) -> None:
    """The `Progress` that shows nothing."""

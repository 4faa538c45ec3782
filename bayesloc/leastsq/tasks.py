"""Independent pieces of work, and the `map` that runs them.

A task is a picklable value holding all it needs, its seed included, and how work is cut into tasks
never depends on the workers. So any `map`, a cluster's too, gives the same results.
"""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

Map = Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]]
# Called with a stage's name, the work done, and the total if it is known.
Progress = Callable[[str, int, int | None], None]


def core_count() -> int:
    """How many cores this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def thread_map(
    function: Callable[[Any], Any], tasks: Iterable[Any], threads: int | None = None
) -> Iterator[Any]:
    """`map` on threads, by default one for each core. It holds only a few tasks at a time."""
    threads = threads or core_count()
    if threads == 1:
        yield from map(function, tasks)
        return
    pool = ThreadPoolExecutor(threads)
    pending: deque[Future[Any]] = deque()
    try:
        for task in tasks:
            pending.append(pool.submit(function, task))
            if len(pending) >= 2 * threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)


def no_progress(stage: str, done: int, total: int | None) -> None:
    """The `Progress` that shows nothing."""

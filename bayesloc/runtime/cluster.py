"""Runs chains and other tasks on a Dask cluster, with the results they would give locally.

Workers keep nothing between tasks, and the scheduler holds every task's input. So when a worker
dies, Dask only has to run its task again elsewhere. Inputs travel as bytes, from which each attempt
makes its own copy to change.
"""

import logging
import pickle
import threading
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from threadpoolctl import threadpool_limits

from bayesloc import __version__
from bayesloc.exceptions import InputError
from bayesloc.leastsq.tasks import Map, thread_map
from bayesloc.runtime.stopping import Abandoned

_POLL_S = 0.2
_FEWEST_IN_FLIGHT = 16
_SUBMITTING = threading.Lock()  # the filters of warnings are shared by all threads

_log = logging.getLogger("bayesloc")


def _execute(version: str, function: bytes, task: bytes) -> bytes:
    if version != __version__:
        raise InputError(f"a Dask worker has bayesloc {__version__}, but this is {version}")
    # Sums depend on the BLAS thread count. Restoring it would upset the worker's other tasks.
    threadpool_limits(1)
    return _dumps(pickle.loads(function)(pickle.loads(task)))


def _dumps(value: Any) -> bytes:
    # This protocol keeps arrays' flags, on which the choice of compiled code depends.
    return pickle.dumps(value, protocol=5)


class Cluster:
    """A client, and the function that its tasks now share."""

    def __init__(self, client: Any, should_stop: Callable[[], bool]) -> None:
        self._client, self._should_stop = client, should_stop
        self._function: Any = None
        self._shared: Any = None

    def separate(self) -> "Cluster":
        """The same client, for a thread that maps another function at the same time."""
        return Cluster(self._client, self._should_stop)

    def map(self, function: Callable[[Any], Any], tasks: Iterable[Any]) -> Iterator[Any]:
        """As the built-in. A function is sent once, however often it is mapped in a row."""
        if function != self._function:
            self._function, self._shared = function, self._submit(bytes, _dumps(function))
        window = max(2 * sum(self._client.nthreads().values()), _FEWEST_IN_FLIGHT)
        pending: deque[Any] = deque()
        for task in tasks:
            pending.append(self._submit(_execute, __version__, self._shared, _dumps(task)))
            if len(pending) >= window:
                yield self._result(pending.popleft())
        while pending:
            yield self._result(pending.popleft())

    def _submit(self, function: Callable[..., Any], *arguments: Any) -> Any:
        with _SUBMITTING, warnings.catch_warnings():
            # Dask suggests scattering, but scattered data die with their worker.
            warnings.filterwarnings("ignore", "Sending large graph")
            return self._client.submit(function, *arguments, pure=False)

    def _result(self, future: Any) -> Any:
        from distributed import KilledWorker
        from distributed.client import FutureCancelledError, FuturesCancelledError

        try:
            while not future.done():
                if self._should_stop():
                    raise Abandoned
                # A `result` that timed out would cancel the downloads of other threads too.
                with suppress(TimeoutError):
                    future.exception(timeout=_POLL_S)
            return pickle.loads(future.result())
        except KilledWorker as error:
            raise OSError("one task killed several Dask workers; is memory short?") from error
        except (FutureCancelledError, FuturesCancelledError) as error:
            raise OSError("the connection to the Dask scheduler was lost") from error


@contextmanager
def connected(scheduler: Any, should_stop: Callable[[], bool] = bool) -> Iterator[Cluster]:
    """`scheduler` is an address, a cluster, or a client, which is left open."""
    try:
        from distributed import Client
    except ImportError as error:
        raise InputError("a scheduler needs Dask: pip install 'dask[distributed]'") from error
    with ExitStack() as stack:
        client = scheduler
        if not isinstance(scheduler, Client):
            try:
                client = stack.enter_context(Client(scheduler, set_as_default=False))
            except (OSError, ValueError, TypeError) as error:
                raise InputError(f"cannot reach a Dask scheduler ({error})", scheduler) from error
        if not client.nthreads():
            _log.info("Waiting for the Dask scheduler to get a worker.")
        yield Cluster(client, should_stop)


@contextmanager
def task_map(scheduler: Any) -> Iterator[Map]:
    """Threads for None, and Dask for what `connected` takes. A function is itself the map."""
    if scheduler is None or callable(scheduler):
        yield scheduler or thread_map
    else:
        with connected(scheduler) as cluster:
            yield cluster.map

"""Turns the first Ctrl-C or SIGTERM into a request to stop at the next safe point."""

import os
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from types import FrameType

_SIGNALS = (signal.SIGINT, signal.SIGTERM)
_NOTICE = b"\nStopping, to keep what there is so far. Do it again to quit at once.\n"


class Abandoned(Exception):
    """A step was given up before every chain had finished it."""


@dataclass
class Stop:
    """The signal that asked for a stop, if any has."""

    cause: signal.Signals | None = None

    def __call__(self) -> bool:
        return self.cause is not None


_active: ContextVar[Stop | None] = ContextVar("stop", default=None)


@contextmanager
def stop_requests(*, ends_process: bool = False) -> Iterator[Stop]:
    """Catch signals. Nested uses share the outermost one's request.

    SIGTERM means that the process should end, so it is raised again on leaving, unless the caller
    `ends_process` itself. Only the main thread can catch signals.
    """
    outer = _active.get()
    if outer is not None or threading.current_thread() is not threading.main_thread():
        yield outer or Stop()
        return
    stop, previous = Stop(), {number: signal.getsignal(number) for number in _SIGNALS}

    def restore() -> None:
        for number, handler in previous.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)

    def request(number: int, _frame: FrameType | None) -> None:
        stop.cause = signal.Signals(number)
        restore()
        # The signal may have come in the middle of a write to sys.stderr.
        with suppress(OSError):
            os.write(2, _NOTICE)

    token = _active.set(stop)
    for number in _SIGNALS:
        signal.signal(number, request)
    try:
        yield stop
    finally:
        restore()
        _active.reset(token)
    if stop.cause == signal.SIGTERM and not ends_process:
        signal.raise_signal(signal.SIGTERM)

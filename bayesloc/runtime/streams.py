"""Keeps a standard error that is full, closed or broken from costing a run."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, TextIO

# A closed file raises the second, as does one that cannot encode the text.
_FAULTS = (OSError, ValueError)


class _Forgiving:
    """A stream that drops what it cannot write."""

    def __init__(self, stream: TextIO | None) -> None:
        self._stream = stream

    def _try(self, method: str, *arguments: Any) -> Any:
        with suppress(*_FAULTS):
            return self._stream and getattr(self._stream, method)(*arguments)

    def write(self, text: str) -> int:
        self._try("write", text)
        return len(text)

    def flush(self) -> None:
        self._try("flush")

    def isatty(self) -> bool:
        return bool(self._try("isatty"))

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)


@contextmanager
def forgiving_stderr() -> Iterator[None]:
    """As a decorator too. Messages that cannot be shown are lost, and the work goes on."""
    _fill_closed_descriptors()
    original = sys.stderr
    guard: Any = _Forgiving(original)
    if not isinstance(original, _Forgiving):
        sys.stderr = guard
    try:
        yield
    finally:
        if sys.stderr is guard:
            sys.stderr = original


def _fill_closed_descriptors() -> None:
    """Else the next file opened takes the place of standard error, and gets its messages."""
    while (descriptor := os.open(os.devnull, os.O_RDWR)) <= 2:
        pass
    os.close(descriptor)


def drop_unwritten_messages() -> None:
    """At the end of a command, or else Python tries them again and exits with 120."""
    try:
        if sys.stderr is not None:
            sys.stderr.flush()
    except _FAULTS:
        sys.stderr = None  # type: ignore[assignment]

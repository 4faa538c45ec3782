"""Room for draws: in memory while they are few, and mapped to a nameless file when they are not."""

import math
import mmap
import os
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from bayesloc.sampler.chain.trace import DRAWN, Trace

MOST_BYTES_IN_MEMORY = 64_000_000  # of one array
_MOST_LABEL_BYTES = 16_000_000  # for each chain


def allocate(shape: tuple[int, ...], dtype: DTypeLike, folder: Path | None) -> np.ndarray:
    """Zeros. A large array lives in `folder`, or a temporary one, until it is dropped."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    if size <= MOST_BYTES_IN_MEMORY:
        return np.zeros(shape, dtype)
    with tempfile.TemporaryFile(dir=folder) as file:
        file.truncate(size)
        if hasattr(os, "posix_fallocate"):
            # A full disk is then an error here, and not a crash at some later write.
            os.posix_fallocate(file.fileno(), 0, size)
        return np.ndarray(shape, dtype, mmap.mmap(file.fileno(), size))


def release(array: np.ndarray) -> None:
    """Give back the memory that a mapped array's pages hold. Its values stay."""
    base: Any = array
    while isinstance(base, np.ndarray):
        base = base.base
    if isinstance(base, mmap.mmap) and hasattr(mmap, "MADV_DONTNEED"):
        base.madvise(mmap.MADV_DONTNEED)


def label_interval(draws: int, arrivals: int) -> int:
    """A power of two, so that a longer run keeps a subset of a shorter one's labels."""
    return 1 << ((draws * arrivals - 1) // _MOST_LABEL_BYTES).bit_length()


def drawn_arrays(trace: Trace, first: int, stop: int) -> dict[str, np.ndarray]:
    """Views of what a trace holds of the draws from `first` to `stop`."""
    first_label, stop_label = (-(-draw // trace.label_interval) for draw in (first, stop))
    views = {name: getattr(trace, name)[first:stop] for name in DRAWN}
    return views | {"labels": trace.labels[first_label:stop_label]}


def with_room(trace: Trace, draws: int, interval: int, folder: Path | None = None) -> Trace:
    """A trace with the same sums, and empty room for `draws`, labelled every `interval`."""
    lengths = dict.fromkeys(DRAWN, draws) | {"labels": -(-draws // interval)}
    arrays: dict[str, Any] = {}
    for name, length in lengths.items():
        old = getattr(trace, name)
        arrays[name] = allocate((length, *old.shape[1:]), old.dtype, folder)
    return trace._replace(label_interval=interval, **arrays)


def resized(trace: Trace, held: int, draws: int, folder: Path | None) -> Trace:
    """A trace with room for `draws`, and the first `held` of this one's."""
    interval = max(label_interval(draws, trace.labels.shape[1]), trace.label_interval)
    grown = with_room(trace, draws, interval, folder)
    old = drawn_arrays(trace, 0, held)
    old["labels"] = old["labels"][:: interval // trace.label_interval]
    for name, view in drawn_arrays(grown, 0, held).items():
        view[:] = old[name]
        release(view)
    return grown


def halve(trace: Trace) -> None:
    """Move every other draw to the front."""
    for draws in drawn_arrays(trace, 0, len(trace.position)).values():
        # One at a time, since numpy would copy overlapping slices whole.
        for draw in range(1, (len(draws) + 1) // 2):
            draws[draw] = draws[2 * draw]
            release(draws)


def leaves(parts: Any, prefix: str = "") -> Iterator[tuple[str, np.ndarray]]:
    """The arrays in nested named tuples, with their dotted names."""
    for name, part in parts._asdict().items():
        if isinstance(part, np.ndarray):
            yield prefix + name, part
        elif isinstance(part, tuple):
            yield from leaves(part, f"{prefix}{name}.")

"""Reads one channel of a waveform file, for the picking experiment."""

from pathlib import Path

import obspy

from bayesloc.exceptions import InputError


def read_trace(path: Path) -> obspy.Trace:
    """The file's only trace."""
    # ObsPy would take a name as a pattern, and raises bare exceptions for damaged files.
    try:
        with path.open("rb") as file:
            stream = obspy.read(file)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror or error}", path) from error
    except Exception as error:
        raise InputError("is not a waveform file that ObsPy can read", path) from error
    if len(stream) != 1:
        raise InputError(f"holds {len(stream)} traces; give one channel without gaps", path)
    return stream[0]

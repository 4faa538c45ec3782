"""The chains' state on disk, from which a run goes on exactly as if it had never stopped.

The state is a copy of this release's arrays, and makes no promise to another release. Whatever does
not fit is set aside, and the run is then made again from its job.
"""

import hashlib
import logging
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from bayesloc import __version__
from bayesloc.leastsq.start import Starts, find_starts
from bayesloc.runtime.archive import open_archive, write_archive
from bayesloc.sampler.chain import storage
from bayesloc.sampler.chain.chain import Chain
from bayesloc.sampler.chain.run import Run
from bayesloc.sampler.chain.warmup import STAGES
from bayesloc.settings import Settings

FOLDER, JOB, STARTS, STATE = "checkpoint", "inputs.npz", "starts.npz", "state.npz"
ANCHORS = "anchors.npz"  # written only by release 0.3.0, and never read
PROJECT = "project.cfg"  # only in the run of an LLNL configuration
FORMAT_VERSION = 1
_LEAST_INTERVAL_S = 2.0
_WORK_PER_WRITE = 50  # so that writing takes at most 2% of the time
_REMEDY = "delete this file, and `bayesloc resume` makes the run again"

_log = logging.getLogger("bayesloc")


def chain_arrays(chain: Chain, first: int, stop: int) -> dict[str, np.ndarray]:
    """Views of all that a chain carries between sweeps, and of its draws from `first` to `stop`."""
    trace = chain.trace._replace(**storage.drawn_arrays(chain.trace, first, stop))  # type: ignore[arg-type]
    parts: dict[str, Any] = {"state.": chain.state, "tuning.": chain.tuning, "trace.": trace}
    parts |= {} if chain.located is None else {"located.": chain.located}
    return {name: array for key, part in parts.items() for name, array in storage.leaves(part, key)}


def _run_arrays(run: Run) -> Iterator[tuple[str, np.ndarray]]:
    for index, chain in enumerate(run.chains):
        for name, array in chain_arrays(chain, 0, run.draws).items():
            yield f"{index}/{name}", array
            storage.release(array)


def _generators(run: Run) -> list[np.random.BitGenerator]:
    return [rng.bit_generator for chain in run.chains for rng in (chain.rng, *chain.streams)]


def _fingerprints(run: Run) -> dict[str, str]:
    """What must be the same for a stored state to mean the same, by how to name it."""
    arrays = chain_arrays(run.chains[0], 0, 0)
    layout = [(name, array.dtype.str, array.shape) for name, array in arrays.items()]
    plan = (layout, STAGES, run.warmup_sweeps, len(run.chains))
    tables, problem = hashlib.sha256(), hashlib.sha256()
    for name, array in storage.leaves(run.setup.problem):
        (tables if name.startswith("tables.") else problem).update(np.ascontiguousarray(array).data)
    return {
        "release of bayesloc": __version__,
        "layout of the sampler": hashlib.sha256(repr(plan).encode()).hexdigest(),
        "set of travel times": tables.hexdigest(),
        "set of priors and starts": problem.hexdigest(),
    }


def _group_file(out: Path, name: str, group: int) -> Path:
    """state.npz for the first or only group, then state-2.npz and so on."""
    return out / FOLDER / (name if group == 1 else name.replace(".", f"-{group}."))


def stored_files(out: Path, name: str) -> list[Path]:
    """The `STATE`, `STARTS` or `ANCHORS` of every group that has one."""
    return [*out.glob(f"{FOLDER}/{name}"), *out.glob(f"{FOLDER}/{name.replace('.', '-[0-9]*.')}")]


def _kept(path: Path, token: str, search: Callable[[], Starts]) -> Starts:
    """The arrays that a long search gives, which is made only once for a job."""
    owner = [token, __version__]
    if path.exists():
        remedy = "delete this file, and `bayesloc resume` searches again"
        with open_archive(path, FORMAT_VERSION, remedy) as archive:
            if archive.header["owner"] == owner:
                return Starts(*map(archive.array, Starts._fields))
    found = search()
    write_archive(path, FORMAT_VERSION, {"owner": owner}, storage.leaves(found))
    return found


def kept_starts(out: Path, token: str, group: int) -> Callable[..., Starts]:
    """In place of `find_starts`."""

    def find(*arguments: Any, **options: Any) -> Starts:
        search = partial(find_starts, *arguments, **options)
        return _kept(_group_file(out, STARTS, group), token, search)

    return find


def held_draws(out: Path) -> int:
    """The most draws that a chain has in a folder's checkpoint."""
    held = 0
    for path in stored_files(out, STATE):
        with open_archive(path, FORMAT_VERSION, _REMEDY) as archive:
            held = max(held, archive.header["draws"])
    return held


class Checkpoint:
    """Saves and restores the run of one `group`, of a job that has so many `groups`."""

    def __init__(self, out: Path, token: str, run: Run, group: int, groups: int) -> None:
        self.path, self._run = _group_file(out, STATE, group), run
        self._fingerprints = {"run": token} | _fingerprints(run)
        self._work_per_write = _WORK_PER_WRITE * groups
        self._due = time.monotonic() + _LEAST_INTERVAL_S
        self._has_failed = False

    def restore(self, settings: Settings) -> float:
        """Put a newly started run where the stored one stood. Gives the seconds that one took."""
        if not self.path.exists():
            return 0.0
        run = self._run
        with open_archive(self.path, FORMAT_VERSION, _REMEDY) as archive:
            header = archive.header
            for what, value in self._fingerprints.items():
                if header["fingerprints"].get(what) != value:
                    _log.warning(
                        "%s belongs to another %s, so the run is made again from its inputs.",
                        *(self.path, what),
                    )
                    return 0.0
            run.stages_done, run.draws = header["stages_done"], header["draws"]
            run.thinning, run.capacity = header["thinning"], header["capacity"]
            for generator, state in zip(_generators(run), header["generators"], strict=True):
                generator.state = state
            for chain in run.chains:
                chain.trace = storage.with_room(
                    chain.trace, run.capacity, header["label_interval"], run.scratch
                )
            for name, array in _run_arrays(run):
                array[...] = archive.array(name)
        run.set_length(settings)
        _log.info("Going on from sweep %d, counting warm-up.", run.done_sweeps)
        return float(header["seconds"])

    def save(self, seconds: float) -> None:
        """Call it between steps only. If the disk is full, the last checkpoint stays."""
        run, began = self._run, time.monotonic()
        header = {
            "fingerprints": self._fingerprints,
            "seconds": seconds,
            "stages_done": run.stages_done,
            "draws": run.draws,
            "thinning": run.thinning,
            "capacity": run.capacity,
            "label_interval": run.chains[0].trace.label_interval,
            "generators": [generator.state for generator in _generators(run)],
        }
        try:
            write_archive(self.path, FORMAT_VERSION, header, _run_arrays(run))
        except OSError as error:
            if not self._has_failed:
                _log.warning("%s. The run goes on, and will try again.", error)
            self._has_failed = True
        ended = time.monotonic()
        self._due = ended + max(_LEAST_INTERVAL_S, self._work_per_write * (ended - began))

    @property
    def is_due(self) -> bool:
        return time.monotonic() >= self._due

"""Sends chains to a cluster one step at a time. Their earlier draws stay at home."""

from dataclasses import dataclass, replace

from bayesloc.runtime.checkpoint import chain_arrays
from bayesloc.runtime.cluster import Cluster
from bayesloc.sampler.chain import storage
from bayesloc.sampler.chain.allocation import new_work
from bayesloc.sampler.chain.chain import Chain
from bayesloc.sampler.chain.run import ChainMap, Sample, Task, WarmUp
from bayesloc.sampler.model.setup import Setup


@dataclass(eq=False)
class _Stepper:
    """What a worker runs."""

    setup: Setup

    def __call__(self, work: tuple[WarmUp | Sample, Chain]) -> Chain:
        step, chain = work
        chain.work = new_work(self.setup.problem)
        Task(self.setup, step)(chain)
        return _without_scratch(chain)


def _without_scratch(chain: Chain) -> Chain:
    return replace(chain, work=None, threads=1)  # type: ignore[arg-type]


def on_cluster(cluster: Cluster, setup: Setup) -> ChainMap:
    """A map that changes the chains only once all of them have finished the step."""
    stepper, cluster = _Stepper(setup), cluster.separate()

    def each_chain(task: Task, chains: list[Chain]) -> list[None]:
        step, interval = task.step, chains[0].trace.label_interval
        home = away = (0, 0)
        if isinstance(step, Sample):
            # Labels are kept by the number of the draw, so count from one that has them.
            skipped = step.first - step.first % interval
            home, away = step[:2], (step.first - skipped, step.stop - skipped)
            step = Sample(*away, step.thinning)
        light = [
            replace(
                _without_scratch(chain), trace=storage.with_room(chain.trace, away[1], interval)
            )
            for chain in chains
        ]
        returned = list(cluster.map(stepper, [(step, chain) for chain in light]))
        for chain, stepped in zip(chains, returned, strict=True):
            chain.rng, chain.streams = stepped.rng, stepped.streams
            arrays = chain_arrays(stepped, *away)
            for name, array in chain_arrays(chain, *home).items():
                array[...] = arrays[name]
                storage.release(array)
        return []

    return each_chain

"""What a sweep costs for each pick, quickly enough for millions of them.

Usage: python -m benchmarks.sweep_cost [SETTING=NUMBER...] CASE...

For the cases, see `catalogues.py`. Each takes rough starts, gives every chain a few sweeps, fits
ridges and tangents once, and makes no result. Its sweeps take turns with those of a baseline of
10,000 picks, so that their ratio holds on a busy machine.
"""

import time
from dataclasses import replace
from pathlib import Path

import numpy as np
from bayesloc.sampler.anchoring import set_tangents

from bayesloc.api import locate
from bayesloc.leastsq.start import Starts, find_starts
from bayesloc.runtime.resources import estimate
from bayesloc.sampler.chain import run
from bayesloc.sampler.chain.ridges import fit_ridges
from bayesloc.sampler.model.selection import select
from bayesloc.sampler.model.setup import lay_out
from bayesloc.settings import read_settings
from bayesloc.traveltime.earth import EarthModel
from benchmarks.catalogues import main, peak_gb, simulate

BASELINE_PICKS = 1e4


def rough_starts(bulletin, model, bounds_km) -> Starts:
    """Search only for one of the events that share one of their two earliest stations."""
    early = bulletin.picks.sort_values(["event", "time_s"]).drop_duplicates(["event", "site"])
    sites = early.groupby("event").head(2).groupby("event")["site"].min().to_numpy()
    _, leaders, group = np.unique(sites, return_index=True, return_inverse=True)
    status = np.where(np.isin(np.arange(len(sites)), leaders), "ok", "")
    some = replace(bulletin, events=bulletin.events.assign(status=status))
    return Starts(*(array[leaders[group]] for array in find_starts(some, model, bounds_km)))


class Sweeper:
    """Chains from rough starts, with the problem from `tables` and the same from `tangents`."""

    def __init__(self, bulletin, settings, scratch: Path) -> None:
        model, began = EarthModel("ak135"), time.process_time()
        chosen = select(bulletin, model, settings, rough_starts)
        self.setup = setup = lay_out(chosen, bulletin, model, settings)
        del chosen
        self.chains = run.Run.start(setup, settings, scratch).chains
        self.set_up_s = time.process_time() - began
        self.picks, self.tables, chain = len(bulletin.picks), setup.problem, self.chains[0]
        for each in self.chains:
            each.sweep(self.tables, 1, first_draw=0)
        chain.sweep(self.tables, 2)
        fit_ridges(self.tables, chain, chain.state.position)
        linear, tangent = np.ones(len(setup.minima), bool), np.zeros((len(setup.rows), 4))
        anchors = self.tables.anchors._replace(linear=linear, tangent=tangent)
        self.tangents = self.tables._replace(anchors=anchors)
        set_tangents(self.tangents, chain.state.position, chain.tuning.reach_km)

    def sweep_ns(self, way: str, threads: int = 1, clock=time.process_time) -> float:
        """For each pick."""
        chain, sweeps = self.chains[0], max(600_000 // self.picks, 1)
        chain.threads, began = threads, clock()
        chain.sweep(getattr(self, way), sweeps, first_draw=0, thinning=sweeps)
        return 1e9 * (clock() - began) / (sweeps * self.picks)


def measure(folder: Path, out: Path, config: dict) -> dict:
    settings, small = read_settings(config), simulate(BASELINE_PICKS)
    baseline = Sweeper(locate.read_bulletin(small.picks, small.stations), settings, out.parent)
    began = time.process_time()
    bulletin = locate.read_bulletin(folder / "picks.csv", folder / "stations.csv")
    reading_s, case = time.process_time() - began, Sweeper(bulletin, settings, out.parent)
    setup, picks = case.setup, case.picks
    line = {
        "picks": picks,
        "rows a pick": len(setup.rows) / picks,
        "regions": len(setup.problem.blocks.basis_size) - 1,
    }
    for way in ("tables", "tangents"):
        own, base = np.transpose([(case.sweep_ns(way), baseline.sweep_ns(way)) for _ in range(3)])
        line[f"ns a pick and sweep, from {way}"] = np.median(own)
        line[f"over the baseline's, from {way}"] = np.median(own / base)
    one, two = (case.sweep_ns("tangents", threads, time.perf_counter) for threads in (1, 2))
    needs = estimate(picks, len(setup.rows), len(setup.minima), settings, saves=True)
    return line | {
        "speed-up of a chain on two threads": one / two,
        "µs a pick: reading": 1e6 * reading_s / picks,
        "µs a pick: set-up": 1e6 * case.set_up_s / picks,
        "peak GB": peak_gb(),
        "estimated GB": needs.memory / 1e9,
    }


if __name__ == "__main__":
    main(__spec__.name, measure, ["1e4", "1e5", "1e6", "3e6"])

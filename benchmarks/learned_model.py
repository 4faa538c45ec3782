"""How near the model that a run learns comes to the truth, and how well runs choose between models.

    BAYESLOC_REFERENCE_DATA=... python -m benchmarks.learned_model [CASE ...]

The runs are short, with 2 chains of 200 draws: the learned model needs little more than the means.
"""

import argparse
import logging
import time
import warnings
from itertools import pairwise, product

import numpy as np
import pandas as pd

import bayesloc
from bayesloc.io.earth.station_delays import read_delays
from bayesloc.io.earth.velocity import layered_model
from bayesloc.simulate.local import simulate_local
from bayesloc.traveltime.layered import LayeredModel
from bayesloc.traveltime.query import travel_times
from benchmarks.local_networks import offsets_m, read, real_data

SHORT = {"chains": 2, "draws": 200, "warmup_sweeps": 200, "threads": 1, "seed": 1}
FEWEST_RAYS = 100
FEW_CORRECTIONS = {"source_terms": False, "phase_slopes": False}


def scaled(model: LayeredModel, factor: float) -> LayeredModel:
    return LayeredModel(model.depth_km, factor * model.vp, factor * model.vs)


def layered_sequence(
    seed: int, n_events: int = 150
) -> tuple[pd.DataFrame, pd.DataFrame, LayeredModel]:
    """The faults and hills of `simulate local` in its layered model, with station delays."""
    made = simulate_local(seed=seed, n_events=n_events, heterogeneity=0, spacing_km=2)
    truth, random = made.truth, np.random.default_rng(seed)
    places = truth[["latitude", "longitude", "depth_km"]].to_numpy().T
    times_s = travel_times(made.model, made.stations, ["P1", "S1"], *places)[0]
    times_s += random.normal(0, 0.04, (len(made.stations), 1)) * [1, 1.73]
    times_s += random.normal(0, [0.025, 0.05], times_s.shape)
    event = pd.Index(truth["event_id"]).get_indexer(made.picks["event_id"])
    site = pd.Index(made.stations["station"]).get_indexer(made.picks["station"])
    travel_s = times_s[event, site, (made.picks["phase"] == "S").to_numpy(int)]
    picks = made.picks[["event_id", "station", "phase"]]
    time = truth["time"].array.take(event) + pd.to_timedelta(travel_s, "s")
    return picks.assign(time=time), made.stations, made.model


def against(run: bayesloc.Result, truth: LayeredModel) -> pd.DataFrame:
    """A row for each wave and each true layer that rays cross: the error of its vertical time.

    `inside` marks the layers that reach below the shallowest twentieth of the events.
    """
    table, model, rows = run.velocity, layered_model(run.velocity), []
    highest_km = -run.stations["elevation_m"].max() / 1000
    for (top_km, bottom_km), wave in product(pairwise(truth.depth_km), "PS"):
        depth_km = np.linspace(max(top_km, highest_km), bottom_km, 102)[1:-1]
        own = table.iloc[(np.searchsorted(table["depth_km"], depth_km) - 1).clip(0)]
        name = f"v{wave.lower()}"
        if own[f"n_{wave.lower()}_rays"].max() >= FEWEST_RAYS and bottom_km > highest_km:
            speed, true_speed = (
                1 / np.mean(1 / m.velocity(wave, depth_km)) for m in (model, truth)
            )
            band = np.log(own[f"{name}_upper"] / own[name]).mean()
            inside = bottom_km > run.events["depth_km"].quantile(0.05)
            rows.append((wave, top_km, true_speed, speed, speed / true_speed - 1, band, inside))
    columns = ["wave", "top_km", "true", "learned", "error", "band", "inside"]
    return pd.DataFrame(rows, columns=columns)


def describe(name: str, found: pd.DataFrame) -> None:
    for inside, own in found.groupby("inside"):
        error, held = own["error"].abs(), np.log1p(own["error"]).abs() < own["band"]
        print(
            f"{name}, {len(own)} speeds {'among' if inside else 'above'} the events: error median "
            f"{error.median():.2%}, worst {error.max():.2%}; {(error < 0.015).mean():.0%} within "
            f"1.5%; {held.mean():.0%} in the 90% band, of median ±{own['band'].median():.2%}"
        )


def refit(run: bayesloc.Result, picks, stations, given) -> None:
    """The median distance from the run's hypocentres to those of `fit`."""
    for name, inputs in (
        ("given model", {"model": given}),
        ("learned model", {"model": run.velocity}),
        ("learned model and delays", {"model": run.velocity, "delays": run.delays}),
    ):
        offset_m = offsets_m(bayesloc.fit(picks, stations, **inputs).events, run.events)
        across, down = np.median(np.hypot(*offset_m[:, :2].T)), np.median(np.abs(offset_m[:, 2]))
        print(f"  fit with the {name}: {across:.0f} m horizontally, {down:.0f} m in depth")


def _too_fast(name: str, sequences) -> None:
    found = []
    for seed, (picks, stations, truth) in sequences:
        run = bayesloc.locate(picks, stations, model=scaled(truth, 1.04), config=SHORT)
        found.append(against(run, truth))
        describe(f"{name}-{seed}", found[-1])
        refit(run, picks, stations, scaled(truth, 1.04))
    describe(f"{name}, all seeds", pd.concat(found))


def layers(options) -> None:
    """A layered Earth, located with speeds that are 4% too high."""
    _too_fast("layers", ((seed, layered_sequence(seed)) for seed in options.seeds))


def crust(options) -> None:
    """The same in a crust that varies by 4% in three dimensions, against its mean."""
    made = ((seed, simulate_local(seed=seed, n_events=150)) for seed in options.seeds)
    _too_fast("crust", ((seed, (m.picks, m.stations, m.model)) for seed, m in made))


def hengill(options) -> None:
    """Against VELEST's model and delays: from that model, and from one that is 4% faster."""
    folder, (picks, stations, velocity) = real_data("hengill")
    velest = LayeredModel(*read(velocity).to_numpy().T)
    delays = read_delays(folder / "velest" / "CS_invertratio1_PS_iusestacorr1.sta")
    for factor in (1.0, 1.04):
        run = bayesloc.locate(picks, stations, model=scaled(velest, factor), config=SHORT)
        began = time.process_time()
        found = against(run, velest)
        describe(f"hengill from {factor:g} of VELEST's speeds", found)
        print(f"  learned in {time.process_time() - began:.1f} CPU s")
        print(found.round(3).to_string(index=False))
        both = run.delays.merge(delays, on=["station", "phase"]).query("n_picks >= 10")
        for phase, own in both.groupby("phase"):
            ours, theirs = own["delay_s_x"], own["delay_s_y"]
            print(
                f"  {len(own)} {phase} delays: correlation {ours.corr(theirs):.2f}; sd "
                f"{ours.std():.3f} s, VELEST's {theirs.std():.3f}, of the difference "
                f"{(ours - theirs).std():.3f}; mean difference {(ours - theirs).mean():.3f}"
            )
        refit(run, picks, stations, scaled(velest, factor))


def choice(options) -> None:
    """By how much `az.compare` prefers the true model, with all corrections and with few."""
    warnings.simplefilter("ignore")
    import arviz as az

    for seed, corrections in product(options.seeds, ({}, FEW_CORRECTIONS)):
        picks, stations, truth = layered_sequence(seed, 40)
        wrong = {"4% too fast": scaled(truth, 1.04), "half-space": LayeredModel([0], [5.7], [3.3])}
        config = SHORT | {"corrections": corrections, "model_checks": True}
        runs = {
            name: bayesloc.locate(picks, stations, model=model, config=config).inference_data
            for name, model in ({"true": truth} | wrong).items()
        }
        doubtful = float((az.loo(runs["true"], pointwise=True).pareto_k > 0.7).mean())
        print(f"choice-{seed} {corrections}: Pareto k > 0.7 for {doubtful:.1%} of {len(picks)}")
        for name in wrong:
            table = az.compare({key: runs[key] for key in ("true", name)})
            gain = table["elpd_diff"].abs()[name] - table["elpd_diff"].abs()["true"]
            print(f"  true less {name}: {gain:.1f} ± {table['dse'].max():.1f}")


CASES = {case.__name__: case for case in (layers, crust, hengill, choice)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"any of {', '.join(CASES)}")
    parser.add_argument("--seeds", type=int, nargs="+", default=[1, 2, 3, 4, 5])
    options = parser.parse_args()
    if unknown := set(options.cases) - set(CASES):
        parser.error(f"no such case: {', '.join(sorted(unknown))}")
    logging.getLogger("bayesloc").setLevel(logging.ERROR)
    for name in options.cases or CASES:
        CASES[name](options)


if __name__ == "__main__":
    main()

"""Recovery of copulas, GEV curves and variograms, and the Gaussian-copula test's size and power.

Samples come from constructions that share no code with the package: mixtures for the Archimedean
families (Marshall and Olkin, 1988), and SciPy for the rest.

    python benchmarks/error_model_recovery.py [copulas] [speed] [test] [gev] [variogram]
"""

import sys
import time

import numpy as np
import pandas as pd
from scipy import stats
from scipy.spatial.distance import cdist

from bayesloc import errors
from bayesloc.errors.selection import kendall_sample

KM_PER_DEGREE = 111.195
# A Kendall's τ of 0.3 for all, which the Ali-Mikhail-Haq family can only just reach.
PARAMETERS = {
    "Clayton": 0.857,
    "Ali-Mikhail-Haq": 0.943,
    "Gumbel": 1.429,
    "Frank": 2.917,
    "Joe": 1.772,
    "Gaussian": 0.454,
}


def draw_pairs(family, alpha, size, rng):
    """Two rows with the family's copula. Their margins are whatever the construction gives."""
    if family in ("Gaussian", "Student t, 3 d.f."):
        pairs = rng.multivariate_normal([0, 0], [[1, alpha], [alpha, 1]], size).T
        return pairs if family == "Gaussian" else pairs / np.sqrt(rng.chisquare(3, size))
    if family == "Clayton":
        frailty = rng.gamma(1 / alpha, size=size)
    elif family == "Ali-Mikhail-Haq":
        frailty = rng.geometric(1 - alpha, size)
    elif family == "Frank":
        frailty = rng.logseries(-np.expm1(-alpha), size)
    elif family == "Gumbel":
        frailty = stats.levy_stable.rvs(1 / alpha, 1, size=size, random_state=rng)
    else:
        # Sibuya's law: geometric, with a Beta chance of success.
        chance = rng.beta(1 / alpha, 1 - 1 / alpha, size)
        frailty = rng.geometric(chance.clip(1e-15, 1))
    return frailty / rng.exponential(size=(2, size))


def copulas():
    print("family, true parameter: chosen of 20 samples, parameter mean ± sd")
    for family, alpha in PARAMETERS.items():
        for size in (2000, 50000):
            rng = np.random.default_rng(size)
            fits = [errors.select_copula(*draw_pairs(family, alpha, size, rng)) for _ in range(20)]
            chosen = sum(fit[0].copula.name == family for fit in fits)
            own = [one.copula.parameter for fit in fits for one in fit if one.copula.name == family]
            print(f"{family} {alpha}, n={size}: {chosen}, {np.mean(own):.3f} ± {np.std(own):.3f}")


def cpu_seconds(function, *arguments):
    start = time.process_time()
    function(*arguments)
    return time.process_time() - start


def speed():
    def all_pairs(x, y):
        return [np.count_nonzero((x < a) & (y < b)) for a, b in zip(x, y, strict=True)]

    rng = np.random.default_rng(0)
    errors.select_copula(*rng.random((2, 100)))
    for size in (50_000, 500_000, 5_000_000):
        x, y = draw_pairs("Clayton", 0.5, size, rng)
        line = f"n={size}: counting {cpu_seconds(kendall_sample, x, y, rng):.3f} s"
        line += f", choosing among six families {cpu_seconds(errors.select_copula, x, y):.2f} s"
        if size == 50_000:
            line += f"; counting by all pairs {cpu_seconds(all_pairs, x, y):.2f} s"
        print(line)


def field_residuals(rng, n_stations, n_events, *, persistent=False):
    """Nugget 0.1 s², sill 1 s², range 150 km. A persistent field is the same for every event."""
    degrees = rng.uniform(-4, 4, (n_stations, 2))
    root = np.linalg.cholesky(0.9 * np.exp(-cdist(degrees, degrees) * KM_PER_DEGREE / 150))
    field = rng.standard_normal((1 if persistent else n_events, n_stations)) @ root.T
    values = field + rng.normal(0, np.sqrt(0.1), (n_events, n_stations))
    event, station = np.indices(values.shape).reshape(2, -1)
    position = {"station_latitude": degrees[station, 0], "station_longitude": degrees[station, 1]}
    names = {"event_id": event, "station": station, "phase": "Pn"}
    return pd.DataFrame({**names, **position, "residual_s": values.ravel()})


def test():
    print("share of samples rejected at the 5% level")
    for family, alpha in {**PARAMETERS, "Student t, 3 d.f.": 0.454}.items():
        samples = 300 if family == "Gaussian" else 40
        for size in (200, 1000):
            rng = np.random.default_rng(size)
            rejected = [
                errors.gaussian_copula_test(
                    *draw_pairs(family, alpha, size, rng), replicates=99, seed=seed
                ).p_value
                <= 0.05
                for seed in range(samples)
            ]
            print(f"{family}, n={size}: {np.mean(rejected):.1%} of {samples}", flush=True)


def variogram():
    apart = np.array([25, 100, 400])
    truth = 1 - 0.9 * np.exp(-apart / 150)
    print(f"fitted over true semivariance at {apart} km; 120 stations, 20 events, 30 networks")
    for name in ("independent", "persistent"):
        rng = np.random.default_rng(1)
        tables = (field_residuals(rng, 120, 20, persistent=name == "persistent") for _ in range(30))
        fits = [errors.fit_variogram(table).phases["Pn"] for table in tables]
        for curve in ("nested", "copula"):
            ratio = np.array([fit.curves[curve](apart) / truth for fit in fits])
            print(f"{name} fields, {curve}: {ratio.mean(0).round(2)} ± {ratio.std(0).round(2)}")
        rejected = sum(fit.gaussian_test.p_value <= 0.05 for fit in fits)
        print(f"{name} fields: Gaussian copula rejected in {rejected}", flush=True)


def gev():
    def law(snr):
        return 0.8 / snr**0.7, 0.02 + 0.6 / snr, 0.3 - 0.1 * np.log(snr / 3)

    probes = np.geomspace(3.5, 90, 30)
    print("RMS errors over SNR 3.5 to 90 and 20 samples: location (in scales), scale, shape")
    for size, false_share in ((500, 0), (5000, 0), (5000, 0.03)):
        rng, misses = np.random.default_rng(size), []
        for _ in range(20):
            snr = np.exp(rng.uniform(np.log(3), np.log(100), size))
            location, scale, shape = law(snr)
            delay_s = stats.genextreme.rvs(-shape, location, scale, random_state=rng)
            delay_s = np.where(rng.random(size) < false_share, rng.uniform(-5, 5, size), delay_s)
            model = errors.fit_pick_errors(pd.DataFrame({"snr": snr, "delay_s": delay_s}))
            miss = np.subtract(model("P", probes), law(probes))
            misses.append(miss / [law(probes)[1], law(probes)[1], np.ones(probes.size)])
        location, scale, shape = np.sqrt(np.mean(np.square(misses), axis=(0, 2)))
        print(f"n={size}, {false_share:.0%} false picks: {location:.2f}, {scale:.1%}, {shape:.3f}")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (copulas, speed, test, gev, variogram)}
    for name in sys.argv[1:] or parts:
        print(f"\n{name}")
        parts[name]()

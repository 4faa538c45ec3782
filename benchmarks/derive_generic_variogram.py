"""Derive the packaged generic variogram from the ISC bulletin of the 2018 Gulf of Alaska sequence.

Residuals are taken against ak135 at the ISC's routine origins. No ground truth is used, so the
sets with known locations remain fair tests of the result.

    python benchmarks/derive_generic_variogram.py [--write]
"""

import argparse
import os
from pathlib import Path

import numpy as np

import bayesloc
from bayesloc.errors import Variogram, VariogramModel, fit_variogram, load_variogram
from bayesloc.errors.variogram import GENERIC_PATH

PHASES = ["P", "Pn", "S", "Sn"]
# Closer stations are mostly one array, or one site under two codes, whose picks are copies of
# each other. They would make reading errors look smaller than they are.
NUGGET_AT_KM = 10.0
DESCRIPTION = (
    "Nested structures, fitted to binned medians of ak135 residuals at the routine ISC "
    "origins of the 2018 Gulf of Alaska sequence; the nugget is the semivariance at 10 km. "
    "Made by benchmarks/derive_generic_variogram.py."
)


def with_wider_nugget(curve):
    """Moves the curve 10 km towards zero, so that the nugget takes in what lies within."""
    nodes = np.append(0, np.geomspace(1, curve.separation_km[-1], 120)).round(2)
    return Variogram(nodes, curve(nodes + NUGGET_AT_KM).round(5), np.round(curve.sill_s2, 5))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--write", action="store_true", help="replace the packaged file")
    write = parser.parse_args().write
    folder = Path(os.environ["BAYESLOC_REFERENCE_DATA"]) / "gulf_of_alaska"
    table = bayesloc.residuals(
        folder / "picks.csv.gz", folder / "stations.csv", origins=folder / "bulletin.csv"
    )
    # A few events that straddle midnight have their picks dated a day early. Each difference of
    # two such picks is sound, and the medians ignore the rest.
    fit = fit_variogram(table[table["phase"].isin(PHASES)])
    curves = {phase: with_wider_nugget(curve) for phase, curve in fit.model.curves.items()}
    if write:
        VariogramModel(curves, description=DESCRIPTION).save(GENERIC_PATH)
    print(fit.summary().to_string(index=False), "\n")
    packaged = load_variogram("generic").curves
    for phase, curve in curves.items():
        change = np.abs(packaged[phase](curve.separation_km) / curve.semivariance_s2 - 1).max()
        print(
            f"{phase:2} nugget {curve.nugget_s2:.3f} s², sill {curve.sill_s2:.2f} s², "
            f"range {curve.range_km:.0f} km; the packaged curve differs by {change:.1%}"
        )


if __name__ == "__main__":
    main()

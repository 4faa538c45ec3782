"""Options that `fit` and `region` share, as annotations."""

from pathlib import Path
from typing import Annotated

from typer import Option

Config = Annotated[
    Path | None,
    Option("--config", metavar="FILE", help="Settings in TOML: depth bounds and error models."),
]
Joint = Annotated[
    bool, Option("--joint", help="Solve all events together, with station-phase time terms.")
]
TermSd = Annotated[
    float | None,
    Option(
        "--term-sd",
        metavar="SECONDS",
        help="Prior sd of the joint terms. [default: from the residuals]",
    ),
]
FixDepth = Annotated[
    float | None, Option("--fix-depth", metavar="KM", help="Hold every depth, below sea level.")
]
Sigma = Annotated[
    float | None,
    Option(
        "--sigma",
        metavar="SECONDS",
        help="Standard error of picks that state none. [default: from the residuals]",
    ),
]
Variogram = Annotated[
    str | None,
    Option("--variogram", metavar="generic|FILE", help="Correlate errors at nearby stations."),
]
PickErrors = Annotated[
    Path | None,
    Option("--pick-errors", metavar="FILE", help="Pick delays by SNR, from `errors picks`."),
]
KeepOutliers = Annotated[
    bool, Option("--keep-outliers", help="Fit every pick, however large its residual.")
]
Order = Annotated[
    float, Option("--order", metavar="P", help="Pick errors' order: 2 is Gaussian, 1 is Laplace.")
]
PriorOrder = Annotated[
    float,
    Option("--prior-order", metavar="P0", help="Epicentre priors' order: 2 to 20, or inf (hard)."),
]
Scaling = Annotated[
    str,
    Option("--scaling", metavar="NAME", help="auto, confidence (F), coverage (χ²) or k-weighted."),
]
KWeight = Annotated[float, Option("--k-weight", metavar="K", help="K of k-weighted scaling.")]

"""The figures; docs/figures.md shows them.

Each function draws on the matplotlib axes given as `ax`, or on new ones, and returns them.

Examples
--------
>>> plot.epicentres(result).figure.savefig("map.pdf")
"""

from bayesloc.report.check_figures import convergence, coverage, residuals, travel_times
from bayesloc.report.error_figures import plot_delay_quantiles as delay_quantiles
from bayesloc.report.error_figures import plot_delays as delays
from bayesloc.report.error_figures import plot_gev_parameters as gev_parameters
from bayesloc.report.error_figures import plot_variogram as variogram
from bayesloc.report.event_figures import configurations, density, thickness
from bayesloc.report.map_figures import corrections, epicentres, locations, precisions, section
from bayesloc.report.model_figures import learned_model
from bayesloc.report.region_figures import plot_misfit as misfit
from bayesloc.report.region_figures import plot_region as region

__all__ = [
    "configurations",
    "convergence",
    "corrections",
    "coverage",
    "delay_quantiles",
    "delays",
    "density",
    "epicentres",
    "gev_parameters",
    "learned_model",
    "locations",
    "misfit",
    "precisions",
    "region",
    "residuals",
    "section",
    "thickness",
    "travel_times",
    "variogram",
]

"""The report's figures. Each function draws on `ax`, or on a new figure, and returns the axes."""

from bayesfrag.output.curve_plots import (
    plot_bounds,
    plot_budget,
    plot_covariate,
    plot_difference,
    plot_exponent,
    plot_fragility,
    plot_governing,
    plot_narrowing,
)
from bayesfrag.output.data_plots import (
    plot_comparison,
    plot_demand,
    plot_joint,
    plot_loo_pit,
    plot_observed,
    plot_prior_predictive,
    plot_residuals,
    plot_spectra,
)

__all__ = [
    "plot_bounds",
    "plot_budget",
    "plot_comparison",
    "plot_covariate",
    "plot_demand",
    "plot_difference",
    "plot_exponent",
    "plot_fragility",
    "plot_governing",
    "plot_joint",
    "plot_loo_pit",
    "plot_narrowing",
    "plot_observed",
    "plot_prior_predictive",
    "plot_residuals",
    "plot_spectra",
]

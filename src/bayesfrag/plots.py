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
from bayesfrag.output.decision_plots import plot_decision, plot_loss, plot_update

__all__ = [
    "plot_bounds",
    "plot_budget",
    "plot_comparison",
    "plot_covariate",
    "plot_decision",
    "plot_demand",
    "plot_difference",
    "plot_exponent",
    "plot_fragility",
    "plot_governing",
    "plot_joint",
    "plot_loo_pit",
    "plot_loss",
    "plot_narrowing",
    "plot_observed",
    "plot_prior_predictive",
    "plot_residuals",
    "plot_spectra",
    "plot_update",
]

"""The report's figures, and the papers'. Each draws on `ax`, or on a new figure, and returns the axes."""

from bayesfrag.output.figures.curve_plots import (
    plot_bounds,
    plot_budget,
    plot_covariate,
    plot_difference,
    plot_exponent,
    plot_fragility,
    plot_governing,
    plot_narrowing,
)
from bayesfrag.output.figures.data_plots import (
    plot_comparison,
    plot_demand,
    plot_loo_pit,
    plot_observed,
    plot_prior_predictive,
    plot_residuals,
)
from bayesfrag.output.figures.decision_plots import plot_decision, plot_loss, plot_update
from bayesfrag.output.figures.limit_state_plots import plot_exponent_effect, plot_joint
from bayesfrag.output.figures.record_plots import plot_bins, plot_spectra
from bayesfrag.output.figures.structure_plots import plot_capacities, plot_moment_curvature, plot_profile

__all__ = [
    "plot_bins",
    "plot_bounds",
    "plot_budget",
    "plot_capacities",
    "plot_comparison",
    "plot_covariate",
    "plot_decision",
    "plot_demand",
    "plot_difference",
    "plot_exponent",
    "plot_exponent_effect",
    "plot_fragility",
    "plot_governing",
    "plot_joint",
    "plot_loo_pit",
    "plot_loss",
    "plot_moment_curvature",
    "plot_narrowing",
    "plot_observed",
    "plot_prior_predictive",
    "plot_profile",
    "plot_residuals",
    "plot_spectra",
    "plot_update",
]

"""Figures of data, fits and checks. Each draws on `ax`, or on a new figure."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from scipy.special import ndtri

from bayesfrag.data.flags import COLLAPSED, OK
from bayesfrag.data.responses.dataset import is_zero, resolved_status
from bayesfrag.numerics import evenly
from bayesfrag.output.figures.curve_plots import Entries, one_condition
from bayesfrag.output.figures.style import GREY, axes, colour, describe, legend, line, plot, titled
from bayesfrag.reliability.demands.scope import Scope
from bayesfrag.reliability.fragility import Fragility

if TYPE_CHECKING:
    from bayesfrag.inference.fits.fit import Fit

_MOST_POINTS = 1500


def demand_label(scope: Scope, component: str) -> str:
    if component in scope.ratio_states:
        return f"{component} / {next(iter(scope.ratio_states[component]))} capacity"
    return f"{component} ({scope.demand_units.get(component, 'units of the table')})"


def plotted_demand(fit: "Fit", component: str, state: str | None = None) -> np.ndarray:
    demand = fit.data.demand.sel(component=component).values
    if component in fit.scope.ratio_states:
        return np.asarray(
            demand
            / fit.data.capacity.sel(
                component=component, state=state or next(iter(fit.scope.ratio_states[component]))
            ).values
        )
    return demand


def shown_runs(fit: "Fit") -> np.ndarray:
    rows = np.flatnonzero(resolved_status(fit.data) == OK)
    return rows[evenly(len(rows), _MOST_POINTS)]


def _off_the_scale(ax: Axes, im: np.ndarray, height: float, marker: str, label: str) -> Entries:
    """Runs that a logarithmic axis has no place for, along its edge."""
    if not len(im := im[:_MOST_POINTS]):
        return []
    heights = np.full(len(im), height)
    return [(ax.plot(im, heights, marker, color=colour(3), transform=ax.get_xaxis_transform())[0], label)]


@plot
def plot_demand(fit: "Fit", fragility: Fragility, component: str, *, ax: Axes | None = None) -> Axes:
    """The runs, with the median demand behind the curves, its band, and the range of 90% of runs.

    >>> plot_demand(fit, fragility, "column")
    """
    ax, scope, exceedance = axes(ax), fragility.scope, fragility.exceedance
    demand, im, rows = plotted_demand(fit, component), fit.data.im.values, shown_runs(fit)
    grid, draws = np.geomspace(*scope.im_range, 60), exceedance.some(1000)
    _, base = one_condition(fragility, None)
    lead = next(iter(base), None)
    conditions = (
        [base] if lead is None else [{**base, lead: value} for value in fragility.covariates[lead][:6]]
    )
    entries: Entries = []
    for index, condition in enumerate(conditions):
        state = next(iter(fragility.limit_state.capacities[component].medians))
        integrands = exceedance.integrands({component: state}, np.log(grid), condition, draws)
        low, medians, high = np.exp(
            np.concatenate([i.log_demand(ndtri([0.05, 0.5, 0.95])) for i in integrands], axis=1)
        )
        lower, middle, upper = np.quantile(
            medians, [(1 - fragility.level) / 2, 0.5, (1 + fragility.level) / 2], axis=0
        )
        ax.fill_between(grid, lower, upper, color=colour(index), alpha=0.25, linewidth=0)
        entries.append(
            (ax.plot(grid, middle, color=colour(index))[0], describe(condition) or "median, with its band")
        )
        if lead is None:
            edges = np.median([low, high], axis=1).T
            entries.append((ax.plot(grid, edges, ":", color=colour(0))[0], "90% of runs"))

    if fit.data.attrs["kind"] == "stripe summary":
        stripes = pd.Series(np.log(demand)).groupby(im).agg(["mean", "std"])
        centre, factor = np.exp(stripes["mean"]), np.exp(stripes["std"])
        entries.append(
            (
                ax.errorbar(
                    stripes.index,
                    centre,
                    [centre - centre / factor, centre * factor - centre],
                    fmt="s",
                    color="black",
                    capsize=3,
                )[0],
                "stripe mean ± sd",
            )
        )
    else:
        values = [condition[lead] for condition in conditions] if lead else []
        colours = (
            [colour(values.index(v)) if v in values else GREY for v in fit.data[lead].values[rows]]
            if lead
            else GREY
        )
        ax.scatter(im[rows], demand[rows], s=9, c=colours, alpha=0.55, linewidths=0)
        if "censored" in fit.data and len(
            bounded := rows[fit.data.censored.sel(component=component).values[rows].astype(bool)]
        ):
            entries.append(
                (ax.scatter(im[bounded], demand[bounded], s=22, marker="^", c="black"), "lower bound")
            )
        entries += _off_the_scale(ax, im[resolved_status(fit.data) == COLLAPSED], 0.98, "x", "collapse")
        entries += _off_the_scale(ax, im[rows][zero := is_zero(demand)[rows]], 0.02, "v", "zero")
        if zero.any():
            ax.set_yscale("log")
            ax.set_ylim(np.nanmin(demand[rows][~zero]) / 3, 3 * np.nanmax(demand[rows]))
    legend(ax, entries)
    ax.set(
        xscale="log",
        yscale="log",
        xlabel=scope.im_label,
        ylabel=demand_label(scope, component),
        title=component,
    )
    return ax


@plot
def plot_observed(fit: "Fit", *, ax: Axes | None = None) -> Axes:
    """For counts and surveys: the share that reached each state, against the share the fit expects.

    >>> plot_observed(DamageModel().fit(counts))
    """
    ax, runs = axes(ax), fit.check().runs
    weight = fit.data["count"].sum("level").values
    group = (
        pd.qcut(runs.im.values, 8, labels=False, duplicates="drop")
        if fit.data.attrs["kind"] == "survey"
        else runs.im.values
    )

    def pooled(values: np.ndarray) -> pd.Series:
        return pd.Series(values * weight).groupby(group).sum() / pd.Series(weight).groupby(group).sum()

    im, entries = pooled(runs.im.values), []
    for index, state in enumerate(runs.state.values):
        ax.plot(im, pooled(runs.expected.sel(state=state).values), line(index), color=colour(index))
        entries.append(
            (
                ax.scatter(im, pooled(runs.observed.sel(state=state).values), s=22, color=colour(index)),
                str(state),
            )
        )
    legend(ax, entries)
    ax.set(
        xlabel=fit.scope.im_label,
        ylabel="Share that reached the state",
        title="Observed (points) and fitted (lines)",
    )
    return ax


@plot
def plot_residuals(fit: "Fit", component: str, *, ax: Axes | None = None) -> Axes:
    """Standardised residuals against intensity. They should form an even band about zero.

    >>> plot_residuals(fit, "column")
    """
    ax, runs = axes(ax), fit.check().runs.sel(component=component)
    runs = runs.isel(run=evenly(runs.sizes["run"], _MOST_POINTS))
    ax.axhspan(-2, 2, color=colour(5), alpha=0.15, linewidth=0)
    ax.axhline(0, color=colour(0))
    ax.scatter(runs.im, runs.residual, s=9, c=GREY, alpha=0.7, linewidths=0)
    ax.set(xscale="log", xlabel=fit.scope.im_label, ylabel="Residual (standard deviations)", title=component)
    return ax


@plot
def plot_loo_pit(fit: "Fit", *, ax: Axes | None = None) -> Axes:
    """Where each demand falls in its prediction without its own record. A sound model stays near zero.

    >>> plot_loo_pit(fit)
    """
    ax, pit = axes(ax), fit.check().runs.loo_pit
    level = np.linspace(0, 1, 101)
    width = 1.96 * np.sqrt(level * (1 - level) / (fit.analysis.units.max() + 1))
    entries: Entries = [(ax.fill_between(level, -width, width, color="#dddddd"), "95% range of chance")]
    for index, name in enumerate(pit.component.values):
        values = np.sort(pit.sel(component=name).dropna("run").values)
        entries.append(
            (
                ax.plot(
                    level,
                    np.searchsorted(values, level) / len(values) - level,
                    line(index),
                    color=colour(index),
                )[0],
                str(name),
            )
        )
    legend(ax, entries)
    ax.set(xlabel="Predicted probability", ylabel="Observed less predicted", title="LOO-PIT")
    return ax


@plot
def plot_prior_predictive(fit: "Fit", component: str, *, ax: Axes | None = None) -> Axes:
    """The demands that the priors allow. They should be much wider than the data.

    >>> plot_prior_predictive(fit, "column")
    """
    ax, prior = axes(ax), fit.check().prior_predictive.sel(component=component).sortby("im")
    pooled = prior.to_dataframe("demand").groupby("im").demand
    entries: Entries = []
    for tail, alpha in ((0.05, 0.2), (0.25, 0.4)):
        low, high = (
            pooled.quantile(q).rolling(9 if pooled.ngroups > 30 else 1, center=True, min_periods=1).median()
            for q in (tail, 1 - tail)
        )
        entries.append(
            (
                ax.fill_between(low.index, low, high, color=colour(5), alpha=alpha, linewidth=0),
                f"{1 - 2 * tail:.0%} of the prior",
            )
        )
    rows = shown_runs(fit)
    entries.append(
        (
            ax.scatter(
                fit.data.im.values[rows], plotted_demand(fit, component)[rows], s=6, c="black", linewidths=0
            ),
            "runs",
        )
    )
    legend(ax, entries)
    ax.set(
        xscale="log",
        yscale="log",
        xlabel=fit.scope.im_label,
        ylabel=demand_label(fit.scope, component),
        title=titled(component, "prior predictive"),
    )
    return ax


@plot
def plot_comparison(table: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """Each model's LOO score below the best, with two standard errors.

    >>> plot_comparison(comparison.table)
    """
    ax, places = axes(ax), np.arange(len(table))
    ax.axvline(0, color=GREY, linewidth=0.8)
    ax.errorbar(-table.elpd_diff.abs(), places, xerr=2 * table.dse, fmt="o", color=colour(0), capsize=3)
    ax.set_yticks(places, [str(name).replace(" (", "\n(") for name in table.index])
    ax.set(xlabel="ELPD less the best (± 2 standard errors)", ylim=(len(table) - 0.5, -0.5))
    return ax

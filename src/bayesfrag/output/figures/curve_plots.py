"""Figures of fragility curves and of what shapes them. Each draws on `ax`, or on a new figure."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator, PercentFormatter

from bayesfrag.damage_states import SYSTEM
from bayesfrag.errors import InputError, listing
from bayesfrag.output.figures.style import (
    GREY,
    axes,
    colour,
    describe,
    intensity_axis,
    legend,
    line,
    plot,
    titled,
)
from bayesfrag.reliability.curves.counts import column_of
from bayesfrag.reliability.demands.scope import Condition
from bayesfrag.reliability.fragility import Fragility
from bayesfrag.reliability.risk.budget import sources_in

type Entries = list[tuple[Artist, str]]


def one_condition(fragility: Fragility, covariates: Condition | None) -> tuple[Fragility, Condition]:
    """The curves at one value of each covariate: that given, else the first. Titles say which."""
    condition = {name: values[0] for name, values in fragility.covariates.items()} | dict(covariates or {})
    known = all(value in fragility.covariates.get(name, ()) for name, value in condition.items())
    return fragility if known else fragility.at(covariates=condition), condition


@plot
def plot_fragility(
    fragility: Fragility,
    component: str = SYSTEM,
    *,
    covariates: Condition | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The mean curve and the band of each damage state, with the share of runs that exceed it.

    >>> plot_fragility(fragility, "pile", covariates={"scour": 2.0})
    """
    ax, (fragility, condition) = axes(ax), one_condition(fragility, covariates)
    entries: Entries = []
    for state in fragility.states(component):
        index, curve = (
            fragility.states().index(state),
            fragility.curves.sel(component=component, state=state).sel(condition),
        )
        ax.fill_between(
            curve.im, curve["lower"], curve["upper"], color=colour(index), alpha=0.22, linewidth=0
        )
        entries.append((ax.plot(curve.im, curve["mean"], line(index), color=colour(index))[0], state))
    entries += _draw_counts(ax, fragility, component, condition)
    legend(ax, entries + intensity_axis(ax, fragility.scope, fragility.im[0], fragility.im[-1]))
    ax.set(
        ylabel="Probability of exceedance",
        ylim=(-0.02, 1.02),
        title=titled(component, describe(condition), f"{100 * fragility.level:g}% bands"),
    )
    return ax


def _draw_counts(ax: Axes, fragility: Fragility, component: str, condition: Condition) -> Entries:
    """Nothing is drawn where each run has its own covariates or spectrum: such shares belong to no curve."""
    if (counts := fragility.counts) is None or fragility.analysed is not fragility:
        return []
    counts = counts[counts["lower"].notna()]
    for name, value in {"component": component, **condition}.items():
        counts = counts[counts[column_of(name)] == value]
    for state, rows in counts.groupby("state"):
        style: dict[str, Any] = {"color": colour(fragility.states().index(str(state))), "linewidth": 0.7}
        ax.hlines(rows.observed, rows.im_from, rows.im_to, alpha=0.45, **style)
        ax.vlines(rows.im, rows.observed, rows.observed_at_most, linestyle=":", **style)
        ax.scatter(
            rows.im, rows.observed, s=22, c=style["color"], edgecolors="white", linewidths=0.5, zorder=3
        )
    entries: Entries = []
    if len(counts):
        entries.append(
            (Line2D([], [], marker="o", markersize=4, linestyle="", color=GREY), "share that exceed")
        )
    if (counts.observed_at_most > counts.observed).any():
        entries.append((Line2D([], [], linestyle=":", linewidth=0.7, color=GREY), "censored: up to"))
    if len(odd := counts[counts.disagrees]):
        rings = ax.scatter(odd.im, odd.observed, s=90, facecolors="none", edgecolors="black", zorder=3)
        entries.append((rings, "beyond chance"))
    return entries


@plot
def plot_bounds(
    fragility: Fragility, state: str, *, covariates: Condition | None = None, ax: Axes | None = None
) -> Axes:
    """The system's mean curve among the classical bounds on a series system.

    >>> plot_bounds(fragility, "moderate")
    """
    ax, (fragility, condition) = axes(ax), one_condition(fragility, covariates)
    bounds = fragility.bounds().sel(state=state).sel(condition)
    entries: Entries = []
    for order, shade in (("first", "#cccccc"), ("second", colour(5))):
        low, high = (bounds.sel(bound=f"{order}_order_{side}") for side in ("lower", "upper"))
        entries.append(
            (ax.fill_between(bounds.im, low, high, color=shade, alpha=0.7), f"{order}-order bounds")
        )
    for name, style, label in (
        ("independent", ":", "if independent"),
        ("second_order_estimate", "--", "second-order estimate"),
    ):
        entries.append(
            (ax.plot(bounds.im, bounds.sel(bound=name), style, color=colour(3), linewidth=1.2)[0], label)
        )
    mean = fragility.curves["mean"].sel(component=SYSTEM, state=state).sel(condition)
    entries.append(
        (ax.plot(mean.im, mean, color="black")[0], "interaction" if fragility.limit_state.system else "exact")
    )
    legend(ax, entries + intensity_axis(ax, fragility.scope, fragility.im[0], fragility.im[-1]))
    ax.set(ylabel="Probability of exceedance", ylim=(0, 1.01), title=titled(state, describe(condition)))
    return ax


@plot
def plot_governing(
    fragility: Fragility, state: str, *, covariates: Condition | None = None, ax: Axes | None = None
) -> Axes:
    """The posterior probability that each component is the likeliest to fail.

    >>> plot_governing(fragility, "moderate")
    """
    ax, (fragility, condition) = axes(ax), one_condition(fragility, covariates)
    shares = fragility.governing().sel(state=state).sel(condition)
    entries: Entries = [
        (ax.plot(shares.im, shares.sel(component=name), line(index), color=colour(index))[0], name)
        for index, name in enumerate(fragility.limit_state.components)
    ]
    legend(ax, entries + intensity_axis(ax, fragility.scope, fragility.im[0], fragility.im[-1]))
    ax.set(ylabel="Probability of governing", ylim=(-0.02, 1.02), title=titled(state, describe(condition)))
    return ax


@plot
def plot_covariate(
    fragility: Fragility, name: str, component: str = SYSTEM, *, ax: Axes | None = None
) -> Axes:
    """The median intensity of each state, with its interval, against a covariate.

    >>> plot_covariate(fragility, "scour", "pile")
    """
    ax, (_, condition) = axes(ax), one_condition(fragility, None)
    if name not in condition:
        raise InputError(f"'{name}' is not a covariate. Choose from: {listing(condition)}.")
    others = {key: value for key, value in condition.items() if key != name}
    values, grouped = fragility.covariates[name], name in fragility.scope.categorical
    x = np.arange(len(values)) if grouped else np.array(values, dtype=float)
    entries: Entries = []
    for state in fragility.states(component):
        index = fragility.states().index(state)
        draws = fragility.parameters.median_im.sel(component=component, state=state).sel(others)
        lower, middle, upper = np.quantile(
            draws.clip(max=1e9), [(1 - fragility.level) / 2, 0.5, (1 + fragility.level) / 2], axis=0
        )
        style = "o" if grouped else "o" + line(index)
        entries.append(
            (
                ax.errorbar(
                    x, middle, [middle - lower, upper - middle], fmt=style, color=colour(index), capsize=3
                )[0],
                state,
            )
        )
    ax.set(
        xlabel=name,
        ylabel=f"Median {fragility.scope.im_label}",
        yscale="log",
        title=titled(component, describe(others)),
    )
    low, high = ax.get_ylim()
    low, high = max(low, fragility.scope.im_range[0] / 20), min(high, 20 * fragility.scope.im_range[1])
    if high > fragility.scope.im_range[1]:
        entries.append(
            (
                ax.axhspan(
                    fragility.scope.im_range[1],
                    high,
                    facecolor="none",
                    edgecolor="#c8c8c8",
                    hatch="///",
                    linewidth=0,
                ),
                "outside the data",
            )
        )
    ax.set_ylim(low, high)
    ax.set_xticks(x, [value if isinstance(value, str) else f"{value:g}" for value in values])
    legend(ax, entries)
    return ax


@plot
def plot_difference(
    fragility: Fragility,
    first: Condition,
    second: Condition,
    component: str = SYSTEM,
    *,
    ax: Axes | None = None,
) -> Axes:
    """How much likelier each state is under the first condition than under the second.

    >>> plot_difference(fragility, {"scour": 4.0}, {"scour": 0.0})
    """
    ax, change = axes(ax), fragility.difference(first, second).sel(component=component)
    entries: Entries = []
    for state in fragility.states(component):
        index, curve = fragility.states().index(state), change.sel(state=state)
        ax.fill_between(
            curve.im, curve["lower"], curve["upper"], color=colour(index), alpha=0.22, linewidth=0
        )
        entries.append((ax.plot(curve.im, curve["mean"], line(index), color=colour(index))[0], state))
    ax.axhline(0, color=GREY, linewidth=0.8)
    legend(ax, entries + intensity_axis(ax, fragility.scope, fragility.im[0], fragility.im[-1]))
    ax.set(ylabel="Change in probability", title=f"{component}: from {describe(second)} to {describe(first)}")
    return ax


@plot
def plot_exponent(fragility: Fragility, component: str, *, ax: Axes | None = None) -> Axes:
    """The prior of a component's exponent N and, if damage was observed, its posterior.

    >>> plot_exponent(fragility, "bearing")
    """
    ax, limit_state = axes(ax), fragility.limit_state
    if component not in limit_state.unknown_exponents:
        raise InputError(f"The exponent of '{component}' is not an unknown of this limit state.")
    prior = limit_state.unknown_exponents[component]
    z = np.linspace(-3.5, 3.5, 200)
    n = prior.median * np.exp(prior.dispersion * z)
    entries: Entries = [
        (
            ax.plot(n, np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi) / prior.dispersion, "--", color=GREY)[0],
            "prior",
        )
    ]
    if limit_state.posterior is not None:
        density, edges = np.histogram(
            np.log(limit_state.posterior.exponent.sel(exponent_of=component)), 30, density=True
        )
        entries.append(
            (ax.stairs(density, np.exp(edges), fill=True, color=colour(0), alpha=0.6), "posterior")
        )
    legend(ax, entries)
    ax.set(
        xscale="log",
        xlabel="Exponent N",
        ylabel="Density of ln N",
        title=component + (": prior only" if limit_state.posterior is None else ""),
    )
    return ax


@plot
def plot_narrowing(table: pd.DataFrame, column: str = "width", *, ax: Axes | None = None) -> Axes:
    """The system's band against the runs made, from `Results.narrowing`: its `width`, or `rate_ratio`.

    >>> plot_narrowing(results.narrowing)
    """
    ax = axes(ax)
    entries: Entries = [
        (ax.plot(own.runs, own[column], "o" + line(index), color=colour(index), markersize=4)[0], str(state))
        for index, (state, own) in enumerate(table.groupby("state", sort=False))
    ]
    if column == "width":
        ax.set(ylabel="Width of the band, at its widest", ylim=(0, None))
    else:
        ax.set(ylabel="Annual rate: upper over lower edge", yscale="log", ylim=(1, None))
    ax.set(xlabel="Runs", title=SYSTEM)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    legend(ax, entries)
    return ax


@plot
def plot_budget(budget: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """The shares of the variance, from `Fragility.budget` or `Risk.budget`.

    >>> plot_budget(fragility.risk(hazard).budget())
    """
    ax = axes(ax)
    covariates = list(budget.columns[budget.columns.get_loc("band_with_4x_records") + 1 :])
    labels = [
        titled(row["state"], describe({name: row[name] for name in covariates}))
        for _, row in budget.iterrows()
    ]
    places, start, entries = np.arange(len(budget)), np.zeros(len(budget)), []
    for index, source in enumerate(sources_in(budget)):
        shares = budget[source].fillna(0).to_numpy()
        if shares.any():
            entries.append(
                (
                    ax.barh(places, shares, left=start, color=colour(index), edgecolor="white")[0],
                    source.replace("_", " "),
                )
            )
            start += shares
    ax.set_yticks(places, labels, fontsize=8)
    ax.set(xlabel="Share of the variance", xlim=(0, 1), ylim=(len(budget) - 0.4, -0.6))
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    if entries:
        legend(ax, entries)
    return ax

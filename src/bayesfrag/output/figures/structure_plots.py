"""Figures of sections, sampled structures and profiles of demand. Each draws on `ax`, or on a new figure."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from bayesfrag.data.columns import shared_motions
from bayesfrag.errors import InputError, suggestion
from bayesfrag.numerics import bootstrap_weights
from bayesfrag.output.figures.curve_plots import Entries
from bayesfrag.output.figures.style import GREY, axes, colour, describe, legend, line, plot
from bayesfrag.simulation.parts.sections import MomentCurvature
from bayesfrag.streams import fixed_stream

_STATES = ("slight", "moderate", "extensive", "complete")
_RESAMPLINGS = 1000


@plot
def plot_moment_curvature(
    curve: MomentCurvature,
    samples: Sequence[MomentCurvature] = (),
    *,
    states: Sequence[str] = _STATES,
    ax: Axes | None = None,
) -> Axes:
    """A section's curve, its bilinear fit, and its four limits; with the range of 90% of any `samples`.

    `states` name first yield, equivalent yield, the concrete's limit and the ultimate curvature.

    >>> plot_moment_curvature(parts.moment_curvature(section, axial_load=1100))
    """
    if len(states) != len(_STATES):
        raise InputError("`states` must name the section's four limits, mildest first.")
    ax = axes(ax)
    entries: Entries = []
    entries.append((ax.plot(curve.curvature, curve.moment, color="black")[0], "section"))
    corners = [0, curve.equivalent_yield, curve.ultimate], [0, curve.yield_moment, curve.moment.max()]
    entries.append((ax.plot(*corners, "--", color=GREY, linewidth=1)[0], "bilinear fit"))
    if samples:
        grid = np.geomspace(curve.first_yield / 50, min(sample.ultimate for sample in samples), 150)
        edges = np.quantile(
            [np.interp(grid, own.curvature, own.moment) for own in samples], [0.05, 0.95], axis=0
        )
        entries.append((ax.fill_between(grid, *edges, color=GREY, alpha=0.2, linewidth=0), "90% of samples"))
    for index, (state, limit) in enumerate(zip(states, _limits(curve), strict=True)):
        moment, reach = np.interp(limit, curve.curvature, curve.moment), None
        if samples:
            low, high = np.quantile([_limits(own)[index] for own in samples], [0.05, 0.95])
            reach = [[max(limit - low, 0)], [max(high - limit, 0)]]
        entries.append(
            (ax.errorbar(limit, moment, xerr=reach, fmt="o", color=colour(index), capsize=3)[0], state)
        )
    legend(ax, entries)
    ax.set(xlabel="Curvature (1/m)", ylabel="Moment (kN m)", xlim=(0, None), ylim=(0, None))
    ax.xaxis.set_major_locator(MaxNLocator(5))
    return ax


def _limits(curve: MomentCurvature) -> tuple[float, ...]:
    return curve.first_yield, curve.equivalent_yield, curve.concrete_limit, curve.ultimate


@plot
def plot_capacities(responses: xr.Dataset, component: str, *, ax: Axes | None = None) -> Axes:
    """The per-run capacities of each sampled structure, in the order of the mildest.

    >>> plot_capacities(fit.data, "pier")
    """
    known = "capacity" in responses and component in responses.component
    table = pd.DataFrame(responses.capacity.sel(component=component).to_pandas()) if known else pd.DataFrame()
    if (table := table.dropna(axis=1, how="all").dropna().drop_duplicates()).empty:
        raise InputError(f"'{component}' has no per-run capacities. Name their columns in read_responses().")
    ax, table = axes(ax), table.sort_values(table.columns[0])
    numbers, size = np.arange(1, len(table) + 1), 5 if len(table) <= 40 else 2
    entries: Entries = []
    for index, (state, values) in enumerate(table.items()):
        ax.axhline(values.median(), color=colour(index), linestyle=line(index), linewidth=0.8)
        entries.append((ax.plot(numbers, values, "o", color=colour(index), markersize=size)[0], str(state)))
    legend(ax, entries)
    ax.set(
        xlabel="Sampled structure", ylabel="Capacity, and the median of all", yscale="log", title=component
    )
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    return ax


@plot
def plot_profile(
    responses: xr.Dataset,
    depths: Mapping[str, float],
    *,
    by: str | None = None,
    label: str = "Demand",
    level: float = 0.9,
    ax: Axes | None = None,
) -> Axes:
    """The median over the runs of demands that lie along a pile, for each value of the column `by`.

    `depths` gives each demand's depth. The band is that of the median, by resampling the records. Runs that
    lack a demand, as collapses do, are left out and counted. For one intensity, pass only its runs.

    >>> plot_profile(campaign, {"at 1 m": 1.0, "at 2 m": 2.0, "at 3 m": 3.0}, by="scour")
    """
    names = sorted(depths, key=depths.__getitem__)
    for name in names:
        if name not in responses.component:
            raise InputError(f"There is no demand '{name}'. {suggestion(name, responses.component.values)}")
    if by is not None and by not in responses:
        raise InputError(f"There is no column '{by}'. {suggestion(by, map(str, responses.data_vars))}")
    ax, demand, down = axes(ax), responses.demand.sel(component=names).values, sorted(depths.values())
    stood, shared = np.isfinite(demand).all(axis=1), shared_motions(responses)
    record = np.unique(shared[1], return_inverse=True)[1] if shared else np.arange(len(demand))
    resamplings = bootstrap_weights(fixed_stream(), _RESAMPLINGS, np.ones(record.max() + 1))[:, record]
    groups = responses[by].values if by else np.zeros(len(demand))
    entries: Entries = []
    for index, value in enumerate(np.unique(groups[stood]).tolist()):
        own = stood & (groups == value)
        medians = [
            np.quantile(demand[own], 0.5, axis=0, weights=weights[own], method="inverted_cdf")
            for weights in resamplings
        ]
        edges = np.quantile(medians, [(1 - level) / 2, (1 + level) / 2], axis=0)
        ax.fill_betweenx(down, *edges, color=colour(index), alpha=0.2, linewidth=0)
        drawn = ax.plot(np.median(demand[own], axis=0), down, line(index), color=colour(index))[0]
        entries.append((drawn, describe({by: value}) if by else "median"))
    legend(ax, entries)
    title = f"Median of {stood.sum()} runs, {100 * level:g}% bands" + f"; {(~stood).sum()} left out" * (
        not stood.all()
    )
    ax.set(xlabel=label, ylabel="Depth (m)", xlim=(0, None), ylim=(down[-1], down[0]), title=title)
    return ax

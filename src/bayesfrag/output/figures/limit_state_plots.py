"""Figures of how components fail together. Each draws on `ax`, or on a new figure."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from scipy.ndimage import gaussian_filter

from bayesfrag.arguments import check_number
from bayesfrag.damage_states import SYSTEM
from bayesfrag.data.responses.dataset import is_zero
from bayesfrag.errors import InputError, suggestion
from bayesfrag.interaction import Interaction
from bayesfrag.numerics import evenly
from bayesfrag.output.figures.curve_plots import Entries, one_condition
from bayesfrag.output.figures.data_plots import demand_label, plotted_demand, shown_runs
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
from bayesfrag.reliability.demands.scope import Condition
from bayesfrag.reliability.fragility import Fragility
from bayesfrag.reliability.limit_state import Resistance
from bayesfrag.streams import fixed_stream

if TYPE_CHECKING:
    from bayesfrag.inference.fits.fit import Fit

_DRAWS, _POINTS = 1000, 200_000
_CONTOURS = (0.99, 0.9, 0.5)


@plot
def plot_joint(
    fit: "Fit",
    fragility: Fragility,
    first: str,
    second: str,
    *,
    im: float | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Two components' demands, with the limit-state surface of each state, and its band if it is uncertain.

    With `im`, their joint density at that intensity takes the place of the runs.

    >>> plot_joint(fit, fragility, "column", "bearing", im=0.55)
    """
    ax, limit_state, scope = axes(ax), fragility.limit_state, fragility.scope
    pair, rows = (first, second), shown_runs(fit)
    if first == second or not set(pair) <= set(limit_state.capacities):
        raise InputError("Give two different components that have capacities.")
    entries: Entries = []
    demands = np.column_stack([plotted_demand(fit, name)[rows] for name in pair])
    # A logarithmic axis has no zero, so those runs are drawn just under the others.
    zero = is_zero(demands)
    demands = np.where(zero, np.nanmin(np.where(zero, np.nan, demands), axis=0) / 2, demands)
    if im is not None:
        check_number(im, "`im`")
        demands = _draw_density(ax, fragility, {name: fragility.states(name)[0] for name in pair}, im)
        entries.append((Line2D([], [], color="black", linewidth=0.8), "50, 90, 99% of runs"))
    elif fit.data.attrs["kind"] != "stripe summary":
        entries.append(
            (
                ax.scatter(demands[:, 0], demands[:, 1], s=9, c=GREY, alpha=0.55, linewidths=0),
                "runs; zeros along the edge" if zero.any() else "runs",
            )
        )
    places = [limit_state.components.index(name) for name in pair]
    resistance = fragility.exceedance.resistance
    surfaces = _surfaces(resistance, places, fragility.level)

    def capacity(name: str, state: str) -> float:
        if name in scope.ratio_states:
            return float(np.nanmedian(plotted_demand(fit, name) / plotted_demand(fit, name, state)))
        return float(limit_state.capacities[name].medians[state])

    corners = []
    for index, state in enumerate(limit_state.states):
        members = limit_state.members(state)
        if set(pair) <= set(members):
            corners.append(corner := np.array([capacity(name, members[name]) for name in pair]))
            inner, middle, outer = corner * surfaces
            if not np.allclose(inner, outer):
                ax.fill(*np.vstack([inner, outer[::-1]]).T, color=colour(index), alpha=0.2, linewidth=0)
            entries.append((ax.plot(*middle.T, line(index), color=colour(index))[0], state))
    extent = np.vstack([demands, *corners])
    low, high = np.nanmin(extent, axis=0) / 1.5, np.nanmax(extent, axis=0) * 1.5
    ax.set(
        xscale="log",
        yscale="log",
        xlim=(low[0], high[0]),
        ylim=(low[1], high[1]),
        xlabel=demand_label(scope, first),
        ylabel=demand_label(scope, second),
    )
    others = "other demands at zero" * (len(limit_state.capacities) > 2)
    ax.set_title(titled("Limit-state surface" if im is None else f"At {scope.im_name} {im:g}", others))
    if entries:
        legend(ax, entries)
    return ax


def _surfaces(resistance: Resistance, places: list[int], level: float) -> np.ndarray:
    """The band's inner edge, the median and the outer edge (3, point, 2), in units of the capacities."""
    drawn = resistance.take(evenly(len(resistance.shift), _DRAWS))
    turns = np.sinh(np.linspace(-3, 3, 201))
    # Along each ray, the log distance at which each draw fails is found by halving.
    rays, reach = (
        np.column_stack([np.minimum(turns, 0), np.minimum(-turns, 0)]),
        np.zeros((len(drawn.shift), len(turns))),
    )
    for step in 4 / 2 ** np.arange(16):
        margins = rays + reach[..., None] - drawn.shift[:, None, places]
        failed = margins.max(axis=-1) > 0
        if drawn.exponents is not None:
            failed |= np.exp(np.minimum(margins, 0) * drawn.exponents[:, None, places]).sum(axis=-1) > 1
        reach += np.where(failed, -step, step)
    return np.asarray(
        np.exp(rays + np.quantile(reach, [(1 - level) / 2, 0.5, (1 + level) / 2], axis=0)[..., None])
    )


def _draw_density(ax: Axes, fragility: Fragility, members: dict[str, str], im: float) -> np.ndarray:
    """Contours that hold so much of the two demands, if the bridge stands. Returns their extent."""
    exceedance, rng, parts = fragility.exceedance, fixed_stream(), []
    rows = exceedance.some(_DRAWS)
    for own in exceedance.integrands(members, np.log([im]), one_condition(fragility, None)[1], rows):
        noise = rng.normal(size=(len(own.mean), _POINTS // len(rows), 2, 1))
        heights = own.mean + (np.linalg.cholesky(own.cov) @ noise)[..., 0]
        parts.append((own.warp.inverse(heights) if own.warp else heights).reshape(-1, 2))
    logs = np.concatenate(parts)
    counts, *edges = np.histogram2d(
        logs[:, 0], logs[:, 1], 120, np.quantile(logs, [1e-4, 1 - 1e-4], axis=0).T
    )
    density = gaussian_filter(counts, 1.5) / len(logs)
    falling = np.sort(density.ravel())[::-1]
    levels = falling[np.searchsorted(np.cumsum(falling), _CONTOURS).clip(max=falling.size - 1)]
    x, y = (np.exp((own[1:] + own[:-1]) / 2) for own in edges)
    ax.contour(x, y, density.T, np.unique(levels), colors="black", linewidths=0.8)
    return np.array([[x[0], y[0]], [x[-1], y[-1]]])


@plot
def plot_exponent_effect(
    fragility: Fragility,
    component: str,
    state: str,
    exponents: Sequence[float] = (1, 1.5, 2, 4),
    *,
    covariates: Condition | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The system's curve of one state as analysed, with its band, for each exponent N of a component.

    The other components keep theirs, or have 1 in place of a series system.

    >>> plot_exponent_effect(fragility, "bearing", "extensive", [1, 2, 10])
    """
    ax, (fragility, condition) = axes(ax), one_condition(fragility.analysed, covariates)
    given, names = fragility.exceedance, fragility.limit_state.components
    for name, known in ((component, names), (state, fragility.states())):
        if name not in known:
            raise InputError(f"These curves have no '{name}'. {suggestion(name, known)}")
    sources, system = given.sources.take(given.some(_DRAWS)), given.limit_state.system
    others = system.exponents if system else dict.fromkeys(names, 1.0)
    entries: Entries = []
    for index, exponent in enumerate(exponents):
        check_number(exponent, "An exponent")
        limit_state = replace(given.limit_state, system=Interaction(**others | {component: exponent}))
        changed = replace(given, limit_state=limit_state, sources=sources)
        draws = changed.curves(SYSTEM, fragility.im, condition)[:, fragility.states().index(state)]
        edges = np.quantile(draws, [(1 - fragility.level) / 2, (1 + fragility.level) / 2], axis=0)
        ax.fill_between(fragility.im, *edges, color=colour(index), alpha=0.15, linewidth=0)
        entries.append(
            (
                ax.plot(fragility.im, draws.mean(axis=0), line(index), color=colour(index))[0],
                f"N = {exponent:g}",
            )
        )
    legend(ax, entries + intensity_axis(ax, fragility.scope, fragility.im[0], fragility.im[-1]))
    title = titled(f"system, {state}, by N of {component}", describe(condition))
    ax.set(ylabel="Probability of exceedance", ylim=(-0.02, 1.02), title=title)
    return ax

"""Figures of evidence, losses and decisions. Each draws on `ax`, or on a new figure."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import EngFormatter

from bayesfrag.damage_states import SYSTEM
from bayesfrag.errors import InputError
from bayesfrag.output.figures.curve_plots import Entries, one_condition
from bayesfrag.output.figures.style import GREY, axes, colour, describe, intensity_axis, legend, plot, titled
from bayesfrag.reliability.decision import Decision
from bayesfrag.reliability.demands.scope import Condition
from bayesfrag.reliability.fragility import Fragility
from bayesfrag.reliability.risk.loss import Consequences


@plot
def plot_update(
    fragility: Fragility, state: str, *, covariates: Condition | None = None, ax: Axes | None = None
) -> Axes:
    """The system's curve of one state and its band, before the evidence and after.

    >>> plot_update(fit.fragility(capacities, model_error=0.2, evidence=inspected), "moderate")
    """
    if fragility.evidence is None:
        raise InputError("These curves were not updated. Give `evidence` to fragility().")
    ax, (fragility, condition) = axes(ax), one_condition(fragility, covariates)
    own = colour(fragility.states().index(state))
    entries: Entries = []
    for label, source, style, shade in (
        ("before", fragility.before_evidence, "--", GREY),
        ("after", fragility, "-", own),
    ):
        curve = source.curves.sel(component=SYSTEM, state=state).sel(condition)
        ax.fill_between(curve.im, curve["lower"], curve["upper"], color=shade, alpha=0.22, linewidth=0)
        entries.append((ax.plot(curve.im, curve["mean"], style, color=shade)[0], f"{label} the evidence"))
    legend(ax, entries + intensity_axis(ax, fragility.scope, fragility.im[0], fragility.im[-1]))
    ax.set(ylabel="Probability of exceedance", ylim=(-0.02, 1.02), title=titled(state, describe(condition)))
    return ax


@plot
def plot_loss(
    fragility: Fragility,
    values: Consequences,
    name: str = "loss",
    *,
    covariates: Condition | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The expected loss at each intensity, with its band.

    >>> plot_loss(fragility, {"slight": 1e5, "complete": 6e6}, "repair cost")
    """
    ax, (fragility, condition) = axes(ax), one_condition(fragility, covariates)
    loss = fragility.loss(values)
    edges = loss.draws.sel(condition).quantile([(1 - loss.level) / 2, (1 + loss.level) / 2], "draw")
    ax.fill_between(fragility.im, *edges.values, color=colour(0), alpha=0.22, linewidth=0)
    label = f"mean, with its {100 * loss.level:g}% band"
    entries: Entries = [(ax.plot(fragility.im, loss.mean.sel(condition), color=colour(0))[0], label)]
    legend(ax, entries + intensity_axis(ax, fragility.scope, fragility.im[0], fragility.im[-1]))
    ax.set(ylabel="Expected loss", ylim=(0, None), title=titled(name.replace("_", " "), describe(condition)))
    ax.yaxis.set_major_formatter(EngFormatter(sep=""))
    return ax


@plot
def plot_decision(decision: Decision, *, ax: Axes | None = None) -> Axes:
    """The probability that the change pays, at any cost.

    >>> plot_decision(results.decision)
    """
    ax, avoided = axes(ax), np.sort(decision.avoided.draws.values)
    low, high = min(0, avoided[len(avoided) // 100]), max(1.2 * decision.cost, np.quantile(avoided, 0.98))
    costs = np.linspace(low, high, 200)
    ax.plot(costs, 1 - np.searchsorted(avoided, costs, side="right") / len(avoided), color=colour(0))
    ax.plot(decision.cost, decision.probability_pays, "o", color=colour(3))
    marks = [
        (ax.axvline(decision.cost, color=colour(3), linewidth=1), "cost of the change"),
        (
            ax.axvline(float(decision.avoided.mean), color=GREY, linestyle="--", linewidth=1),
            "mean",
        ),
    ]
    legend(ax, marks)
    ax.set(
        xlabel="Expected loss avoided",
        ylabel="Probability of avoiding more",
        ylim=(-0.02, 1.02),
        title="The decision",
    )
    ax.xaxis.set_major_formatter(EngFormatter(sep=""))
    return ax

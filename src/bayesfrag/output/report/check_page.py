"""The page of `bayesfrag check`."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from bayesfrag.data.flags import OK
from bayesfrag.errors import listing
from bayesfrag.files.paths import PathLike
from bayesfrag.files.writing import replacing_in
from bayesfrag.motions.intensity import IntensityMeasure
from bayesfrag.output.figures.style import GREY, axes, colour, describe, legend, line, plot
from bayesfrag.output.report.page import Section, page
from bayesfrag.output.report.wording import number
from bayesfrag.simulation.checking.check import ModelCheck
from bayesfrag.simulation.running import doubts


def write_check(check: ModelCheck, folder: PathLike, title: str, workers: int) -> None:
    """Write check.html, and under `recorders` whatever files the model wrote in its run."""
    summary, standing, pushover, histories, step, campaign = sections = [
        Section(name) for name in ("Summary", "Modes", "Pushover", "One run", "The time step", "The campaign")
    ]
    for sentence in summary_lines(check):
        summary.text(sentence)
    if len(check.modes):
        standing.text(
            "Under gravity and before any yielding. Each share is of the mass that can move that way."
        )
        standing.table(_modes(check.modes))
    for push in check.pushes:
        if push.status == OK:
            if not pushover.blocks:
                pushover.text(
                    "Forces are in proportion to mass. The push goes to three times the elastic displacement "
                    "under this record."
                )
            pushover.figure(plot_pushover, push.findings)
    histories.text(_run_sentence(check))
    histories.figure(plot_ground, check)
    for name in check.shaken.demands:
        histories.figure(plot_history, check, name)
    if check.shaken.files:
        histories.text(f"The model's own files are in the folder 'recorders': {listing(check.shaken.files)}.")
    step.text(f"The same run at {check.step:g} s and at half of that.")
    step.table(_peaks(check))
    campaign.text(check.estimate(workers))

    text = page("page.html.jinja", title, sections, check.notes)
    files = {f"recorders/{name}": content for name, content in check.shaken.files.items()}
    with replacing_in(folder) as stage:
        for name, content in (files | {"check.html": text.encode()}).items():
            (stage / name).parent.mkdir(parents=True, exist_ok=True)
            (stage / name).write_bytes(content)


def summary_lines(check: ModelCheck) -> list[str]:
    lines, found = [], check.vibration.findings
    if check.run.parameters:
        lines.append(f"Built with {describe(check.run.parameters)}.")
    if found:
        for dof, mode in found["dominant"].items():
            ratio = found["damping"].get(dof)
            lines.append(
                f"Direction {dof}: the main mode has a period of {found['periods'][mode]:.3g} s and "
                f"{found['mass_shares'][dof][mode]:.0%} of the mass."
                + ("" if ratio is None else f" Its measured damping is {max(ratio, 0):.1%}.")
            )
        loaded = check.carried > 1e-6 * found["weight"]
        against = f"the reactions sum to {number(check.carried)}" if loaded else "no gravity load acts"
        lines.append(f"The masses weigh {number(found['weight'])}, and {against}.")
    halving = check.peaks.change.dropna()
    if len(halving):
        name = halving.abs().idxmax()
        lines.append(f"Halving the time step changes '{name}' most, by {halving[name]:+.1%}.")
    if changes := doubts.changes(check.inspection, check.shaken, check.second):
        handlers = f"{check.second.findings['handler']} in place of {check.inspection.findings['handler']}"
        lines.append(
            f"Another constraint handler, {handlers}, changes the demands by at most "
            f"{max(map(abs, changes.values())):.1%}."
        )
    return lines


def _run_sentence(check: ModelCheck) -> str:
    run, measure = check.run, IntensityMeasure.named(check.plan.im)
    turned = f", at an angle of {run.angle:g}°" if run.angle else ""
    ending = "reached its end" if check.shaken.status == OK else f"stopped: {check.shaken.message}"
    return (
        f"{run.record.name}, scaled by {run.scale:.3g} to {measure.name} = {run.level:.3g} {measure.unit}"
        f"{turned}. The run took {check.shaken.seconds:.2g} s and {ending}."
    )


def _modes(modes: pd.DataFrame) -> pd.DataFrame:
    shares = modes.drop(columns="period")
    shares = pd.concat([shares, shares.sum().to_frame("all").T]).map("{:.1%}".format)
    shares.columns = [f"Mass along {name.removeprefix('mass_')}" for name in shares.columns]
    return pd.concat([modes.period.rename("Period (s)"), shares], axis=1).rename_axis("Mode").reset_index()


def _peaks(check: ModelCheck) -> pd.DataFrame:
    peaks, statistics = check.peaks, check.inspection.findings["statistics"]
    return pd.DataFrame(
        {
            "Component": peaks.index,
            "Taken as": [statistics.get(name, "magnitude") for name in peaks.index],
            "Unit": [check.shaken.units.get(name, "–") for name in peaks.index],
            "Demand": peaks.demand.values,
            "At half the step": peaks.at_half_step.values,
            "Change": ["–" if np.isnan(change) else f"{change:+.1%}" for change in peaks.change],
        }
    )


@plot
def plot_pushover(found: dict[str, Any], *, ax: Axes | None = None) -> Axes:
    ax = axes(ax)
    ax.plot(found["displacement"], found["shear"], color=colour(0))
    if found["ending"]:
        legend(
            ax,
            [
                (
                    ax.plot(found["displacement"][-1], found["shear"][-1], "x", color=colour(3))[0],
                    found["ending"],
                )
            ],
        )
    ax.set(
        xlabel=f"Displacement of node {found['node']} (the model's units)",
        ylabel="Base shear / weight",
        title=f"Direction {found['dof']}",
    )
    return ax


@plot
def plot_ground(check: ModelCheck, *, ax: Axes | None = None) -> Axes:
    ax, ground, entries = axes(ax), check.run.shaking().ground, []
    for axis, dof in enumerate(check.inspection.findings["axes"]):
        if dof is not None:
            values = check.run.scale * np.frombuffer(ground[axis])
            (drawn,) = ax.plot(check.run.record.time, values, color=colour(axis), linewidth=0.6, alpha=0.8)
            entries.append((drawn, f"direction {dof}"))
    legend(ax, entries)
    ax.set(xlabel="Time (s)", ylabel="Acceleration (g)", title="Ground motion")
    return ax


@plot
def plot_history(check: ModelCheck, component: str, *, ax: Axes | None = None) -> Axes:
    ax, values = axes(ax), np.array(check.shaken.findings["histories"][component])
    statistic = check.inspection.findings["statistics"].get(component, "magnitude")
    ax.plot(np.arange(len(values)) * check.step, values, color=colour(0), linewidth=0.7)
    side = {"positive": 1, "negative": -1, "residual": values[-1]}.get(
        statistic, values[np.abs(values).argmax()]
    )
    mark = ax.axhline(
        np.copysign(check.shaken.demands[component], side), linestyle=line(1), color=GREY, linewidth=1
    )
    legend(ax, [(mark, f"demand ({statistic})")])
    ax.set(xlabel="Time (s)", ylabel=check.shaken.units.get(component, "the model's units"), title=component)
    return ax

"""Noticing collapses that a table does not show: runs that just keep a huge demand, or were never run."""

import numpy as np
import pandas as pd

from bayesfrag.errors import caution, count, listing, note


def unflagged_collapses(name: str, im: np.ndarray, demand: np.ndarray, rows: np.ndarray) -> list[str]:
    """A warning if the largest demands stand apart from the rest, or all stop at one value."""
    order = np.argsort(demand)[: np.isfinite(demand).sum()]
    x, y = np.log(im[order]), np.log(demand[order])
    if len(y) < 10 or not np.ptp(y):
        return []

    def runs(first: int) -> str:
        return f"{count(len(y) - first, 'run')} (rows {listing(np.sort(rows[order[first:]]))})"

    if (tied := int((y == y[-1]).sum())) >= 3 and tied > 2 * np.unique(y[:-tied], return_counts=True)[
        1
    ].max():
        value = f"{demand[order[-1]]:.10g}"
        return [
            caution(
                f"'{name}' stops at {value} in {runs(len(y) - tied)}. If they collapsed, set "
                f"`collapsed_at` = {value} for it. If they were only stopped there, set `censored_at`."
            )
        ]
    gaps = np.diff(y)
    for last in np.flatnonzero(gaps > np.log(2)).tolist():
        below, above = slice(last + 1), slice(last + 1, None)
        if last < max(8, len(y) / 5) or not np.ptp(x[below]):
            continue
        slope, intercept = np.polyfit(x[below], y[below], 1)
        scatter = np.std(y[below] - intercept - slope * x[below])
        # What the step up in intensity explains is no jump.
        jump = gaps[last] - max(slope, 0) * max(x[above].min() - x[below].max(), 0)
        level = len(y[above]) >= 4 and (
            not np.ptp(x[above]) or np.polyfit(x[above], y[above], 1)[0] < slope / 2
        )
        if jump > max(np.log(10), 4 * scatter) or (level and jump > max(np.log(2), 3 * scatter)):
            low, high = demand[order[last : last + 2]]
            if jump < np.log(100) and _still_respond(x[above], y[above]):
                told = f"'{name}' jumps from {low:.3g} to {high:.3g} or more in {runs(last + 1)}"
                return [note(f"{told}. They go on responding, as when a key breaks, and are taken to stand.")]
            between = f"{min(np.sqrt(low * high), 3 * low):.2g}"
            return [
                caution(
                    f"'{name}' jumps from {low:.3g} to {high:.3g} or more in {runs(last + 1)}. If they "
                    f"collapsed, set `collapsed_at` = {between} for it, so that they exceed every state of "
                    "every component."
                )
            ]
    return []


def _still_respond(log_im: np.ndarray, log_demand: np.ndarray) -> bool:
    """A bridge that has lost a part still has a demand that rises with the intensity, with the usual scatter.

    A runaway's is wherever the analysis stopped: all alike, or anything.
    """
    if len(log_im) < 6:
        return False
    if log_im.std() < 0.15:  # too close together to show a slope
        return bool(0.25 < log_demand.std() < 0.9)
    slope, intercept = np.polyfit(log_im, log_demand, 1)
    return bool(slope > 0.3 and np.std(log_demand - intercept - slope * log_im) < 0.9)


def omitted_collapses(im: np.ndarray, collapsed: np.ndarray, series: pd.DataFrame) -> list[str]:
    """A warning if records were run up to their collapse and no further, while others went on.

    The runs of one record and structure have the same row of `series`.
    """
    runs = pd.DataFrame({"im": im, "fell_at": np.where(collapsed, im, np.nan)})
    records = runs.groupby([series[name].to_numpy() for name in series]).agg(
        runs=("im", "size"), last=("im", "max"), fell_at=("fell_at", "min")
    )
    early = records[(records.fell_at < im.max() / 1.01) & (records.runs > 1)]
    stopped = (early["last"] == early.fell_at).sum()
    if stopped < max(3, 0.8 * len(early)) or records.runs.median() < 3:
        return []
    return [
        caution(
            f"{count(stopped, 'record')} end at their first collapse, while others were run at higher "
            "intensities. Those intensities then hold only the strong records, and the curves are too low "
            "there. Add a row, flagged as a collapse, for each higher level of those records."
        )
    ]

"""Figures of ground motions. Each draws on `ax`, or on a new figure."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from bayesfrag.data.table import TableSource
from bayesfrag.errors import InputError
from bayesfrag.motions.intensity import response_spectrum
from bayesfrag.motions.record import Motion, Record
from bayesfrag.motions.selection import read_metadata
from bayesfrag.output.figures.curve_plots import Entries
from bayesfrag.output.figures.style import GREY, axes, colour, legend, line, plot


@plot
def plot_spectra(records: Sequence[Record], *, ax: Axes | None = None) -> Axes:
    """5%-damped response spectra, and their geometric mean.

    >>> plot_spectra(read_records("my_records"))
    """
    ax, periods = axes(ax), np.geomspace(0.05, 5, 60)
    spectra = np.array([response_spectrum(record, periods) for record in records])
    few = len(records) <= 6
    entries: Entries = [
        (
            ax.plot(
                periods, spectrum, line(i) if few else "-", color=colour(i) if few else "#bbbbbb", linewidth=1
            )[0],
            record.name,
        )
        for i, (record, spectrum) in enumerate(zip(records, spectra, strict=True))
    ]
    if not few:
        entries = [
            (entries[0][0], f"{len(records)} records"),
            (ax.plot(periods, np.exp(np.log(spectra).mean(axis=0)), color=colour(0))[0], "geometric mean"),
        ]
    legend(ax, entries)
    synthetic = any(record.synthetic for record in records)
    ax.set(
        xscale="log",
        yscale="log",
        xlabel="Period (s)",
        ylabel="Sa, 5% damping (g)",
        title="Synthetic motions" if synthetic else "",
    )
    return ax


@plot
def plot_bins(
    records: Sequence[Motion],
    metadata: TableSource,
    *,
    magnitude: Sequence[float] = (),
    distance: Sequence[float] = (),
    ax: Axes | None = None,
) -> Axes:
    """These records among all those of `metadata`, with their number in each bin, as for `select_records`.

    >>> plot_bins(chosen, "_SearchResults.csv", magnitude=[5.8, 6.5, 7], distance=[13, 30, 60])
    """
    ax, every = axes(ax), read_metadata(metadata)[["distance", "magnitude"]].dropna()
    own = every.reindex([record.components[0].name for record in records]).dropna()
    if own.empty:
        raise InputError(
            "The metadata have the magnitude and distance of none of these records. Check their names."
        )
    entries: Entries = [(ax.scatter(own.distance, own.magnitude, s=22, c=colour(0), zorder=3), "used")]
    if len(others := every.drop(own.index)):
        entries.append((ax.scatter(others.distance, others.magnitude, s=10, c="#bbbbbb"), "not used"))
    if len(magnitude) > 1 and len(distance) > 1:
        ax.hlines(magnitude, distance[0], distance[-1], color=GREY, linewidth=0.8)
        ax.vlines(distance, magnitude[0], magnitude[-1], color=GREY, linewidth=0.8)
        counts = np.histogram2d(own.distance, own.magnitude, (distance, magnitude))[0]
        for (across, up), number in np.ndenumerate(counts):
            corner = distance[across + 1], magnitude[up + 1]
            ax.annotate(f"{number:.0f}", corner, (-3, -3), textcoords="offset points", ha="right", va="top")
    legend(ax, entries)
    unknown = f"{len(records) - len(own)} more have no metadata" * (len(own) < len(records))
    ax.set(xlabel="Distance (km)", ylabel="Magnitude", title=unknown)
    return ax

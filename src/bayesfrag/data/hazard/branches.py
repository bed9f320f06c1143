"""A hazard that is itself uncertain: several curves with weights, or its fractiles."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.special import ndtri

from bayesfrag.data.hazard.curve import Hazard
from bayesfrag.data.measures import standard_name
from bayesfrag.errors import InputError, caution, count, listing, note
from bayesfrag.units import size_in_g

_FROM_FRACTILES = 1000  # branches
_ROUNDING = 1e-3


def of_branches(curves: Sequence[tuple[str, Hazard]], weights: Sequence[float] | None) -> Hazard:
    """From each curve with its name."""
    branches, notes = _alike(curves), _notes_of(curves)
    if weights is None:
        weights = [1 / len(branches)] * len(branches)
        notes.append(
            caution(f"The hazard's {len(branches)} branches have equal weights. Give `weights` if not.")
        )
    shares = np.asarray(weights, dtype=float)
    if shares.shape != (len(branches),):
        raise InputError(
            f"The hazard has {len(branches)} branches ({listing((name for name, _ in curves), 4)}), but "
            f"{count(shares.size, 'weight')}. Give one for each."
        )
    if not (shares >= 0).all() or not abs(shares.sum() - 1) <= _ROUNDING:
        raise InputError(f"The hazard's `weights` must sum to 1, not {shares.sum():g}, with none negative.")
    kept = [branch for branch, share in zip(branches, shares, strict=True) if share]
    # Files found by a pattern come in the order of their names, which may not be that of the weights.
    paired = listing(
        (f"{Path(name).name} {share:g}" for (name, _), share in zip(curves, shares, strict=True)), 5
    )
    notes.append(note(f"The bands of the risk include the hazard's weighted branches: {paired}."))
    return _weighted(kept, shares[shares > 0] / shares.sum(), notes)


def of_fractiles(fractiles: Mapping[float, tuple[str, Hazard]], mean: tuple[str, Hazard] | None) -> Hazard:
    """At each intensity, ln rate is straight in the normal score between the fractiles, and beyond them."""
    chances, named = sorted(fractiles), [fractiles[chance] for chance in sorted(fractiles)]
    curves, notes = _alike([*named, *filter(None, [mean])]), _notes_of([*named, *filter(None, [mean])])
    im = np.unique(np.concatenate([curve.im for curve in curves[: len(chances)]]))
    im = im[im >= max(curve.im[0] for curve in curves[: len(chances)])]
    rates = np.array([curve.rate_at(im) for curve in curves[: len(chances)]])
    if (crossing := rates[1:] < rates[:-1] * (1 - _ROUNDING)).any():
        lower, point = np.argwhere(crossing)[0]
        raise InputError(
            f"{named[lower][0]}: the hazard's fractiles cross. At {im[point]:g} the {chances[lower]:g} "
            f"fractile is above the {chances[lower + 1]:g}. Check their labels."
        )
    # Low fractiles often end early. They are continued, in the proportion that they had to the highest.
    logs = np.log(np.where(rates > 0, rates, np.nan))
    for row in logs[:-1]:
        last = np.flatnonzero(np.isfinite(row + logs[-1]))[-1]
        row[last:] = logs[-1, last:] + (row - logs[-1])[last]

    scores, wanted = ndtri(chances), ndtri((np.arange(_FROM_FRACTILES) + 0.5) / _FROM_FRACTILES)
    below = np.clip(np.searchsorted(scores, wanted) - 1, 0, len(scores) - 2)
    along = ((wanted - scores[below]) / np.diff(scores)[below])[:, None]
    drawn = np.minimum.accumulate(np.exp(logs[below] + along * np.diff(logs, axis=0)[below]), axis=1)
    highest = curves[len(chances) - 1]
    notes.append(
        note(
            f"The bands of the risk include the hazard's fractiles ({listing(f'{c:g}' for c in chances)}). "
            "Fractiles are not branches: the hazard is taken to be at the same fractile at every intensity, "
            "which errs toward a wide band."
        )
    )
    branches = [replace(highest, im=im, rate=rate) for rate in drawn]
    hazard = _weighted(branches, np.full(_FROM_FRACTILES, 1 / _FROM_FRACTILES), notes)
    return hazard if mean is None else _with_stated_mean(hazard, curves[-1])


def _with_stated_mean(hazard: Hazard, mean: Hazard) -> Hazard:
    # Rates from once a decade to once in ten thousand years decide the risk.
    matters = (mean.rate < 0.1) & (mean.rate > 1e-4) & (mean.im >= hazard.im[0])
    ratio, notes = hazard.rate_at(mean.im[matters]) / mean.rate[matters], list(hazard.notes)
    if matters.any() and not 2 / 3 < (typical := np.median(ratio)) < 1.5:
        told = f"The hazard's fractiles imply a mean {typical:.2g} times the file's, which is the one used"
        notes.append(
            caution(f"{told}. Its tails are not lognormal, so give more fractiles, or the branches.")
        )
    return replace(mean, notes=notes, branches=hazard.branches, weights=hazard.weights, stated_mean=True)


def _notes_of(curves: Sequence[tuple[str, Hazard]]) -> list[str]:
    """Those of a few curves in full. Hundreds would each say the same of their own file."""
    few = {text for _, curve in curves[:3] for text in curve.notes}
    notes = (text for _, curve in curves for text in curve.notes if text in few or text.startswith("Warning"))
    return list(dict.fromkeys(notes))


def _alike(curves: Sequence[tuple[str, Hazard]]) -> list[Hazard]:
    """All of one measure, in the unit of the first that states one."""
    measures = {standard_name(curve.im_name): name for name, curve in curves if standard_name(curve.im_name)}
    if len(measures) > 1:
        told = listing(f"{name} is for {measure}" for measure, name in measures.items())
        raise InputError(f"The hazard's branches must be of one intensity measure, but {told}.")
    im_name = next(
        (curve.im_name for _, curve in curves if standard_name(curve.im_name)), curves[0][1].im_name
    )
    unit, alike = next((curve.im_unit for _, curve in curves if curve.im_unit), None), []
    for name, curve in curves:
        factor = 1.0
        if unit and curve.im_unit not in (None, unit):
            own, common = size_in_g(str(curve.im_unit)), size_in_g(unit)
            if own is None or common is None:
                raise InputError(
                    f"{name} is in {curve.im_unit}, but other branches are in {unit}. Make them agree."
                )
            factor = own / common
        scaled = replace(curve, im=factor * curve.im, ceiling=factor * curve.ceiling)
        alike.append(replace(scaled, im_name=im_name, im_unit=unit))
    return alike


def _weighted(branches: Sequence[Hazard], weights: np.ndarray, notes: list[str]) -> Hazard:
    """Their mean curve, with the branches from the mildest to the worst, whatever order they came in."""
    im = np.unique(np.concatenate([branch.im for branch in branches]))
    rates = np.array([branch.rate_at(im) for branch in branches])
    mean = weights @ rates
    # On a grid of its own: rounding in a change of unit would make some of `im` count twice.
    evenly = np.array(
        [branch.rate_at(np.geomspace(im[0], im[mean > 0][-1], 52)[1:-1]) for branch in branches]
    )
    order = np.argsort((evenly / (weights @ evenly)).mean(axis=1), kind="stable")
    if (starts := np.array([branch.im[0] for branch in branches])).max() > 1.01 * starts.min():
        told = f"The hazard's branches start at intensities from {starts.min():g} to {starts.max():g}"
        notes = [
            *notes,
            caution(f"{told}. Each has no weaker events than its first, so give them one start."),
        ]
    ceiling = max(branch.ceiling for branch in branches)
    in_order = tuple(branches[place] for place in order)
    return replace(
        branches[0], im=im, rate=mean, ceiling=ceiling, notes=notes, branches=in_order, weights=weights[order]
    )

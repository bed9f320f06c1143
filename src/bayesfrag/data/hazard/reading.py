"""Picking curves from hazard files, and turning them into annual rates."""

import os
import re
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from bayesfrag import limits
from bayesfrag.arguments import check_number
from bayesfrag.data import cells
from bayesfrag.data.grids import likeliest_grid
from bayesfrag.data.hazard.blocks import curves_in_blocks
from bayesfrag.data.hazard.branches import of_branches, of_fractiles
from bayesfrag.data.hazard.curve import MEAN, Hazard, HazardValues, Stated, statistic_named
from bayesfrag.data.hazard.tables import curves_in_table
from bayesfrag.data.hazard.usgs_service import curves_in_json
from bayesfrag.data.measures import standard_name, usual_unit
from bayesfrag.data.table import Table, TableSource, read_table
from bayesfrag.errors import InputError, caution, count, hushed, listing, note, suggestion
from bayesfrag.files.decoding import decodings
from bayesfrag.files.reading import read_bytes
from bayesfrag.units import size_in_g

_MOST_RISE = 0.1  # interpolated public curves rise by a few percent here and there
_MOST_G = 20
ALL = "all"


def read_hazard(
    source: TableSource | Sequence[TableSource],
    *,
    site: str | None = None,
    values: HazardValues | None = None,
    years: float | None = None,
    im_unit: str | None = None,
    imt: str | None = None,
    statistic: str | float | None = None,
    weights: Sequence[float] | TableSource | None = None,
) -> Hazard:
    """Read a hazard curve: OpenQuake's, the USGS's or New Zealand's, fractiles, a long table, two columns.

    source: one file, or a list of them, which are branches of an uncertain hazard.
    site: picks one of several sites, by name or as "lon,lat".
    imt: picks one of several intensity measures, such as PGA or SA(1.0).
    statistic: picks one of several curves: "mean", which is the default, or a quantile such as 0.84.
        "all" takes every fractile, or every one of OpenQuake's realizations, into the bands.
    weights: of the branches, in their order; or OpenQuake's table of realizations, which has them.
    values: whether it holds annual "rates" or "probabilities" in `years`. Needed unless the file says which.
    im_unit: of the intensities, where the file has none and it is not that of the fragility.

    >>> read_hazard(["low.csv", "high.csv"], weights=[0.6, 0.4])
    """
    if values not in (None, "rates", "probabilities"):
        raise InputError(f"`values` must be 'rates' or 'probabilities', not {values!r}.")
    if years is not None:
        check_number(years, "`years`")
    sources = _as_list(source)
    stated = list(map(_curves, sources))
    found = [_at_site(own, site, imt) for own in stated]
    convert = partial(_as_rates, values=values, years=years, im_unit=im_unit)
    if statistic != ALL and len(sources) == 1:
        if weights is not None and not (isinstance(weights, Sequence) and list(weights) == [1]):
            raise InputError('`weights` are for branches. Give a list of files, or statistic = "all".')
        curve = _choose(found[0], statistic)
        return convert(curve, notes=_of_choice(curve, several=len(stated[0]) > 1))
    curves = [c for own in found for c in (own if statistic == ALL else [_choose(own, statistic)])]
    return _uncertain(curves, weights, convert)


def _as_list(source: TableSource | Sequence[TableSource]) -> list[TableSource]:
    sources = [source] if isinstance(source, str | os.PathLike | pd.DataFrame | xr.Dataset) else list(source)
    if not sources:
        raise InputError("The hazard needs at least one file.")
    return sources


def _uncertain(
    curves: list[Stated], weights: Sequence[float] | TableSource | None, convert: Callable[..., Hazard]
) -> Hazard:
    """Realizations if there are any; else fractiles, unless they have weights; else all the curves."""

    def named(curve: Stated) -> tuple[str, Hazard]:
        # Each file's own assumptions are told, but not by the hundred.
        with hushed() if curves.index(curve) >= 3 else nullcontext():
            return curve.table.source, convert(curve, notes=[])

    curves = [curve for curve in curves if curve.statistic not in ("std", "max")]
    fractiles = {float(curve.statistic): curve for curve in curves if curve.statistic[0].isdigit()}
    means = [curve for curve in curves if curve.statistic == MEAN]
    if realizations := [curve for curve in curves if curve.statistic.startswith("rlz")]:
        curves = realizations
    elif (
        weights is None
        and len(fractiles) > 1
        and len(means) < 2
        and len(fractiles) + len(means) == len(curves)
    ):
        return of_fractiles(
            {q: named(curve) for q, curve in fractiles.items()}, named(means[0]) if means else None
        )
    elif fractiles and len({curve.table.source for curve in curves}) < len(curves):
        curves = [curve for curve in curves if curve.statistic != MEAN]
    if len(curves) < 2:
        raise InputError(
            'statistic = "all" needs several realizations, or two or more fractiles, but there is one curve. '
            "Remove that setting."
        )
    if isinstance(weights, str | os.PathLike | pd.DataFrame | xr.Dataset):
        weights = _of_realizations(weights, curves)
    return of_branches(list(map(named, curves)), weights)


def _of_realizations(source: TableSource, curves: list[Stated]) -> list[float]:
    table = read_table(source, ["rlz_id", "weight"])
    weights = {
        f"rlz-{n}": w for n, w in zip(table.whole_numbers("rlz_id"), table.numbers("weight"), strict=True)
    }
    given = [curve.statistic for curve in curves]
    if sorted(given) != sorted(weights):
        odd = sorted({*given} ^ {*weights}) or [name for name in weights if given.count(name) > 1]
        raise InputError(
            f"{table.source} and the hazard's curves do not have the same realizations: {listing(odd)}. Give "
            "one curve for each."
        )
    return [weights[name] for name in given]


def _as_rates(
    curve: Stated, values: HazardValues | None, years: float | None, im_unit: str | None, notes: list[str]
) -> Hazard:
    name = curve.table.source
    if (
        curve.im_unit
        and im_unit
        and (size_in_g(curve.im_unit) or curve.im_unit) != (size_in_g(im_unit) or im_unit)
    ):
        raise InputError(
            f"{name} gives im_unit = {curve.im_unit}, which contradicts {im_unit}. Remove that setting."
        )
    table, im, exceedance = _points(curve.table)
    values, years, told = _meaning(curve, values, years)
    notes += [*table.notes, told]
    rate = exceedance
    if years is not None:
        table.require(
            "exceedance", exceedance <= 1, "is above 1, so it is no probability. Are these rates, or percent?"
        )
        with np.errstate(divide="ignore"):
            rate = -np.log1p(-exceedance) / years
    usable = np.isfinite(rate) & (rate > 0)
    if usable.sum() < 2:
        raise InputError(f"{name} needs at least two points with a finite rate above zero.")
    if certain := np.isinf(rate).sum():
        notes.append(
            note(
                f"{count(certain, 'point')} of the hazard curve with probability 1 give no rate, and are not "
                "used."
            )
        )
    ceiling = float(im[rate == 0].min(initial=np.inf))
    if np.isfinite(ceiling):
        notes.append(note(f"The hazard curve is zero from {ceiling:g} on: no event is taken to be stronger."))
    unit = curve.im_unit or im_unit
    if not unit and curve.customary and (unit := _customary_unit(curve.measure, im)):
        notes.append(note(f"The intensities of {name} are in {unit}, by its format. Set `im_unit` if not."))
    return Hazard(im[usable], rate[usable], curve.measure, unit, ceiling, notes)


def _customary_unit(measure: str, im: np.ndarray) -> str | None:
    """The USGS writes each measure to a file that does not name it. Only velocities go so high."""
    return usual_unit(standard_name(measure)) or ("g" if im.max() <= _MOST_G else None)


def measure_among_several(source: TableSource | Sequence[TableSource], wanted: str) -> str | None:
    """`wanted`, if the file holds several intensity measures and that is one of them."""
    measures = {_key(curve.measure) for curve in _curves(_as_list(source)[0])}
    return wanted if len(measures) > 1 and _key(wanted) in measures else None


def _key(measure: str) -> str:
    return standard_name(measure) or cells.fold(measure)


def _curves(source: TableSource) -> list[Stated]:
    if isinstance(source, pd.DataFrame | xr.Dataset):
        frame = source.to_dataframe().reset_index() if isinstance(source, xr.Dataset) else source
        name = "The table"
        curves = curves_in_table(
            name, [(n, list(map(str, row))) for n, row in enumerate([frame.columns, *frame.to_numpy()])]
        )
    else:
        content, name = read_bytes(source, limits.TABLE_BYTES), os.fspath(source)
        text = "" if content.startswith((b"PK", b"\xd0\xcf")) else next(decodings(content, name))[0]
        if re.match(r'\s*\{\s*"', text):
            return curves_in_json(text, name)
        if re.match(r"\s*<(\?xml|nrml)", text):
            raise InputError(f"{name} is XML, which is not read. Export the hazard curves as CSV.")
        if curves := curves_in_blocks(text, name):
            return curves
        grid = likeliest_grid(content, name)
        curves = curves_in_table(grid.source, list(grid.rows()))
    if not curves:
        raise InputError(f"{name} has a header but no rows.")
    return curves


def _at_site(curves: list[Stated], site: str | None, imt: str | None) -> list[Stated]:
    """Those of one site and one measure."""
    name = curves[0].table.source
    sites = list(dict.fromkeys(curve.site for curve in curves))
    if site is not None:
        if sites == [""]:
            raise InputError(f"{name} holds no sites. Remove `site`.")
        place = tuple(cells.to_number(part.strip()) for part in site.split(","))
        curves = [
            curve for curve in curves if cells.fold(curve.site) == cells.fold(site) or curve.place == place
        ]
        if not curves:
            raise InputError(f"{name} has no site '{site}'. {suggestion(site, sites)}")
    if len(sites := list(dict.fromkeys(curve.site for curve in curves))) > 1:
        raise InputError(
            f"{name} holds {count(len(sites), 'site')}: {listing(sites)}. Choose one with `site`."
        )

    measures = list(dict.fromkeys(curve.measure for curve in curves))
    if imt is not None and len(measures) == 1 and not standard_name(measures[0]):
        curves = [replace(curve, measure=imt) for curve in curves]  # the file does not say
    elif imt is not None:
        if not (curves := [curve for curve in curves if _key(curve.measure) == _key(imt)]):
            raise InputError(f"{name} has no curve of {imt}. Choose `imt` from: {listing(measures, 30)}.")
    elif len(measures) > 1:
        raise InputError(f"{name} holds curves of {listing(measures, 30)}. Choose one with `imt`.")
    return curves


def _choose(curves: list[Stated], statistic: str | float | None) -> Stated:
    name = curves[0].table.source
    statistics = list(dict.fromkeys(curve.statistic for curve in curves))
    wanted = (statistic_named(statistic) or str(statistic)) if statistic is not None else MEAN
    if statistic is not None or len(statistics) > 1:
        curves = [curve for curve in curves if curve.statistic == wanted]
    if not curves:
        raise InputError(
            f"{name} has no '{wanted}' curve. Choose `statistic` from: {listing(statistics, 30)}."
        )
    if len(curves) > 1:
        raise InputError(f"{name} holds {len(curves)} curves that nothing tells apart. Keep one of them.")
    (curve,) = curves
    if curve.statistic == "std":
        raise InputError(
            f"{name} holds the standard deviation of the hazard, not a curve. Use the mean's file."
        )
    return curve


def _of_choice(curve: Stated, *, several: bool) -> list[str]:
    if curve.statistic != MEAN:
        what = f"the {curve.statistic} quantile" if curve.statistic[0].isdigit() else f"'{curve.statistic}'"
        return [caution(f"The hazard curve is {what}, not the mean, so the annual rates are not mean rates.")]
    told = f"The mean curve of {curve.measure or 'the intensity'} in {curve.table.source} is used."
    return [note(told)] if several else []


def _points(table: Table) -> tuple[Table, np.ndarray, np.ndarray]:
    """Rising intensities, and exceedances that never rise."""
    table.decimal = (
        ","
        if cells.decimal_marks([cell for text in table.columns.values() for cell in text]) == {","}
        else "."
    )
    # Programs leave a value blank where it is too small to compute. A gap inside the curve is still refused.
    given = np.flatnonzero(~table.missing("exceedance"))
    if len(given) and (blank := len(table) - 1 - given[-1] + given[0]):
        table = table.subset(np.arange(given[0], given[-1] + 1))
        table.notes.append(note(f"The hazard curve has no value at {count(blank, 'point')} at its ends."))
    if table.numbers("intensity")[0] == 0:
        table = table.subset(np.arange(1, len(table)))
        table.notes.append(note("The hazard curve's point at an intensity of zero is not used."))
    im, exceedance = table.positive("intensity"), table.numbers("exceedance")
    if len(im) > 1 and (np.diff(im) < 0).all():
        table = table.subset(np.arange(len(table))[::-1])
        im, exceedance = im[::-1], exceedance[::-1]
    table.require("intensity", np.diff(im, prepend=0) > 0, "is out of order. Sort the curve by intensity.")
    table.require("exceedance", exceedance >= 0, "is negative. Correct it.")
    level = np.minimum.accumulate(exceedance)
    table.require(
        "exceedance",
        exceedance <= (1 + _MOST_RISE) * level,
        f"is over {_MOST_RISE:.0%} above a value before it, but a hazard curve never rises. Give exceedance "
        "rates or probabilities, not return periods.",
    )
    if (rises := exceedance > level).any():
        table.notes.append(
            caution(
                f"The hazard curve rises by up to {np.max(exceedance[rises] / level[rises]) - 1:.1%} at "
                f"{listing(f'{x:g}' for x in im[rises])}, where it was levelled."
            )
        )
    return table, im, level


def _meaning(
    curve: Stated, values: HazardValues | None, years: float | None
) -> tuple[HazardValues, float | None, str]:
    """What the values are, their span in years if they are probabilities, and the note that says so."""
    name, given = (
        curve.table.source,
        {"values": values or ("probabilities" if years else None), "years": years},
    )
    stated = {
        key: list(dict.fromkeys(filter(None, (getattr(m, key) for m in curve.meanings)))) for key in given
    }
    if values == "rates" and years is not None:
        raise InputError("Rates are annual, and take no `years`. Remove it, or set values = 'probabilities'.")
    for key, options in stated.items():
        if given[key] and options and given[key] not in options:
            raise InputError(
                f"{name} gives {key} = {options[0]}, which contradicts {given[key]}. Remove that setting."
            )
        if len(options) > 1 and not given[key]:
            raise InputError(
                f"{name} gives both {key} = {options[0]} and {options[1]}. Say which with `{key}`."
            )
    values = values or ("probabilities" if years else None) or next(iter(stated["values"]), None)
    years = years or next(iter(stated["years"]), None)
    if values is None and years is None and curve.customary:
        return (
            "rates",
            None,
            note(f"{name} was read as annual rates, as is usual in its format. Set `values` if not."),
        )
    if values is None:
        raise InputError(
            f"{name} does not say whether it holds annual rates or probabilities. Set values = 'rates', or "
            "values = 'probabilities' with the time span as `years`."
        )
    if values == "rates":
        return values, None, note(f"{name} was read as annual rates.")
    if years is None:
        raise InputError(f"{name} holds probabilities, but not their time span. Give it as `years`.")
    return values, years, note(f"{name} was read as probabilities in {years:g} year{'s' * (years != 1)}.")

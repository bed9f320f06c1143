"""Whether a hazard is in the curves' intensity measure and unit."""

import re

import numpy as np

from bayesfrag.data.hazard.curve import Hazard
from bayesfrag.data.measures import standard_name
from bayesfrag.errors import InputError, caution, note
from bayesfrag.reliability.demands.scope import Scope
from bayesfrag.units import size_in_g


def match_units(hazard: Hazard, scope: Scope) -> tuple[float, list[str]]:
    """The factor that brings the hazard's intensities to the unit of the data."""
    notes, agree = [], _same_measure(hazard.im_name, scope.im_name)
    if agree is None:
        notes.append(note(f"The hazard curve is taken to be for {scope.im_name}."))
    elif not agree:
        notes.append(
            caution(
                f"The hazard curve is for {hazard.im_name}, but the fragility is for {scope.im_name}. The "
                "rates mean nothing unless these are the same measure."
            )
        )
    if hazard.im_unit is None:
        return 1.0, [*notes, _assumed_unit(hazard, scope)]
    if hazard.im_unit == scope.im_unit:
        return 1.0, notes
    source, target = size_in_g(str(hazard.im_unit)), size_in_g(scope.im_unit)
    if source is None or target is None:
        raise InputError(
            f"The hazard curve is in {hazard.im_unit}, but the data are in {scope.im_unit}. Make them agree."
        )
    return source / target, notes


def check_comparable(before: Scope, after: Scope, hazard: Hazard) -> list[str]:
    """One hazard curve must serve both sides of a decision."""
    agree, both = _same_measure(before.im_name, after.im_name), f"{before.im_name} before the change, and"
    if agree is False:
        raise InputError(
            f"The curves are in {both} in {after.im_name} after it, so one hazard curve cannot serve both. "
            "Fit both in one intensity measure."
        )
    sizes = [size_in_g(scope.im_unit) or scope.im_unit for scope in (before, after)]
    if hazard.im_unit is None and sizes[0] != sizes[1]:
        raise InputError(
            f"The curves are in {before.im_unit} before the change and in {after.im_unit} after it, and the "
            "hazard curve gives no unit. Set its `im_unit`."
        )
    standard = all(standard_name(scope.im_name) for scope in (before, after))
    if standard or before.im_name.casefold() == after.im_name.casefold():
        return []
    told = f"The curves are in {both} in {after.im_name} after it"
    return [caution(f"{told}. The decision means nothing unless these are the same measure.")]


def _same_measure(first: str, second: str) -> bool | None:
    """None if the names do not say."""

    def family(name: str) -> str:
        found = re.search(r"avg_?sa|pga|pgv|pgd|sa", name.casefold())
        return found[0].replace("_", "") if found else ""

    standard = [standard_name(name) for name in (first, second)]
    # Without a period for both, only their families can be compared.
    one, other = (
        standard
        if all(standard)
        else [family(s or n) for s, n in zip(standard, (first, second), strict=True)]
    )
    if not (one and other):
        return None
    return one == other and ("rotd100" in first.casefold()) == ("rotd100" in second.casefold())


def _assumed_unit(hazard: Hazard, scope: Scope) -> str:
    """A note that the curve is taken in the data's unit; a warning if it does not look like it."""
    (low, high), unit, in_g = scope.im_range, scope.im_unit, size_in_g(scope.im_unit)
    first, last = hazard.im[[0, -1]]
    # Curves are mostly in g, so one that stops inside data of a smaller unit is suspect at once.
    stops_short = last < (high if in_g and in_g < 1 else np.sqrt(low * high))
    # No site has 2.5 g every 500 years.
    too_strong = in_g and last * in_g > 5 and np.interp(2.5, hazard.im * in_g, hazard.rate) > 2e-3
    told = f"The hazard curve's intensities are taken to be in {unit}"
    if not (stops_short or first > np.sqrt(low * high) or too_strong):
        return note(f"{told}.")
    return caution(
        f"{told}, but they run from {first:.3g} to {last:.3g} and the data from {low:.3g} to {high:.3g}. If "
        f"they are in another unit, such as {'m/s2' if in_g == 1 else 'g'}, the rates are far off. Set "
        "`im_unit` for the hazard."
    )

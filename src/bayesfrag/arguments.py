"""Checks of single arguments, each with its message."""

import math
from numbers import Real

from bayesfrag.errors import InputError


def check_number(value: object, what: str, *, allow_zero: bool = False) -> None:
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"{what} must be a finite number, not {value!r}.")
    if float(value) < 0 or (value == 0 and not allow_zero):
        raise InputError(f"{what} must be {'zero or more' if allow_zero else 'positive'}, not {value!r}.")


def check_discount_rate(rate: float) -> None:
    check_number(rate, "`discount_rate`", allow_zero=True)
    if rate >= 0.5:
        raise InputError(f"`discount_rate` is a fraction, such as 0.03 for 3% a year, not {rate:g}.")

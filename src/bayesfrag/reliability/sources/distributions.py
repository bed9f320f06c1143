"""The distributions of random sources. Each turns standard normal scores into values."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from scipy.special import ndtr

from bayesfrag.errors import InputError, listing, suggestion
from bayesfrag.reliability.demands.scope import Scope

# As a user gives one: {value: probability}, or a frozen distribution of scipy.stats.
type StatedDistribution = Mapping[float | str, float] | Any

_MOST_DISCRETE_VALUES = 25


class Distribution(Protocol):
    """Its `str` describes it to the user."""

    def at(self, scores: np.ndarray) -> np.ndarray: ...


@dataclass(frozen=True)
class Lognormal:
    median: float
    dispersion: float

    def at(self, scores: np.ndarray) -> np.ndarray:
        return np.asarray(self.median * np.exp(self.dispersion * scores))

    def __str__(self) -> str:
        return f"lognormal: median {self.median:g}, log sd {self.dispersion:g}"


@dataclass(frozen=True, eq=False)
class Numbered:
    """One of several things, such as posterior draws or hazard branches. Its value is that one's number."""

    weights: np.ndarray
    things: str

    def at(self, scores: np.ndarray) -> np.ndarray:
        ends = np.cumsum(self.weights)
        return np.searchsorted(ends[:-1] / ends[-1], ndtr(scores), side="right")

    def __str__(self) -> str:
        return f"{len(self.weights):,} {self.things}"


@dataclass(frozen=True, eq=False)
class Discrete:
    """`chances` by value, with the values in order."""

    chances: Mapping[Any, float]

    def at(self, scores: np.ndarray) -> np.ndarray:
        place = Numbered(np.array(list(self.chances.values())), "values").at(scores)
        return np.asarray(np.array(list(self.chances))[place])

    def __str__(self) -> str:
        return listing(f"{value} ({chance:.0%})" for value, chance in self.chances.items())


@dataclass(frozen=True, eq=False)
class Continuous:
    frozen: Any

    def at(self, scores: np.ndarray) -> np.ndarray:
        return np.asarray(self.frozen.ppf(ndtr(scores)), dtype=float)

    def __str__(self) -> str:
        low, median, high = self.frozen.ppf([0.05, 0.5, 0.95])
        return f"median {median:.3g}, with 90% from {low:.3g} to {high:.3g}"


def of_covariate(name: str, stated: StatedDistribution, scope: Scope) -> Discrete | Continuous:
    """Checked against the covariate's kind and values."""
    if name not in scope.covariates:
        raise InputError(f"'{name}' is not a covariate of this fit. {suggestion(name, scope.covariates)}")
    seen, grouped = scope.covariates[name], name in scope.categorical
    if isinstance(stated, Mapping):
        if grouped:  # a column of flags is read as the groups "True" and "False"
            stated = {str(v) if isinstance(v, bool | np.bool_) else v: p for v, p in stated.items()}
        if odd := [
            v for v in stated if (v not in seen if grouped else isinstance(v, str) or not np.isfinite(v))
        ]:
            raise InputError(f"'{name}' has no value {odd[0]!r}. It has: {listing(seen, 20)}.")
        return _discrete(name, stated)
    if grouped or not hasattr(stated, "ppf"):
        kinds = "" if grouped else ", or a frozen scipy.stats distribution"
        raise InputError(f"For the distribution of '{name}', give {{value: probability}}{kinds}.")
    try:
        ends = np.asarray(stated.ppf([1e-5, 1 - 1e-5]), dtype=float)
    except (TypeError, ValueError):
        ends = np.empty(0)
    if ends.shape != (2,) or not np.isfinite(ends).all():
        raise InputError(
            f"The distribution of '{name}' gives no values. It needs its parameters, with a positive "
            "width. If the value is known, give it under `covariates`."
        )
    if hasattr(stated, "pmf"):
        values = np.unique(stated.ppf(ndtr(np.linspace(-4.2, 4.2, 2000))))
        if len(values) <= _MOST_DISCRETE_VALUES:
            return _discrete(name, dict(zip(values.tolist(), stated.pmf(values), strict=True)))
    return Continuous(stated)


def _discrete(name: str, stated: Mapping[Any, float]) -> Discrete:
    chances = np.array(list(stated.values()), dtype=float)
    if (chances < 0).any() or not abs(chances.sum() - 1) <= 1e-3:
        raise InputError(
            f"The probabilities of '{name}' must sum to 1, not {chances.sum():g}, with none negative."
        )
    return Discrete({value: stated[value] / chances.sum() for value in sorted(stated) if stated[value]})

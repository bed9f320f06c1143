"""What else is not known of this bridge. Each is one more thing that varies between draws."""

import zlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np
from scipy.special import ndtri

from bayesfrag import limits
from bayesfrag.arguments import check_number
from bayesfrag.errors import InputError, caution, listing, note, suggestion
from bayesfrag.reliability.demands.scope import Condition, Scope

type Distribution = Mapping[float | str, float] | Any

_FEWEST_NODES, _MOST_KINKS = 5, 8
_PRIMES = [n for n in range(3, 2000) if all(n % divisor for divisor in range(2, int(n**0.5) + 1))]


def quantiles_of(source: str, size: int) -> np.ndarray:
    """For each draw, its place in the distribution of this source, from 0 to 1.

    Multiples of an irrational number spread evenly, alone and beside those of any other. They follow from the
    name alone, so two studies that share a source share its draws.
    """
    step = np.sqrt(
        {"(hazard)": 5, "(model error)": 8}.get(source) or _PRIMES[2 + zlib.crc32(source.encode()) % 290]
    )
    return np.asarray((0.5 + np.arange(size) * (step + 1) / 2) % 1).clip(0.5 / size, 1 - 0.5 / size)


def probabilities_of(name: str, distribution: Mapping[float | str, float]) -> dict[float | str, float]:
    chances = np.array(list(distribution.values()), dtype=float)
    if (chances < 0).any() or not abs(chances.sum() - 1) <= 1e-3:
        raise InputError(
            f"The probabilities of '{name}' must sum to 1, not {chances.sum():g}, with none negative."
        )
    return dict(zip(distribution, chances / chances.sum(), strict=True))


@dataclass(frozen=True, eq=False)
class UnknownCovariate:
    """Curves are computed at the `nodes`. Each draw's value lies between them, by `weights` (draw, node)."""

    nodes: list[Any]
    weights: np.ndarray

    @classmethod
    def of(
        cls, name: str, distribution: Distribution, scope: Scope, size: int
    ) -> tuple["UnknownCovariate", list[str]]:
        """With what the user must be told."""
        if name not in scope.covariates:
            raise InputError(f"'{name}' is not a covariate of this fit. {suggestion(name, scope.covariates)}")
        seen, places, grouped = scope.covariates[name], quantiles_of(name, size), name in scope.categorical
        if isinstance(distribution, Mapping):
            chances = probabilities_of(name, distribution)
            if odd := [v for v in chances if (v not in seen if grouped else isinstance(v, str))]:
                raise InputError(f"'{name}' has no value {odd[0]!r}. It has: {listing(seen, 20)}.")
            nodes: list[Any] = sorted(value for value, chance in chances.items() if chance)
            place = np.searchsorted(np.cumsum([chances[node] for node in nodes])[:-1], places, side="right")
            unknown, values = cls(nodes, np.eye(len(nodes))[place]), np.array(nodes)[place]
        elif grouped or not hasattr(distribution, "ppf"):
            kinds = "" if grouped else ", or a frozen scipy.stats distribution"
            raise InputError(f"For the unknown '{name}', give {{value: probability}}{kinds}.")
        else:
            nodes = _nodes(values := distribution.ppf(places), np.array(seen, dtype=float))
            unknown = cls(
                nodes, np.column_stack([np.interp(values, nodes, unit) for unit in np.eye(len(nodes))])
            )
        notes = [note(f"The bands include that this bridge's {name} is unknown.")]
        if not grouped and (outside := np.mean((values < seen[0]) | (values > seen[-1]))) > 0.05:
            told = f"{outside:.0%} of the unknown {name} lies outside the data ({seen[0]:g} to {seen[-1]:g})"
            notes.append(caution(f"{told}, where the curves are extrapolated."))
        return unknown, notes

    @property
    def typical(self) -> Any:
        """The node nearest the median."""
        return self.nodes[int(np.searchsorted(np.cumsum(self.weights.mean(axis=0)), 0.5))]

    def take(self, draws: np.ndarray) -> "UnknownCovariate":
        return replace(self, weights=self.weights[draws])


@dataclass(frozen=True, eq=False)
class Unknowns:
    """`log_factor` is the logarithm of each draw's factor on the intensity that the bridge can take."""

    model_error: float
    distributions: Mapping[str, Distribution]
    log_factor: np.ndarray
    covariates: Mapping[str, UnknownCovariate]
    notes: list[str]

    @classmethod
    def of(
        cls, model_error: float, distributions: Mapping[str, Distribution], scope: Scope, size: int
    ) -> "Unknowns":
        check_number(model_error, "`model_error`", allow_zero=True)
        if model_error > 1.5:
            raise InputError(
                f"`model_error` is a standard deviation of logarithms, such as 0.3, not {model_error:g}."
            )
        covariates, notes = {}, []
        for name, distribution in distributions.items():
            covariates[name], told = UnknownCovariate.of(name, distribution, scope, size)
            notes += told
        if np.prod([len(own.nodes) for own in covariates.values()]) > limits.CONDITIONS:
            raise InputError("Too many covariates are unknown at once. Give those that matter least a value.")
        if model_error:
            notes.append(
                note(f"The bands include an error of the structural model, of log sd {model_error:g}.")
            )
        log_factor = model_error * ndtri(quantiles_of("(model error)", size))
        return cls(model_error, distributions, log_factor, covariates, notes)


def _nodes(values: np.ndarray, seen: np.ndarray) -> list[float]:
    """The ends, any analysed values between them, where the model may bend, and more where the draws are."""
    kinks = seen[(seen > values.min()) & (seen < values.max())] if len(seen) <= _MOST_KINKS else []
    nodes = np.unique([values.min(), *kinks, values.max()])
    while 1 < len(nodes) < max(_FEWEST_NODES, 2 * len(kinks) + 3):
        widest = np.argmax(np.diff(nodes) ** 2 * np.sqrt(np.histogram(values, nodes)[0]))
        nodes = np.insert(nodes, widest + 1, nodes[widest : widest + 2].mean())
    return list(map(float, nodes))


def combinations(
    covariates: Mapping[str, UnknownCovariate], condition: Condition, size: int
) -> Iterator[tuple[Condition, np.ndarray]]:
    """Each full condition, with each draw's weight on it. A covariate that `condition` gives is known."""
    unknown = {name: own for name, own in covariates.items() if name not in condition}
    for places in product(*(range(len(own.nodes)) for own in unknown.values())):
        weights, full = np.ones(size), dict(condition)
        for (name, own), place in zip(unknown.items(), places, strict=True):
            weights, full[name] = weights * own.weights[:, place], own.nodes[place]
        if weights.any():
            yield full, weights

"""Covariates whose value for this bridge is not known.

The curves are integrated at a few values of each, its nodes. A draw's probit is interpolated between them.
"""

from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from itertools import pairwise, product
from typing import Any

import numpy as np
from scipy.special import ndtr

from bayesfrag import limits
from bayesfrag.damage_states import SYSTEM
from bayesfrag.errors import InputError, caution, listing, note
from bayesfrag.reliability.curves.exceedance import Exceedance
from bayesfrag.reliability.demands.scope import Condition, Scope
from bayesfrag.reliability.integrals.integrand import probit
from bayesfrag.reliability.sources.distributions import Discrete
from bayesfrag.reliability.sources.table import Kind, Source, Sources
from bayesfrag.tuning import (
    FEW_DRAWS_WARNED,
    INTERPOLATION_ERROR,
    INTERPOLATION_ERROR_WARNED,
    SHARE_OUTSIDE_WARNED,
)

type Nodes = Mapping[str, Sequence[Any]]

_MOST_NODES, _MOST_KINKS = 24, 8
_PILOT_DRAWS, _PILOT_INTENSITIES, _PILOT_POINTS = 8, 16, 64


def choose_nodes(analysed: Exceedance, sources: Sources, grid: Nodes) -> tuple[Nodes, list[str]]:
    """With what the user must be told. `grid` has the values at which the other covariates are asked for."""
    unknown, notes = sources.of_kind(Kind.COVARIATE), []
    nodes = {source.subject: _first_nodes(source, analysed.scope) for source in unknown}
    continuous = [source for source in unknown if not isinstance(source.distribution, Discrete)]
    if _combinations_of(nodes) > limits.CONDITIONS:
        raise InputError("Too many covariates are unknown at once. Give those that matter least a value.")
    for done, source in enumerate(continuous):
        name, room = source.subject, limits.CONDITIONS / _combinations_of(nodes)
        most = min(_MOST_NODES, int(len(nodes[name]) * room ** (1 / (len(continuous) - done))))
        nodes[name], error = _refined(analysed, source, nodes[name], _settings(unknown, grid, name), most)
        if error > INTERPOLATION_ERROR_WARNED:
            notes.append(
                caution(
                    f"The curves change too fast with the unknown {name} to be followed, and may be off by "
                    f"{error:.2f}. Give it a few values with their probabilities, or fewer unknowns."
                )
            )
    for source in unknown:
        notes.append(note(f"The bands include that this bridge's {source.subject} is unknown."))
        notes += outside_the_data(source.subject, source.values, None, analysed.scope, "the unknown ")
        notes += _too_rare(source)
    return nodes, notes


def _too_rare(source: Source) -> list[str]:
    chances = source.distribution.chances if isinstance(source.distribution, Discrete) else {}
    rare = [
        v for v, chance in chances.items() if abs(np.mean(source.values == v) / chance - 1) > FEW_DRAWS_WARNED
    ]
    # The far tail of a distribution such as Poisson's is of no more account than a continuous one's.
    if not (rare := [value for value in rare if chances[value] > 1e-4]):
        return []
    return [
        caution(
            f"{source.subject} = {listing(rare)} is too rare for {len(source.values):,} draws to give it its "
            "probability, so mean rates and losses may be off. Raise `draws`, or take the mean from `over`."
        )
    ]


def outside_the_data(
    name: str, values: np.ndarray, weights: np.ndarray | None, scope: Scope, called: str = ""
) -> list[str]:
    """A warning if much of a covariate's distribution lies there."""
    if name in scope.categorical:
        return []
    low, high = scope.covariates[name][0], scope.covariates[name][-1]
    if (share := np.average((values < low) | (values > high), weights=weights)) <= SHARE_OUTSIDE_WARNED:
        return []
    told = f"{share:.0%} of {called}{name} lies outside the data ({low:g} to {high:g})"
    return [caution(f"{told}, where the curves are extrapolated.")]


def weights_on(nodes: Sequence[Any], source: Source) -> np.ndarray:
    """(draw, node)."""
    if isinstance(source.distribution, Discrete):
        return np.asarray(1.0 * (source.values[:, None] == np.array(nodes)))
    return np.column_stack([np.interp(source.values, nodes, unit) for unit in np.eye(len(nodes))])


def combinations(
    nodes: Nodes, weights: Mapping[str, np.ndarray], condition: Condition, size: int
) -> Iterator[tuple[Condition, np.ndarray]]:
    """Each full condition, with each draw's weight on it. A covariate that `condition` gives is known."""
    unknown = [name for name in nodes if name not in condition]
    for places in product(*(range(len(nodes[name])) for name in unknown)):
        weight, full = np.ones(size), dict(condition)
        for name, place in zip(unknown, places, strict=True):
            weight, full[name] = weight * weights[name][:, place], nodes[name][place]
        if weight.any():
            yield full, weight


def quantile_of(source: Source, chance: float) -> Any:
    """One of its values, which may be names."""
    return np.sort(source.values)[[int(chance * len(source.values))]].tolist()[0]


def _combinations_of(nodes: Nodes) -> float:
    return float(np.prod([len(own) for own in nodes.values()], dtype=float))


def _first_nodes(source: Source, scope: Scope) -> list[Any]:
    """The ends, and between them the analysed values, where the model may bend; or else the middle."""
    if isinstance(source.distribution, Discrete):
        return list(source.distribution.chances)
    low, high, seen = source.values.min(), source.values.max(), np.array(scope.covariates[source.subject])
    kinks = seen[(seen > low) & (seen < high)] if len(seen) <= _MOST_KINKS else []
    return list(np.unique([low, *(kinks if len(kinks) else [np.median(source.values)]), high]).tolist())


def _settings(unknown: Sequence[Source], grid: Nodes, name: str) -> list[Condition]:
    """The other covariates at low, middle and high values, since they move the place where a curve bends."""
    settings: list[Condition] = []
    for chance in (0.15, 0.5, 0.85):
        setting = {other: values[int(chance * len(values))] for other, values in grid.items()}
        setting |= {source.subject: quantile_of(source, chance) for source in unknown}
        del setting[name]
        settings += [setting] * (setting not in settings)
    return settings


def _refined(
    analysed: Exceedance, source: Source, nodes: list[float], settings: Sequence[Condition], most: int
) -> tuple[list[float], float]:
    """The interval with the largest error is halved until all are small; with the error that is left.

    An error counts by the root of the interval's probability, which serves the band's edges and the mean.
    """

    @cache
    def probits(value: float) -> np.ndarray:
        return np.concatenate([_pilot(analysed, {**own, source.subject: value}) for own in settings], axis=-1)

    while len(nodes) > 1:
        shares = weights_on(nodes, source).mean(axis=0)
        mean_curves = np.tensordot(shares, [ndtr(probits(node)).mean(axis=0) for node in nodes], axes=1)
        # Small probabilities make the annual rate, so they are held to a relative error.
        scale = np.minimum(1, 20 * np.maximum(mean_curves, 1e-4))
        errors = []
        for low, high in pairwise(nodes):
            missed = ndtr((probits(low) + probits(high)) / 2) - ndtr(probits((low + high) / 2))
            inside = np.mean((source.values > low) & (source.values < high))
            errors.append(np.sqrt(inside) * np.max(np.abs(missed.mean(axis=0)) / scale))
        worst = int(np.argmax(errors))
        if errors[worst] <= INTERPOLATION_ERROR or len(nodes) >= most:
            return nodes, float(errors[worst])
        nodes = sorted([*nodes, (nodes[worst] + nodes[worst + 1]) / 2])
    return nodes, 0.0


def _pilot(analysed: Exceedance, condition: Condition) -> np.ndarray:
    """Probits (draw, any) of every curve, in a few draws and at a few intensities."""
    low, high = np.log(analysed.scope.im_range)
    log_im, rows, found = (
        np.linspace(low - 1, high + 0.5, _PILOT_INTENSITIES),
        analysed.some(_PILOT_DRAWS),
        [],
    )
    for state in analysed.states(SYSTEM):
        by_model = []
        for own in analysed.integrands(analysed.members(SYSTEM, state), log_im, condition, rows):
            collapse = np.asarray(own.collapse)[..., None]
            components = probit(collapse + (1 - collapse) * ndtr(own.z)) if collapse.any() else own.z
            by_model.append(np.dstack([own.probits(_PILOT_POINTS), components]).reshape(len(own.rows), -1))
        found.append(np.concatenate(by_model))
    return np.hstack(found)

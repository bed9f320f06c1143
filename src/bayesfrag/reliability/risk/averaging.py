"""Averaging the risk over covariates that change from one earthquake to the next."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from bayesfrag import limits
from bayesfrag.reliability.demands.scope import Scope
from bayesfrag.reliability.sources.distributions import Continuous, Discrete, StatedDistribution, of_covariate
from bayesfrag.reliability.uncertainty.unknowns import outside_the_data

# By covariate, a few of its values with their weights.
type Averaging = Mapping[str, Mapping[Any, float]]

_BOUNDED_NODES, _UNBOUNDED_NODES, _REACH = 12, 25, 4.0


def averaging_of(
    over: Mapping[str, StatedDistribution], scope: Scope, other_conditions: int
) -> tuple[Averaging, list[str]]:
    """With any warnings. The covariates that are not averaged have `other_conditions` combinations."""
    distributions = {name: of_covariate(name, stated, scope) for name, stated in over.items()}
    found = {name: own.chances for name, own in distributions.items() if isinstance(own, Discrete)}
    continuous = {name: own for name, own in distributions.items() if isinstance(own, Continuous)}
    room = limits.CONDITIONS / other_conditions / np.prod([len(chances) for chances in found.values()])
    for name, own in continuous.items():
        found[name] = _nodes(
            own, int(np.clip(room ** (1 / len(continuous)), _BOUNDED_NODES, _UNBOUNDED_NODES))
        )
    notes = [
        text
        for name, chances in found.items()
        for text in outside_the_data(name, np.array([*chances]), np.array([*chances.values()]), scope)
    ]
    return {name: found[name] for name in over}, notes


def _nodes(distribution: Continuous, most: int) -> dict[Any, float]:
    if np.isfinite(distribution.frozen.ppf([0, 1])).all():
        places, weights = np.polynomial.legendre.leggauss(_BOUNDED_NODES)
        scores = ndtri((places + 1) / 2)
    else:  # much of a rate can come from far out in a tail, which even steps in the normal score reach
        scores = np.linspace(-_REACH, _REACH, most)
        weights = np.exp(-(scores**2) / 2)
    return dict(pd.Series(weights / weights.sum()).groupby(distribution.at(scores)).sum().items())

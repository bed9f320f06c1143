"""The system seen as a series of components: its classical bounds, and the component that governs."""

import numpy as np
from scipy.special import ndtr

from bayesfrag.damage_states import SYSTEM
from bayesfrag.numerics import evenly
from bayesfrag.reliability.curves.exceedance import Exceedance
from bayesfrag.reliability.demands.scope import Condition
from bayesfrag.reliability.integrals.integrand import probit

_FOR_BOUNDS, _FOR_GOVERNING = 200, 1000


def mean_bounds(exceedance: Exceedance, im: np.ndarray, condition: Condition) -> np.ndarray:
    """(state, im, bound).

    They come from some of the draws, and move by as much as those miss the mean curve.
    """
    rows, system = evenly(len(exceedance.picks), _FOR_BOUNDS), exceedance.curves(SYSTEM, im, condition)
    missed = probit(system.mean(axis=0)) - probit(system[rows].mean(axis=0))
    bounds = []
    for state in exceedance.states(SYSTEM):
        integrands = exceedance.integrands(exceedance.members(SYSTEM, state), np.log(im), condition, rows)
        bounds.append(sum(integrand.bounds().sum(axis=0) for integrand in integrands) / len(rows))
    return np.asarray(ndtr(probit(np.array(bounds)) + missed[..., None]))


def governing_shares(exceedance: Exceedance, im: np.ndarray, condition: Condition) -> np.ndarray:
    """The share of draws in which each component is the likeliest to fail (state, im, component)."""
    rows, names = evenly(len(exceedance.picks), _FOR_GOVERNING), exceedance.limit_state.components
    wins = np.zeros((len(exceedance.states(SYSTEM)), len(im), len(names)))
    for by_state, state in zip(wins, exceedance.states(SYSTEM), strict=True):
        members = exceedance.members(SYSTEM, state)
        for integrand in exceedance.integrands(members, np.log(im), condition, rows):
            leader = np.argmax(integrand.z, axis=-1)
            for index, name in enumerate(members):
                by_state[:, names.index(name)] += (leader == index).sum(axis=0)
    return wins / len(rows)

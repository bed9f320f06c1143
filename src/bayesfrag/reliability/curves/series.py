"""The system seen as a series of components: its classical bounds, and the component that governs.

Both follow the curves beside them, through model error, unknown covariates and evidence.
"""

import numpy as np
from scipy.special import ndtr

from bayesfrag.damage_states import SYSTEM
from bayesfrag.reliability.curves.exceedance import Exceedance
from bayesfrag.reliability.demands.scope import Condition
from bayesfrag.reliability.integrals.integrand import probit
from bayesfrag.reliability.integrals.system import BOUNDS

_FOR_BOUNDS, _FOR_GOVERNING = 200, 1000


def mean_bounds(exceedance: Exceedance, im: np.ndarray, condition: Condition) -> np.ndarray:
    """(state, im, bound).

    They come from some of the draws, and move by as much as those miss the mean curve.
    """
    rows, system = (
        _weak_to_strong(exceedance, condition, _FOR_BOUNDS),
        exceedance.curves(SYSTEM, im, condition),
    )
    missed = probit(system.mean(axis=0)) - probit(system[rows].mean(axis=0))
    bounds = []
    for state in exceedance.states(SYSTEM):
        members = exceedance.members(SYSTEM, state)
        probits = exceedance.evaluate(
            lambda own: probit(own.bounds()), members, np.log(im), condition, rows, len(BOUNDS)
        )
        bounds.append(ndtr(probits).mean(axis=0))
    return np.asarray(ndtr(probit(np.array(bounds)) + missed[..., None]))


def governing_shares(exceedance: Exceedance, im: np.ndarray, condition: Condition) -> np.ndarray:
    """The share of draws in which each component is the likeliest to fail (state, im, component)."""
    rows, names = _weak_to_strong(exceedance, condition, _FOR_GOVERNING), exceedance.limit_state.components
    shares = np.zeros((len(exceedance.states(SYSTEM)), len(im), len(names)))
    for by_state, state in zip(shares, exceedance.states(SYSTEM), strict=True):
        members = exceedance.members(SYSTEM, state)
        leader = exceedance.evaluate(
            lambda own: own.z, members, np.log(im), condition, rows, len(members)
        ).argmax(-1)
        for index, name in enumerate(members):
            by_state[:, names.index(name)] = (leader == index).mean(axis=0)
    return shares


def _weak_to_strong(exceedance: Exceedance, condition: Condition, wanted: int) -> np.ndarray:
    """Up to so many draws, spread evenly over the system's strength."""
    medians = exceedance.log_intensities(SYSTEM, np.array([0.5]), condition)[..., 0].clip(-50, 50)
    wanted = min(wanted, exceedance.size)
    places = (2 * np.arange(wanted) + 1) * exceedance.size // (2 * wanted)
    return np.asarray(np.argsort(medians.mean(axis=1), kind="stable")[places])

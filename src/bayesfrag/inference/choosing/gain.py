"""How much each possible run would narrow the results, judged from the draws.

Results and predictions are taken as jointly normal over the draws, so that a run acts as an observation does
in an ensemble Kalman filter. What it would teach is then known before it is made.
"""

from dataclasses import replace

import numpy as np
from scipy.special import ndtr

from bayesfrag.damage_states import SYSTEM
from bayesfrag.data.hazard.curve import Hazard
from bayesfrag.inference.choosing.options import Options
from bayesfrag.reliability.demands.scope import OF_RECORDS, Condition
from bayesfrag.reliability.fragility import Fragility
from bayesfrag.reliability.integrals.integrand import probit
from bayesfrag.tuning import NEGLIGIBLE_RATE

_MOST_CONDITIONS = 4


def results_of(fragility: Fragility, hazard: Hazard | None) -> np.ndarray:
    """What is to be narrowed (draw, result): every curve, or the logarithms of the system's annual rates."""
    if hazard is None:
        values = np.nan_to_num(fragility.probability.values)
    else:
        values = np.log(
            fragility.risk(replace(hazard, branches=())).rate.sel(component=SYSTEM).values + NEGLIGIBLE_RATE
        )
    return np.asarray(values.reshape(len(values), -1))


def signals_of(fragility: Fragility, options: Options) -> np.ndarray:
    """(observation, draw, run): what each draw predicts of each thing that a run shows, over its noise."""
    conditions = fragility.conditions()
    if len(conditions) > _MOST_CONDITIONS:
        conditions = [conditions[0], conditions[-1]]
    return np.concatenate([_signals(fragility, options, condition) for condition in conditions])


def _signals(fragility: Fragility, options: Options, condition: Condition) -> np.ndarray:
    exceedance, signals = fragility.exceedance, []
    (demands,), draws = exceedance.mixture.parts, exceedance.mixture.within[exceedance.picks]
    log_im, where = np.log(options.im), {**condition, OF_RECORDS: options.bank.records[options.record]}
    collapse = np.broadcast_to(demands.collapse(draws, log_im, where), (len(draws), len(log_im)))
    chance = collapse.mean(axis=0).clip(1e-9, 1 - 1e-9)
    for name in fragility.limit_state.components:
        member = {name: fragility.states(name)[0]}
        (mean, cov), warp = demands.moments(draws, log_im, where, member), demands.warp(draws, member, where)
        assert warp is not None  # the spectral model has one
        likely = np.broadcast_to(np.median(warp.inverse(mean), axis=0), mean.shape)
        score = ((warp(likely) - mean) / np.sqrt(cov[..., 0]))[..., 0]
        signals.append(np.sqrt(1 - chance) * score)  # a run that collapses shows no demand
    if collapse.any():
        # Fisher's information on a probit, from a yes or a no.
        middle = probit(chance)
        information = np.exp(-(middle**2)) / (2 * np.pi) / (ndtr(middle) * ndtr(-middle))
        signals.append(np.sqrt(information) * probit(collapse))
    return np.array(signals)


def most_useful(results: np.ndarray, signals: np.ndarray, options: Options, count: int) -> list[int]:
    """One at a time, each taking away what the last would have taught."""
    results = (results - results.mean(axis=0)) / np.sqrt(len(results))
    signals = (signals - signals.mean(axis=1, keepdims=True)) / np.sqrt(len(results))
    # The sum of their variances lies almost wholly along a few directions.
    axes, sizes, _ = np.linalg.svd(results, full_matrices=False)
    results, taken = (axes * sizes)[:, :40], []
    for _ in range(count):
        narrowing = ((results.T @ signals) ** 2).sum(axis=1) / (1 + (signals**2).sum(axis=1))
        taken.append(options.take_best(narrowing.sum(axis=0)))
        for observation in range(len(signals)):
            seen = signals[observation][:, taken[-1], None].copy()
            variance = (seen**2).sum()
            shrink = seen / (1 + variance + np.sqrt(1 + variance))
            results -= shrink @ (seen.T @ results)
            signals -= shrink @ (seen.T @ signals)
    return taken

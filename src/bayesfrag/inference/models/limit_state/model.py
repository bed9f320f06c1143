"""The PyMC model of the exponents N and the capacities' medians, given observed system damage."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph import Apply, Op

from bayesfrag.reliability.limit_state import LimitState

_STEP = 1e-4


class _LogLikelihood(Op):
    """Calls the propagation's own integrator, so both use one probability model.

    The gradient is a finite difference. Its error can slow NUTS a little, but cannot bias it.
    """

    def __init__(self, totals: Callable[[np.ndarray], np.ndarray]) -> None:
        self.totals = totals

    def make_node(self, parameters: Any) -> Apply:
        return Apply(self, [parameters], [pt.dscalar(), parameters.type()])

    def perform(self, node: Apply, inputs: list[np.ndarray], outputs: list[list[np.ndarray]]) -> None:
        (point,) = inputs
        totals = self.totals(point + _STEP * np.eye(len(point) + 1, len(point), -1))
        outputs[0][0], outputs[1][0] = np.array(totals[0]), (totals[1:] - totals[0]) / _STEP

    def pullback(self, inputs: list[Any], outputs: list[Any], cotangents: list[Any]) -> list[Any]:
        return [cotangents[0] * outputs[1]]


def build(
    limit_state: LimitState, log_likelihood: Callable[[np.ndarray, np.ndarray], np.ndarray]
) -> pm.Model:
    """`log_likelihood(exponents, log_factors)` returns an array (case, observation)."""
    priors, uncertain = limit_state.unknown_exponents, limit_state.uncertain_medians

    def totals(points: np.ndarray) -> np.ndarray:
        log_exponents, factors = np.split(np.clip(np.nan_to_num(points), -8, 8), [len(priors)], axis=1)
        return np.asarray(log_likelihood(np.exp(log_exponents), factors).sum(axis=1))

    with pm.Model(coords={"exponent_of": list(priors), "capacity_of": list(uncertain)}) as model:
        parameters = []
        if priors:
            medians, spreads = np.array(
                [(prior.median, prior.dispersion) for prior in priors.values()], dtype=float
            ).T
            parameters.append(pt.log(pm.LogNormal("exponent", np.log(medians), spreads, dims="exponent_of")))
        if uncertain:
            parameters.append(
                pm.Normal(
                    "log_capacity_factor",
                    0,
                    np.array(list(uncertain.values()), dtype=float),
                    dims="capacity_of",
                )
            )
        pm.Potential("likelihood", _LogLikelihood(totals)(pt.concatenate(parameters))[0])
    return model

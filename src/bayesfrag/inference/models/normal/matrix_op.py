"""Inverting many small covariance matrices inside a PyTensor graph.

The general routines call LAPACK once a matrix, and take far longer both to compile and to run.
"""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph import Apply, Op
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_default_op_cache_key


def _gauss_jordan(matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Positive definite matrices need no pivoting."""
    inverse, log_det = matrices.copy(), np.zeros(len(matrices))
    k = matrices.shape[1]
    for n in range(len(matrices)):
        for p in range(k):
            pivot = inverse[n, p, p] if inverse[n, p, p] > 0 else np.nan
            log_det[n] += np.log(pivot)
            inverse[n, p, p] = 1.0
            for j in range(k):
                inverse[n, p, j] /= pivot
            for i in range(k):
                if i != p:
                    multiple, inverse[n, i, p] = inverse[n, i, p], 0.0
                    for j in range(k):
                        inverse[n, i, j] -= multiple * inverse[n, p, j]
    return inverse, log_det


class InverseAndLogDet(Op):
    """From positive definite matrices (n, k, k), their inverses and the logs of their determinants."""

    __props__ = ()

    def make_node(self, matrices: Any) -> Apply:
        return Apply(self, [matrices], [matrices.type(), pt.vector(shape=matrices.type.shape[:1])])

    def perform(self, node: Apply, inputs: list[np.ndarray], outputs: list[list[np.ndarray]]) -> None:
        outputs[0][0], outputs[1][0] = _gauss_jordan(inputs[0])

    def pullback(self, inputs: list[Any], outputs: list[Any], cotangents: list[Any]) -> list[Any]:
        inverse = outputs[0]
        left = (inverse[:, :, :, None] * cotangents[0][:, None, :, :]).sum(axis=2)
        both = (left[:, :, :, None] * inverse[:, None, :, :]).sum(axis=2)
        return [cotangents[1][:, None, None] * inverse - both]


@register_funcify_default_op_cache_key(InverseAndLogDet)
def _compile(op: InverseAndLogDet, **_: Any) -> tuple[Any, int]:
    return numba_njit(_gauss_jordan, fastmath=False), 1  # PyTensor's cache key: raise it with any change


inverse_and_log_det = InverseAndLogDet()

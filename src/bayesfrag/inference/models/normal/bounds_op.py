"""The filter for censored runs, inside a PyTensor graph."""

import hashlib
import inspect
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import disconnected_type
from pytensor.graph import Apply, Op
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_default_op_cache_key

from bayesfrag.inference.models.normal.bounds import filter_runs


class CensoredRuns(Op):
    """Takes the arrays of `filter_runs`. Only the sum of its first output may be differentiated."""

    __props__ = ()

    def make_node(self, *arrays: Any) -> Apply:
        return Apply(self, list(arrays), [pt.dvector(), *(array.type() for array in arrays[:5])])

    def perform(self, node: Apply, inputs: list[np.ndarray], outputs: list[list[np.ndarray]]) -> None:
        for output, value in zip(outputs, filter_runs(*inputs, True), strict=True):  # type: ignore[call-arg, arg-type]
            output[0] = value

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[place < 5] + [False] * 5 for place in range(len(node.inputs))]

    def pullback(self, inputs: list[Any], outputs: list[Any], cotangents: list[Any]) -> list[Any]:
        scale = cotangents[0][:1].sum()
        return [*(scale * gradient for gradient in outputs[1:]), *(disconnected_type() for _ in inputs[5:])]


@register_funcify_default_op_cache_key(CensoredRuns)
def _compile(op: CensoredRuns, **_: Any) -> tuple[Any, str]:
    compiled = numba_njit(filter_runs, fastmath=False)

    def with_gradient(*arrays: np.ndarray) -> Any:
        return compiled(*arrays, True)

    source = hashlib.sha256(inspect.getsource(filter_runs).encode()).hexdigest()
    return numba_njit(with_gradient, fastmath=False), source


censored_runs = CensoredRuns()

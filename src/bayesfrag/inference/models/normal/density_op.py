"""The density of each record's normal residuals, inside a PyTensor graph."""

import inspect
import zlib
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import disconnected_type
from pytensor.graph import Apply, Op
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_default_op_cache_key

from bayesfrag.inference.models.normal import bounds
from bayesfrag.inference.models.normal.density import compiled_filter


def _through(filter_runs: Any) -> Any:
    def by_unit(z: np.ndarray, within: np.ndarray, between: np.ndarray, kinds: np.ndarray) -> Any:
        units, repeats, k = z.shape
        runs, r = units * repeats, between.shape[3]
        covs = np.zeros((units, r, r))
        for unit in range(units):
            for i in range(r):
                covs[unit, i, i] = 1.0
        total, d_z, _, _, d_within, d_between = filter_runs(
            z.copy().reshape(runs, k),
            np.zeros((units, r)),
            covs,
            within.copy().reshape(runs, k, k),
            between.copy().reshape(runs, k, r),
            kinds.copy().reshape(runs, k),
            np.arange(runs),
            np.arange(units + 1) * repeats,
            runs > 0,  # always true, but no constant, for which the filter would be compiled again
        )
        return total, d_z.reshape(z.shape), d_within.reshape(within.shape), d_between.reshape(between.shape)

    return by_unit


class RecordDensity(Op):
    """Each unit's log density, from arrays (unit, repeat, …) of z, within, loading and kinds."""

    __props__ = ()

    def make_node(self, *arrays: Any) -> Apply:
        return Apply(
            self, list(arrays), [pt.vector(shape=arrays[0].type.shape[:1]), *(a.type() for a in arrays[:3])]
        )

    def perform(self, node: Apply, inputs: list[np.ndarray], outputs: list[list[np.ndarray]]) -> None:
        for output, value in zip(outputs, _through(compiled_filter())(*inputs), strict=True):
            output[0] = value

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[place < 3, False, False, False] for place in range(4)]

    def pullback(self, inputs: list[Any], outputs: list[Any], cotangents: list[Any]) -> list[Any]:
        weighted = (
            pt.shape_padright(cotangents[0], gradient.ndim - 1) * gradient for gradient in outputs[1:]
        )
        return [*weighted, disconnected_type()]


@register_funcify_default_op_cache_key(RecordDensity)
def _compile(op: RecordDensity, **_: Any) -> tuple[Any, int]:
    source = inspect.getsource(bounds) + inspect.getsource(_through)
    return numba_njit(_through(compiled_filter()), fastmath=False), zlib.crc32(source.encode())


record_density = RecordDensity()

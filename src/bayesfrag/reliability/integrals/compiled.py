"""Compiling numerical kernels, with a cache on disk whose loss only costs time."""

import os
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba
from numba.core.caching import FunctionCache


class _ForgivingCache(FunctionCache):
    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # a damaged pickle can raise anything
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, result: Any) -> None:
        with suppress(Exception):
            super().save_overload(signature, result)


def kernel(function: Callable[..., Any]) -> Any:
    """Compile on first use. Kernels release the GIL, so threads share the work."""
    compiled = numba.njit(nogil=True, error_model="numpy")(function)
    with suppress(RuntimeError):  # no folder is writable
        usual = numba.config.CACHE_DIR
        numba.config.CACHE_DIR = os.environ.get("BAYESFRAG_CACHE") or usual
        try:
            compiled._cache = _ForgivingCache(function)
        finally:
            numba.config.CACHE_DIR = usual
    return compiled

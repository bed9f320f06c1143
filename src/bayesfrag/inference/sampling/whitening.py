"""Coordinates in which a posterior of many parameters is nearly a standard normal. They cannot bias it."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from bayesfrag.inference.sampling.problem import Density


@dataclass(frozen=True, eq=False)
class Whitening:
    """A point is `centre` + `root` @ its whitened coordinates."""

    centre: np.ndarray
    root: np.ndarray

    @classmethod
    def of(cls, density: Density, points: np.ndarray) -> "Whitening":
        """From a few draws (draw, parameter).

        Their covariance and the inverse of their gradients' err in opposite ways. The geometric mean of the
        two, which nutpie's own adaptation uses, is exact for a normal posterior.
        """
        gradients = np.array([density(point)[1] for point in points])
        scale = np.sqrt((points.std(axis=0) + 1e-12) / (gradients.std(axis=0) + 1e-12))
        ridge = 0.01 * np.eye(len(scale))
        spread, bend = np.cov((points / scale).T) + ridge, np.cov((gradients * scale).T) + ridge
        half, back = _power(bend, 0.5), _power(bend, -0.5)
        cov = back @ _power(half @ spread @ half, 0.5) @ back
        return cls(points.mean(axis=0), scale[:, None] * _power(cov, 0.5))


def _power(matrix: np.ndarray, exponent: float) -> np.ndarray:
    values, axes = np.linalg.eigh(matrix)
    return np.asarray(axes * np.maximum(values, 1e-12) ** exponent @ axes.T)


class WhitenedDensity:
    adaptation: Literal["diag", "low_rank"] = "diag"

    def __init__(self, density: Density, whitening: Whitening) -> None:
        self.size, self.variables, self.thread_safe = density.size, density.variables, density.thread_safe
        self._density, self._centre, self._root = density, whitening.centre, whitening.root

    def __call__(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = self._density(self._centre + self._root @ point)
        return value, gradient @ self._root

    def report(self, point: np.ndarray) -> np.ndarray:
        return self._density.report(self._centre + self._root @ point)

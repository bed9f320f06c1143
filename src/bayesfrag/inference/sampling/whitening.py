"""Coordinates in which a posterior of many parameters is nearly a standard normal. They cannot bias it."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from bayesfrag.inference.sampling.problem import Density
from bayesfrag.numerics import matrix_power

_TINY = 1e-12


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
        of_draws, of_gradients = np.cov((points / scale).T) + ridge, np.cov((gradients * scale).T) + ridge
        root, inverse_root = (matrix_power(of_gradients, exponent, _TINY) for exponent in (0.5, -0.5))
        cov = inverse_root @ matrix_power(root @ of_draws @ root, 0.5, _TINY) @ inverse_root
        return cls(points.mean(axis=0), scale[:, None] * matrix_power(cov, 0.5, _TINY))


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

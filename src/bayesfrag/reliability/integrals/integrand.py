"""One model's demands set against the capacities of one state, and the integral that suits them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr, ndtri

from bayesfrag.reliability.demands.base import Warp
from bayesfrag.reliability.integrals.system import (
    in_threads,
    plain,
    series_bounds,
    sobol_normals,
    system_probability,
)


def probit(probability: np.ndarray) -> np.ndarray:
    return np.asarray(ndtri(np.clip(probability, 1e-15, 1 - 1e-15)))


@dataclass(frozen=True, eq=False)
class Integrand:
    """For n draws, m intensities and k components.

    `rows` (n,) are their places among the draws that were asked for, and `numbers` choose their points.
    `mean` and `cov` are of ln demand, or of its `warp`. `capacity` (n, k) and `capacity_cov` are of ln
    capacity.
    """

    rows: np.ndarray
    numbers: np.ndarray
    mean: np.ndarray
    cov: np.ndarray
    warp: Warp | None
    collapse: np.ndarray | float
    capacity: np.ndarray
    capacity_cov: np.ndarray
    exponents: np.ndarray | None

    @property
    def smooth(self) -> bool:
        """Whether its integral is exact to many digits."""
        return self.warp is None and not self.sampled

    @property
    def sampled(self) -> bool:
        k = self.mean.shape[-1]
        if k == 1:
            return False
        if self.exponents is not None:
            return k > 2 or self.warp is not None
        return k > 4 or (self.warp is not None and bool(self.capacity_cov.any()))

    @cached_property
    def _lean(self) -> np.ndarray:
        """How ln demand changes with its warped value, over the range of the capacity."""
        if self.warp is None:
            return np.ones(self.capacity.shape)
        reach = np.sqrt(np.diag(self.capacity_cov) + 0.1**2)
        low, high = self.warp(self.capacity[:, None] + [-reach, reach]).swapaxes(0, 1)
        return np.asarray(2 * reach / np.maximum(high - low, 1e-9))

    @cached_property
    def z(self) -> np.ndarray:
        """The probit of each component's failing (n, m, k), if nothing collapses."""
        variance, scatter = np.diagonal(self.cov, axis1=-2, axis2=-1), np.sqrt(np.diag(self.capacity_cov))
        if self.warp is None:
            return np.asarray((self.mean - self.capacity[:, None]) / np.sqrt(variance + scatter**2))
        sd = np.sqrt(variance)
        z = (self.mean - self.warp(self.capacity[:, None])) / sd
        if not scatter.any():
            return np.asarray(z)
        from bayesfrag.reliability.integrals import lines

        out = np.zeros(z.shape)
        by_draw = plain(self.mean, sd, self.warp.heights, self.capacity)
        in_threads(lines.scattered, (*by_draw, out), *plain(self.warp.knots, scatter), chunk=256)
        # The small last term keeps the order of components that are all but certain, or impossible.
        return np.where(scatter > 0, probit(out) + 1e-9 * z, z)

    def _normal_margins(self) -> tuple[np.ndarray, np.ndarray]:
        """Normal margins with the same `z`.

        With a warp and capacity scatter, their correlation is approximate.
        """
        lean = self._lean[:, None]
        cov = self.cov * lean[..., None] * lean[..., None, :] + self.capacity_cov
        return self.z * np.sqrt(np.diagonal(cov, axis1=-2, axis2=-1)), cov

    def log_demand(self, scores: np.ndarray) -> np.ndarray:
        """Of the first component (score, n, m), at these normal scores."""
        sd = np.sqrt(np.diagonal(self.cov, axis1=-2, axis2=-1))
        heights = [self.mean + score * sd for score in scores]
        return np.stack([self.warp.inverse(h) if self.warp else h for h in heights])[..., 0]

    def bounds(self) -> np.ndarray:
        return np.asarray(
            1 - (1 - np.asarray(self.collapse)[..., None]) * (1 - series_bounds(*self._normal_margins()))
        )

    def probits(self, points: int) -> np.ndarray:
        """Of the system's failing (n, m). Where that is `sampled`, each draw takes so many points."""
        if self.mean.shape[-1] == 1:
            if not np.any(self.collapse):
                return self.z[..., 0]
            standing = ndtr(self.z[..., 0])
        elif self.sampled:
            standing = self._sample(points)
        else:
            exponents = None if self.exponents is None else self.exponents[:, None]
            standing = system_probability(*self._normal_margins(), exponents)
        return probit(self.collapse + (1 - self.collapse) * standing)

    def _sample(self, points: int) -> np.ndarray:
        from bayesfrag.reliability.integrals import lines

        n, m, k = self.mean.shape
        warp = self.warp or Warp(np.tile([0.0, 1.0], (k, 1)), np.tile([0.0, 1.0], (n, k, 1)))
        (sequences, signs), out = sobol_normals(k, points), np.empty((n, m))
        exponents = np.empty((n, 0)) if self.exponents is None else self.exponents
        by_draw = plain(self.mean, self.cov, warp.heights, self.capacity, exponents, self.z, self._lean)
        chosen = self.numbers % len(sequences), signs[self.numbers % len(signs)]
        shared = *plain(warp.knots, self.capacity_cov), sequences
        in_threads(lines.systems, (*by_draw, *chosen, out), *shared, chunk=16)
        return out

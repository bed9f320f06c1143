"""Moving the draws to where the evidence puts them, by sequential Monte Carlo.

Weighting the draws alone would leave a handful once thousands of bridges are in. So each draw is made the
centre of a normal in the curves' medians and dispersions, shrunk toward the middle so that together they keep
their mean and covariance (Liu and West). The normals are narrow where weighting would have served.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import brentq
from scipy.special import softmax

from bayesfrag.tuning import FEWEST_ANCESTORS

_MOST_DIRECTIONS, _LEAST_VARIANCE = 12, 1e-4  # of the largest
_SWEEPS, _LAST_SWEEPS = 2, 5


@dataclass(frozen=True, eq=False)
class Particles:
    """`summary` (draw, direction) places the draws before the evidence, with unit covariance.

    Each particle has one of them as its ancestor, and an `offset` within that one's normal of sd `width`.
    """

    summary: np.ndarray
    width: float
    ancestors: np.ndarray
    offsets: np.ndarray

    @classmethod
    def unmoved(cls, size: int) -> "Particles":
        return cls(np.empty((size, 0)), 0.0, np.arange(size), np.empty((size, 0)))

    def moved(self, values: np.ndarray) -> np.ndarray:
        """Whatever goes with the summary moves with it, by its regression on it."""
        start = self.summary[self.ancestors]
        step = (np.sqrt(1 - self.width**2) - 1) * start + self.width * self.offsets
        return np.asarray(values[self.ancestors] + step @ (self.summary.T @ values) / len(values))

    def take(self, which: np.ndarray) -> "Particles":
        return replace(self, ancestors=self.ancestors[which], offsets=self.offsets[which])


type LogLikelihood = Callable[[Particles], np.ndarray]


def after_evidence(
    lognormals: np.ndarray, log_likelihood: LogLikelihood, rng: np.random.Generator
) -> Particles:
    """`lognormals` (draw, any) has the ln median and the ln dispersion of each curve in the likelihood."""
    size, summary = len(lognormals), _whitened(lognormals)
    particles = Particles(summary, 0.0, np.arange(size), rng.normal(size=summary.shape))
    width = min(1.0, np.sqrt(FEWEST_ANCESTORS / _effective(log_likelihood(particles))))
    particles = replace(particles, width=width)

    # The likelihood is brought in by steps, each of which leaves half of the particles effective.
    current, power, visited = log_likelihood(particles), 0.0, []
    while power < 1:
        step = _next_step(current, 1 - power)
        power = 1.0 if step == 1 - power else power + step
        ends = np.cumsum(softmax(step * current))
        kept = np.searchsorted(ends[:-1], (rng.random() + np.arange(size)) / size)
        particles, current = particles.take(kept), current[kept]
        for _ in range(_SWEEPS if power < 1 else _LAST_SWEEPS):
            for propose in (_other_offsets, _other_ancestors):
                proposed, log_ratio = propose(particles, rng)
                found = log_likelihood(proposed)
                taken = power * (found - current) + log_ratio > -rng.exponential(size=size)
                particles, current = _where(taken, proposed, particles), np.where(taken, found, current)
            visited += [particles] * (power == 1)
    return _thinned(visited, lognormals, rng)


def _thinned(visited: list[Particles], lognormals: np.ndarray, rng: np.random.Generator) -> Particles:
    """As many as each sweep had, taken evenly from the weakest to the strongest of all, and shuffled.

    That leaves less noise in the bands than the last sweep alone would.
    """
    ancestors, offsets = (
        np.concatenate([getattr(own, name) for own in visited]) for name in ("ancestors", "offsets")
    )
    pooled = replace(visited[0], ancestors=ancestors, offsets=offsets)
    by_strength = np.argsort(pooled.moved(lognormals[:, ::2].mean(axis=1)), kind="stable")
    return pooled.take(rng.permutation(by_strength[len(visited) // 2 :: len(visited)]))


def _whitened(lognormals: np.ndarray) -> np.ndarray:
    axes, sizes, _ = np.linalg.svd(lognormals - lognormals.mean(axis=0), full_matrices=False)
    kept = (sizes**2 > _LEAST_VARIANCE * sizes[0] ** 2) & (sizes > 1e-6)
    return np.asarray(axes[:, kept][:, :_MOST_DIRECTIONS] * np.sqrt(len(lognormals)))


def _effective(log_weights: np.ndarray) -> float:
    return float(1 / (softmax(log_weights) ** 2).sum())


def _next_step(log_likelihood: np.ndarray, left: float) -> float:
    def surplus(step: float) -> float:
        return _effective(step * log_likelihood) - len(log_likelihood) / 2

    return left if surplus(left) >= 0 else float(brentq(surplus, 0, left, xtol=1e-12, rtol=1e-3))


def _other_offsets(particles: Particles, rng: np.random.Generator) -> tuple[Particles, np.ndarray]:
    """Halfway to a fresh draw from the normal that the offsets now have; with the ratio that corrects it."""
    offsets, centre = particles.offsets, particles.offsets.mean(axis=0)
    root = np.linalg.cholesky(
        (offsets - centre).T @ (offsets - centre) / len(offsets) + 1e-10 * np.eye(len(centre))
    )
    white = np.linalg.solve(root, (offsets - centre).T).T
    other = 0.5 * white + np.sqrt(0.75) * rng.normal(size=white.shape)
    proposed = centre + other @ root.T
    log_ratio = (offsets**2 - proposed**2 + other**2 - white**2).sum(axis=1) / 2
    return replace(particles, offsets=proposed), log_ratio


def _other_ancestors(particles: Particles, rng: np.random.Generator) -> tuple[Particles, np.ndarray]:
    size = len(particles.summary)
    return replace(particles, ancestors=rng.permutation(size)), np.zeros(size)


def _where(taken: np.ndarray, proposed: Particles, old: Particles) -> Particles:
    ancestors = np.where(taken, proposed.ancestors, old.ancestors)
    return replace(old, ancestors=ancestors, offsets=np.where(taken[:, None], proposed.offsets, old.offsets))

"""Taking the draws to where the evidence puts them, by sequential Monte Carlo.

A particle is one of the analysed draws, its ancestor, with some standard normal numbers of its own, its
offsets. What the offsets stand for is the likelihood's business.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq
from scipy.special import softmax

_SWEEPS, _LAST_SWEEPS = 2, 6


@dataclass(frozen=True, eq=False)
class Particles:
    ancestors: np.ndarray
    offsets: np.ndarray  # (particle, any)

    def take(self, which: np.ndarray) -> "Particles":
        return Particles(self.ancestors[which], self.offsets[which])


type OfParticles = Callable[[Particles], np.ndarray]


def effective_number(weights: np.ndarray) -> float:
    return float(weights.sum() ** 2 / (weights**2).sum())


def tempered(
    particles: Particles,
    log_likelihood: OfParticles,
    strength: OfParticles,
    rng: np.random.Generator,
    *,
    anchors: np.ndarray | None = None,
    fewest_ancestors: float = 0,
) -> tuple[Particles, float]:
    """From particles of the prior to those of prior × likelihood ** power; with that power.

    The likelihood is brought in by steps, each of which leaves half of the particles effective. The power
    ends at 1, unless the `fewest_ancestors` are reached first. `strength` orders the particles.
    `anchors` (ancestor, offset) says what each ancestor is worth in offsets, where those can make up for it.
    """
    size, current, power, last = len(particles.ancestors), log_likelihood(particles), 0.0, False
    visited: list[Particles] = []
    while not last:
        step = _next_step(current, 1 - power)
        power, weights = 1.0 if step == 1 - power else power + step, softmax(step * current)
        last = power == 1 or effective_number(np.bincount(particles.ancestors, weights)) < fewest_ancestors
        kept = np.searchsorted(np.cumsum(weights)[:-1], (rng.random() + np.arange(size)) / size)
        particles, current = particles.take(kept), current[kept]
        for sweep in range(_LAST_SWEEPS if last else _SWEEPS):
            worth = anchors if anchors is not None and sweep % 2 else np.zeros(particles.offsets.shape)
            for propose in (_other_offsets, _other_ancestors)[not particles.offsets.size :]:
                proposed, log_proposal_ratio = propose(particles, worth, rng)
                log_prior_ratio = (particles.offsets**2 - proposed.offsets**2).sum(axis=1) / 2
                found = log_likelihood(proposed)
                log_ratio = power * (found - current) + log_prior_ratio + log_proposal_ratio
                taken = log_ratio > -rng.exponential(size=size)
                particles, current = _where(taken, proposed, particles), np.where(taken, found, current)
            visited += [particles] * last
    return _thinned(visited, strength, rng), power


def _thinned(visited: list[Particles], strength: OfParticles, rng: np.random.Generator) -> Particles:
    """As many as each sweep had, taken evenly from the weakest to the strongest of all, and shuffled.

    That leaves less noise in the bands than the last sweep alone would.
    """
    pooled = Particles(
        np.concatenate([own.ancestors for own in visited]), np.concatenate([own.offsets for own in visited])
    )
    by_strength = np.argsort(strength(pooled), kind="stable")
    return pooled.take(rng.permutation(by_strength[len(visited) // 2 :: len(visited)]))


def _next_step(log_likelihood: np.ndarray, left: float) -> float:
    def surplus(step: float) -> float:
        return effective_number(softmax(step * log_likelihood)) - len(log_likelihood) / 2

    return left if surplus(left) >= 0 else float(brentq(surplus, 0, left, xtol=1e-12, rtol=1e-3))


def _other_offsets(
    particles: Particles, anchors: np.ndarray, rng: np.random.Generator
) -> tuple[Particles, np.ndarray]:
    """Halfway to a fresh draw from the normal that offsets and anchors now have together."""
    own = anchors[particles.ancestors]
    totals = particles.offsets + own
    centre = totals.mean(axis=0)
    cov = (totals - centre).T @ (totals - centre) / len(totals)
    root = np.linalg.cholesky(cov + 1e-10 * np.eye(len(centre)))
    white = np.linalg.solve(root, (totals - centre).T).T
    other = 0.5 * white + np.sqrt(0.75) * rng.normal(size=white.shape)
    return Particles(particles.ancestors, centre + other @ root.T - own), (other**2 - white**2).sum(
        axis=1
    ) / 2


def _other_ancestors(
    particles: Particles, anchors: np.ndarray, rng: np.random.Generator
) -> tuple[Particles, np.ndarray]:
    """Any other, with offsets that make up for the difference."""
    others = rng.permutation(len(anchors))
    offsets = particles.offsets + anchors[particles.ancestors] - anchors[others]
    return Particles(others, offsets), np.zeros(len(others))


def _where(taken: np.ndarray, proposed: Particles, old: Particles) -> Particles:
    ancestors = np.where(taken, proposed.ancestors, old.ancestors)
    return Particles(ancestors, np.where(taken[:, None], proposed.offsets, old.offsets))

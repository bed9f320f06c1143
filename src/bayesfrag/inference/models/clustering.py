"""Giving draws the spread that their clusters call for.

A model is fitted as if all its values were independent. A joint likelihood would let any misfit in their
dependence bend the curves. But the values of one record, structure or earthquake err together. So the draws
are stretched until their covariance includes the cross-products of those values' scores, as in a clustered
sandwich estimate. A score is the gradient of one value's log likelihood.

All of it is done in coordinates in which the posterior has unit covariance.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag
from scipy.special import chdtri

from bayesfrag.inference.prepare.clusters import Clusters
from bayesfrag.numerics import matrix_power
from bayesfrag.tuning import (
    LEAST_CLUSTERED_VARIANCE,
    MOST_LEVERAGE,
    MOST_STUDENT_FACTOR,
    MOST_UNITS_FOR_LEVERAGE,
)

_STEP = 0.1  # posterior standard deviations


class Block(ABC):
    """Parameters that were fitted by themselves: draws `theta` (draw, parameter), from values in `rows`."""

    least_variance = LEAST_CLUSTERED_VARIANCE

    def __init__(self, theta: np.ndarray, rows: np.ndarray) -> None:
        self.theta, self.rows, self.centre = theta, rows, theta.mean(axis=0)
        deviations = theta - self.centre
        self.root = matrix_power(deviations.T @ deviations / len(theta), 0.5, 1e-12)
        self.white = deviations @ np.linalg.inv(self.root)

    @cached_property
    def probes(self) -> np.ndarray:
        """A step ahead along each coordinate, and then a step behind."""
        return np.asarray(self.centre + _STEP * np.concatenate([self.root, -self.root]))

    @staticmethod
    def gradient(at_probes: np.ndarray) -> np.ndarray:
        """(value, parameter), of something that was computed (probe, value)."""
        ahead, behind = np.split(np.nan_to_num(at_probes), 2)
        return np.asarray((ahead - behind).T / (2 * _STEP))

    @abstractmethod
    def scores(self) -> np.ndarray:
        """(value, parameter). In these coordinates, also how far each value moves the posterior mean."""

    def information_roots(self) -> np.ndarray:
        """(value, any, parameter): the sum of their squares is the information in each value."""
        return self.scores()[:, None]

    def with_expected(self, products: np.ndarray) -> np.ndarray:
        """The cross-products, with any that the values cannot show but the model leads one to expect."""
        return products


def clustered(
    blocks: Sequence[Block], clusters: Clusters, likeness: np.ndarray, rng: np.random.Generator
) -> list[np.ndarray]:
    """Each block's draws, moved linearly.

    A block's own spread depends on its own values alone. Between blocks, the draws go together as far as the
    same units move both; and in what the units leave to the priors, by the blocks' `likeness`.
    """
    freedom = clusters.fewest and clusters.fewest - 1
    stretches, loadings = [], []
    for block in blocks:
        by_unit, products = _cross_products(block, clusters)
        variance = matrix_power(np.eye(len(products)) + products, 1, block.least_variance)
        stretches.append(matrix_power(variance, 0.5))
        # How much of each coordinate comes from each unit. No more than all of it can.
        units, sizes, axes = np.linalg.svd(by_unit @ np.linalg.inv(stretches[-1]), full_matrices=False)
        loadings.append(units * np.minimum(sizes, 1) @ axes)
    white = _coupled(blocks, loadings, likeness)

    # Few clusters fix their own scatter poorly, so what comes from them has Student's tails.
    tails = student_factors(freedom, len(blocks[0].theta), rng)[:, None] if freedom else 1.0
    moved = []
    for block, own, loading, stretch in zip(blocks, white, loadings, stretches, strict=True):
        from_clusters = own @ loading.T @ loading
        heavy_tailed = own + (tails - 1) * from_clusters
        widened = heavy_tailed @ stretch
        moved.append(block.centre + widened @ block.root)
    return moved


def clustered_as_released(blocks: Sequence[Block], clusters: Clusters) -> list[np.ndarray]:
    """As fits of formats 2 and 3 were, so that their files still give the curves that they hold."""
    by_unit, own = zip(*(_cross_products(block, clusters) for block in blocks), strict=True)
    all_scores = np.hstack(by_unit)
    between_blocks = all_scores.T @ all_scores - block_diag(*(scores.T @ scores for scores in by_unit))
    variance = np.eye(len(between_blocks)) + between_blocks + block_diag(*own)
    stretch = matrix_power(variance, 0.5, Block.least_variance)
    moved = _split(np.hstack([block.white for block in blocks]) @ stretch, blocks)
    return [block.centre + white @ block.root for block, white in zip(blocks, moved, strict=True)]


def student_factors(freedom: float, size: int, rng: np.random.Generator) -> np.ndarray:
    """They turn normal draws into Student's."""
    quantiles = rng.permutation((np.arange(size) + 0.5) / size)
    return np.asarray(np.minimum(np.sqrt(freedom / chdtri(freedom, quantiles)), MOST_STUDENT_FACTOR))


def _cross_products(block: Block, clusters: Clusters) -> tuple[np.ndarray, np.ndarray]:
    """Each unit's score (unit, parameter), and what groups add to the covariance of independent values."""
    units, scores = clusters.units[block.rows], block.scores()
    if clusters.size <= MOST_UNITS_FOR_LEVERAGE and clusters.repeat(block.rows):
        scores = _without_leverage(scores, block.information_roots(), units)
    by_unit = centred_sums(scores, units, clusters.size)
    products = by_unit.T @ by_unit - scatter(scores, np.arange(len(scores)))
    for groups in clusters.crossing:
        products += matrix_power(across_units(scores, groups[block.rows], units), 1)
    return by_unit, block.with_expected(products)


def within_groups(scores: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """The cross-products of different values that share a group."""
    return np.asarray(scatter(scores, groups) - scatter(scores, np.arange(len(scores))))


def across_units(scores: np.ndarray, groups: np.ndarray, units: np.ndarray) -> np.ndarray:
    """The cross-products of values that share a group, but not a unit."""
    size, both = len(np.unique(groups)), groups * (units.max() + 1) + units
    return np.asarray(scatter(scores, groups) * size / max(size - 1, 1) - scatter(scores, both))


def scatter(scores: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Of the groups' sums, about their mean."""
    numbers = np.unique(groups, return_inverse=True)[1]
    sums = centred_sums(scores, numbers, int(numbers.max()) + 1)
    return np.asarray(sums.T @ sums)


def centred_sums(scores: np.ndarray, groups: np.ndarray, size: int) -> np.ndarray:
    sums = np.column_stack([np.bincount(groups, column, size) for column in scores.T])
    return np.asarray(sums - sums.mean(axis=0))


def _without_leverage(scores: np.ndarray, roots: np.ndarray, units: np.ndarray) -> np.ndarray:
    """The fit has moved toward each unit, most where few others have a say. The jackknife undoes that."""
    scores = scores.copy()
    for unit in np.unique(units):
        own = units == unit
        _, sizes, axes = np.linalg.svd(roots[own].reshape(-1, scores.shape[1]), full_matrices=False)
        gain = 1 / (1 - np.minimum(sizes**2, MOST_LEVERAGE)) - 1
        scores[own] += scores[own] @ axes.T * gain @ axes
    return scores


def _coupled(
    blocks: Sequence[Block], loadings: Sequence[np.ndarray], likeness: np.ndarray
) -> list[np.ndarray]:
    """The blocks' white draws, each still of unit covariance, but now correlated with the others."""
    if len(blocks) == 1:
        return [blocks[0].white]
    rests = [matrix_power(np.eye(own.shape[1]) - own.T @ own, 0.5) for own in loadings]
    by_priors = np.block(
        [
            [
                alike * a @ b if alike else np.zeros((len(a), len(b)))
                for b, alike in zip(rests, row, strict=True)
            ]
            for a, row in zip(rests, likeness, strict=True)
        ]
    )
    by_units = np.hstack(loadings).T @ np.hstack(loadings)
    return _split(
        np.hstack([block.white for block in blocks]) @ matrix_power(by_units + by_priors, 0.5), blocks
    )


def _split(white: np.ndarray, blocks: Sequence[Block]) -> list[np.ndarray]:
    return np.split(white, np.cumsum([len(block.centre) for block in blocks])[:-1], axis=1)

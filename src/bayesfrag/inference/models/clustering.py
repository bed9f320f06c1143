"""Giving draws the spread that their clusters call for.

A model is fitted as if all its values were independent. A joint likelihood would let any misfit in their
dependence bend the curves. But the values of one record, structure or earthquake err together. So the draws
are stretched until their covariance includes the cross-products of those values' pulls on the posterior, as
in a clustered sandwich estimate.

All of it is done in coordinates in which the posterior has unit covariance.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag
from scipy.special import chdtri

from bayesfrag.inference.prepare.clusters import Clusters

_STEP = 0.1  # posterior standard deviations
_MOST_LEVERAGE, _MOST_UNITS_FOR_LEVERAGE = 0.7, 400
_MOST_STRETCH = 4.0


class Block(ABC):
    """Parameters that were fitted by themselves: draws `theta` (draw, parameter), from values in `rows`."""

    least_variance = 0.25  # of the unclustered one, in any direction

    def __init__(self, theta: np.ndarray, rows: np.ndarray) -> None:
        self.theta, self.rows, self.centre = theta, rows, theta.mean(axis=0)
        deviations = theta - self.centre
        self.root = power(deviations.T @ deviations / len(theta), 0.5, 1e-12)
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
    def pulls(self) -> np.ndarray:
        """How far each value moves the posterior mean (value, parameter): the slope of its log likelihood."""

    def information_roots(self) -> np.ndarray:
        """(value, any, parameter): the sum of their squares is the information in each value."""
        return self.pulls()[:, None]

    def with_expected(self, products: np.ndarray) -> np.ndarray:
        """The cross-products, with any that the values cannot show but the model leads one to expect."""
        return products


def clustered(blocks: Sequence[Block], clusters: Clusters, likeness: np.ndarray) -> list[np.ndarray]:
    """Each block's draws, moved linearly.

    A block's own spread depends on its own values alone. Between blocks, the draws go together as far as the
    same units pull on both; and in what the units leave to the priors, by the blocks' `likeness`.
    """
    freedom = clusters.fewest and clusters.fewest - 1
    stretches, loadings = [], []
    for block in blocks:
        by_unit, products = _cross_products(block, clusters)
        variance = power(np.eye(len(products)) + products, 1, block.least_variance)
        stretches.append(power(variance, 0.5, 0))
        # How much of each coordinate comes from each unit. No more than all of it can.
        units, sizes, axes = np.linalg.svd(by_unit @ np.linalg.inv(stretches[-1]), full_matrices=False)
        loadings.append(units * np.minimum(sizes, 1) @ axes)
    white = _coupled(blocks, loadings, likeness)

    # Few clusters fix their own scatter poorly, so what comes from them has Student's tails.
    tails = student_factors(freedom, len(blocks[0].theta))[:, None] if freedom else 1.0
    return [
        block.centre + (own + (tails - 1) * (own @ loading.T @ loading)) @ stretch @ block.root
        for block, own, loading, stretch in zip(blocks, white, loadings, stretches, strict=True)
    ]


def clustered_as_released(blocks: Sequence[Block], clusters: Clusters) -> list[np.ndarray]:
    """As fits of formats 2 and 3 were, so that their files still give the curves that they hold."""
    by_unit, own = zip(*(_cross_products(block, clusters) for block in blocks), strict=True)
    between = np.hstack(by_unit).T @ np.hstack(by_unit) - block_diag(*(pulls.T @ pulls for pulls in by_unit))
    stretch = power(np.eye(len(between)) + between + block_diag(*own), 0.5, Block.least_variance)
    moved = _split(np.hstack([block.white for block in blocks]) @ stretch, blocks)
    return [block.centre + white @ block.root for block, white in zip(blocks, moved, strict=True)]


def student_factors(freedom: float, size: int) -> np.ndarray:
    """They turn normal draws into Student's."""
    quantiles = np.random.default_rng(5).permutation((np.arange(size) + 0.5) / size)
    return np.asarray(np.minimum(np.sqrt(freedom / chdtri(freedom, quantiles)), _MOST_STRETCH))


def _cross_products(block: Block, clusters: Clusters) -> tuple[np.ndarray, np.ndarray]:
    """Each unit's pull (unit, parameter), and what the groups add to the covariance of independent values."""
    units, pulls = clusters.units[block.rows], block.pulls()
    if clusters.size <= _MOST_UNITS_FOR_LEVERAGE and clusters.repeat(block.rows):
        pulls = _without_leverage(pulls, block.information_roots(), units)
    by_unit = centred_sums(pulls, units, clusters.size)
    products = by_unit.T @ by_unit - scatter(pulls, np.arange(len(pulls)))
    for groups in clusters.crossing:
        products += power(across_units(pulls, groups[block.rows], units), 1, 0)
    return by_unit, block.with_expected(products)


def within_groups(pulls: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """The cross-products of different values that share a group."""
    return np.asarray(scatter(pulls, groups) - scatter(pulls, np.arange(len(pulls))))


def across_units(pulls: np.ndarray, groups: np.ndarray, units: np.ndarray) -> np.ndarray:
    """The cross-products of values that share a group, but not a unit."""
    size, both = len(np.unique(groups)), groups * (units.max() + 1) + units
    return np.asarray(scatter(pulls, groups) * size / max(size - 1, 1) - scatter(pulls, both))


def scatter(pulls: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Of the groups' sums, about their mean."""
    numbers = np.unique(groups, return_inverse=True)[1]
    sums = centred_sums(pulls, numbers, int(numbers.max()) + 1)
    return np.asarray(sums.T @ sums)


def centred_sums(pulls: np.ndarray, groups: np.ndarray, size: int) -> np.ndarray:
    sums = np.column_stack([np.bincount(groups, column, size) for column in pulls.T])
    return np.asarray(sums - sums.mean(axis=0))


def _without_leverage(pulls: np.ndarray, roots: np.ndarray, units: np.ndarray) -> np.ndarray:
    """The fit has moved toward each unit, most where few others have a say. The jackknife undoes that."""
    pulls = pulls.copy()
    for unit in np.unique(units):
        own = units == unit
        _, sizes, axes = np.linalg.svd(roots[own].reshape(-1, pulls.shape[1]), full_matrices=False)
        gain = 1 / (1 - np.minimum(sizes**2, _MOST_LEVERAGE)) - 1
        pulls[own] += pulls[own] @ axes.T * gain @ axes
    return pulls


def _coupled(
    blocks: Sequence[Block], loadings: Sequence[np.ndarray], likeness: np.ndarray
) -> list[np.ndarray]:
    """The blocks' white draws, each still of unit covariance, but now correlated with the others."""
    if len(blocks) == 1:
        return [blocks[0].white]
    rests = [power(np.eye(own.shape[1]) - own.T @ own, 0.5, 0) for own in loadings]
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
    return _split(np.hstack([block.white for block in blocks]) @ power(by_units + by_priors, 0.5, 0), blocks)


def _split(white: np.ndarray, blocks: Sequence[Block]) -> list[np.ndarray]:
    return np.split(white, np.cumsum([len(block.centre) for block in blocks])[:-1], axis=1)


def power(matrix: np.ndarray, exponent: float, least: float) -> np.ndarray:
    """Of a symmetric matrix, once its eigenvalues are raised to at least `least`."""
    values, vectors = np.linalg.eigh(matrix)
    return np.asarray(vectors * np.maximum(values, least) ** exponent @ vectors.T)

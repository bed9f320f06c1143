"""How the demands' normal scores go together: between components, and between the runs of a record."""

import numpy as np
from scipy.special import log_ndtr, logsumexp, ndtri_exp, softmax

from bayesfrag.inference.models.flexible.bases import intensity_nodes
from bayesfrag.inference.models.flexible.data import Margins
from bayesfrag.inference.models.normal.density import LOG_TWO_PI, record_log_density
from bayesfrag.inference.models.normal.formulas import NUGGET
from bayesfrag.inference.prepare.design import hats
from bayesfrag.inference.prepare.values import BOUND, EXACT, MISSING, ZERO, side
from bayesfrag.inference.sampling.arrays import sum_by
from bayesfrag.numerics import bootstrap_weights
from bayesfrag.streams import fixed_stream
from bayesfrag.tuning import CORRELATION_NODES, WEIGHT_OF_DISTANT_RUNS

_MOST_BLOCKS = 400
_SHARES = np.array([0, 0.2, 0.4, 0.6, 0.8, 0.9, 0.95, 0.98])
_COMPLETIONS, _SWEEPS = 5, 8


class Dependence:
    """`scores` (run, margin) are those of the runs under the average parameters."""

    def __init__(self, runs: Margins, scores: np.ndarray) -> None:
        self._runs, self._scores = runs, scores
        self._kinds = np.select(
            [np.isnan(runs.y), runs.side > 0, runs.side < 0], [MISSING, BOUND, ZERO], EXACT
        )
        self._record = np.unique(runs.record, return_inverse=True)[1]
        self._completed = self._complete()
        self.nodes = intensity_nodes(runs.x, CORRELATION_NODES)

    def _complete(self) -> np.ndarray:
        """A few versions of the scores, with the missing and censored ones drawn given all the rest."""
        z, rng, versions = np.nan_to_num(self._scores), fixed_stream(), []
        if (self._kinds == EXACT).all():
            return z[None]
        x, record = self._runs.x[:, None], self._record
        siblings = np.bincount(record)[record] - 1
        for _ in range((_COMPLETIONS + 2) * _SWEEPS):
            for k in np.flatnonzero((self._kinds != EXACT).any(axis=0)):
                rest = (np.stack([np.bincount(record, c) for c in z.T], axis=1)[record] - z) / np.maximum(
                    siblings, 1
                )[:, None]
                others = np.delete(z, k, axis=1)
                known = np.hstack([others, others * x, rest])
                freedom = max(len(z) - np.linalg.matrix_rank(known), 1)
                expected = known @ np.linalg.solve(
                    known.T @ known + 1e-2 * np.eye(known.shape[1]), known.T @ z[:, k]
                )
                sd = np.sqrt(NUGGET + ((z[:, k] - expected) ** 2).sum() / freedom)
                beyond = np.where(self._kinds[:, k] == ZERO, -1, 1)
                least = np.where(self._runs.side[:, k], beyond * self._scores[:, k], -np.inf)
                log_tail = log_ndtr((beyond * expected - least) / sd) - rng.exponential(size=len(z))
                drawn = expected - beyond * sd * ndtri_exp(log_tail)
                z[:, k] = np.where(self._kinds[:, k] == EXACT, z[:, k], drawn)
            versions.append(z.copy())
        return np.array(versions[3 * _SWEEPS - 1 :: _SWEEPS])

    @property
    def correlation(self) -> np.ndarray:
        """Of the margins' scores, over all runs."""
        return np.atleast_2d(np.corrcoef(np.concatenate(self._completed).T))

    def correlations(self, size: int, rng: np.random.Generator) -> np.ndarray:
        """Draws (draw, node, margin, margin), by a Bayesian bootstrap of the records."""
        k = self._scores.shape[1]
        near, block = hats(self._runs.x, self.nodes) + WEIGHT_OF_DISTANT_RUNS, self._record % _MOST_BLOCKS
        moments = np.empty((size, len(self.nodes), k + 1, k + 1))
        for version, z in enumerate(self._completed):
            rows, own = np.column_stack([z, np.ones(len(z))]), slice(version, None, len(self._completed))
            by_block = [
                (near[block == b].T[:, None] * rows[block == b].T) @ rows[block == b]
                for b in np.unique(block)
            ]
            weights = bootstrap_weights(rng, len(moments[own]), np.ones(len(by_block)))
            moments[own] = np.tensordot(weights, by_block, axes=1)
        moments /= moments[..., -1:, -1:]
        cov = moments[..., :-1, :-1] - moments[..., :-1, -1:] * moments[..., -1:, :-1] + NUGGET * np.eye(k)
        sd = np.sqrt(np.diagonal(cov, axis1=-2, axis2=-1))
        return np.asarray(cov / sd[..., None] / sd[..., None, :])

    def pooled(self, components: int) -> tuple[np.ndarray, np.ndarray]:
        """Over all runs: the scores' covariance within a record, and the factor of that between records.

        Together they have unit variances.
        """
        z, sizes = self._completed[..., :components], np.bincount(self._record)
        total = _squares(z).mean(axis=0) + NUGGET * np.eye(components)
        within, between = total, total[:, :0]
        if sizes.max() > 1:
            deviations = z - (sum_by(z, self._record) / sizes[:, None])[:, self._record]
            within = _squares(deviations).sum(axis=0) / (sizes - 1).sum() + NUGGET * np.eye(components)
            values, vectors = np.linalg.eigh(total - within)
            between = vectors * np.sqrt(np.maximum(values, 0))
        sd = np.sqrt(np.diag(within + between @ between.T))
        return within / np.outer(sd, sd), between / sd[:, None]

    def log_gain(self, components: int) -> np.ndarray:
        """For each record: the log of its scores' joint density over their density if independent.

        The joint one is normal, with covariances within and between records estimated from all other records.
        """
        z, kinds = self._scores[:, :components], self._kinds[:, :components]
        record, completed = self._record, self._completed[..., :components]
        sizes = np.bincount(record)
        means = sum_by(completed, record) / sizes[:, None]
        within = _from_others(_squares(means), np.ones(len(sizes)))
        between = None
        if sizes.max() > 1:
            of_means, deviations = within, completed - means[:, record]
            within = _from_others(sum_by(_squares(deviations)[None], record)[0], sizes - 1)
            values, vectors = np.linalg.eigh(of_means - within * np.mean(1 / sizes))
            between = vectors * np.sqrt(np.maximum(values, 0))[:, None, :]
        patterns, pattern = np.unique(
            np.column_stack([record, kinds != MISSING]), axis=0, return_inverse=True
        )
        covariances = within[None, patterns[:, 0]], None if between is None else between[None, patterns[:, 0]]
        joint = record_log_density(z[None], kinds, self._runs.x, record, pattern.ravel(), *covariances)[0]
        alone = np.select(
            [kinds == EXACT, side(kinds) != 0], [-(z**2 + LOG_TWO_PI) / 2, log_ndtr(-side(kinds) * z)]
        )
        return np.asarray(joint - np.bincount(record, alone.sum(axis=1)))


def collapse_log_gain(runs: Margins, scores: np.ndarray) -> np.ndarray:
    """`Dependence.log_gain` for collapse.

    The share of its scatter that is the record's best fits the others.
    """
    gains = _collapse_gains(runs, scores)
    return np.asarray(
        gains[np.argmax(gains.sum(axis=1, keepdims=True) - gains, axis=0), np.arange(gains.shape[1])]
    )


def collapse_share(runs: Margins, scores: np.ndarray) -> float:
    """The share of the scatter of collapse that is the record's, averaged by how well each value fits."""
    return float(softmax(_collapse_gains(runs, scores).sum(axis=1)) @ _SHARES)


def _collapse_gains(runs: Margins, scores: np.ndarray) -> np.ndarray:
    """(share, record)."""
    margin, nodes = (-runs.side * scores)[:, 0], np.linspace(-5, 5, 81)
    log_weights, gains = -(nodes**2) / 2 - logsumexp(-(nodes**2) / 2), []
    for share in _SHARES:
        given = log_ndtr((margin + np.sqrt(share) * nodes[:, None] * runs.side[:, 0]) / np.sqrt(1 - share))
        gains.append(logsumexp(sum_by(given - log_ndtr(margin), runs.record).T + log_weights, axis=1))
    return np.array(gains)


def _squares(z: np.ndarray) -> np.ndarray:
    return np.asarray(np.einsum("vni,vnj->nij", z, z) / len(z))


def _from_others(squares: np.ndarray, freedom: np.ndarray) -> np.ndarray:
    """For each unit, the covariance that best predicts it from the sums of squares of the others."""
    k, others = squares.shape[-1], squares.sum(axis=0) - squares
    left = (freedom.sum() - freedom)[:, None, None]
    # With few units for many components, independent ones are added until the matrix can be trusted.
    added = np.maximum(2 * k + 4 - left, 0)
    variances = np.eye(k) * np.where(left > 0, others / np.maximum(left, 1), 0.5)
    return np.asarray((others + added * variances) / (left + added - k - 1) + NUGGET * np.eye(k))

"""The ordered probit as `clustering` takes it: for surveys, and for counts whose records were reused."""

import numpy as np
from scipy.special import ndtri

from bayesfrag.inference.models.clustering import Block, within_groups
from bayesfrag.inference.models.damage.data import Outcomes
from bayesfrag.inference.models.damage.draws import ThresholdDraws
from bayesfrag.numerics import matrix_power
from bayesfrag.tuning import RECORD_SHARE_OF_COUNTS

_SIMULATED_RECORDS, _ROWS_AT_ONCE = 4000, 5000


class DamageBlock(Block):
    def __init__(
        self, draws: ThresholdDraws, outcomes: Outcomes, rng: np.random.Generator, *, reused: bool
    ) -> None:
        super().__init__(draws.theta, outcomes.rows)
        self._draws, self._outcomes, self._reused, self._rng = draws, outcomes, reused, rng
        # Surveyed structures that share a site or an earthquake never offset each other. Reused records do,
        # in the differences between stripes.
        self.least_variance = Block.least_variance if reused else 1.0
        self._probes, self._every = draws.moved_to(self.probes), np.arange(len(self.probes))

    def scores(self) -> np.ndarray:
        batches = np.array_split(np.arange(len(self.rows)), 1 + len(self.rows) // _ROWS_AT_ONCE)
        values = (
            self._probes.row_log_likelihood(self._outcomes.subset(rows), self._every) for rows in batches
        )
        return np.concatenate(list(map(self.gradient, values)))

    def _scores_by_level(self) -> tuple[np.ndarray, np.ndarray]:
        """The score (row, level, parameter) that one structure would have, and its chance (row, level)."""
        log_chances = self._probes.level_log_chances(self._every, self._outcomes)
        scores = self.gradient(log_chances.reshape(len(self._every), -1))
        return scores.reshape(*self._outcomes.counts.shape, -1), np.exp(log_chances.mean(axis=0))

    def information_roots(self) -> np.ndarray:
        """Fisher's. The observed scores would overstate it in just the earthquakes that stand out."""
        scores, chances = self._scores_by_level()
        expected = self._outcomes.counts.sum(axis=1, keepdims=True) * chances
        return np.asarray(scores * np.sqrt(expected)[..., None])

    def with_expected(self, products: np.ndarray) -> np.ndarray:
        """Those of records that are simulated from the fit, each through all the stripes that it was in."""
        if not self._reused:
            return products
        outcomes, rng = self._outcomes, self._rng
        sizes, rows, by_level = outcomes.counts.sum(axis=1), len(outcomes.x), self._scores_by_level()[0]
        probits = self._draws.moved_to(self.centre[None]).probits(
            np.zeros(1, int), outcomes.x[None], outcomes.covariates
        )

        strength = ndtri((np.arange(_SIMULATED_RECORDS) + 0.5) / _SIMULATED_RECORDS)[:, None]
        latent = np.sqrt(RECORD_SHARE_OF_COUNTS) * strength + np.sqrt(
            1 - RECORD_SHARE_OF_COUNTS
        ) * rng.normal(size=(len(strength), rows))
        level = (latent[..., None] < probits).sum(axis=-1)
        # A stripe with fewer runs has some of the records of those with more.
        present = rng.random((len(latent), 1)) * sizes.max() < sizes
        record, row = np.nonzero(present)
        # Few counts give a skewed posterior, which is stiffer at its centre than its spread would say.
        roots = self.information_roots().reshape(-1, len(self.centre))
        scores = by_level[row, level[present]] @ matrix_power(roots.T @ roots, -1, 1)
        return within_groups(scores, record) * sizes.max() / len(latent)

"""The flexible model's margins as `clustering` takes them."""

from dataclasses import replace

import numpy as np
from scipy.special import log_ndtr

from bayesfrag.inference.models.clustering import Block, within_groups
from bayesfrag.inference.models.flexible.data import Margins
from bayesfrag.inference.models.flexible.dependence import collapse_share
from bayesfrag.inference.models.flexible.parameters import Parameters
from bayesfrag.inference.models.normal.density import LOG_TWO_PI
from bayesfrag.numerics import matrix_power

_RUNS_AT_ONCE, _SIMULATED_UNITS = 5000, 2000


class MarginBlock(Block):
    def __init__(self, parameters: Parameters, margin: int) -> None:
        self._runs = parameters.margins.only(margin)
        super().__init__(parameters.theta[:, margin], self._runs.rows)
        self._probes = Parameters(self._runs, self.probes[:, None], parameters.places)

    def scores(self) -> np.ndarray:
        return self._scores_of(self._runs)

    def _scores_of(self, runs: Margins) -> np.ndarray:
        batches = np.array_split(np.arange(len(runs.rows)), 1 + len(runs.rows) // _RUNS_AT_ONCE)
        values = (self._probes.log_likelihood(runs.subset(batch))[..., 0] for batch in batches)
        return np.concatenate(list(map(self.gradient, values)))

    def information_roots(self) -> np.ndarray:
        """As in the Gauss–Newton method: from the normal score, and from the slope of the transformation."""
        side, exact = self._runs.side, np.isfinite(self._runs.y) & (self._runs.side == 0)
        score, log_slope = (values[..., 0] for values in self._probes.standardised(self._runs))
        # A bound holds less information the likelier it is to be met.
        short = np.nan_to_num(score.mean(axis=0))[:, None] * side
        hazard = np.exp(-(short**2 + LOG_TWO_PI) / 2 - log_ndtr(-short))
        share = np.where(side, np.sqrt(hazard * (hazard - short)), 1)
        return np.stack([self.gradient(score) * share, self.gradient(log_slope) * exact], axis=1)


class CollapseBlock(MarginBlock):
    """Where every record has collapsed, or none, the counts show no scatter, though the runs still repeat
    each other. So collapse gets at least the cross-products that its own fit would lead one to expect.
    """

    def __init__(self, parameters: Parameters, rng: np.random.Generator) -> None:
        super().__init__(parameters, 0)
        self._rng = rng
        self._normal_scores = parameters.average().standardised(self._runs)[0][0]

    def with_expected(self, products: np.ndarray) -> np.ndarray:
        runs, rng = self._runs, self._rng
        if (units := runs.record.max() + 1) == len(runs.rows):
            return products
        copies, share = max(1, _SIMULATED_UNITS // units), collapse_share(runs, self._normal_scores)
        latent = np.sqrt(share) * rng.normal(size=(copies, units))[:, runs.record]
        latent += np.sqrt(1 - share) * rng.normal(size=latent.shape)
        simulated = replace(
            runs.subset(np.tile(np.arange(len(runs.rows)), copies)),
            side=np.where(latent > self._normal_scores[:, 0], 1, -1).reshape(-1, 1),
            record=(runs.record + units * np.arange(copies)[:, None]).ravel(),
        )
        expected = within_groups(self._scores_of(simulated), simulated.record) / copies
        return products + matrix_power(expected - products, 1)

"""Does the flexible model describe the runs? It assumes no shape, so none is tested: the counts test it."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtr

from bayesfrag.inference.models.flexible.parameters import Parameters
from bayesfrag.inference.models.flexible.sampled import SampledMargins
from bayesfrag.inference.scoring.criticism import CheckInputs, Criticism, explained, loo_coverage
from bayesfrag.inference.scoring.leave_out import loo_weights
from bayesfrag.numerics import evenly
from bayesfrag.reliability.demands.base import Warp
from bayesfrag.streams import fixed_stream


def criticise(posterior: SampledMargins, names: tuple[str, ...], inputs: CheckInputs) -> Criticism:
    margins, k = posterior.margins, len(names)

    def from_prior() -> xr.DataArray:
        first = posterior.fitted[0].margins
        prior, runs = Parameters.of(first, inputs.prior()), first.subset(evenly(len(first.rows), 1000))
        mean, log_sd = prior.of_runs(runs)
        h = mean + np.exp(log_sd) * fixed_stream().normal(size=mean.shape)
        log_demand = Warp(first.knots, prior.heights).inverse(h.mT)[..., :k]
        return inputs.by_run(runs.rows, np.exp(log_demand.clip(-300, 300)))

    residual, pit = np.full((2, len(margins.rows), k), np.nan)
    levels = [own.take(inputs.draws) for own in posterior.fitted[: posterior.levels.size]]
    for units, log_likelihood in inputs.chunks():
        for level, parameters in enumerate(levels):
            runs = parameters.margins.subset(np.isin(parameters.margins.record, units))
            inside, place = np.isin(margins.rows, runs.rows), np.searchsorted(units, runs.record)
            z = parameters.standardised(runs)[0][..., :k]
            residual[inside] = z.mean(axis=0)
            for index in range(k):
                weights = np.exp(loo_weights(log_likelihood[level * k + index])[0])
                pit[inside, index] = (weights[:, place] * ndtr(z[..., index])).sum(axis=0)

    # Each level has a scale of its own, so the share explained is that within a level, on average.
    shares = []
    for parameters in posterior.fitted[: posterior.levels.size]:
        runs = parameters.margins.subset(evenly(len(parameters.margins.rows), 1000))
        mean, log_sd = parameters.take(evenly(posterior.size, 400)).of_runs(runs)
        shares.append(explained(mean.mT[..., :k], log_sd.mT[..., :k]))
    bounded = margins.side[:, :k] != 0
    table = {name: np.mean([own[name] for own in shares], axis=0) for name in shares[0]} | loo_coverage(
        pit, bounded
    )
    found = {"residual": residual, "loo_pit": pit}
    return Criticism(
        pd.DataFrame(table, pd.Index(names, name="component")).dropna(axis=1, how="all"),
        xr.Dataset(
            {name: inputs.by_run(margins.rows, np.where(bounded, np.nan, v)) for name, v in found.items()}
        ),
        [],
        from_prior,
    )

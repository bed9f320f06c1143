"""Does the flexible model describe the runs? It assumes no shape, so none is tested: the counts test it."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtr

from bayesfrag.inference.models.flexible.draws import FlexibleDraws
from bayesfrag.inference.models.flexible.parameters import Parameters
from bayesfrag.inference.scoring.criticism import Evidence, Findings, explained, loo_coverage
from bayesfrag.inference.scoring.leave_out import loo_weights
from bayesfrag.reliability.demands import Warp, evenly


def criticise(posterior: FlexibleDraws, names: tuple[str, ...], evidence: Evidence) -> Findings:
    margins, k = posterior.margins, len(names)

    def from_prior() -> xr.DataArray:
        prior, runs = (
            Parameters.of(margins, evidence.prior()),
            margins.subset(evenly(len(margins.rows), 1000)),
        )
        mean, log_sd = prior.mean_and_log_sd(runs.x, runs.covariates)
        h = mean + np.exp(log_sd) * np.random.default_rng(0).normal(size=mean.shape)
        log_demand = Warp(margins.knots, prior.heights).inverse(h.mT)[..., :k]
        return evidence.by_run(runs.rows, np.exp(log_demand.clip(-300, 300)))

    residual, pit = np.full((2, len(margins.rows), k), np.nan)
    sampled = posterior.fitted[0].take(evidence.draws)
    for units, log_likelihood in evidence.chunks():
        inside = np.isin(margins.record, units)
        runs = margins.subset(inside)
        z, place = sampled.standardised(runs)[0][..., :k], np.searchsorted(units, runs.record)
        residual[inside] = z.mean(axis=0)
        for index in range(k):
            pit[inside, index] = (
                np.exp(loo_weights(log_likelihood[index])[0])[:, place] * ndtr(z[..., index])
            ).sum(axis=0)

    some = posterior.parameters[0].take(evenly(posterior.size, 400))
    runs = margins.subset(evenly(len(margins.rows), 1000))
    mean, log_sd = (values.mT for values in some.mean_and_log_sd(runs.x, runs.covariates))
    bounded = margins.side[:, :k] != 0
    table = explained(mean[..., :k], log_sd[..., :k]) | loo_coverage(pit, bounded)
    found = {"residual": residual, "loo_pit": pit}
    return Findings(
        pd.DataFrame(table, pd.Index(names, name="component")).dropna(axis=1, how="all"),
        xr.Dataset(
            {name: evidence.by_run(margins.rows, np.where(bounded, np.nan, v)) for name, v in found.items()}
        ),
        [],
        from_prior,
    )

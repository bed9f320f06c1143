"""A fit in the groups that ArviZ and PyMC work from."""

import numpy as np
import xarray as xr

from bayesfrag.errors import note
from bayesfrag.inference.fits.draws import Draws
from bayesfrag.inference.fits.parts import AS_SAMPLED, FURTHER
from bayesfrag.inference.fits.scores import UnitScores
from bayesfrag.inference.sampling.arrays import untied

_MOST_NUMBERS = 50_000_000  # in one group


def with_curves_posterior(sampled: xr.DataTree, draws: Draws) -> xr.DataTree:
    """The groups of `arviz_groups`, under the posterior that makes the curves."""
    groups = {name: node.to_dataset() for name, node in sampled.children.items()}
    groups |= {"posterior": draws.posterior.map(untied, keep_attrs=True), AS_SAMPLED: groups["posterior"]}
    return xr.DataTree.from_dict(groups | ({FURTHER: draws.further.copy(deep=True)} if draws.further else {}))


def arviz_groups(draws: Draws, scores: UnitScores) -> xr.DataTree:
    """Of the draws as sampled.

    ArviZ pairs the variables of three groups by name and shape, so each has one, "data", by unit.
    """
    data = draws.analysis.data
    # As coordinates the inputs stay at hand, and ArviZ does not take them for observations to check.
    observed = data.set_coords(list(data.data_vars))
    groups = {
        "posterior": draws.sampled_posterior.map(untied, keep_attrs=True),
        "sample_stats": draws.stats.copy(deep=True),
    }
    if not draws.settings.by_user:
        groups["log_prior"] = xr.Dataset({"parameters": untied(draws.total("log_prior"))})
    if not scores.possible:
        groups["log_likelihood"] = xr.Dataset({"summary": draws.total("total_log_likelihood")})
    elif scores.size * draws.demands.size > _MOST_NUMBERS:
        note(
            f"With {scores.size:,} units, `idata` has no log likelihood or posterior predictive: they "
            "would fill the memory. Use `loo()` and `check()`, or PyMC's functions on a few of the draws."
        )
    else:
        units, (seen, replicated) = np.arange(scores.size), draws.analysis.predictive(draws.demands)
        observed = observed.assign(data=xr.DataArray(seen, {"unit": units}))
        groups["log_likelihood"] = scores.log_likelihood().assign_coords(unit=units)
        groups["posterior_predictive"] = xr.Dataset(
            {"data": draws.by_chain(replicated, ("unit",), {"unit": units})}
        )
    return xr.DataTree.from_dict(groups | {"observed_data": observed})

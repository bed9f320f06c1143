"""A fit in the groups that ArviZ and PyMC work from."""

import numpy as np
import xarray as xr

from bayesfrag.errors import note
from bayesfrag.inference.arrays import untied
from bayesfrag.inference.leave_out import LeaveOut
from bayesfrag.inference.sampled import Sampled

_MOST_NUMBERS = 50_000_000  # in one group


def arviz_groups(sampled: Sampled, leave_out: LeaveOut) -> xr.DataTree:
    """ArviZ pairs the variables of three groups by name and shape, so each has one, "data", by unit."""
    data = sampled.analysis.data
    # As coordinates the inputs stay at hand, and ArviZ does not take them for observations to check.
    observed = data.set_coords(list(data.data_vars))
    groups = {
        "posterior": sampled.posterior.map(untied, keep_attrs=True),
        "sample_stats": sampled.stats,
        "log_prior": xr.Dataset({"parameters": untied(sampled.total("log_prior"))}),
    }
    if not leave_out.possible:
        groups["log_likelihood"] = xr.Dataset({"summary": sampled.total("total_log_likelihood")})
    elif leave_out.size * sampled.demands.size > _MOST_NUMBERS:
        note(
            f"With {leave_out.size:,} units, `idata` has no log likelihood or posterior predictive: they "
            "would fill the memory. Use `loo()` and `check()`, or PyMC's functions on a few of the draws."
        )
    else:
        units, (seen, replicated) = np.arange(leave_out.size), sampled.analysis.predictive(sampled.demands)
        observed = observed.assign(data=xr.DataArray(seen, {"unit": units}))
        groups["log_likelihood"] = leave_out.log_likelihood().assign_coords(unit=units)
        groups["posterior_predictive"] = xr.Dataset(
            {"data": sampled.by_chain(replicated, ("unit",), {"unit": units})}
        )
    return xr.DataTree.from_dict(groups | {"observed_data": observed})

"""A fitted model, as the user sees it."""

from functools import cached_property
from typing import Any

import pandas as pd
import xarray as xr

from bayesfrag.data.storage import notes_of, write_netcdf
from bayesfrag.files import PathLike
from bayesfrag.inference.arviz_groups import arviz_groups
from bayesfrag.inference.criticism import Checks, Evidence, prior_sensitivity
from bayesfrag.inference.leave_out import LeaveOut, Scores
from bayesfrag.inference.posterior import Posterior
from bayesfrag.inference.sampled import Sampled
from bayesfrag.inference.storage import to_tree
from bayesfrag.reliability.demands import Mixture


class Fit(Posterior):
    """A posterior with its data. `diagnostics.trustworthy` says whether sampling succeeded.

    Within the package, `analysis` is the prepared data, `sampled` the draws and `leave_out` their scoring.
    """

    def __init__(self, sampled: Sampled, scores: Scores | None = None) -> None:
        self.sampled, self.leave_out, self.analysis = sampled, LeaveOut(sampled, scores), sampled.analysis
        self.specification, self.diagnostics = sampled.specification, sampled.diagnostics
        self.data, self.scope, self.source = self.analysis.data, self.analysis.scope, sampled.source
        self.mixture, self.advice = Mixture([sampled.demands], [1.0]), self.analysis.advice
        self.counted = self.data if self.leave_out.possible else None
        self.progressbar = sampled.settings.progressbar
        self.notes = [
            *notes_of(self.data),
            *self.analysis.notes,
            *self.diagnostics.notes(self.source),
            *sampled.cautions,
        ]

    def __repr__(self) -> str:
        trust = "" if self.diagnostics.trustworthy else " (DO NOT TRUST: see notes)"
        return f"Fit of {self.source}{trust}\n{self.summary().to_string(float_format='{:.3f}'.format)}"

    @property
    def model(self) -> Any:
        """The generative `pm.Model`. Its observed variable is "data"."""
        return self.sampled.pymc_model

    @property
    def posterior(self) -> xr.Dataset:
        """The PyMC model's variables, and the parameters of `summary`, by chain and draw."""
        return self.sampled.posterior

    @cached_property
    def idata(self) -> xr.DataTree:
        """The fit as ArviZ and PyMC take it, made when first asked for. Changing it changes nothing else."""
        return arviz_groups(self.sampled, self.leave_out)

    def summary(self, level: float = 0.9) -> pd.DataFrame:
        """Posterior mean, sd and interval of the parameters, with covariates at their averages."""
        return self.sampled.summary(level)

    def loo(self) -> Any:
        """ArviZ's LOO result: by record where records repeat, and with refits where Pareto k is high."""
        return self.leave_out.scores()[0]

    def check(self) -> Checks:
        """Predictive checks, LOO-PIT, residuals, Bayesian R² and prior sensitivity."""
        return self._checks

    @cached_property
    def _checks(self) -> Checks:
        sampled, leave_out = self.sampled, self.leave_out
        evidence = Evidence(self.source, self.data, leave_out.draws, leave_out.chunks, sampled.prior_draws)
        found = self.analysis.criticise(sampled.demands, evidence)
        reported = self.posterior[[name for name in sampled.parameters if name != "correlation"]]
        totals = sampled.total("log_prior"), sampled.total("total_log_likelihood")
        sensitivity, notes = prior_sensitivity(reported, *totals, self.source)
        return Checks(found.table, found.runs, sensitivity, [*notes, *found.notes], found.from_prior)

    def save(self, path: PathLike) -> None:
        """Write plain netCDF, which `bayesfrag.load`, xarray and ArviZ open."""
        write_netcdf(self.tree(), path)

    def tree(self) -> xr.DataTree:
        """What `save` writes."""
        return to_tree(self.sampled, self.leave_out)

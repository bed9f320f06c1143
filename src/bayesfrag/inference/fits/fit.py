"""A fitted model, as the user sees it."""

from functools import cached_property
from typing import Any, Self

import pandas as pd
import xarray as xr

from bayesfrag.data.storage import notes_of, write_netcdf
from bayesfrag.errors import hushed, note, tell
from bayesfrag.files.paths import PathLike
from bayesfrag.inference.fits.arviz_groups import arviz_groups, with_curves_posterior
from bayesfrag.inference.fits.draws import Draws
from bayesfrag.inference.fits.posterior import Posterior
from bayesfrag.inference.fits.scores import UnitScores
from bayesfrag.inference.fits.storage import to_tree
from bayesfrag.inference.scoring.criticism import CheckInputs, Checks, Criticism, prior_sensitivity
from bayesfrag.reliability.demands.mixture import Mixture


class Fit(Posterior):
    """A posterior with its data. `diagnostics.trustworthy` says whether sampling succeeded.

    Within the package, `analysis` is the prepared data, `draws` what was sampled and `scores` their scoring.

    >>> fitted = DemandModel().fit(runs)
    >>> fitted.summary(), fitted.check().table
    """

    _public = (
        "fragility",
        "summary",
        "diagnostics",
        "check",
        "loo",
        "save",
        "posterior",
        "idata",
        "sampled",
        "model",
        "data",
        "notes",
    )

    def __init__(self, draws: Draws, scores: UnitScores | None = None) -> None:
        self.draws, self.scores, self.analysis = draws, scores or UnitScores(draws), draws.analysis
        self.specification, self.diagnostics = draws.specification, draws.diagnostics
        self.data, self.scope, self.source = self.analysis.data, self.analysis.scope, draws.source
        self.mixture = Mixture([self.analysis.for_curves(draws.widened)], [1.0])
        self.identity, self.streams, self.advice = draws.identity, draws.streams, self.analysis.advice
        self.counted = self.data if self.scores.possible else None
        self.progressbar = draws.settings.progressbar
        with hushed():  # whether these matter depends on the model's weight, if it is compared
            self.of_sampling = self.diagnostics.notes(self.source, draws.settings.chains)
        self.notes = [*notes_of(self.data), *self.analysis.notes, *self.of_sampling, *draws.cautions]
        if draws.settings.by_user:
            self.notes.append(note(f"The draws of {self.source} are the user's own, and so are its priors."))

    def alone(self) -> Self:
        """For a fit that goes to the user by itself: warns of its sampling."""
        for text in self.of_sampling:
            tell(text)
        return self

    def __repr__(self) -> str:
        trust = (
            " (DO NOT TRUST: see notes)"
            if self.diagnostics.failed
            else " (short chains)" * bool(self.of_sampling)
        )
        return f"Fit of {self.source}{trust}\n{self.summary().to_string(float_format='{:.3f}'.format)}"

    @property
    def model(self) -> Any:
        """The generative `pm.Model`. Its observed variable is "data"."""
        return self.draws.pymc_model

    @property
    def posterior(self) -> xr.Dataset:
        """The draws that make the curves: the PyMC model's variables, and the parameters of `summary`."""
        return self.draws.posterior

    @cached_property
    def idata(self) -> xr.DataTree:
        """The fit as ArviZ and PyMC take it, made when first asked for. Changing it changes nothing else.

        Its `posterior` makes the curves. The draws as sampled are its `sampled_posterior`.
        """
        return with_curves_posterior(self.sampled, self.draws)

    @cached_property
    def sampled(self) -> xr.DataTree:
        """`idata` with the draws as sampled for its `posterior`: for diagnostics and cross-validation."""
        return arviz_groups(self.draws, self.scores)

    def summary(self, level: float = 0.9) -> pd.DataFrame:
        """Posterior mean, sd and interval of the parameters, with covariates at their averages."""
        return self.draws.summary(level)

    def loo(self) -> Any:
        """ArviZ's LOO result: by record where records repeat, and with refits where Pareto k is high."""
        return self.scores.loo()[0]

    def check(self) -> Checks:
        """Predictive checks, LOO-PIT, residuals, Bayesian R² and prior sensitivity."""
        return self._checks

    def criticise(self) -> Criticism:
        """How the model describes the runs. It warns at every call, where `check` warns once."""
        draws, scores = self.draws, self.scores
        inputs = CheckInputs(self.source, self.data, scores.kept, scores.chunks, draws.prior_draws)
        return self.analysis.criticise(draws.demands, inputs)

    @cached_property
    def _checks(self) -> Checks:
        draws, found = self.draws, self.criticise()
        if draws.settings.by_user:
            no_priors = pd.DataFrame(columns=["prior", "likelihood"], dtype=float).rename_axis("parameter")
            return Checks(found.table, found.runs, no_priors, found.notes, found.from_prior)
        reported = self.posterior[[name for name in draws.parameters if name != "correlation"]]
        totals = draws.total("log_prior"), draws.total("total_log_likelihood")
        sensitivity, notes = prior_sensitivity(reported, *totals, self.source)
        return Checks(found.table, found.runs, sensitivity, [*notes, *found.notes], found.from_prior)

    def save(self, path: PathLike) -> None:
        """Write plain netCDF, which `bayesfrag.load`, xarray and ArviZ open."""
        write_netcdf(self.tree(), path)

    def tree(self) -> xr.DataTree:
        """What `save` writes."""
        return to_tree(self.draws, self.scores)

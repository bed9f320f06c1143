"""The demand models, by their options."""

from dataclasses import dataclass, field
from typing import Literal

import xarray as xr

from bayesfrag.errors import InputError, listing
from bayesfrag.inference.analysis import Analysis
from bayesfrag.inference.flexible.analysis import FlexibleAnalysis
from bayesfrag.inference.lognormal.analysis import LognormalAnalysis
from bayesfrag.inference.model import Model
from bayesfrag.inference.runs import Runs
from bayesfrag.priors import Priors

MEANS, DISPERSIONS = ("linear", "quadratic", "stripes", "flexible"), ("constant", "smooth", "stripes")


@dataclass(frozen=True)
class DemandModel(Model):
    """How the demands depend on intensity.

    mean: with "linear", "quadratic", or "stripes" for a free value at each stripe, ln demands are jointly
        normal about that function of ln IM. "flexible" assumes no shape for their distribution or trend.
    dispersion: how dispersions and correlations go with intensity: "constant", "smooth" (log-linear), or
        "stripes" (free at each). The flexible model always lets them change smoothly.

    The rest follows from the responses: a record effect where records repeat, covariates, collapses,
    censored and missing demands, and per-run capacities.
    """

    mean: Literal["linear", "quadratic", "stripes", "flexible"] = "linear"
    dispersion: Literal["constant", "smooth", "stripes"] = "constant"
    priors: Priors = field(default_factory=Priors)

    def __post_init__(self) -> None:
        for key, value, options in (("mean", self.mean, MEANS), ("dispersion", self.dispersion, DISPERSIONS)):
            if value not in options:
                raise InputError(f"`{key}` cannot be {value!r}. Choose from: {listing(options)}.")
        if (self.mean, self.dispersion) == ("flexible", "stripes"):
            raise InputError("The flexible model lets the scatter change smoothly. Leave `dispersion` out.")

    @property
    def name(self) -> str:
        return self.mean + (
            ""
            if self.dispersion == "constant" or self.mean == "flexible"
            else f" ({self.dispersion} dispersion)"
        )

    def prepare(self, data: xr.Dataset) -> Analysis:
        return self.analyse(Runs(data))

    def analyse(self, runs: Runs) -> Analysis:
        """As `prepare`, from runs that several models share."""
        if self.mean == "flexible":
            return FlexibleAnalysis(runs)
        return LognormalAnalysis(runs, self.mean, self.dispersion)

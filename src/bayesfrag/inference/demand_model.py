"""The demand models, by their options."""

from dataclasses import dataclass, field
from typing import Literal

import xarray as xr

from bayesfrag.errors import InputError, listing
from bayesfrag.inference.fit import Analysis, Model
from bayesfrag.inference.lognormal.analysis import LognormalAnalysis
from bayesfrag.priors import Priors

MEANS, DISPERSIONS = ("linear", "quadratic", "stripes"), ("constant", "smooth", "stripes")


@dataclass(frozen=True)
class DemandModel(Model):
    """ln demands are jointly normal about a function of ln IM.

    mean: "linear", "quadratic", or "stripes" for a free value at each stripe.
    dispersion: how dispersions and correlations go with intensity: "constant", "smooth" (log-linear), or
        "stripes" (free at each).

    The rest follows from the responses: a record effect where records repeat, covariates, collapses,
    censored and missing demands, and per-run capacities.
    """

    mean: Literal["linear", "quadratic", "stripes"] = "linear"
    dispersion: Literal["constant", "smooth", "stripes"] = "constant"
    priors: Priors = field(default_factory=Priors)

    def __post_init__(self) -> None:
        for key, value, options in (("mean", self.mean, MEANS), ("dispersion", self.dispersion, DISPERSIONS)):
            if value not in options:
                raise InputError(f"`{key}` cannot be {value!r}. Choose from: {listing(options)}.")

    @property
    def name(self) -> str:
        return self.mean + ("" if self.dispersion == "constant" else f" ({self.dispersion} dispersion)")

    def _prepare(self, data: xr.Dataset) -> Analysis:
        if not isinstance(data, xr.Dataset) or data.attrs.get("kind") not in ("responses", "stripe summary"):
            raise InputError(
                "DemandModel fits the result of read_responses, read_stripe_summary or simulate."
            )
        return LognormalAnalysis(data, self.mean, self.dispersion)

"""The models that users choose from, by their options."""

from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, asdict, dataclass, field
from typing import Any, Literal, Self

import xarray as xr

from bayesfrag.errors import InputError, listing
from bayesfrag.inference.fitting import Model
from bayesfrag.inference.models.custom.analysis import CustomAnalysis
from bayesfrag.inference.models.damage.analysis import DamageAnalysis
from bayesfrag.inference.models.flexible.analysis import FlexibleAnalysis
from bayesfrag.inference.models.flexible.spectral import SpectralAnalysis
from bayesfrag.inference.models.kind import Analysis, ModelKind
from bayesfrag.inference.models.lognormal.analysis import LognormalAnalysis
from bayesfrag.inference.prepare.runs import Runs
from bayesfrag.priors import Priors

SHAPELESS = ("flexible", "spectral")
MEANS, DISPERSIONS = (
    ("linear", "quadratic", "stripes", "flexible", "spectral"),
    ("constant", "smooth", "stripes"),
)


@dataclass(frozen=True)
class DemandModel(Model):
    """How the demands depend on intensity.

    mean: with "linear", "quadratic", or "stripes" for a free value at each stripe, ln demands are jointly
        normal about that function of ln IM. "flexible" assumes no shape for their distribution or trend.
        "spectral" is the flexible model with each record's spectrum, and needs a bank.
    dispersion: how dispersions and correlations go with intensity: "constant", "smooth" (log-linear), or
        "stripes" (free at each). The flexible model always lets them change smoothly.

    The rest follows from the responses: a record effect where records repeat, covariates, collapses,
    censored and missing demands, and per-run capacities.

    >>> DemandModel("quadratic").fit(runs, random_seed=1)
    """

    mean: Literal["linear", "quadratic", "stripes", "flexible", "spectral"] = "linear"
    dispersion: Literal["constant", "smooth", "stripes"] = "constant"
    priors: Priors = field(default_factory=Priors)

    def __post_init__(self) -> None:
        for key, value, options in (("mean", self.mean, MEANS), ("dispersion", self.dispersion, DISPERSIONS)):
            if value not in options:
                raise InputError(f"`{key}` cannot be {value!r}. Choose from: {listing(options)}.")
        if self.mean in SHAPELESS and self.dispersion == "stripes":
            raise InputError(
                f"The {self.mean} model lets the scatter change smoothly. Leave `dispersion` out."
            )

    @property
    def name(self) -> str:
        return self.mean + (
            ""
            if self.dispersion == "constant" or self.mean in SHAPELESS
            else f" ({self.dispersion} dispersion)"
        )

    def prepare(self, data: xr.Dataset, *, as_released: bool = False) -> Analysis:
        return self.analyse(Runs(data, as_released=as_released))

    def analyse(self, runs: Runs) -> Analysis:
        """As `prepare`, from runs that several models share."""
        if self.mean == "flexible":
            return FlexibleAnalysis(runs)
        if self.mean == "spectral":
            return SpectralAnalysis(runs)
        return LognormalAnalysis(runs, self.mean, self.dispersion)


@dataclass(frozen=True)
class DamageModel(Model):
    """Curves that never cross, from `read_counts` or `read_survey`.

    The first state's is lognormal. The others may differ from it in dispersion, where the data say so.
    Covariates move the medians and the dispersion. The results appear under the component "system".

    >>> DamageModel().fit(counts).fragility().summary()
    """

    priors: Priors = field(default_factory=Priors)

    @property
    def name(self) -> str:
        return "ordered probit"

    def prepare(self, data: xr.Dataset, *, as_released: bool = False) -> DamageAnalysis:
        if not isinstance(data, xr.Dataset) or data.attrs.get("kind") not in ("counts", "survey"):
            raise InputError("DamageModel fits the result of read_counts or read_survey.")
        return DamageAnalysis(data, as_released=as_released)


@dataclass(frozen=True)
class CustomModel(Model):
    """A demand model written in PyMC, in which ln demands are jointly normal.

    function: called as `function(log_im, **covariates)` inside a `pm.Model` that has the dimension
        "component". It declares its priors, and returns the mean (n, component) and the covariance of ln
        demand, (component, component) or one for each of the n values. A third value may give the part of
        that covariance that belongs to the record. A group comes as its place along its dimension.
    label: its name in reports and files. By default, the function's.
    priors: for what is added to it: collapse, and the record's share of the variance.

    The likelihood is added, with the record effect, collapses, and censored and missing demands.

    >>> CustomModel(bilinear).fit(runs)  # docs/pymc.md defines `bilinear`
    """

    portable = False  # its compiled function cannot be pickled

    function: Callable[..., Any]
    _: KW_ONLY
    label: str = ""
    priors: Priors = field(default_factory=Priors)

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise InputError("CustomModel takes a function of ln IM that returns a mean and a covariance.")

    @property
    def name(self) -> str:
        return self.label or getattr(self.function, "__name__", "custom")

    def prepare(self, data: xr.Dataset, *, as_released: bool = False) -> CustomAnalysis:
        return CustomAnalysis(Runs(data, as_released=as_released), self.function, self.name, self.priors)

    def options(self) -> dict[str, Any]:
        return {"label": self.name, "priors": asdict(self.priors)}

    @classmethod
    def from_options(cls, options: dict[str, Any], offered: Mapping[str, ModelKind]) -> Self:
        if not isinstance(model := offered.get(label := options["label"]), cls):
            raise InputError(
                f"This file holds the custom model '{label}', but no code. Pass it: "
                f"load(path, models=[CustomModel({label})])."
            )
        return cls(model.function, label=label, priors=Priors(**options["priors"]))

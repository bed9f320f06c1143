"""What a kind of model must provide. Everything else in this package works through it."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any, Self

import numpy as np
import xarray as xr

from bayesfrag.inference.sampling.problem import Problem
from bayesfrag.inference.scoring.criticism import CheckInputs, Criticism
from bayesfrag.priors import Priors
from bayesfrag.reliability.demands.base import Demands
from bayesfrag.reliability.demands.scope import Scope
from bayesfrag.streams import Streams

type Posteriors = Mapping[str, xr.Dataset]

MAIN, COLLAPSE = "main", "collapse"
# In every PyMC model that users get. It shows whether draws that come back belong to these data.
DATA_LIKELIHOOD = "data_log_likelihood"


@dataclass(frozen=True, eq=False)
class Margin:
    """The log density (draw, row) of one component's value in each of `rows`, with all else unknown.

    `factor` is the one of `Analysis.log_likelihood` whose parameters it has.
    """

    name: str
    factor: int
    rows: np.ndarray
    values: np.ndarray


class Analysis(ABC):
    """Data prepared for a model. Its parts share no parameters, so each is sampled by itself.

    A unit is what cross-validation leaves out: `units` gives each row's, or −1 for a row not used.
    `demands` below is whatever this analysis' own `demands()` returned, and `widened` what `widen()` did.
    """

    data: xr.Dataset
    scope: Scope
    units: np.ndarray
    unit_name: str
    notes: list[str]
    # What the parameters of the summary mean, and what to do if the curves disagree with the counts.
    legend: str
    advice: str
    # Whether the model is meant to follow single units, so that many need a refit to be scored.
    follows_units = False
    # Whether a misfit could be mended by a model that assumes less.
    assumes_shape = True
    # Whether its curves are averages over a bank of records.
    uses_bank = False
    # Whether it belongs to a stored fit of format 3 or earlier, whose draws keep the meaning they had.
    as_released = False

    @abstractmethod
    def pymc_model(self, priors: Priors, demands: Any = None) -> Any:
        """The generative model. Its observed variable, "data", has one log density for each unit."""

    @abstractmethod
    def problems(self, priors: Priors, rows: np.ndarray) -> dict[str, Problem]:
        """The same posterior as it is sampled: each part's problem, for the rows in a mask."""

    @abstractmethod
    def demands(self, posteriors: Posteriors) -> Any:
        """The draws as sampled, ready to be scored and checked. They have a `size`."""

    @abstractmethod
    def log_likelihood(self, demands: Any, units: np.ndarray, draws: np.ndarray) -> np.ndarray:
        """(factor, draw, unit) for these rising units. Factors share no parameters."""

    @abstractmethod
    def margin_densities(self, demands: Any, units: np.ndarray, draws: np.ndarray) -> list[Margin]:
        """For the rows of these units. Each component's curves are stacked by its own."""

    def widen(self, posteriors: Posteriors, demands: Any, streams: Streams) -> Posteriors:
        """The draws for the curves, with all that the likelihood leaves out, such as clusters.

        Whatever is random about the curves is drawn here, as further variables, and is stored.
        """
        return posteriors

    @abstractmethod
    def for_curves(self, widened: Posteriors) -> Demands: ...

    def also_reported(self) -> list[str]:
        """The PyMC model's deterministic variables that a trace must hold."""
        return []

    def fixed_log_likelihood(self, demands: Any) -> np.ndarray:
        """The part of each unit's log likelihood that is the same in every draw."""
        return np.zeros(self.units.max() + 1)

    @abstractmethod
    def predictive(self, demands: Any) -> tuple[np.ndarray, np.ndarray]:
        """One number for each unit: as observed (unit,), and as each draw replicates it (draw, unit)."""

    @abstractmethod
    def interpret(self, widened: Posteriors) -> tuple[dict[str, xr.DataArray], list[str]]:
        """Parameters in the user's terms, over `sample`, and any warnings that the posterior calls for."""

    @abstractmethod
    def criticise(self, demands: Any, inputs: CheckInputs) -> Criticism:
        """How well the model describes the data."""

    def confirm(self, demands: Any, log_likelihood: np.ndarray) -> None:  # noqa: B027 (most have nothing to do)
        """Refuses stored draws if the model no longer gives them their stored log likelihood."""


class ModelKind(ABC):
    """A model before it meets any data. Each is a frozen dataclass that `bayesfrag` exports."""

    priors: Priors

    @property
    @abstractmethod
    def name(self) -> str: ...

    @abstractmethod
    def prepare(self, data: xr.Dataset, *, as_released: bool = False) -> Analysis:
        """Refuses data that cannot support the model."""

    def options(self) -> dict[str, Any]:
        """What a file keeps of it."""
        return asdict(self)  # type: ignore[call-overload]

    @classmethod
    def from_options(cls, options: dict[str, Any], offered: Mapping[str, "ModelKind"]) -> Self:
        """`offered` holds, by name, the models that the user passed for what a file cannot keep."""
        return cls(**options | {"priors": Priors(**options["priors"])})

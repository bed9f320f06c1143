"""A model's draws, with all that follows from them alone."""

from collections.abc import Mapping
from functools import cached_property, reduce
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesfrag.inference.models.kind import MAIN, Analysis, ModelKind
from bayesfrag.inference.sampling.arrays import in_use
from bayesfrag.inference.sampling.diagnostics import Diagnostics
from bayesfrag.inference.sampling.graphs import find_writable_compile_folder, from_prior
from bayesfrag.inference.sampling.sampler import Settings, Trace
from bayesfrag.inference.scoring.criticism import PRIOR_REPLICATES


class Draws:
    """`traces` holds each part's draws, `demands` gives the curves, and `parameters` are those reported."""

    def __init__(
        self,
        specification: ModelKind,
        analysis: Analysis,
        settings: Settings,
        traces: Mapping[str, Trace],
        subject: str = "",
    ) -> None:
        self.specification, self.analysis, self.settings, self.traces = (
            specification,
            analysis,
            settings,
            traces,
        )
        self.source = f"the {specification.name} model" + f" of {subject}" * bool(subject)
        self.demands = analysis.demands({part: trace.posterior for part, trace in traces.items()})
        self.parameters, self.cautions = analysis.interpret(self.demands)
        self.diagnostics = reduce(Diagnostics.worst, (trace.diagnostics for trace in traces.values()))

    @cached_property
    def pymc_model(self) -> Any:
        find_writable_compile_folder()
        return self.analysis.pymc_model(self.specification.priors, self.demands)

    def by_chain(self, values: np.ndarray, dims: tuple[Any, ...] = (), coords: Any = None) -> xr.DataArray:
        """Labels an array whose first axis runs through all chains."""
        chains, draws = self.settings.chains, self.settings.draws
        labelled = xr.DataArray(
            values.reshape(chains, draws, *values.shape[1:]), coords, ("chain", "draw", *dims)
        )
        return labelled.assign_coords(chain=np.arange(chains), draw=np.arange(draws))

    @cached_property
    def posterior(self) -> xr.Dataset:
        """The variables of the PyMC model, and `parameters`."""
        parts = [_named(part, in_use(trace.posterior)) for part, trace in self.traces.items()]
        derived = {name: self.by_chain(v.values, v.dims[1:], v.coords) for name, v in self.parameters.items()}
        return xr.merge(parts, join="exact", compat="override").assign(derived)

    @cached_property
    def stats(self) -> xr.Dataset:
        """The sampler's, for every part."""
        return xr.merge(
            [_named(part, trace.stats) for part, trace in self.traces.items()],
            join="exact",
            compat="override",
        )

    def total(self, name: str) -> xr.DataArray:
        """The "log_prior" or the "total_log_likelihood" of all parts together."""
        return reduce(lambda a, b: a + b, (trace.stats[name] for trace in self.traces.values()))

    def prior_draws(self) -> xr.Dataset:
        """Of the main part's variables, as one chain."""
        model, like = self.pymc_model, in_use(self.traces[MAIN].posterior)
        names = [rv.name for rv in model.free_RVs if rv.name in like]
        values = from_prior([model[name] for name in names], PRIOR_REPLICATES)
        return xr.Dataset({name: (like[name].dims, v[None]) for name, v in zip(names, values, strict=True)})

    def summary(self, level: float) -> pd.DataFrame:
        rows = {}
        for name, values in self.parameters.items():
            for index in np.ndindex(values.shape[1:]):
                if values.dims[1:] == ("component", "other_component") and index[0] >= index[1]:
                    continue
                draws = values.values[:, *index]
                labels = ", ".join(
                    str(values[dim].values[i]) for dim, i in zip(values.dims[1:], index, strict=True)
                )
                rows[f"{name}[{labels}]" if labels else name] = [
                    draws.mean(),
                    draws.std(),
                    *np.quantile(draws, [(1 - level) / 2, (1 + level) / 2]),
                ]
        return pd.DataFrame.from_dict(
            rows, orient="index", columns=["mean", "sd", "lower", "upper"]
        ).rename_axis("parameter")


def _named(part: str, variables: xr.Dataset) -> xr.Dataset:
    """As PyMC names the variables of a model within another."""
    return (
        variables
        if part == MAIN
        else variables.rename({name: f"{part}::{name}" for name in variables.data_vars})
    )

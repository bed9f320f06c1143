"""A model's draws, with all that follows from them alone."""

from collections.abc import Mapping
from functools import cached_property, reduce
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesfrag.errors import InputError, hushed
from bayesfrag.inference.fits.parts import WIDENED, joined
from bayesfrag.inference.models.kind import DATA_LIKELIHOOD, MAIN, Analysis, ModelKind, Posteriors
from bayesfrag.inference.sampling.arrays import in_use
from bayesfrag.inference.sampling.diagnostics import Diagnostics
from bayesfrag.inference.sampling.graphs import find_writable_compile_folder, from_prior
from bayesfrag.inference.sampling.sampler import Settings, Trace
from bayesfrag.inference.scoring.criticism import PRIOR_REPLICATES
from bayesfrag.priors import Priors
from bayesfrag.streams import Streams, identity_of, streams_of


class Draws:
    """`traces` holds each part's draws as sampled, and `demands` scores them.

    `widened` holds those that make the curves, and `parameters` the summary of these. A file keeps both, and
    `streams` is then as it was.
    """

    def __init__(
        self,
        specification: ModelKind,
        analysis: Analysis,
        settings: Settings,
        traces: Mapping[str, Trace],
        subject: str = "",
        *,
        streams: Streams | None = None,
        widened: Posteriors | None = None,
    ) -> None:
        self.specification, self.analysis, self.settings = specification, analysis, settings
        self.traces, self._sampled = traces, {part: trace.posterior for part, trace in traces.items()}
        self.source = f"the {specification.name} model" + f" of {subject}" * bool(subject)
        self.identity = identity_of(self.total("total_log_likelihood").values)
        self.streams = streams or streams_of(self.identity)
        self.demands = analysis.demands(self._sampled)
        self.widened = widened or analysis.widen(self._sampled, self.demands, self.streams)
        self.parameters, self.cautions = analysis.interpret(self.widened)
        self.diagnostics = reduce(Diagnostics.worst, (trace.diagnostics for trace in traces.values()))

    @cached_property
    def pymc_model(self) -> Any:
        return users_model(self.analysis, self.specification.priors, self.demands)

    def by_chain(self, values: np.ndarray, dims: tuple[Any, ...] = (), coords: Any = None) -> xr.DataArray:
        """Labels an array whose first axis runs through all chains."""
        chains, draws = self.settings.chains, self.settings.draws
        labelled = xr.DataArray(
            values.reshape(chains, draws, *values.shape[1:]), coords, ("chain", "draw", *dims)
        )
        return labelled.assign_coords(chain=np.arange(chains), draw=np.arange(draws))

    @cached_property
    def as_sampled(self) -> xr.Dataset:
        """The variables of the PyMC model."""
        return joined(self._sampled)

    @cached_property
    def posterior(self) -> xr.Dataset:
        """The same as the curves have them, and `parameters`."""
        variables = joined(self.widened)[list(self.as_sampled.data_vars)]
        widened = not variables.equals(self.as_sampled)
        return self._with(variables, self.parameters).assign_attrs({WIDENED: int(widened)})

    @cached_property
    def sampled_posterior(self) -> xr.Dataset:
        """`as_sampled`, with the parameters that those draws give."""
        unwidened = {part: own.assign(self._sampled[part].data_vars) for part, own in self.widened.items()}
        with hushed():
            parameters = self.analysis.interpret(unwidened)[0]
        return self._with(self.as_sampled, parameters).assign_attrs({WIDENED: 0})

    def _with(self, variables: xr.Dataset, parameters: Mapping[str, xr.DataArray]) -> xr.Dataset:
        return variables.assign(
            {name: self.by_chain(own.values, own.dims[1:], own.coords) for name, own in parameters.items()}
        )

    @cached_property
    def further(self) -> xr.Dataset:
        """What else the curves take."""
        return joined(
            {part: own.drop_vars(self._sampled[part].data_vars) for part, own in self.widened.items()}
        )

    @cached_property
    def stats(self) -> xr.Dataset:
        """The sampler's, for every part. ArviZ reads `diverging` alone, so that holds those of all."""
        diverging = reduce(lambda a, b: a | b, (trace.stats["diverging"] for trace in self.traces.values()))
        return joined({part: trace.stats for part, trace in self.traces.items()}).assign(diverging=diverging)

    def total(self, name: str) -> xr.DataArray:
        """The "log_prior" or the "total_log_likelihood" of all parts together."""
        return reduce(lambda a, b: a + b, (trace.stats[name] for trace in self.traces.values()))

    def prior_draws(self) -> xr.Dataset:
        """Of the main part's variables, as one chain."""
        if self.settings.by_user:
            raise InputError(
                "The priors of draws that you sampled are not known. Use pm.sample_prior_predictive."
            )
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


def users_model(analysis: Analysis, priors: Priors, demands: Any = None) -> Any:
    """The analysis' PyMC model, which also records the likelihood that each draw gives the data."""
    find_writable_compile_folder()
    import pymc as pm

    with analysis.pymc_model(priors, demands) as model:
        data = model["data"]
        pm.Deterministic(DATA_LIKELIHOOD, pm.logp(data, model.rvs_to_values[data], warn_rvs=False).sum())
    return model

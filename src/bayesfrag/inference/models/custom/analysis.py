"""Responses prepared for the user's own demand model."""

import inspect
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from bayesfrag.errors import InputError, listing, note
from bayesfrag.inference.models.custom.density import CustomDensity
from bayesfrag.inference.models.custom.draws import CustomDraws
from bayesfrag.inference.models.kind import MAIN, Posteriors
from bayesfrag.inference.models.lognormal.analysis import NormalAnalysis
from bayesfrag.inference.prepare.runs import Runs
from bayesfrag.inference.sampling.arrays import flat
from bayesfrag.inference.sampling.graphs import find_writable_compile_folder, from_prior
from bayesfrag.inference.sampling.problem import Problem
from bayesfrag.numerics import evenly
from bayesfrag.priors import Priors
from bayesfrag.reliability.demands.scope import Condition
from bayesfrag.tuning import LEAST_SLOPE


class CustomAnalysis(NormalAnalysis):
    advice = "The model does not follow the runs there. Compare it with DemandModel('flexible')."
    legend = "They are those of its own function."

    def __init__(self, runs: Runs, function: Callable[..., Any], name: str, priors: Priors) -> None:
        super().__init__(runs, "linear", "constant")
        self._function, self._name, self._priors = function, name, priors
        self._groups = {c.name: c.values.tolist() for c in runs.design.covariates if c.grouped}
        if self.scope.ratio_states:
            raise InputError(
                "A CustomModel takes no per-run capacities. Fit demand over capacity as the demand."
            )
        try:
            inspect.signature(function).bind(0, **dict.fromkeys(self.scope.covariates))
        except TypeError:
            raise InputError(
                f"With these data, {name} must take the arguments "
                f"({listing(['log_im', *self.scope.covariates])})."
            ) from None
        self._check_pointwise()
        if self._completed.added_share:
            told = (
                f"In the {name} model, one share of all variances and covariances belongs to the "
                f"{self.unit_name}."
            )
            self.notes = [*self.notes, note(told)]

    def _inputs(self, x: np.ndarray, where: Condition | np.ndarray) -> list[np.ndarray]:
        inputs = [x + self.regression.design.centre]
        for name in self.scope.covariates:
            values = (
                self.data[name].values[where].tolist()
                if isinstance(where, np.ndarray)
                else [where[name]] * len(x)
            )
            groups = self._groups.get(name)
            inputs.append(
                np.array(list(map(groups.index, values)), np.int32) if groups else np.array(values, float)
            )
        return inputs

    def _complete(self, *, collapse: bool) -> Any:
        find_writable_compile_folder()
        from bayesfrag.inference.models.custom.model import complete

        grid = self.grid
        inputs = dict(
            zip(
                ["log_im", *self.scope.covariates],
                self._inputs(grid.x.ravel(), grid.rows.ravel()),
                strict=True,
            )
        )
        outcomes = self.outcomes if collapse else None
        return complete(
            self._function, inputs, self._groups, grid, self.regression.reused, outcomes, self._priors
        )

    @cached_property
    def _completed(self) -> Any:
        """Without collapse, which is sampled by itself."""
        return self._complete(collapse=False)

    @cached_property
    def _starts(self) -> list[np.ndarray]:
        """A draw of each reported variable from its prior."""
        return from_prior(self._completed.reported)

    def _check_pointwise(self) -> None:
        """Curves evaluate the function at other intensities, where a statistic of its inputs would differ."""
        runs, free = self.regression, self._starts[: len(self._completed.model.free_RVs)]
        inputs = self._inputs(runs.x, runs.rows)
        # One run at a time, at each end of each input. Any two runs could share the mean of all.
        ends = {int(pick(values)) for values in inputs for pick in (np.argmin, np.argmax)}
        try:
            every = self._completed.evaluate(*free, *inputs)
            same = all(
                np.allclose(of_all[[run]] if len(of_all) > 1 else of_all, alone, equal_nan=True)
                for run in ends
                for of_all, alone in zip(
                    every, self._completed.evaluate(*free, *(v[[run, run]] for v in inputs)), strict=True
                )
            )
        except (ValueError, IndexError, AssertionError):
            same = False
        if not same:
            raise InputError(
                f"What {self._name} returns for one run depends on the others, as it would "
                "with log_im.mean() or a variable for each run. Use fixed numbers, such as "
                "log_im.get_value().mean()."
            )

    def pymc_model(self, priors: Priors, demands: Any = None) -> Any:
        return self._complete(collapse=True).model

    def main_problem(self, priors: Priors, rows: np.ndarray) -> Problem:
        model, variables = self._completed.model, {}
        coords: dict[str, Any] = {}
        for variable, start in zip(self._completed.reported, self._starts, strict=True):
            named = model.named_vars_to_dims.get(variable.name, [None] * start.ndim)
            dims = variables[variable.name] = tuple(
                dim or f"{variable.name}_dim_{i}" for i, dim in enumerate(named)
            )
            coords |= {
                dim: model.coords.get(dim) or range(size) for dim, size in zip(dims, start.shape, strict=True)
            }
        kept = np.isin(np.arange(self.units.max() + 1), self.units[rows])
        return Problem(
            f"custom {id(self)}",
            lambda _: CustomDensity(self._completed, variables, self.grid, kept, self.regression.reused),
            coords,
            {"kept": kept},
        )

    def demands(self, posteriors: Posteriors) -> CustomDraws:
        names, posterior = [rv.name for rv in self._completed.model.free_RVs], posteriors[MAIN]
        if any(
            name not in posterior or posterior[name].shape[2:] != start.shape
            for name, start in zip(names, self._starts, strict=False)
        ):
            raise self._changed()
        return CustomDraws(
            self.regression,
            posterior,
            self._completed.evaluate,
            names,
            self._inputs,
            self.collapse_draws(posteriors),
        )

    def confirm(self, demands: CustomDraws, log_likelihood: np.ndarray) -> None:
        draws, units = evenly(demands.size, 5), np.arange(self.units.max() + 1)
        if not np.allclose(
            self.log_likelihood(demands, units, draws).sum(axis=(0, 2)), log_likelihood[draws], atol=1e-3
        ):
            raise self._changed()

    def _changed(self) -> InputError:
        return InputError(f"The function of '{self._name}' is not the one that was fitted. Fit it again.")

    def also_reported(self) -> list[str]:
        return [variable.name for variable in self._completed.reported[len(self._completed.model.free_RVs) :]]

    def interpret(self, widened: Posteriors) -> tuple[dict[str, xr.DataArray], list[str]]:
        demands, parameters, notes = self.demands(widened), {}, []
        for variable in self._completed.reported:
            like = demands.posterior[variable.name].isel(chain=0, draw=0, drop=True)
            parameters[variable.name] = xr.DataArray(
                flat(demands.posterior, variable.name), like.coords, ("sample", *like.dims)
            )
        condition = {name: values[0] for name, values in self.scope.covariates.items()}
        mean = np.median(demands.at(evenly(demands.size, 100), demands.nodes, condition)[0], axis=0)
        falling = (np.diff(mean, axis=0) < LEAST_SLOPE * np.diff(demands.nodes)[:, None]).any(axis=0)
        if falling.any():
            told = (
                f"In the {self._name} model, the mean of "
                f"{listing(np.array(self.scope.components)[falling])} does not rise everywhere. The curves "
                "are made to rise there."
            )
            notes.append(note(told))
        if "cluster_shift" in widened[MAIN]:
            told = f"The parameters of the {self._name} model leave out the groups that cut across its "
            notes.append(note(f"{told}{self.unit_name}s. The curves allow for them, by `cluster_shift`."))
        return parameters | self.collapse_parameters(demands), notes

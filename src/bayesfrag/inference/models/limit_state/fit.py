"""Learning the limit state from observed system damage, and comparing its possible forms."""

import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from scipy.special import ndtri

from bayesfrag.capacity import Capacities
from bayesfrag.data.storage import notes_of
from bayesfrag.errors import InputError, caution, count, listing, note
from bayesfrag.inference.sampling.arrays import flat
from bayesfrag.inference.sampling.diagnostics import Diagnostics
from bayesfrag.inference.sampling.graphs import GraphDensity, find_writable_compile_folder
from bayesfrag.inference.sampling.problem import Problem
from bayesfrag.inference.sampling.sampler import Settings, Trace, sample
from bayesfrag.inference.scoring.leave_out import cross_validate, elpd_data
from bayesfrag.inference.scoring.weights import comparison_table, verdict
from bayesfrag.interaction import Interaction
from bayesfrag.reliability.integrals.system import system_probability
from bayesfrag.reliability.limit_state import LimitState
from bayesfrag.streams import identity_of

_LEAST_PROBABILITY = 1e-12  # the integrators resolve no less
_POINTS = 16  # a fixed number keeps the likelihood smooth where it is integrated by sampling


@dataclass(frozen=True, eq=False, kw_only=True)
class LimitStateFit(LimitState):
    """Pass it to `fragility()` in place of the capacities, and its draws flow into the bands."""

    observations: xr.Dataset
    diagnostics: Diagnostics | None
    settings: Settings

    @property
    def learned_from(self) -> str:
        """Equal for the same specimens, in any order and unit."""
        spreads = np.sort(np.log(self.observations.demand.values).std(axis=0))
        return identity_of(np.sort(self.observations.level.values), [f"{sd:.3f}" for sd in spreads])

    @property
    def model(self) -> Any:
        """The `pm.Model`."""
        return _pymc_model(self, self.observations)

    def summary(self, level: float = 0.9) -> pd.DataFrame:
        """Prior and posterior of each unknown. `width_ratio` is 1 if the observations taught nothing."""
        rows, tails = {}, np.array([(1 - level) / 2, 0.5, (1 + level) / 2])
        if self.posterior is not None:
            unknowns = [
                (f"N[{name}]", prior.median, prior.dispersion)
                for name, prior in self.unknown_exponents.items()
            ]
            unknowns += [(f"capacity_factor[{name}]", 1.0, sd) for name, sd in self.uncertain_medians.items()]
            logs = np.hstack(
                [np.log(flat(self.posterior, "exponent")), flat(self.posterior, "log_capacity_factor")]
            )
            for (name, median, sd), draws in zip(unknowns, logs.T, strict=True):
                rows[name] = [
                    *median * np.exp(sd * ndtri(tails)),
                    *np.exp(np.quantile(draws, tails)),
                    draws.std() / sd,
                ]
        columns = ["prior_lower", "prior_median", "prior_upper", "lower", "median", "upper", "width_ratio"]
        return pd.DataFrame.from_dict(rows, orient="index", columns=columns).rename_axis("parameter")

    @cached_property
    def comparison(self) -> pd.DataFrame:
        """ArviZ's comparison of limit-state forms on these observations, with a `verdict` in its attrs.

        "N = 1" and "N = 2" set the unknown exponents to that value; or all of them, if none is unknown.
        """
        given = self.system.exponents if self.system else dict.fromkeys(self.capacities, 1.0)
        varied = self.unknown_exponents or given
        forms = {f"N = {n}": Interaction(**given | dict.fromkeys(varied, n)) for n in (1, 2)} | {
            "series": None
        }
        if self.system and all(form is None or form.exponents != given for form in forms.values()):
            forms["inferred N" if self.unknown_exponents else "given N"] = self.system
        scores, notes, shorter = {}, [], replace(self.settings, chains=2)
        for name, form in forms.items():
            candidate = replace(self, system=form)
            posterior = (
                self.posterior
                if form is self.system
                else getattr(_sample(candidate, self.observations, shorter), "posterior", None)
            )
            scores[name], told = _loo(
                candidate, posterior, self.observations, self.settings, f"the limit state '{name}'"
            )
            notes += told
        table = comparison_table(scores)
        table.attrs = {"verdict": verdict(table), "notes": notes}
        return table


def fit_limit_state(
    observations: xr.Dataset,
    capacities: Capacities,
    *,
    system: Interaction | None = None,
    capacity_correlation: ArrayLike = 0.0,
    draws: int = 500,
    tune: int = 200,
    chains: int = 4,
    random_seed: int = 0,
    progressbar: bool = True,
) -> LimitStateFit:
    """Infer each `Exponent` in `system`, and each capacity that has a `median_uncertainty`.

    `observations` come from `read_observations`. Each is a specimen with capacities of its own, scattered
    about the medians, so at least one capacity needs a dispersion.

    >>> learnt = fit_limit_state(seen, capacities, system=Interaction(column=1, bearing=Exponent()))
    >>> fitted.fragility(learnt)
    """
    if not isinstance(observations, xr.Dataset) or observations.attrs.get("kind") != "observations":
        raise InputError("fit_limit_state takes the result of read_observations.")
    limit_state = LimitState.of(
        capacities, system, capacity_correlation, json.loads(observations.attrs["states"])
    )
    if lacking := [name for name in limit_state.capacities if name not in observations.component]:
        raise InputError(
            f"{observations.attrs['source']} gives no demand for {listing(lacking)}. Every component needs "
            "one."
        )
    if any(capacity.per_run for capacity in limit_state.capacities.values()):
        raise InputError(
            "Observed damage cannot be combined with per-run capacities. Give the capacities as numbers."
        )
    for state in limit_state.states:
        if not any(
            limit_state.capacities[name].dispersion_of(own)
            for name, own in limit_state.members(state).items()
        ):
            raise InputError(
                f"With no scatter in any capacity for '{state}', one observation could rule out every N. "
                "Give the capacities a `dispersion`."
            )
    settings = Settings(draws, tune, chains, random_seed, progressbar)
    samples = _sample(limit_state, observations, settings)
    posterior, diagnostics = (samples.posterior, samples.diagnostics) if samples else (None, None)
    notes = notes_of(observations) + (
        diagnostics.notes("the limit state's posterior", chains) if diagnostics else []
    )
    fields: dict[str, Any] = vars(limit_state) | {"posterior": posterior, "notes": notes}
    fit = LimitStateFit(**fields, observations=observations, diagnostics=diagnostics, settings=settings)

    size = count(observations.sizes["run"], "observation")
    for name, row in fit.summary().iterrows():
        told = (
            f"{name} went from {row.prior_median:.2f} ({row.prior_lower:.2f}–{row.prior_upper:.2f}) to "
            f"{row['median']:.2f} ({row.lower:.2f}–{row.upper:.2f}) with {size}; its 90% interval is "
            f"{row.width_ratio:.0%} as wide in logarithm."
        )
        notes.append(
            caution(f"The observations say little about {name}, which is still mostly its prior. {told}")
            if row.width_ratio > 0.8
            else note(told)
        )
    chances = np.exp(_pointwise(limit_state, posterior, observations, most=200)).mean(axis=0)
    if (odd := chances < 1e-4).any():
        notes.append(
            caution(
                f"{observations.attrs['source']}: the damage in rows {listing(observations.run.values[odd])} "
                "is all but impossible with these capacities. Check the rows, the units and the dispersions."
            )
        )
    return fit


def _log_likelihood(
    limit_state: LimitState, observations: xr.Dataset
) -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
    """P(state reached) − P(next state reached), as a function of draws of exponents and log factors."""
    level = observations.level.values
    same_scatter = not any(isinstance(c.dispersion, Mapping) for c in limit_state.capacities.values())
    steps = []
    for number, state in enumerate(limit_state.states, 1):
        members = limit_state.members(state)
        # Worse states matter to an observation only where changing scatter can make them cross.
        rows = (level <= number) & ((level >= number - 1) | (not same_scatter))
        if rows.any():
            steps.append(
                (
                    number,
                    members,
                    rows,
                    np.log(observations.demand.sel(component=list(members)).values[rows])[None],
                )
            )

    def evaluate(exponents: np.ndarray, factors: np.ndarray) -> np.ndarray:
        resistance = limit_state.resistance(exponents, factors)
        reached = np.zeros((len(factors), len(level), len(limit_state.states) + 2))
        reached[..., 0] = 1
        for number, members, rows, log_demand in steps:
            capacity, cov, powers = limit_state.of_members(members, resistance)
            reached[:, rows, number] = system_probability(
                log_demand - capacity[:, None],
                cov,
                None if powers is None else powers[:, None],
                most_points=_POINTS,
            )
        reached = np.maximum.accumulate(reached[..., ::-1], axis=-1)[..., ::-1]
        each = np.arange(len(level))
        return np.asarray(np.log(reached[:, each, level] - reached[:, each, level + 1] + _LEAST_PROBABILITY))

    return evaluate


def _pymc_model(limit_state: LimitState, observations: xr.Dataset) -> Any:
    if not (limit_state.unknown_exponents or limit_state.uncertain_medians):
        raise InputError("This limit state has no unknowns, so there is no model to sample.")
    find_writable_compile_folder()
    from bayesfrag.inference.models.limit_state.model import build

    return build(limit_state, _log_likelihood(limit_state, observations))


def _sample(limit_state: LimitState, observations: xr.Dataset, settings: Settings) -> Trace | None:
    if not (limit_state.unknown_exponents or limit_state.uncertain_medians):
        return None
    model = _pymc_model(limit_state, observations)
    problem = Problem("limit state", lambda _: GraphDensity(model), model.coords, {})
    samples = sample(problem, settings, "the limit state")
    return replace(samples, posterior=with_both_unknowns(samples.posterior), known=samples.diagnostics)


def with_both_unknowns(posterior: xr.Dataset) -> xr.Dataset:
    """With an empty variable for the exponents, or the capacities' factors, if those were all known."""
    empty = np.empty((posterior.sizes["chain"], posterior.sizes["draw"], 0))
    dims = {"exponent": "exponent_of", "log_capacity_factor": "capacity_of"}
    return posterior.assign(
        {name: (("chain", "draw", dim), empty) for name, dim in dims.items() if name not in posterior}
    )


def _pointwise(
    limit_state: LimitState, posterior: xr.Dataset | None, observations: xr.Dataset, most: int | None = None
) -> np.ndarray:
    draws = (
        np.empty((2, 1, 0))
        if posterior is None
        else [flat(posterior, name)[:most] for name in ("exponent", "log_capacity_factor")]
    )
    return _log_likelihood(limit_state, observations)(*draws)


def _loo(
    limit_state: LimitState,
    posterior: xr.Dataset | None,
    observations: xr.Dataset,
    settings: Settings,
    subject: str,
) -> tuple[Any, list[str]]:
    values = _pointwise(limit_state, posterior, observations)
    if posterior is None:
        # With nothing fitted, leaving an observation out changes nothing.
        return elpd_data(values[0], np.zeros(values.shape[1]), 0.0, 1, 0.7), []

    def refit(left_out: np.ndarray, _: int) -> np.ndarray:
        samples = _sample(limit_state, observations.drop_isel(run=left_out), replace(settings, chains=2))
        return _pointwise(
            limit_state, samples.posterior if samples else None, observations.isel(run=left_out)
        )[None]

    return cross_validate(iter([values[None]]), refit, subject, "observation")

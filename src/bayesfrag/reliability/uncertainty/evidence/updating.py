"""From a table of inspected bridges to the updated curves, and whether the two agree."""

import json
from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import betainc

from bayesfrag.damage_states import SYSTEM
from bayesfrag.data.columns import covariates_of, groupings
from bayesfrag.data.measures import standard_name
from bayesfrag.data.storage import notes_of
from bayesfrag.errors import InputError, caution, count, listing, note
from bayesfrag.progress import if_slow
from bayesfrag.reliability.demands.scope import Condition, Scope
from bayesfrag.reliability.integrals.probit_table import even_nodes
from bayesfrag.reliability.uncertainty.adjusted import Adjusted, placed_back
from bayesfrag.reliability.uncertainty.evidence.inspections import Inspections
from bayesfrag.reliability.uncertainty.evidence.particles import Particles, after_evidence
from bayesfrag.tuning import EVENT_SHARE, FALSE_ALARMS_OF_EVIDENCE
from bayesfrag.units import size_in_g

_MOST_VALUES, _MOST_CONDITIONS = 7, 30


def with_evidence(
    curves: Adjusted,
    evidence: xr.Dataset,
    grid: Mapping[str, Sequence[Any]],
    event_share: float | None,
    level: float,
    seed: int,
    progressbar: bool,
) -> tuple[Adjusted, pd.DataFrame, list[str]]:
    """The updated curves; how many bridges reached each state, and were expected to; and the notes.

    `grid` has the covariates' values at which the curves are asked for.
    """
    states = curves.states(SYSTEM)
    if not isinstance(evidence, xr.Dataset) or evidence.attrs.get("kind") != "survey":
        raise InputError("`evidence` takes the result of read_survey.")
    source = evidence.attrs["source"]
    if json.loads(evidence.attrs["states"]) != states:
        raise InputError(f"{source} must be read with the curves' states, in their order: {listing(states)}.")
    conditions, shares, of_covariates = _conditions(curves, evidence, grid)
    error, event, share, of_errors = _errors(evidence, event_share)
    counts = evidence["count"].values
    inspections = Inspections.of(
        _log_intensities(evidence, curves.scope), counts, error, event, share, shares
    )

    with if_slow("Updating with the evidence", show=progressbar):
        candidates = _Candidates(curves, conditions, inspections.grid)
        placings = np.hstack([own for by_state in candidates.placings for own in by_state])
        particles = after_evidence(
            placings,
            lambda own: inspections.log_likelihood(candidates.probits(own)),
            np.random.default_rng(seed),
        )
        before, after = (inspections.expected(candidates.probits(own)) for own in (None, particles))
    observed = counts[:, ::-1].sum(axis=0).cumsum()[-2::-1]
    table = _agreement(states, observed, len(counts), before, after[0].mean(axis=1), level)
    notes = [*notes_of(evidence), *of_covariates, *of_errors]
    if particles.summary.size:
        told = (
            f"The curves are updated with {count(len(counts), 'inspected bridge')}, taken to be like this "
            "one."
        )
        notes.append(note(told))
    else:
        notes.append(
            caution("These curves have no uncertainty, so no evidence can move them. Set `model_error`.")
        )
    return curves.updated(particles), table, notes + _contradiction(table, bool(curves.unknowns.model_error))


class _Candidates:
    """The system's curves at the inspected bridges, for any particles."""

    def __init__(self, curves: Adjusted, conditions: Sequence[Condition], grid: np.ndarray) -> None:
        members = [curves.members(SYSTEM, state) for state in curves.states(SYSTEM)]
        self._grid, self._nodes = grid, even_nodes(np.log(curves.scope.im_range))[0]
        self.placings = [[curves.placing(own, condition) for own in members] for condition in conditions]
        self._tables = [
            [curves.tables(own, condition)[0].probits for own in members] for condition in conditions
        ]

    def probits(self, particles: Particles | None) -> np.ndarray:
        """(condition, state, draw, point). None stands for the draws before the evidence."""
        size, nodes = len(self.placings[0][0]), self._nodes
        rows = particles.ancestors if particles else np.arange(size)
        found = np.empty((len(self.placings), len(self.placings[0]), size, len(self._grid)))
        for condition, state in np.ndindex(found.shape[:2]):
            before, table = self.placings[condition][state], self._tables[condition][state].ravel()
            log_im = placed_back(self._grid, before[rows], particles.moved(before) if particles else before)
            place = np.interp(log_im, nodes, np.arange(len(nodes))).clip(max=len(nodes) - 1.000001)
            below = place.astype(int)
            start = below + len(nodes) * rows[:, None]
            found[condition, state] = table[start] + (place - below) * (table[start + 1] - table[start])
        return found


def _log_intensities(evidence: xr.Dataset, scope: Scope) -> np.ndarray:
    source, name, unit = evidence.attrs["source"], evidence.im.attrs["long_name"], evidence.im.attrs["units"]
    theirs, ours = standard_name(name), standard_name(scope.im_name)
    if theirs and ours and theirs != ours:
        raise InputError(
            f"{source} gives {name}, but the curves are in {scope.im_name}. Give that at each bridge."
        )
    own, common = (1.0, 1.0) if unit == scope.im_unit else (size_in_g(unit), size_in_g(scope.im_unit))
    if own is None or common is None:
        raise InputError(f"{source} is in {unit}, but the curves are in {scope.im_unit}. Set its `im_unit`.")
    return np.asarray(np.log(evidence.im.values * own / common))


def _errors(
    evidence: xr.Dataset, event_share: float | None
) -> tuple[np.ndarray, np.ndarray, float, list[str]]:
    """Each bridge's error in ln IM and its earthquake; and the earthquake's share of that variance."""
    size, events = evidence.sizes["run"], groupings(evidence).get("earthquake")
    if event_share is not None and not 0 <= event_share <= 1:
        raise InputError(f"`event_share` is a share of the variance, from 0 to 1, not {event_share}.")
    if "im_sd" not in evidence:
        told = "The shaking at the inspected bridges is taken as exact. If it comes from a map, give `im_sd`."
        return np.zeros(size), np.zeros(size, dtype=int), 0.0, [note(told)]
    if events is None:
        told = "The errors in the inspected bridges' shaking are taken as independent"
        notes = [caution(f"{told}. If they share an earthquake, the bands are too narrow: name `event`.")]
        return evidence.im_sd.values, np.zeros(size, dtype=int), 0.0, notes
    share = EVENT_SHARE if event_share is None else event_share
    told = (
        f"{share:.0%} of the variance of the error in shaking is taken to be the earthquake's "
        "(`event_share`)."
    )
    return evidence.im_sd.values, np.unique(events, return_inverse=True)[1], share, [note(told)]


def _conditions(
    curves: Adjusted, evidence: xr.Dataset, grid: Mapping[str, Sequence[Any]]
) -> tuple[list[Condition], np.ndarray, list[str]]:
    """The covariates at which curves are needed, and each bridge's share (bridge, condition) of each."""
    scope, size = curves.scope, evidence.sizes["run"]
    notes: list[str] = []
    values: dict[str, list[Any]] = {}
    shares = np.ones((size, 1))
    for name in scope.covariates:
        if name in covariates_of(evidence):
            values[name], own = _stated(evidence, name, scope, notes)
        elif name in curves.unknowns.covariates:
            values[name], own = (
                curves.unknowns.covariates[name].nodes,
                curves.unknowns.covariates[name].weights.mean(axis=0)[None],
            )
            notes.append(
                note(f"Each inspected bridge is taken to have a {name} of its own, as unknown as this one's.")
            )
        elif len(grid[name]) == 1:
            values[name], own = list(grid[name]), np.ones((1, 1))
            notes.append(note(f"The inspected bridges are taken to have {name} = {grid[name][0]}."))
        else:
            raise InputError(
                f"{evidence.attrs['source']} does not give each bridge's '{name}'. Add it as a covariate, or "
                "give its distribution as `unknown`."
            )
        shares = (shares[:, :, None] * own[:, None, :]).reshape(size, -1)
    conditions = [dict(zip(values, each, strict=True)) for each in product(*values.values())]
    if len(used := np.flatnonzero(shares.any(axis=0))) > _MOST_CONDITIONS:
        raise InputError(
            f"The inspected bridges have {len(used)} combinations of covariates, and {_MOST_CONDITIONS} is "
            "the limit. Round their values."
        )
    return [conditions[place] for place in used], shares[:, used], notes


def _stated(evidence: xr.Dataset, name: str, scope: Scope, notes: list[str]) -> tuple[list[Any], np.ndarray]:
    column = evidence[name].values
    grouped, seen = name in scope.categorical, scope.covariates[name]
    if odd := [
        value for value in column.tolist() if (value not in seen if grouped else isinstance(value, str))
    ]:
        row = evidence.run.values[column == odd[0]][0]
        raise InputError(
            f"{evidence.attrs['source']}, row {row}, column '{name}': the model has no '{odd[0]}'. It has: "
            f"{listing(seen, 20)}."
        )
    values, place = np.unique(column, return_inverse=True)
    if not grouped and len(values) > _MOST_VALUES:
        values = np.linspace(values[0], values[-1], _MOST_VALUES)
        place = np.abs(column[:, None] - values).argmin(axis=1)
        notes.append(
            note(f"The inspected bridges' {name} is rounded to the nearest of {_MOST_VALUES} values.")
        )
    return values.tolist(), np.eye(len(values))[place]


def _agreement(
    states: Sequence[str],
    observed: np.ndarray,
    bridges: int,
    before: tuple[np.ndarray, np.ndarray],
    after: np.ndarray,
    level: float,
) -> pd.DataFrame:
    """`p_value` is twice the chance, before the evidence, of a count so far out on its side."""
    mean, variance = before
    # A binomial with that mean and variance stands for the sum of unequal chances.
    chance = np.clip(1 - variance / np.maximum(mean, 1e-300), 1e-12, 1 - 1e-12)
    trials, found = np.maximum(mean / chance, 1e-9), observed[:, None]
    at_least = np.where(
        found > 0, betainc(np.maximum(found, 1), np.maximum(trials - found + 1, 1e-9), chance), 1
    )
    at_most = np.where(found < bridges, betainc(np.maximum(trials - found, 1e-9), found + 1, 1 - chance), 1)
    p_value = np.minimum(1, 2 * np.minimum(at_least.mean(axis=1), at_most.mean(axis=1)))
    lower, upper = np.quantile(mean, [(1 - level) / 2, (1 + level) / 2], axis=1)
    columns = {"state": states, "bridges": bridges, "reached": observed, "expected": mean.mean(axis=1)}
    table = pd.DataFrame(
        columns | {"lower": lower, "upper": upper, "expected_after": after, "p_value": p_value}
    )
    return table.assign(contradicts=table.p_value < FALSE_ALARMS_OF_EVIDENCE / len(states))


def _contradiction(table: pd.DataFrame, has_model_error: bool) -> list[str]:
    if (odd := table[table.contradicts]).empty:
        return []
    found = "; ".join(
        f"{row.reached} reached {row.state}, where {row.expected:.3g} were expected"
        for row in odd.itertuples()
    )
    advice = "raise `model_error`" if has_model_error else "allow for `model_error`"
    return [
        caution(
            f"The evidence contradicts the model. Of {table.bridges[0]} bridges, {found}. The updated curves "
            "are then a poor compromise. Check that undamaged bridges are in the table and that the states "
            f"mean the same; then mend the model, or {advice}."
        )
    ]

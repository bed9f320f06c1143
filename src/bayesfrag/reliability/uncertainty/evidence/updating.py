"""From a table of inspected bridges to the updated curves."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesfrag.damage_states import SYSTEM
from bayesfrag.data.columns import groupings
from bayesfrag.data.measures import standard_name
from bayesfrag.data.storage import notes_of
from bayesfrag.errors import InputError, caution, count, listing, note
from bayesfrag.progress import if_slow
from bayesfrag.reliability.curves.exceedance import Exceedance
from bayesfrag.reliability.demands.scope import Scope
from bayesfrag.reliability.sources.table import Kind
from bayesfrag.reliability.uncertainty.adjusted import Adjusted
from bayesfrag.reliability.uncertainty.evidence.agreement import agreement, contradiction
from bayesfrag.reliability.uncertainty.evidence.covariates import conditions_of, usable
from bayesfrag.reliability.uncertainty.evidence.forecasts import Forecasts
from bayesfrag.reliability.uncertainty.evidence.inspections import Inspections
from bayesfrag.streams import Streams, identity_of
from bayesfrag.tuning import EVENT_SHARE
from bayesfrag.units import size_in_g


def with_evidence(
    curves: Exceedance,
    evidence: xr.Dataset,
    *,
    fitted: Scope,
    grid: Mapping[str, Sequence[Any]],
    event_share: float | None,
    level: float,
    streams: Streams,
    progressbar: bool,
) -> tuple[Adjusted, pd.DataFrame, list[str]]:
    """The updated curves; how many bridges reached each state, and were expected to; and the notes.

    `fitted` has all the fit's covariates, and `grid` the values at which the curves are asked for.
    """
    states = curves.states(SYSTEM)
    if not isinstance(evidence, xr.Dataset) or evidence.attrs.get("kind") != "survey":
        raise InputError("`evidence` takes the result of read_survey.")
    source, identity = evidence.attrs["source"], inspections_identity(evidence)
    if json.loads(evidence.attrs["states"]) != states:
        raise InputError(f"{source} must be read with the curves' states, in their order: {listing(states)}.")
    evidence, of_cells = usable(evidence, fitted)
    conditions, shares, of_covariates = conditions_of(evidence, fitted, curves.prior, grid)
    error, event, share, of_errors = _errors(evidence, event_share)
    counts = evidence["count"].values
    inspections = Inspections.of(
        _log_intensities(evidence, curves.scope), counts, error, event, share, shares
    )

    with if_slow("Updating with the evidence", show=progressbar):
        forecasts = Forecasts(curves, fitted, conditions, inspections)
        update = forecasts.updated(streams("evidence"))
        before, after = forecasts.expected(forecasts.prior), forecasts.expected(update)
    observed = counts[:, ::-1].sum(axis=0).cumsum()[-2::-1]
    table = agreement(states, observed, len(counts), before, after[0].mean(axis=1), level)
    notes = [*notes_of(evidence), *of_cells, *of_covariates, *of_errors]
    if not forecasts.certain:
        bridges = count(len(counts), "inspected bridge")
        notes.append(note(f"The curves are updated with {bridges}, taken to be like this one."))
    else:
        notes.append(
            caution("These curves have no uncertainty, so no evidence can move them. Set `model_error`.")
        )
    notes += contradiction(table, curves.prior.find(Kind.MODEL_ERROR) is not None)
    return Adjusted.updating(curves, replace(update, inspections=identity, notes=notes)), table, notes


def inspections_identity(evidence: xr.Dataset) -> str:
    """Equal for the same bridges with the same damage, in any order and unit."""
    log_im, damage = np.log(evidence.im.values), evidence["count"].values.argmax(axis=1)
    return identity_of(damage[np.lexsort((damage, log_im))], f"{np.std(log_im):.3f}")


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

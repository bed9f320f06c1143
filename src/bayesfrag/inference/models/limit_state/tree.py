"""A fitted limit state in a results file, so that a study need not sample it again."""

import json
from dataclasses import asdict
from typing import Any

import xarray as xr
from numpy.typing import ArrayLike

from bayesfrag.capacity import Capacities
from bayesfrag.data.storage import to_json
from bayesfrag.inference.models.limit_state.fit import LimitStateFit, with_both_unknowns
from bayesfrag.inference.sampling.arrays import in_use
from bayesfrag.inference.sampling.diagnostics import Diagnostics
from bayesfrag.inference.sampling.sampler import Settings
from bayesfrag.inference.scoring.weights import table_from_csv
from bayesfrag.interaction import Interaction
from bayesfrag.reliability.limit_state import LimitState


def to_group(fit: LimitStateFit) -> xr.Dataset:
    """The draws, if anything was unknown, with the rest of the fit as attributes."""
    described = {
        "notes": fit.notes,
        "diagnostics": fit.diagnostics and asdict(fit.diagnostics),
        "sampling": asdict(fit.settings),
        "comparison": [fit.comparison.to_csv(), fit.comparison.attrs],
    }
    draws = xr.Dataset() if fit.posterior is None else in_use(fit.posterior)
    return draws.assign_attrs({key: to_json(value) for key, value in described.items()})


def from_tree(
    tree: xr.DataTree,
    observations: xr.Dataset,
    capacities: Capacities,
    system: Interaction | None,
    correlation: ArrayLike,
) -> LimitStateFit:
    """The caller vouches that the other arguments are those it was fitted with."""
    group = tree.children["limit_state"].to_dataset(inherit=False)
    stored = {key: json.loads(group.attrs[key]) for key in ("notes", "diagnostics", "sampling", "comparison")}
    fields: dict[str, Any] = vars(
        LimitState.of(capacities, system, correlation, json.loads(observations.attrs["states"]))
    )
    fields |= {"posterior": with_both_unknowns(group) if group.data_vars else None, "notes": stored["notes"]}
    fit = LimitStateFit(
        **fields,
        observations=observations,
        diagnostics=stored["diagnostics"] and Diagnostics(**stored["diagnostics"]),
        settings=Settings(**stored["sampling"]),
    )
    text, attrs = stored["comparison"]
    table = table_from_csv(text)
    table.attrs = attrs
    vars(fit)["comparison"] = table
    return fit

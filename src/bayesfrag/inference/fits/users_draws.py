"""Draws that the user sampled from one of our PyMC models, edited or not, checked and made into traces."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from bayesfrag.errors import InputError, caution, listing
from bayesfrag.inference.fits.parts import AS_SAMPLED, WIDENED, split_name
from bayesfrag.inference.models.kind import DATA_LIKELIHOOD, MAIN, Analysis
from bayesfrag.inference.sampling.graphs import values_at
from bayesfrag.inference.sampling.sampler import Trace
from bayesfrag.numerics import evenly

_FEWEST, _CHECKED, _AT_ONCE = 50, 5, 5_000_000
_REMEDY = "Sample the model that build(data) returns for this model and these data."


def traces_from(idata: Any, analysis: Analysis, model: Any) -> tuple[dict[str, Trace], list[str]]:
    """With any warnings. `model` is the unedited PyMC model."""
    groups = _groups(idata)
    posterior = _with_two_chains(groups["posterior"])
    # What `pm.do` has fixed is among the constants.
    constants = groups.get("constant_data", xr.Dataset())
    wanted = [variable.name for variable in model.free_RVs]
    if missing := [name for name in wanted if name not in posterior and name not in constants]:
        raise InputError(f"`idata` has no draws of {listing(missing)}. {_REMEDY}")
    own = xr.Dataset(
        {
            variable.name: _aligned(given[variable.name], posterior, model)
            for variable in (*model.free_RVs, *model.deterministics)
            for given in [posterior if variable.name in posterior else constants]
            if variable.name in given
        }
    )
    # A fit's own summary allows for more doubt beyond the data than the PyMC model's, so it may differ.
    ours = WIDENED in posterior.attrs
    notes = _check_against(model, own[[n for n in own if not ours or n in (*wanted, DATA_LIKELIHOOD)]])

    variables: dict[str, dict[str, xr.DataArray]] = {}
    for name in [*wanted, *analysis.also_reported()]:
        if name not in own:
            raise InputError(f"`idata` has no draws of {name}. Keep all the variables when you sample.")
        part, short = split_name(name)
        variables.setdefault(part, {})[short] = own[name]
    posteriors = {part: xr.Dataset(found) for part, found in variables.items()}
    stats = _stats(groups.get("sample_stats"), groups["posterior"], own)
    total = _total_log_likelihood(analysis, posteriors).reshape(stats.diverging.shape)
    # The sampler ran on all parts at once, so what it says of them stands with the main one.
    of_main = stats.assign(total_log_likelihood=(stats.diverging.dims, total))
    of_others = xr.zeros_like(of_main[["diverging", "total_log_likelihood"]])
    return {
        part: Trace(own, of_main if part == MAIN else of_others) for part, own in posteriors.items()
    }, notes


def _groups(idata: Any) -> dict[str, xr.Dataset]:
    if isinstance(idata, xr.DataTree):
        groups = {name: node.to_dataset() for name, node in idata.children.items()}
        groups = groups or {"posterior": idata.to_dataset()}
    else:
        groups = {"posterior": idata} if isinstance(idata, xr.Dataset) else {}
    if AS_SAMPLED in groups:
        groups["posterior"] = groups[AS_SAMPLED]
    if not {"chain", "draw"} <= set(groups.get("posterior", xr.Dataset()).dims):
        raise InputError("`idata` takes what pm.sample returns: a `posterior` group, by chain and draw.")
    if groups["posterior"].attrs.get(WIDENED):
        raise InputError(
            "These draws were already widened for the curves, and would be widened twice. Pass `fit.idata` "
            "or `fit.sampled`, not `fit.posterior`."
        )
    scored = groups.get("log_likelihood", xr.Dataset()).get("data")
    if DATA_LIKELIHOOD not in groups["posterior"] and scored is not None and "unit" in scored.dims:
        groups["posterior"] = groups["posterior"].assign({DATA_LIKELIHOOD: scored.sum("unit")})
    if (size := groups["posterior"].sizes["chain"] * groups["posterior"].sizes["draw"]) < _FEWEST or (
        groups["posterior"].sizes["draw"] < _FEWEST / 2
    ):
        raise InputError(
            f"`idata` has only {size} draws. Give {_FEWEST} or more, and {_FEWEST // 2} a chain."
        )
    return groups


def _with_two_chains(group: xr.Dataset) -> xr.Dataset:
    """A single chain is cut in two, which R-hat can then compare. Chains and draws count from 0."""
    if group.sizes["chain"] == 1:
        half = group.sizes["draw"] // 2
        halves = (group.isel(draw=slice(start, start + half)) for start in (0, half))
        group = xr.concat(
            [own.drop_vars(["chain", "draw"], errors="ignore") for own in halves],
            "chain",
            data_vars="minimal",
        )
    return group.assign_coords({dim: np.arange(group.sizes[dim]) for dim in ("chain", "draw")})


def _aligned(given: xr.DataArray, posterior: xr.Dataset, model: Any) -> xr.DataArray:
    """By chain and draw, and with the model's own dimensions and labels, in its order."""
    name, sampled = given.name, {dim: posterior[dim].values for dim in ("chain", "draw")}
    given = given.expand_dims({dim: sampled[dim] for dim in sampled if dim not in given.dims})
    given = given.transpose("chain", "draw", ...).reset_coords(drop=True).astype(float)
    if not np.isfinite(given.values).all() and model[name] in model.free_RVs:
        raise InputError(f"`idata` has draws of {name} that are not finite numbers. Sample the model again.")
    dims = model.named_vars_to_dims.get(name)
    if not dims or not all(model.coords.get(dim) for dim in dims):
        return given.copy()
    coords = {dim: list(model.coords[dim]) for dim in dims}
    if set(dims) == set(given.dims[2:]):
        given = given.transpose("chain", "draw", *dims)
    if given.shape[2:] != (shape := tuple(map(len, coords.values()))):
        raise InputError(
            f"In `idata`, {name} has the shape {given.shape[2:]}, but this model has {shape}, by "
            f"{listing(dims)}. {_REMEDY}"
        )
    for dim in (dim for dim in dims if dim in given.coords):
        if set(labels := given[dim].values.tolist()) != set(coords[dim]):
            raise InputError(
                f"In `idata`, {name} is for the {dim} {listing(labels)}, but this model has "
                f"{listing(coords[dim])}. {_REMEDY}"
            )
        given = given.sel({dim: coords[dim]})
    return xr.DataArray(given.values.copy(), sampled | coords, (*sampled, *dims))


def _check_against(model: Any, draws: xr.Dataset) -> list[str]:
    """In a few draws, all that the model derives must follow from its variables as it does unedited.

    That holds under other priors and further potentials. It fails for other data, and for an edit to the
    likelihood, which our curves would know nothing of.
    """
    derived = [variable for variable in model.deterministics if variable.name in draws]
    some = draws.stack(sample=("chain", "draw")).transpose("sample", ...)
    some = some.isel(sample=evenly(some.sizes["sample"], _CHECKED))
    try:
        expected = values_at(model, derived, {rv.name: some[rv.name].values for rv in model.free_RVs})
    except (ValueError, TypeError, IndexError, AssertionError):
        raise InputError(f"The draws in `idata` do not have the shapes of this model. {_REMEDY}") from None
    if DATA_LIKELIHOOD in expected:
        # A fitted flexible model adds a constant.
        differences = some[DATA_LIKELIHOOD].values - expected.pop(DATA_LIKELIHOOD)
        if not np.ptp(differences) < 1e-3:
            raise InputError(
                "The draws in `idata` do not give these data the likelihood that was sampled: they come from "
                "other data or other options, or the mean or the scatter was edited. Priors and potentials "
                "may be changed; for another mean or scatter, write a CustomModel."
            )
    for name, values in expected.items():
        if not np.allclose(some[name].values, values, rtol=1e-4, atol=1e-4, equal_nan=True):
            raise InputError(
                f"In `idata`, {name} does not follow from the model's random variables. Either the draws are "
                f"of data in other units, or {name} was set by hand. It only sums the variables up, so that "
                "changes no curve: give it a prior with pm.Potential."
            )
    if DATA_LIKELIHOOD in draws:
        return []
    told = f"`idata` lacks {DATA_LIKELIHOOD}, so nothing shows that it was sampled from these data"
    return [caution(f"{told}. Keep all the variables when you sample.")]


def _stats(given: xr.Dataset | None, posterior: xr.Dataset, like: xr.Dataset) -> xr.Dataset:
    """The sampler's, where it has one number for each draw. One that cannot diverge gets no divergences."""
    shape = (posterior.sizes["chain"], posterior.sizes["draw"])
    stats = xr.Dataset({"diverging": (("chain", "draw"), np.zeros(shape, dtype=bool))})
    for name, values in (given or xr.Dataset()).data_vars.items():
        ours = "::" in str(name) or name in ("log_prior", "total_log_likelihood")
        if (
            values.dims[:2] == ("chain", "draw")
            and values.shape[:2] == shape
            and values.dtype.kind in "biuf"
            and not ours
        ):
            if name == "diverging":  # a sampler of several steps has it for each
                stats[name] = values.dims[:2], values.values.reshape(*shape, -1).any(axis=-1)
            elif values.ndim == 2:
                stats[name] = values.dims, values.values.copy()
    return _with_two_chains(stats).assign_coords(chain=like.chain, draw=like.draw)


def _total_log_likelihood(analysis: Analysis, posteriors: Mapping[str, xr.Dataset]) -> np.ndarray:
    demands, units = analysis.demands(posteriors), np.arange(analysis.units.max() + 1)
    batches = 1 + demands.size * len(analysis.units) * len(analysis.scope.components) ** 2 // _AT_ONCE
    parts = np.array_split(np.arange(demands.size), min(batches, demands.size))
    return np.concatenate(
        [analysis.log_likelihood(demands, units, draws).sum(axis=(0, 2)) for draws in parts]
    )

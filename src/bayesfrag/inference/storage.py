"""A fit as a tree of plain arrays and attributes, and back."""

import json
from collections.abc import Mapping
from dataclasses import asdict
from importlib import import_module

import xarray as xr

from bayesfrag.data.storage import notes_from_json, to_json
from bayesfrag.inference.analysis import MAIN, Specification
from bayesfrag.inference.cross_validation import elpd_data
from bayesfrag.inference.leave_out import MANY_UNITS, LeaveOut, Scores
from bayesfrag.inference.sampled import Sampled
from bayesfrag.inference.sampling.diagnostics import Diagnostics
from bayesfrag.inference.sampling.sampler import Samples, Settings


def to_tree(sampled: Sampled, leave_out: LeaveOut) -> xr.DataTree:
    data = sampled.analysis.data
    groups = {"posterior": sampled.posterior, "sample_stats": sampled.stats, "observed_data": data}
    if leave_out.possible and leave_out.size <= MANY_UNITS:
        groups["log_likelihood"] = leave_out.log_likelihood()
    if leave_out.known:
        loo, notes = leave_out.known
        scored = {"p": loo.p, "draws": loo.n_samples, "good_k": loo.good_k, "notes": to_json(notes)}
        groups["loo"] = xr.Dataset({"elpd": loo.elpd_i, "pareto_k": loo.pareto_k}, attrs=scored)
    attrs = {
        "model_class": type(sampled.specification).__name__,
        "model": to_json(sampled.specification.options()),
        "sampling": to_json(asdict(sampled.settings)),
        "diagnostics": to_json({part: asdict(drawn.diagnostics) for part, drawn in sampled.samples.items()}),
        "seed": sampled.settings.random_seed,
        "input_hashes": data.attrs.get("input_hashes", "{}"),
    }
    return xr.DataTree.from_dict({"/": xr.Dataset(attrs=attrs)} | groups)


def from_tree(tree: xr.DataTree, offered: Mapping[str, Specification]) -> tuple[Sampled, Scores | None]:
    groups = {name: node.to_dataset() for name, node in tree.children.items()}
    # A kind of model is found by its public name, so nothing here lists the kinds.
    kind = getattr(import_module("bayesfrag"), tree.attrs["model_class"])
    model = kind.from_options(json.loads(tree.attrs["model"]), offered)
    samples = {
        part: Samples(
            _part(groups["posterior"], part), _part(groups["sample_stats"], part), Diagnostics(**values)
        )
        for part, values in json.loads(tree.attrs["diagnostics"]).items()
    }
    settings = Settings(**json.loads(tree.attrs["sampling"]))
    sampled = Sampled(model, model.prepare(groups["observed_data"]), settings, samples)
    sampled.analysis.confirm(sampled.demands, samples[MAIN].stats["total_log_likelihood"].values.ravel())
    if not (loo := groups.get("loo")):
        return sampled, None
    about = float(loo.attrs["p"]), int(loo.attrs["draws"]), float(loo.attrs["good_k"])
    return sampled, (
        elpd_data(loo.elpd.values, loo.pareto_k.values, *about),
        notes_from_json(loo.attrs["notes"]),
    )


def _part(group: xr.Dataset, part: str) -> xr.Dataset:
    names = {str(name): str(name).removeprefix(f"{part}::") for name in group.data_vars}
    own = {old: new for old, new in names.items() if ("::" not in old if part == MAIN else old != new)}
    return group[list(own)].rename(own)

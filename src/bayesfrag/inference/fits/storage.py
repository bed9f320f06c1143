"""A fit as a tree of plain arrays and attributes, and back."""

import json
from collections.abc import Mapping
from dataclasses import asdict
from importlib import import_module

import xarray as xr

from bayesfrag.data.storage import notes_from_json, to_json
from bayesfrag.inference.fits.draws import Draws
from bayesfrag.inference.fits.earlier_formats import EARLIER_STREAMS, as_sampled
from bayesfrag.inference.fits.parts import AS_SAMPLED, FURTHER, part_of
from bayesfrag.inference.fits.scores import MANY_UNITS, UnitScores
from bayesfrag.inference.models.kind import ModelKind
from bayesfrag.inference.sampling.diagnostics import Diagnostics
from bayesfrag.inference.sampling.sampler import Settings, Trace
from bayesfrag.inference.scoring.leave_out import elpd_data


def to_tree(draws: Draws, scores: UnitScores) -> xr.DataTree:
    data = draws.analysis.data
    groups = {"posterior": draws.posterior, AS_SAMPLED: draws.as_sampled, FURTHER: draws.further}
    groups |= {"sample_stats": draws.stats, "observed_data": data}
    if scores.possible and scores.size <= MANY_UNITS:
        groups["log_likelihood"] = scores.log_likelihood()
    if scores.known:
        loo, notes = scores.known
        scored = {"p": loo.p, "draws": loo.n_samples, "good_k": loo.good_k, "notes": to_json(notes)}
        groups["loo"] = xr.Dataset({"elpd": loo.elpd_i, "pareto_k": loo.pareto_k}, attrs=scored)
    if scores.known_margins is not None:
        groups["margin_loo"] = scores.known_margins.to_dataset(name="elpd")
    attrs = {
        "model_class": type(draws.specification).__name__,
        "model": to_json(draws.specification.options()),
        "sampling": to_json(asdict(draws.settings)),
        "diagnostics": to_json({part: asdict(trace.diagnostics) for part, trace in draws.traces.items()}),
        "as_released": int(draws.analysis.as_released),
        "earlier_streams": int(draws.streams is EARLIER_STREAMS),
        "seed": draws.settings.random_seed,
        "input_hashes": data.attrs.get("input_hashes", "{}"),
    }
    return xr.DataTree.from_dict({"/": xr.Dataset(attrs=attrs)} | groups)


def from_tree(tree: xr.DataTree, offered: Mapping[str, ModelKind]) -> tuple[Draws, UnitScores]:
    groups = {name: node.to_dataset() for name, node in tree.children.items()}
    # A kind of model is found by its public name, so nothing here lists the kinds.
    kind = getattr(import_module("bayesfrag"), tree.attrs["model_class"])
    model = kind.from_options(json.loads(tree.attrs["model"]), offered)
    sampled = groups.get(AS_SAMPLED) or as_sampled(groups["posterior"], tree.attrs["model_class"])
    traces = {
        part: Trace(part_of(sampled, part), part_of(groups["sample_stats"], part), Diagnostics(**values))
        for part, values in json.loads(tree.attrs["diagnostics"]).items()
    }
    widened = None
    if AS_SAMPLED in groups:
        for_curves = groups["posterior"][list(sampled.data_vars)].merge(
            groups[FURTHER], join="exact", compat="override"
        )
        widened = {part: part_of(for_curves.drop_attrs(), part) for part in traces}
    settings = Settings(**json.loads(tree.attrs["sampling"]))
    # Files before format 4 lack this mark.
    analysis = model.prepare(groups["observed_data"], as_released=bool(tree.attrs.get("as_released", True)))
    streams = EARLIER_STREAMS if tree.attrs.get("earlier_streams", True) else None
    draws = Draws(model, analysis, settings, traces, streams=streams, widened=widened)
    analysis.confirm(draws.demands, draws.total("total_log_likelihood").values.ravel())
    scores = UnitScores(draws)
    if loo := groups.get("loo"):
        about = float(loo.attrs["p"]), int(loo.attrs["draws"]), float(loo.attrs["good_k"])
        scores.known = (
            elpd_data(loo.elpd.values, loo.pareto_k.values, *about),
            notes_from_json(loo.attrs["notes"]),
        )
    if "margin_loo" in groups:
        scores.known_margins = groups["margin_loo"].elpd
    return draws, scores

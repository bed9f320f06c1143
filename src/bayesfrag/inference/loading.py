"""Opening stored fits and comparisons."""

import json

import xarray as xr

from bayesfrag.data.storage import read_netcdf
from bayesfrag.errors import InputError
from bayesfrag.files import PathLike
from bayesfrag.inference.comparison import Comparison
from bayesfrag.inference.cross_validation import elpd_data
from bayesfrag.inference.damage.analysis import DamageModel
from bayesfrag.inference.demand_model import DemandModel
from bayesfrag.inference.fit import MAIN, Fit
from bayesfrag.inference.sampling.diagnostics import Diagnostics
from bayesfrag.inference.sampling.sampler import Samples, Settings
from bayesfrag.priors import Priors


def load(path: PathLike) -> Fit | Comparison:
    """Open a `results.nc`, or anything written by `save`. New curves then need no sampling."""
    tree = read_netcdf(path)
    if "model_class" not in tree.attrs:
        raise InputError(f"{path} holds no posterior. Give the results.nc of a study that fitted a model.")
    return from_tree(tree)


def from_tree(tree: xr.DataTree) -> Fit | Comparison:
    if "compared" not in tree.attrs:
        return _fit(tree)
    names = json.loads(tree.attrs["compared"])
    return Comparison(
        {
            name: _fit(tree.children["alternatives"].children[str(rank)] if rank else tree)
            for rank, name in enumerate(names)
        }
    )


def _fit(tree: xr.DataTree) -> Fit:
    groups = {name: node.to_dataset() for name, node in tree.children.items()}
    options = json.loads(tree.attrs["model"])
    model_class = {"DemandModel": DemandModel, "DamageModel": DamageModel}[tree.attrs["model_class"]]
    model = model_class(**options | {"priors": Priors(**options["priors"])})

    def part_of(group: xr.Dataset, part: str) -> xr.Dataset:
        names = {str(name): str(name).removeprefix(f"{part}::") for name in group.data_vars}
        own = {old: new for old, new in names.items() if ("::" not in old if part == MAIN else old != new)}
        return group[list(own)].rename(own)

    samples = {
        part: Samples(
            part_of(groups["posterior"], part), part_of(groups["sample_stats"], part), Diagnostics(**values)
        )
        for part, values in json.loads(tree.attrs["diagnostics"]).items()
    }
    fit = Fit(
        model,
        model._prepare(groups["observed_data"]),
        Settings(**json.loads(tree.attrs["sampling"])),
        samples,
    )
    if loo := groups.get("loo"):
        attrs = loo.attrs
        fit._loo = (
            elpd_data(
                loo.elpd.values,
                loo.pareto_k.values,
                float(attrs["p"]),
                int(attrs["draws"]),
                float(attrs["good_k"]),
            ),
            json.loads(attrs["notes"]),
        )
    return fit

"""Opening stored fits and comparisons."""

import json
from collections.abc import Sequence

import xarray as xr

from bayesfrag.data.storage import read_netcdf
from bayesfrag.errors import InputError
from bayesfrag.files.paths import PathLike
from bayesfrag.inference.fits import storage
from bayesfrag.inference.fits.comparison import Comparison
from bayesfrag.inference.fits.fit import Fit
from bayesfrag.inference.models.kind import ModelKind


def load(path: PathLike, *, models: Sequence[ModelKind] = ()) -> Fit | Comparison:
    """Open a `results.nc`, or anything written by `save`. New curves then need no sampling.

    Files hold no code, so pass as `models` each `CustomModel` that was fitted.

    >>> load("out/results.nc").fragility(capacities)
    """
    tree = read_netcdf(path)
    if "model_class" not in tree.attrs:
        raise InputError(f"{path} holds no posterior. Give the results.nc of a study that fitted a model.")
    return from_tree(tree, models)


def from_tree(tree: xr.DataTree, models: Sequence[ModelKind] = ()) -> Fit | Comparison:
    def fit(own: xr.DataTree) -> Fit:
        return Fit(*storage.from_tree(own, {model.name: model for model in models}))

    if "compared" not in tree.attrs:
        return fit(tree).alone()
    return Comparison(
        {
            name: fit(tree.children["alternatives"].children[str(rank)] if rank else tree)
            for rank, name in enumerate(json.loads(tree.attrs["compared"]))
        }
    )

"""Exporting finished results, from results.nc alone."""

import json
from collections.abc import Sequence
from io import StringIO
from pathlib import Path

import pandas as pd
import xarray as xr

from bayesfrag.damage_states import SYSTEM
from bayesfrag.data.storage import read_netcdf
from bayesfrag.errors import InputError, suggestion
from bayesfrag.files.paths import PathLike
from bayesfrag.files.writing import replacing_in
from bayesfrag.output.exports.exchange import ExportedCurves
from bayesfrag.output.exports.openquake import openquake_files
from bayesfrag.output.exports.pelicun import pelicun_files
from bayesfrag.output.exports.workbook import workbook

FORMATS = ("openquake", "pelicun", "xlsx")


def export(
    results: PathLike,
    formats: Sequence[str] = FORMATS,
    *,
    out: PathLike | None = None,
    component: str = SYSTEM,
    imt: str | None = None,
) -> list[Path]:
    """Write the results in a study's folder for OpenQuake, pelicun or Excel, and return the files.

    component: whose curves go to OpenQuake, which needs the same states in every function of a file.
    imt: the intensity measure as OpenQuake names it, if the column's name does not say.

    >>> export("out", ["pelicun"])
    """
    formats = [formats] if isinstance(formats, str) else formats
    for name in formats:
        if name not in FORMATS:
            raise InputError(f"There is no export format '{name}'. {suggestion(name, FORMATS)}")
    path = Path(results) / "results.nc" if Path(results).is_dir() else Path(results)
    tree = read_netcdf(path)
    if "whole_curves" not in tree.children:
        raise InputError(
            f"{path} holds no curves. Give the folder that `bayesfrag run` or Results.write made."
        )
    files: dict[str, bytes] = {}
    if {"openquake", "pelicun"} & set(formats):
        curves = ExportedCurves.of(tree.children["whole_curves"].to_dataset(), imt)
        if "openquake" in formats:
            files |= openquake_files(curves, component, tree.attrs["title"])
        if "pelicun" in formats:
            files |= pelicun_files(curves)
    if "xlsx" in formats:
        files["results.xlsx"] = workbook(_tables(tree))
    folder = Path(out or path.parent / "exports")
    with replacing_in(folder) as stage:
        for name, content in files.items():
            (stage / name).write_bytes(content)
    return [folder / name for name in files]


def _tables(tree: xr.DataTree) -> dict[str, pd.DataFrame]:
    stored, curves = tree.children["tables"].to_dataset(), tree.children["whole_curves"].to_dataset()
    # Names stay text even where they look like numbers. Files before format 6 do not list their columns.
    named = ["consequence", "covariate", *(str(n) for n in curves.dims if curves[n].dtype.kind in "OUT")]
    tables = {}
    for name in map(str, stored.table.values):
        own = stored.sel(table=name)
        words = dict.fromkeys(json.loads(own.text_columns.item()) if "text_columns" in own else named, str)
        tables[name] = pd.read_csv(
            StringIO(own.csv.item()), dtype=words, keep_default_na=False, na_values=[""]
        )
    about = [
        tree.attrs["title"],
        f"Curves from {tree.attrs['curves_from']}.",
        f"Intensities are {curves.im.attrs['long_name']} in {curves.im.attrs['units']}. Intervals are "
        f"{100 * curves.attrs['level']:g}%, equal-tailed.",
    ]
    return {"notes": pd.DataFrame({"Read first": [*about, *json.loads(tree.attrs["notes"])]})} | tables

"""Plain netCDF files with a format version, and the JSON that their attributes carry."""

import hashlib
import json
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

import xarray as xr

from bayesfrag.errors import InputError, Note
from bayesfrag.files.paths import PathLike
from bayesfrag.files.writing import replacing
from bayesfrag.version import __version__

FORMAT_VERSION = 6
_PACKAGES = (
    "pymc",
    "pytensor",
    "nutpie",
    "arviz",
    "numpy",
    "scipy",
    "xarray",
    "pandas",
    "numba",
    "openseespy",
)


def to_json(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False, default=lambda array: array.tolist())


def notes_of(dataset: xr.Dataset) -> list[str]:
    """What the user was told while this dataset was made."""
    return notes_from_json(dataset.attrs.get("notes", "[]"))


def notes_from_json(text: str) -> list[str]:
    return [Note(entry) for entry in json.loads(text)]


def fingerprint(dataset: xr.Dataset) -> str:
    """A hash of a dataset's names and values."""
    content = sorted((str(name), variable.values.tolist()) for name, variable in dataset.variables.items())
    return hashlib.sha256(to_json(content).encode()).hexdigest()


@cache
def package_versions() -> dict[str, str]:
    versions = {"bayesfrag": __version__}
    for package in _PACKAGES:
        try:
            versions[package] = metadata.version(package)
        except metadata.PackageNotFoundError:
            versions[package] = "not installed"
    return versions


def write_netcdf(content: xr.Dataset | xr.DataTree, path: PathLike) -> None:
    stamped = content.copy()
    stamped.attrs = content.attrs | {
        "format_version": FORMAT_VERSION,
        "package_versions": to_json(package_versions()),
    }
    with replacing(path) as scratch:
        stamped.to_netcdf(scratch, engine="h5netcdf")


def read_netcdf(path: PathLike) -> xr.DataTree:
    if not Path(path).is_file():
        raise InputError(f"{path} does not exist. Check the path.")
    try:
        tree = xr.load_datatree(path, engine="h5netcdf")
    except (OSError, ValueError, KeyError, RuntimeError):
        raise InputError(f"{path} is damaged, or is not a netCDF-4 file. Run the study again.") from None
    if tree.attrs.get("format_version", 0) > FORMAT_VERSION:
        raise InputError(f"{path} was written by a newer bayesfrag than {__version__}. Upgrade to open it.")
    return tree

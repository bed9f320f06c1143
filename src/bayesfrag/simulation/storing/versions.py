"""The versions that a run's result depends on."""

from functools import cache
from importlib import metadata

# Raise this with any change that alters a run's result, here or in `bayesfrag.parts`, and say in
# `store.CHANGES` what changed.
ANALYSIS_VERSION = 3


@cache
def opensees_version() -> str:
    try:
        return metadata.version("openseespy")
    except metadata.PackageNotFoundError:
        return ""

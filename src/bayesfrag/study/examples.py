"""The examples that come with the package."""

import re
import tomllib
from pathlib import Path

from bayesfrag.errors import InputError, suggestion
from bayesfrag.files.paths import PathLike
from bayesfrag.files.writing import make_folder

_PACKAGE = Path(__file__).parents[1]
# A wheel carries the examples and models inside the package; a checkout has them at its root.
_ROOT = _PACKAGE / "bundled" if (_PACKAGE / "bundled").is_dir() else _PACKAGE.parents[1]
_MODELS = "../../models/"


def list_examples() -> dict[str, str]:
    """Each example's title, by name."""
    studies = sorted((_ROOT / "examples").glob("*/study.toml"))
    return {
        study.parent.name: tomllib.loads(study.read_text("utf-8"))["output"]["title"] for study in studies
    }


def copy_example(name: str, folder: PathLike) -> Path:
    """Copy an example with its model into a folder, and return the study file."""
    from bayesfrag.simulation.model_files import ModelFiles

    if name not in list_examples():
        raise InputError(f"There is no example '{name}'. {suggestion(name, list_examples())}")
    contents = {
        path.name: path.read_bytes() for path in (_ROOT / "examples" / name).iterdir() if path.is_file()
    }
    for file, content in list(contents.items()):
        if file.endswith(".toml"):
            for model in re.findall(rf'"{_MODELS}(\S+)"', content.decode()):
                contents |= ModelFiles.gather(_ROOT / "models" / model).contents
            contents[file] = content.replace(_MODELS.encode(), b"")
    folder = make_folder(folder)
    if taken := [file for file in contents if (folder / file).exists()]:
        raise InputError(f"{folder / taken[0]} already exists. Choose an empty folder.")
    for file, content in contents.items():
        (folder / file).write_bytes(content)
    return folder / "study.toml"

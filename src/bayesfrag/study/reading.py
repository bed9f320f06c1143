"""Reading a study file, with one plain message for whatever is wrong in it."""

import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, get_args

from pydantic import BaseModel, ValidationError

from bayesfrag import limits
from bayesfrag.errors import InputError, note, suggestion
from bayesfrag.files.decoding import decodings
from bayesfrag.files.paths import PathLike
from bayesfrag.files.reading import read_bytes
from bayesfrag.study.schema import Study


def read_study(path: PathLike) -> tuple[Study, str]:
    """The checked study, and its text."""
    path = Path(path)
    errors = []
    for text, code_page in decodings(read_bytes(path, limits.STUDY_BYTES), path):
        text = text.replace("\r\n", "\n").replace("\r", "\n")
        try:
            content = tomllib.loads(text)
        except tomllib.TOMLDecodeError as error:
            errors.append(f"{path} is not valid TOML: {error}.{_hint(text, str(error))}")
            continue
        if code_page:
            note(f"{path} is not UTF-8, and was read as {code_page}.")
        return check_study(content, str(path), path.parent), text
    raise InputError(errors[0])


def _hint(text: str, error: str) -> str:
    if any(mark in text for mark in "“”‘’＝，\u00a0"):
        return " Use plain quotes, spaces and punctuation, not those of a word processor."
    if "\\" in text and ("\\" in error or "hex" in error):
        return " Write paths with / instead of a backslash."
    if not text.isascii():
        return ' Put names that are not plain ASCII in quotes, such as [components."桥墩"].'
    return ""


def check_study(content: dict[str, Any], name: str, folder: Path) -> Study:
    try:
        return Study.model_validate(content, context={"folder": folder})
    except ValidationError as failure:
        # A misspelt key also makes the right one missing, so it is the error to report. Of the
        # alternatives that a value failed, the one that got deepest is the one the user meant.
        error = max(
            failure.errors(),
            key=lambda e: (
                e["type"] == "extra_forbidden",
                len(_keys(content, e)),
                e["type"] != "missing" and not e["type"].endswith("_type"),
            ),
        )
        raise InputError(f"{name}: {_explain(_keys(content, error), error)}") from None


def _keys(content: Any, error: Any) -> list[str]:
    """The error's place in the file, without pydantic's names for the branches of a union."""
    keys = []
    for step in error["loc"]:
        if isinstance(content, dict) and step in content:
            keys.append(step)
            content = content[step]
        elif isinstance(content, list) and isinstance(step, int) and isinstance(content[step], dict):
            content = content[step]
    return [*keys, error["loc"][-1]] if error["type"] == "missing" else keys


def _explain(keys: list[str], error: Any) -> str:
    table = f"[{'.'.join(keys[:-1])}]" if len(keys) > 1 else "the study"
    if error["type"] == "extra_forbidden":
        return f"unknown key '{keys[-1]}' in {table}. {suggestion(keys[-1], _known_keys(keys[:-1]))}"
    if error["type"] == "missing":
        return f"{table} needs the key '{keys[-1]}'."
    if error["type"] == "value_error":
        return f"{'.'.join(keys)}: {error['ctx']['error']}".removeprefix(": ")
    wanted = (
        "should be a table"
        if error["type"] in ("model_type", "dict_type")
        else error["msg"].removeprefix("Input ")
    )
    return f"{'.'.join(keys)} = {error['input']!r:.60}: {wanted}."


def _known_keys(keys: list[str]) -> list[str]:
    def sections(annotation: Any) -> Iterator[type[BaseModel]]:
        if isinstance(annotation, type) and issubclass(annotation, BaseModel):
            yield annotation
        for argument in get_args(annotation):
            yield from sections(argument)

    section: type[BaseModel] = Study
    named_by_user = False
    for key in keys:
        if named_by_user:
            named_by_user = False
            continue
        annotation = section.model_fields[key].annotation
        section, named_by_user = next(sections(annotation)), "dict[" in str(annotation)
    return list(section.model_fields)

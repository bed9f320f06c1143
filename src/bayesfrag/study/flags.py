"""Turning the flags of `bayesfrag fit` into a study."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from bayesfrag.errors import InputError, suggestion
from bayesfrag.study.reading import check_study
from bayesfrag.study.schema import Study

_STATES = ("slight", "moderate", "extensive", "complete")


def study_from_flags(
    sections: dict[str, dict[str, Any]],
    capacities: Sequence[str],
    by_component: Mapping[str, Sequence[str]],
    exponents: Sequence[str],
) -> Study:
    """`by_component` holds the flags that set a number under [components.NAME], by that key."""
    components: dict[str, dict[str, Any]] = {
        name: {"capacity": _medians(text)} for name, text in _by_name("--capacity", capacities).items()
    }
    for key, values in by_component.items():
        flag = "--" + key.replace("_", "-")
        for name, text in _by_name(flag, values).items():
            if name not in components:
                raise InputError(
                    f"{flag} names '{name}', which has no --capacity. {suggestion(name, components)}"
                )
            components[name][key] = _number(text)
    powers = {name: _number(text) for name, text in _by_name("--exponent", exponents).items()}
    content = {
        name: {key: value for key, value in keys.items() if value is not None}
        for name, keys in sections.items()
    }
    content |= {"components": components, "system": {"exponents": powers} if powers else {}}
    return check_study(content, "The options", Path())


def as_flag(text: str | None) -> str | dict[str, list[str]] | None:
    """COLUMN, or COLUMN=WORD,WORD."""
    column, _, words = (text or "").partition("=")
    return {column: words.split(",")} if words else text


def _by_name(flag: str, values: Sequence[str]) -> dict[str, str]:
    result = {}
    for value in values:
        name, _, text = value.partition("=")
        if not (name and text) or name in result:
            raise InputError(f"{flag} takes COLUMN=VALUE, once for each column, not '{value}'.")
        result[name] = text
    return result


def _medians(text: str) -> dict[str, float]:
    parts = [part.rpartition(":") for part in text.split(",")]
    if all(not state for state, _, _ in parts) and len(parts) <= len(_STATES):
        return {state: _number(value) for state, (_, _, value) in zip(_STATES, parts, strict=False)}
    medians = {state.strip(): _number(value) for state, _, value in parts}
    if "" in medians or len(medians) < len(parts):
        raise InputError(f"Name each state once in '{text}', as in slight:0.005,moderate:0.01.")
    return medians


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise InputError(f"'{text}' is not a number.") from None

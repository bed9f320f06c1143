"""A hazard curve: as a file has it, and as the risk integral takes it."""

import re
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from bayesfrag.data.cells import fold
from bayesfrag.data.table import Table

type HazardValues = Literal["rates", "probabilities"]

MEAN = "mean"
_RATE_WORDS = re.compile(r"lambda|λ|\brates?\b|frequency|\b(afe|maf|mafe|afoe)\b|1/y|per year|发生率")
_PROBABILITY_WORDS = re.compile(r"\ba?poes?\b|\bprob|概率")


@dataclass(frozen=True, eq=False)
class Hazard:
    """Annual rates of exceeding rising intensities. No event exceeds `ceiling`.

    An uncertain hazard has `branches` with their `weights`, and this curve is their mean; or, with
    `stated_mean`, the mean that its file gives.
    """

    im: np.ndarray
    rate: np.ndarray
    im_name: str = ""
    im_unit: str | None = None
    ceiling: float = np.inf
    notes: list[str] = field(default_factory=list)
    branches: tuple["Hazard", ...] = ()
    weights: np.ndarray = field(default_factory=lambda: np.empty(0))
    stated_mean: bool = False

    def rate_at(self, im: np.ndarray) -> np.ndarray:
        """A power law between the points, and beyond the last up to the ceiling. Level before the first."""
        x, y = np.log(self.im), np.log(self.rate)
        beyond = np.maximum(np.log(im) - x[-1], 0) * (y[-1] - y[-2]) / (x[-1] - x[-2])
        return np.where(im < self.ceiling, np.exp(np.interp(np.log(im), x, y) + beyond), 0.0)


@dataclass(frozen=True)
class Meaning:
    """What some words say of a curve's values. Each part is None where they are silent."""

    values: HazardValues | None = None
    years: float | None = None

    @classmethod
    def of(cls, words: str) -> "Meaning":
        text = fold(words).replace("investigation_time", "investigation time").replace("_", " ")
        rate, probability = _RATE_WORDS.search(text), _PROBABILITY_WORDS.search(text)
        span = re.search(
            r"investigation time ?[=:] ?(\d+\.?\d*)|(\d+\.?\d*)[ -]?(?:y\b|yr|year|年)(?!\w* return)", text
        )
        years = (
            float(span[1] or span[2]) if span else 1.0 if re.search("annual|apoe|per year|年", text) else None
        )
        if probability and not (rate and rate[0] != "per year"):
            return cls("probabilities", years)
        if rate and not probability:
            return cls("rates")
        return cls(None, float(span[1]) if span and span[1] else None)


@dataclass(frozen=True, eq=False)
class Stated:
    """One of a file's curves, with the columns "intensity" and "exceedance", and all that is said of it.

    `meanings` come from its column's name and from the title. `customary` is what its format holds when
    nothing is said; such formats also have the usual units. `place` is a site's longitude and latitude.
    """

    table: Table
    meanings: tuple[Meaning, ...]
    site: str = ""
    place: tuple[float | None, ...] = ()
    measure: str = ""
    statistic: str = MEAN
    im_unit: str | None = None
    customary: HazardValues | None = None


def statistic_named(words: str | float) -> str | None:
    """ "mean", a quantile such as "0.84", or a realisation such as "rlz-3"; None if the words name none."""
    text = fold(str(words)).replace("_", " ")
    if match := re.search(r"\brlz[- ]?0*(\d+)", text):
        return f"rlz-{match[1]}"
    number = r"(\d*\.?\d+)"
    match = (
        re.fullmatch(rf"[pq]? ?{number}", text)
        or re.search(rf"(?:quantile|fractile|percentile|\b[pq])[- =:]*{number}", text)
        or re.search(rf"{number} ?(?:%|th|st|nd|rd)?[- ]?(?:quantile|fractile|percentile)", text)
        or re.match(rf"{number} ?(?:%|th)(?! ?(?:in|prob|poe|damp))", text)
    )
    if match and 0 < (value := float(match[1])) < 100:
        return f"{value if value < 1 else value / 100:g}"
    named = re.search(r"\b(mean|median|std|max)\b", text)
    return {"median": "0.5"}.get(named[1], named[1]) if named else None

"""The table of random sources. It alone says which values go together in a draw.

A source is one thing that is not known. Curves, risk, the budget, evidence and decisions all read their
draws from the table, and change them only through its methods.
"""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, replace
from enum import StrEnum
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import ndtri

from bayesfrag.reliability.sources.distributions import Distribution
from bayesfrag.streams import identity_of, streams_of

# Where the demands have no posterior, the other sources get so many draws.
DRAWS_WITHOUT_POSTERIOR = 4000


class Kind(StrEnum):
    """Its value names such a source to the user."""

    DEMANDS = "the demand model"
    CAPACITY = "the median capacity of {}"
    EXPONENT = "the exponent of {}"
    MODEL_ERROR = "the model error"
    COVARIATE = "the unknown {}"
    HAZARD = "the hazard"


class SharedBy(StrEnum):
    """A source's scope: who has the same value of it. Inspected bridges tell of their class's sources."""

    BRIDGE = "this bridge"
    CLASS = "its class"
    SITE = "the site"


_SCOPES = {Kind.COVARIATE: SharedBy.BRIDGE, Kind.HAZARD: SharedBy.SITE}
# These go into the integrals. The others only move or weigh the curves that come out.
OF_ANALYSIS = (Kind.DEMANDS, Kind.CAPACITY, Kind.EXPONENT)


@dataclass(frozen=True, eq=False)
class Source:
    """`subject` is its component or covariate, and `owner` the identity of its fit, bridge or site.

    `scores` (draw,) places each draw in the `distribution`, on the standard normal scale. Where observations
    have updated that prior, they are the posterior's, and `learned_from` identifies the observations.
    """

    kind: Kind
    subject: str
    owner: str
    distribution: Distribution
    scores: np.ndarray
    learned_from: str = ""

    @property
    def name(self) -> str:
        return str(self.kind).format(self.subject)

    @property
    def scope(self) -> SharedBy:
        return _SCOPES.get(self.kind, SharedBy.CLASS)

    @cached_property
    def values(self) -> np.ndarray:
        return self.distribution.at(self.scores)

    def with_scores(self, scores: np.ndarray) -> "Source":
        return replace(self, scores=scores)


class Sources:
    """All have the same number of draws. No two have the same kind and subject."""

    def __init__(self, sources: Iterable[Source]) -> None:
        self._by_key = {(source.kind, source.subject): source for source in sources}
        (self.size,) = {len(source.scores) for source in self}

    def __iter__(self) -> Iterator[Source]:
        return iter(self._by_key.values())

    def __getitem__(self, key: tuple[Kind, str]) -> Source:
        return self._by_key[key]

    def find(self, kind: Kind, subject: str = "") -> Source | None:
        return self._by_key.get((kind, subject))

    def of_kind(self, *kinds: Kind) -> list[Source]:
        return [source for source in self if source.kind in kinds]

    @cached_property
    def identity(self) -> str:
        """Equal for two tables of one bridge only if their draws are."""
        return identity_of(*(part for source in self for part in (source.name, source.scores)))

    def with_sources(self, sources: Iterable[Source]) -> "Sources":
        """These are added, each in place of any of its kind and subject."""
        return Sources([*self, *sources])

    def take(self, rows: np.ndarray) -> "Sources":
        return Sources(source.with_scores(source.scores[rows]) for source in self)

    def resized(self, size: int) -> "Sources":
        """With draws left out or repeated evenly."""
        return self if size == self.size else self.take(np.arange(size) * self.size // size)

    def redrawn(self, sources: Collection[Source], partners: np.ndarray) -> "Sources":
        """Each draw takes these sources' values from its partner."""
        return self.with_sources(source.with_scores(source.scores[partners]) for source in sources)

    def varying(self) -> list[Source]:
        return [source for source in self if (source.values != source.values[0]).any()]

    def table(self) -> pd.DataFrame:
        rows = [
            (
                own.name,
                str(own.scope),
                str(own.distribution) + ", before observations" * bool(own.learned_from),
            )
            for own in self.varying()
        ]
        return pd.DataFrame(rows, columns=["source", "scope", "distribution"])


def even_scores(size: int) -> np.ndarray:
    """Rising, and evenly spaced in probability."""
    return np.asarray(ndtri((np.arange(size) + 0.5) / size))


def independent_scores(owner: str, size: int, columns: int = 1, seed: int = 0) -> np.ndarray:
    """(draw, column), for the sources of one owner.

    Each column holds the `even_scores`, and together they spread as Sobol' points do, which has far less
    noise than random draws. The order of the draws is the owner's own, so other owners' are independent.
    """
    ranks = np.arange(size)[:, None]
    if columns > 1:
        from scipy.stats import qmc

        points = qmc.Sobol(columns, rng=seed).random_base2(int(np.ceil(np.log2(size))))[:size]
        ranks = points.argsort(axis=0).argsort(axis=0)
    return np.asarray(even_scores(size)[ranks][streams_of(owner)("order of the draws").permutation(size)])

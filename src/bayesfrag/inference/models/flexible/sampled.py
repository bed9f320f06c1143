"""The flexible model's draws as they were sampled, and how the runs' normal scores go together under them."""

from functools import cached_property

import numpy as np

from bayesfrag.inference.models.flexible.data import Margins
from bayesfrag.inference.models.flexible.dependence import Dependence
from bayesfrag.inference.models.flexible.levels import Levels
from bayesfrag.inference.models.flexible.parameters import Parameters


class SampledMargins:
    """`fitted` holds the parameters of the demands at each level, and then those of any collapses.

    `margins` holds the runs of all levels.
    """

    def __init__(self, fitted: list[Parameters], margins: Margins, levels: Levels) -> None:
        self.fitted, self.margins, self.levels = fitted, margins, levels
        self.size, self.collapses = len(fitted[0].theta), len(fitted) > levels.size

    @cached_property
    def scores(self) -> np.ndarray:
        """The runs' normal scores (run, margin) under the average parameters."""
        scores = np.empty(self.margins.y.shape)
        for own in self.fitted[: self.levels.size]:
            inside = np.isin(self.margins.rows, own.margins.rows)
            scores[inside] = own.average().standardised(own.margins)[0][0]
        return scores

    @cached_property
    def collapse_scores(self) -> np.ndarray:
        return np.asarray(self.fitted[-1].average().standardised(self.fitted[-1].margins)[0][0])

    @cached_property
    def dependence(self) -> Dependence:
        return Dependence(self.margins, self.scores)

    @cached_property
    def dependence_by_level(self) -> list[Dependence]:
        if self.levels.size == 1:
            return [self.dependence]
        inside = (np.isin(self.margins.rows, own.margins.rows) for own in self.fitted[: self.levels.size])
        return [Dependence(self.margins.subset(own), self.scores[own]) for own in inside]

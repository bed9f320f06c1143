"""More careful attempts, on a posterior whose narrow neck really makes NUTS diverge."""

import numpy as np
import pytest

from bayesfrag.inference.sampling.problem import Problem
from bayesfrag.inference.sampling.sampler import Settings, sample, sample_once


class Funnel:
    """The first is a standard normal, and the second has the sd exp(`flare` × the first)."""

    size, adaptation, thread_safe = 2, "diag", True

    def __init__(self, problem):
        self.flare, self.variables = float(problem.data["flare"]), {"first": (), "second": ()}

    def __call__(self, point):
        first, second = point.tolist()
        precision = np.exp(min(-2 * self.flare * first, 300))
        square = precision * second * second
        value = -(first * first + square) / 2 - self.flare * first
        return value, np.array([self.flare * (square - 1) - first, -precision * second])

    def report(self, point):
        return np.array([0, 0, *point])


def test_a_third_attempt_clears_the_last_divergences():
    problem = Problem.of("funnel", Funnel, {}, indices={}, flare=1.0)
    settings = [Settings(500, 200, 2, seed, progressbar=False) for seed in range(5)]
    assert sample_once(problem, settings[0]).diagnostics.divergences > 5
    traces = [sample(problem, own, "a funnel") for own in settings]
    # Two attempts leave a few divergences with nearly every seed.
    assert sum(not trace.diagnostics.divergences for trace in traces) >= 3
    first = np.array([trace.posterior["first"] for trace in traces])
    assert [first.mean(), first.std()] == pytest.approx([0, 1], abs=0.1)

"""From a problem to the PyMC model that is compiled for its kind.

Every size and number enters as data, so one compiled graph serves all studies of the same kind. A
dimension has length zero where a study does not use it.
"""

from importlib import import_module
from typing import Any

import pymc as pm

from bayesfrag.inference.sampling.problem import Problem

type Tensor = Any
type Data = dict[str, Tensor]


def build(problem: Problem) -> pm.Model:
    with pm.Model(coords=problem.coords) as model:
        data = {key: pm.Data(key, value) for key, value in problem.data.items()}
        import_module(problem.modules[0]).define(problem.kind, data)
    return model

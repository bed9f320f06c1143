"""Looking at a study's model before its campaign."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import cycle, islice

import pandas as pd

from bayesfrag.files.paths import PathLike
from bayesfrag.files.writing import make_folder
from bayesfrag.output.report.check_page import write_check
from bayesfrag.simulation.checking.check import ModelCheck, check_plan
from bayesfrag.simulation.planning.plan import Plan
from bayesfrag.simulation.running.campaign import prepare
from bayesfrag.simulation.running.executors import cores
from bayesfrag.study.campaigns import Execution, planned
from bayesfrag.study.reading import read_study


def check_model(
    path: PathLike, out: PathLike, *, records: Sequence[PathLike] = (), workers: int | None = None
) -> ModelCheck:
    """Run one record of a study, and write the page check.html and the model's recorder files to `out`.

    `records` replaces the study's ground motions. The campaign's time is estimated for `workers` cores.

    >>> check_model("study.toml", "out").modes
    """
    study, _ = read_study(path)
    make_folder(out)
    with planned(study, None, Execution(records, workers and min(workers, cores()))) as (bench, plan):
        if study.motions and study.motions.runs:
            plan = _stand_in(prepare(bench, plan, ())[0], study.motions.runs)
        check = check_plan(bench, plan, study.motions.measures if study.motions else ())
    write_check(check, out, f"Check of {bench.model.main}", workers or cores())
    return check


def _stand_in(plan: Plan, runs: int) -> Plan:
    """For an adaptive plan: as many runs, two-thirds of the way up its range."""
    (low, high), names = plan.levels, cycle(record.name for record in plan.sets[0])
    choices = max(1, runs // (len(plan.variants()[0]) * len(plan.angles)))
    level = float(f"{low * (high / low) ** (2 / 3):.2g}")
    return replace(plan, chosen=pd.DataFrame({"record": [*islice(names, choices)], "im": level}))

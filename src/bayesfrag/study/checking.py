"""Looking at a study's model before its campaign."""

from collections.abc import Sequence

from bayesfrag.files import PathLike, make_folder
from bayesfrag.output.check_page import write_check
from bayesfrag.simulation.check import ModelCheck, check_plan
from bayesfrag.simulation.executors import cores
from bayesfrag.study.campaigns import Execution, planned
from bayesfrag.study.reading import read_study


def check_model(
    path: PathLike, out: PathLike, *, records: Sequence[PathLike] = (), workers: int | None = None
) -> ModelCheck:
    """Run one record of a study, and write the page check.html and the model's recorder files to `out`.

    `records` replaces the study's ground motions. The campaign's time is estimated for `workers` cores.
    """
    study, _ = read_study(path)
    make_folder(out)
    with planned(study, None, Execution(records, workers and min(workers, cores()))) as (bench, plan):
        check = check_plan(bench, plan, study.motions.measures if study.motions else ())
    write_check(check, out, f"Check of {bench.model.main}", workers or cores())
    return check

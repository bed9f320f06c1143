"""The worker process: reads jobs from standard input and answers each with an outcome."""

import faulthandler
import os
import pickle
import runpy
import sys
import tempfile
import traceback
from array import array
from contextlib import chdir
from pathlib import Path

from bayesfrag.simulation.job import Job, Outcome
from bayesfrag.simulation.structure import Structure


def _analyse(job: Job, folder: Path) -> Outcome:
    try:
        from bayesfrag.simulation import time_history
    except (ImportError, RuntimeError) as error:
        return Outcome(
            "failed",
            f"OpenSeesPy cannot be loaded ({error}). On Debian or Ubuntu it may need the packages libblas3 "
            "and liblapack3",
        )
    try:
        time_history.wipe()
        model = runpy.run_path(job.model.main, run_name="bayesfrag_model")
        if "build" not in model:
            raise time_history.ModelError(f"{job.model.main} defines no build()")
        structure = model["build"](**job.parameters)
        if not isinstance(structure, Structure):
            raise time_history.ModelError(
                f"build() must return a bayesfrag.Structure, not {type(structure).__name__}"
            )
        return time_history.shake(structure, array("d", job.acceleration), job.dt, job.scale)
    except time_history.ModelError as error:
        return Outcome("failed", str(error))
    except (Exception, SystemExit) as error:
        frames = [
            f
            for f in traceback.extract_tb(error.__traceback__)
            if Path(f.filename).absolute().is_relative_to(folder)
        ]
        place = f" in {Path(frames[-1].filename).name}, line {frames[-1].lineno}" if frames else ""
        advice = (
            ". List the files that the model reads under `files`"
            if isinstance(error, FileNotFoundError)
            else ""
        )
        return Outcome("failed", f"{type(error).__name__}{place}: {error}{advice}")
    finally:
        time_history.wipe()  # closes the model's recorders before their folder goes


def _run(job: Job) -> Outcome:
    # A folder of its own keeps recorder files apart, and shows up inputs that the job's key misses.
    with (
        tempfile.TemporaryDirectory(prefix="bayesfrag-", ignore_cleanup_errors=True) as scratch,
        chdir(scratch),
    ):
        folder = Path.cwd()
        for name, content in job.model.contents.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_bytes(content)
        sys.path.insert(0, str(folder))
        try:
            return _analyse(job, folder)
        finally:
            sys.path.remove(str(folder))
            for name, module in list(sys.modules.items()):
                if any(
                    str(folder) in str(vars(module).get(key)) for key in ("__file__", "__path__") if module
                ):
                    del sys.modules[name]


def main() -> None:
    jobs, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    # Whatever the model or OpenSees prints or reads must stay off these pipes.
    os.dup2(2, 1)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    while jobs.peek(1):
        job = pickle.load(jobs)
        # The parent enforces the limit. This ends a hung run whose parent has been killed.
        faulthandler.dump_traceback_later(job.time_limit + 10, exit=True)
        outcome = _run(job)
        faulthandler.cancel_dump_traceback_later()
        sys.stdout.flush()
        pickle.dump(outcome, replies)
        replies.flush()


if __name__ == "__main__":
    main()

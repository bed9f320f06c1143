"""The worker process: reads jobs from standard input and answers each with an outcome."""

import faulthandler
import os
import pickle
import platform
import sys
import tempfile
import traceback
from contextlib import chdir
from dataclasses import replace
from pathlib import Path

from bayesfrag.simulation.job import Job, Outcome, Shaking
from bayesfrag.simulation.running import external
from bayesfrag.simulation.storing.surroundings import Surroundings
from bayesfrag.simulation.storing.versions import ANALYSIS_VERSION, opensees_version
from bayesfrag.simulation.structure import ModelError


def loading_advice() -> str:
    system, machine = platform.system(), platform.machine().lower()
    if (system, machine) not in (("Linux", "x86_64"), ("Windows", "amd64"), ("Darwin", "arm64")):
        return "It has no build for this kind of machine. Simulate on another, and fit simulation.csv here"
    if system == "Windows" and sys.version_info[:2] != (3, 12):
        return (
            "Its Windows build loads only on Python 3.12. Install this package there: py -3.12 -m pip install"
        )
    return {
        "Linux": "On Debian or Ubuntu it may need the packages libblas3 and liblapack3",
        "Windows": "It may need Microsoft's Visual C++ Redistributable",
        "Darwin": "Try installing the package openseespy again",
    }[system]


def _in_opensees(job: Job) -> tuple[Outcome, bool]:
    try:
        from bayesfrag.simulation.opensees.tasks import perform
        from bayesfrag.simulation.opensees.watch import Watch
    except (ImportError, RuntimeError) as error:
        raise ModelError(f"OpenSeesPy cannot be loaded ({error}). {loading_advice()}") from None
    watch = Watch(second_handler=isinstance(job.task, Shaking) and job.task.second_handler)
    return replace(perform(job, watch), opensees=opensees_version()), not watch.lasting


def _analyse(job: Job, folder: Path) -> tuple[Outcome, bool]:
    """The outcome, and whether this process is still fit for another job."""
    try:
        return (external.perform(job), True) if job.model.runs_itself else _in_opensees(job)
    except ModelError as error:
        return Outcome("failed", str(error)), False
    except (Exception, SystemExit) as error:
        frames = [
            f
            for f in traceback.extract_tb(error.__traceback__)
            if Path(f.filename).absolute().is_relative_to(folder)
        ]
        place = f" in {Path(frames[-1].filename).name}, line {frames[-1].lineno}" if frames else ""
        advice = (
            ". List the files that the model reads under `files`"
            if isinstance(error, FileNotFoundError | ModuleNotFoundError)
            else ""
        )
        if isinstance(error, FileNotFoundError) and job.model.runs_itself:
            advice += ". Any program that it runs must be on the PATH of every worker"
        return Outcome("failed", f"{type(error).__name__}{place}: {error}{_complaint(error)}{advice}"), False


def _complaint(error: BaseException) -> str:
    """The last words of a program whose output the model had captured."""
    said = getattr(error, "stderr", None) or getattr(error, "stdout", None) or ""
    text = said.decode(errors="replace") if isinstance(said, bytes) else str(said)
    return f" It said: {' | '.join(text.strip().splitlines()[-5:])[-700:]}" if text.strip() else ""


def _written(job: Job, folder: Path) -> dict[str, bytes]:
    paths = {path.relative_to(folder).as_posix(): path for path in folder.rglob("*") if path.is_file()}
    return {
        name: path.read_bytes()
        for name, path in paths.items()
        if name not in job.model.contents and "__pycache__" not in path.parts
    }


def _run(job: Job, surroundings: Surroundings) -> tuple[Outcome, bool]:
    # A folder of its own keeps recorder files apart, and shows up inputs that the job's key misses.
    with (
        tempfile.TemporaryDirectory(prefix="bayesfrag-", ignore_cleanup_errors=True) as scratch,
        chdir(scratch),
    ):
        folder = Path.cwd()
        for name, content in job.model.contents.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_bytes(content)
        with surroundings.of(folder) as outside:
            outcome, reusable = _analyse(job, folder)
        files = _written(job, folder) if isinstance(job.task, Shaking) and job.task.traced else {}
        return replace(outcome, analysis_version=ANALYSIS_VERSION, files=files, outside=outside), reusable


def main() -> None:
    jobs, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    # Whatever the model or OpenSees prints or reads must stay off these pipes.
    os.dup2(2, 1)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    surroundings = Surroundings()
    while jobs.peek(1):
        job = pickle.load(jobs)
        # The parent enforces the limit. This ends a hung run whose parent has been killed.
        faulthandler.dump_traceback_later(job.time_limit + 10, exit=True)
        reply = _run(job, surroundings)
        faulthandler.cancel_dump_traceback_later()
        sys.stdout.flush()
        pickle.dump(reply, replies)
        replies.flush()


if __name__ == "__main__":
    main()

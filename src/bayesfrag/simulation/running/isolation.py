"""Running a job in a worker process that may crash, hang or leak without harming the campaign."""

import atexit
import os
import pickle
import signal
import subprocess
import sys
import tempfile
import threading
from contextlib import suppress
from dataclasses import replace

from bayesfrag.simulation.job import Job, Outcome

# OpenSees leaks memory across wipe(), so a process is replaced after this many runs.
RUNS_PER_PROCESS = 50
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


class _Worker:
    def __init__(self) -> None:
        self.runs, self.reusable = 0, True
        self.log = tempfile.TemporaryFile("a+b", buffering=0)  # noqa: SIM115 (closed in stop)
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-m", "bayesfrag.simulation.running.worker"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self.log,
            env=os.environ | _ONE_THREAD | {"PYTHONUTF8": "1"},
        )

    def run(self, job: Job) -> Outcome:
        assert self.process.stdin and self.process.stdout
        self.runs += 1
        self.log.seek(0)  # the worker shares this position, and would leave a gap of zeros
        self.log.truncate()
        overdue = threading.Event()
        outcome: Outcome

        def expire() -> None:
            overdue.set()
            self.kill()

        timer = threading.Timer(job.time_limit, expire)
        timer.daemon = True
        timer.start()
        try:
            pickle.dump(job, self.process.stdin)
            self.process.stdin.flush()
            outcome, self.reusable = pickle.load(self.process.stdout)
        except (EOFError, OSError, pickle.UnpicklingError):
            code, self.reusable = self.process.wait(), False
            late = f"stopped at the time limit of {job.time_limit:g} s"
            outcome = Outcome(
                "failed", late if overdue.is_set() else f"the interpreter crashed (exit code {code})"
            )
        finally:
            timer.cancel()
        if outcome.status in ("failed", "nonconverged") and (printed := self._last_words()):
            outcome = replace(outcome, message=f"{outcome.message}. It printed: {printed}")
        return outcome

    def _last_words(self) -> str:
        self.log.seek(max(0, self.log.seek(0, os.SEEK_END) - 4000))
        lines = [
            line.strip() for line in self.log.read().decode(errors="replace").replace("\0", "").splitlines()
        ]
        return " | ".join([line for line in lines if line and not line.endswith("Terminating")][-5:])[-700:]

    def kill(self) -> None:
        """With any programs that its model started."""
        with suppress(OSError):  # most workers lead no group
            if sys.platform == "win32":
                subprocess.run(["taskkill", "/T", "/F", "/PID", str(self.process.pid)], capture_output=True)
            else:
                os.killpg(self.process.pid, signal.SIGKILL)
        self.process.kill()

    def stop(self) -> None:
        self.kill()
        with suppress(OSError, ValueError):
            self.process.communicate()
        self.log.close()


class WorkerPool:
    """Worker processes, one for each thread that is running a job."""

    def __init__(self) -> None:
        self._idle: list[_Worker] = []
        self._busy: set[_Worker] = set()
        self._lock, self._closed = threading.Lock(), False

    def run(self, job: Job) -> Outcome:
        with self._lock:
            if self._closed:
                return Outcome("failed", "the campaign was stopped")
            worker = self._idle.pop() if self._idle else _Worker()
            self._busy.add(worker)
        outcome = worker.run(job)
        with self._lock:
            self._busy.remove(worker)
            if (
                worker.reusable
                and not self._closed
                and worker.runs < RUNS_PER_PROCESS
                and worker.process.poll() is None
            ):
                self._idle.append(worker)
            else:
                worker.stop()
        return outcome

    def close(self) -> None:
        with self._lock:
            self._closed = True
            while self._idle:
                self._idle.pop().stop()
            for worker in self._busy:
                worker.kill()


# On a Dask worker: a pool for each campaign, so that stopping one leaves the others running.
_remote_pools: dict[str, WorkerPool] = {}


def run_remotely(campaign: str, job: Job) -> Outcome:
    return _remote_pools.setdefault(campaign, WorkerPool()).run(job)


def stop_remotely(campaign: str) -> None:
    """The closed pool stays, to turn away any job that was already on its way."""
    _remote_pools.setdefault(campaign, WorkerPool()).close()


@atexit.register
def _stop_all() -> None:
    for campaign in list(_remote_pools):
        stop_remotely(campaign)

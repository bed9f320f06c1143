"""A quick model with its records, edited copies of models, and a Dask cluster."""

import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress

import numpy as np
from synthetic import ROOT

import bayesfrag as bf

MODEL = ROOT / "tests/support/oscillator_model.py"


def records(count):
    rng = np.random.default_rng(0)
    return [bf.Record(f"r{i}", 0.01, 0.1 * rng.normal(size=200)) for i in range(count)]


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


@contextmanager
def cluster_of(size, folder, **environment):
    from distributed import LocalCluster

    with LocalCluster(n_workers=0, host="127.0.0.1", processes=True, dashboard_address=None) as cluster:
        options = ["--host", "127.0.0.1", "--nthreads", "1", "--no-nanny", "--no-dashboard"]
        arguments = [sys.executable, "-m", "distributed.cli.dask_worker", cluster.scheduler_address, *options]
        workers = [
            subprocess.Popen(arguments, cwd=folder, env=os.environ | environment, start_new_session=True)
            for _ in range(size)
        ]
        try:
            cluster.wait_for_workers(size, timeout=120)
            yield cluster.scheduler_address, workers
        finally:
            for worker in workers:
                with suppress(ProcessLookupError):
                    os.killpg(worker.pid, signal.SIGKILL)
                worker.wait()


CASES, STORED = ROOT / "tests/cases", ROOT / "tests/stored"
TRAPS = CASES / "traps.py"
MOTION = [bf.Record("pulse", 0.01, 0.3 * np.sin(np.arange(400) / 9) * np.hanning(400))]


def edited(tmp_path, old, new, source=TRAPS):
    assert old in source.read_text()
    (path := tmp_path / source.name).write_text(source.read_text().replace(old, new))
    return path

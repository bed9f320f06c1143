"""Speed beside our peers, in one run. Use an otherwise idle machine.

Usage: python benchmarks/speed [PART ...], of those in PARTS below.
"cloud" needs BAYESFRAG_REFERENCE_DATA. With BAYESFRAG_BASELINE set to the src folder of another version,
"studies" times that too.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from arviz_stats.base import array_stats

HERE = Path(__file__).parent


def timed(*command: object, **environment: str) -> float:
    start = time.perf_counter()
    result = subprocess.run(
        [sys.executable, *map(str, command)], capture_output=True, text=True, env=os.environ | environment
    )
    if result.returncode not in (0, 2):
        sys.exit(result.stderr)
    return time.perf_counter() - start


def run(workload: str, *arguments: object, repeats: int = 1, **environment: str) -> tuple[float, np.ndarray]:
    """The median time of a whole process, and its result."""
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder) / "result.npy"
        times = [
            timed(HERE / "workloads.py", file, workload, *arguments, **environment) for _ in range(repeats)
        ]
        return float(np.median(times)), np.load(file)


def least_ess(draws: np.ndarray) -> float:
    return float(array_stats.ess(np.moveaxis(draws.reshape(*draws.shape[:2], -1), -1, 0)).min())


def cloud() -> None:
    path = Path(os.environ["BAYESFRAG_REFERENCE_DATA"]) / "responses/bridge_cloud.csv"
    ours, draws = run("cloud_ours", path, repeats=3)
    # Give the peer just enough samples to reach an ESS of 4,000.
    samples = 40_000
    while (ess := least_ess(run("cloud_peer", path, samples)[1])) < 4000:
        samples = int(samples * max(1.03, 4000 / ess))
    peer, _ = run("cloud_peer", path, samples, repeats=3)
    print(
        f"Bridge cloud: {ours:.1f} s (ESS {least_ess(draws):.0f}); pyFragility {peer:.1f} s (ESS {ess:.0f}); "
        f"{peer / ours:.1f} times faster"
    )


def large() -> None:
    (plain, theirs), (ours, draws) = run("large_plain", repeats=2), run("large_ours", 1000, repeats=3)
    rates = least_ess(draws) / ours, least_ess(theirs) / plain
    print(
        f"5,000 runs: {ours:.1f} s, {rates[0]:.0f} ESS/s; plain PyMC {plain:.0f} s, {rates[1]:.1f} ESS/s; "
        f"{rates[0] / rates[1]:.0f} times"
    )


def inventory() -> None:
    (one, _), (many, trusted) = run("inventory", 1, repeats=3), run("inventory", 100)
    print(
        f"One bridge {one:.1f} s; 100 bridges {many:.0f} s ({trusted.sum()} trusted); {many / one:.1f} times "
        "the cost"
    )


def scaling() -> None:
    for runs in (1000, 10_000, 100_000):
        seconds, memory = run("with_loo", runs)
        print(f"{runs} runs with LOO: {seconds:.1f} s, {memory:.2f} GB")


def flexible() -> None:
    for runs in (1000, 10_000):
        seconds, memory = run("with_loo", runs, "flexible")
        print(f"{runs} runs, flexible, with LOO: {seconds:.1f} s, {memory:.2f} GB")


def studies() -> None:
    """Whole processes to the report, with the default models."""
    run("study", 2, "series")  # fills the caches
    two = {}
    if baseline := os.environ.get("BAYESFRAG_BASELINE"):
        run("study", 2, "series", PYTHONPATH=baseline)
        two["baseline"] = run("study", 2, "series", repeats=3, PYTHONPATH=baseline)[0]
    two["ours"] = run("study", 2, "series", repeats=3)[0]
    print(
        "Two components:", ", ".join(f"{name} {seconds:.1f} s" for name, seconds in two.items()), flush=True
    )
    for components, system in ((8, "series"), (12, "exponents")):
        seconds, memory = run("study", components, system)
        print(
            f"{components} components, {system}: {seconds:.0f} s, {seconds / two['ours']:.1f} times two; "
            f"{memory:.2f} GB",
            flush=True,
        )


def bank() -> None:
    run("banked", 100, 40)  # fills the caches
    plain = run("study", 2, "series", repeats=2)[0]
    for records, runs in ((1000, 40), (1000, 120), (10_000, 40)):
        seconds, memory = run("banked", records, runs)
        print(
            f"{runs} runs, {records} records: {seconds:.0f} s, {seconds / plain:.1f} times {plain:.0f} s; "
            f"{memory:.2f} GB"
        )


def censoring() -> None:
    for records in (800, 40):
        run("censored", records, 0.45)  # fills the caches
        plain, censored = (run("censored", records, share)[0] for share in (0, 0.45))
        print(f"800 runs of {records} records: {plain:.1f} s; with 45% censored {censored:.1f} s")


def startup() -> None:
    with tempfile.TemporaryDirectory() as folder:
        (study := Path(folder) / "study.toml").write_text('[data]\nflie = "runs.csv"')
        for label, arguments in (("--help", ["--help"]), ("A faulty study", ["run", study, "--out", folder])):
            print(f"{label}: {np.median([timed('-m', 'bayesfrag', *arguments) for _ in range(5)]):.2f} s")


def cold() -> None:
    """Two examples with nothing compiled, and then again. Each time starts from an empty results folder."""
    for name in ("highway_bridge/study.toml", "scoured_bridge/paper.toml"):
        with tempfile.TemporaryDirectory() as folder:
            caches = {"BAYESFRAG_CACHE": folder, "PYTENSOR_FLAGS": f"base_compiledir={folder}"}
            command = "-m", "bayesfrag", "run", HERE.parents[1] / "examples" / name, "--out"
            first, again = (timed(*command, Path(folder) / out, **caches) for out in ("first", "again"))
        print(f"{name}: {first:.0f} s the first time, then {again:.0f} s", flush=True)


def probabilities() -> None:
    for components, peer in ((2, "Monte Carlo"), (4, "SciPy")):
        ours, loop, memory = run("probabilities", components)[1]
        print(
            f"{components} components: {ours:.2f} s, {memory:.2f} GB; {peer} loop {loop:.0f} s; "
            f"{loop / ours:.0f} times faster"
        )


def campaign() -> None:
    # Shared cores drift in speed, so the two take turns.
    turns = np.array([[run("campaign", workers)[1] for workers in (0, 2)] for _ in range(3)])
    assert np.allclose(turns[:, 0, 1], turns[:, 1, 1], rtol=1e-3)
    plain, ours = np.median(turns[..., 0], axis=0)
    print(f"60 runs: plain loop {plain:.1f} s; two workers {ours:.1f} s; {plain / ours:.2f} times as fast")


PARTS = [
    studies,
    bank,
    censoring,
    cloud,
    large,
    inventory,
    scaling,
    flexible,
    startup,
    cold,
    probabilities,
    campaign,
]

if __name__ == "__main__":
    run("inventory", 1)  # fills the caches
    for name in sys.argv[1:] or [part.__name__ for part in PARTS]:
        globals()[name]()
        sys.stdout.flush()

"""What should not matter to the demands and the curves, tried on random bridges, records and tables.

Each check returns the largest change that it found, by what was varied. That of a demand is relative.
"""

import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
from synthetic import whole_bridge

import bayesfrag as bf

MODEL = Path(__file__).with_name("random_bridge.py")
HANDLERS = ("Transformation", "Plain", "Lagrange", "Penalty", "Auto")
OTHER_PROCESSOR = {
    "OPENBLAS_CORETYPE": "Nehalem",
    "NPY_DISABLE_CPU_FEATURES": "X86_V3 X86_V4 AVX512_ICL AVX512_SPR",
}
EXACT = 1e-3  # stiff springs stand in for some ties
PENALISED = 0.01  # by Auto; or in millimetres, where one penalty must serve both forces and moments
STEPPED = 0.02  # retried steps are shorter
SAMPLED = 0.02  # of a mean curve's probability


def random_pair(seed, size=150):
    noise = np.random.default_rng(seed).normal(size=(3, size))
    rows = [np.convolve(row, np.hanning(15), "same") * np.hanning(size) for row in noise]
    return [np.round(0.7 * row / np.abs(row).max(), 6) for row in rows]


def ways_of_building(seed):
    """Each way, with its tolerance. The ties are drawn anew for each number after `tied`."""
    handler = HANDLERS[seed % len(HANDLERS)]
    ways = dict.fromkeys(["renumbered", "reordered", "millimetres", f"handler={handler}"], EXACT)
    ways |= {"tied=1": EXACT, "tied=2 renumbered": EXACT, "tied=3 millimetres reordered": PENALISED}
    ways[f"tied=4 renumbered handler={handler}"] = PENALISED if handler == "Auto" else EXACT
    return ways | dict.fromkeys(["retried", "tied=1 retried", "tied=5 retried renumbered"], STEPPED)


def of_building(seeds, fine=False):
    """A table of `seed`, `way`, `change`, `tolerance` and `message`. `fine` shortens the time step."""
    first, second, _ = random_pair(seeds[0] // 10 * 10)
    pair = bf.RecordPair("random", bf.Record("a", 0.01, first), bf.Record("b", 0.01, second))
    cases = [f"{seed} {way}" for seed in seeds for way in ("", *ways_of_building(seed))]
    runs = bf.simulate(
        MODEL, bf.Plan([pair], sweep={"case": [case + " fine" * fine for case in cases]}), progressbar=False
    )
    demand = pd.DataFrame(runs.demand.values, index=cases)
    message = dict(zip(cases, runs.message.values, strict=True))
    rows = [
        (
            seed,
            way,
            change(demand.loc[f"{seed} {way}"], demand.loc[f"{seed} "]),
            most,
            message[f"{seed} {way}"],
        )
        for seed in seeds
        for way, most in ways_of_building(seed).items()
    ]
    return pd.DataFrame(rows, columns=["seed", "way", "change", "tolerance", "message"])


def change(found, expected):
    changes = np.abs(np.asarray(found) / np.asarray(expected) - 1)
    return float(changes.max()) if np.isfinite(changes).all() else np.inf


def at2(values, label):
    rows = ["".join(f"{value:15.7E}" for value in values[i : i + 5]) for i in range(0, len(values), 5)]
    head = ["PEER", f"Quake, 1/1/2000, Hill, {label}", "ACCELERATION IN UNITS OF G"]
    return "\n".join([*head, f"NPTS= {len(values)}, DT= .0100 SEC", *rows])


def two_columns(values, _):
    return "t (s);a (cm/s2)\n" + "\n".join(f"{i / 100};{980.665 * a:.10g}" for i, a in enumerate(values))


def one_column(values, _):
    return "# dt = 0.01, units of g\n" + "\n".join(map(str, values))


def filings(north, east):
    """The same motion, as files: for each a name, its values and its direction, in some format."""
    return {
        "000/090": (at2, [("RSN1_H000.AT2", north, "0"), ("RSN1_H090.AT2", east, "90")]),
        "000/270": (at2, [("RSN1_H000.AT2", north, "0"), ("RSN1_H270.AT2", -east, "270")]),
        "names in the other order": (at2, [("z.AT2", north, "0"), ("a.AT2", east, "90")]),
        "two columns in cm/s2": (two_columns, [("hill000.csv", north, ""), ("hill090.csv", east, "")]),
        "one column": (one_column, [("g_000_SF_1.250.txt", north, ""), ("g_270_SF_1.250.txt", -east, "")]),
        "compass points": (one_column, [("hill_N.txt", north, ""), ("hill_W.txt", -east, "")]),
    }


def of_filing(seed, folder):
    """By each way of filing a pair, which shakes a bridge at an angle."""
    pairs = {}
    for number, (way, (style, files)) in enumerate(filings(*random_pair(seed)[:2]).items()):
        (own := folder / f"{seed}-{number}").mkdir()
        for name, values, label in files:
            (own / name).write_text(style(values, label))
        (pair,) = bf.pair_records(bf.read_records(own))
        pairs[way] = bf.RecordPair(way, pair.first, pair.second)
    plan = bf.Plan(
        list(pairs.values()), "stripes", [0.6], im="RotD50(0.5)", parameters={"case": f"{seed}"}, angle=45
    )
    demand = bf.simulate(MODEL, plan, progressbar=False).demand.values
    return {way: change(row, demand[0]) for way, row in zip(pairs, demand, strict=True)}


def of_running(seed, folder):
    """By the workers, an interruption and the processor. Also what was said on resuming elsewhere."""
    shutil.copy(MODEL, folder)
    (folder / "sampled.py").write_text(
        f"from dataclasses import replace\nfrom random_bridge import build as bridge\n\n"
        f"def build(a, b):\n    return replace(bridge('{seed} tied=1'), time_step=0.02)\n"
    )
    (study := folder / "study.toml").write_text(
        '[structure]\nmodel = "sampled.py"\nsamples = 6\nrandom.a = { lognormal = [1, 0.1] }\n'
        'random.b = { uniform = [1, 2] }\n[motions]\ncount = 2\nscaling = "cloud"\nlevels = [0.2, 0.8]\n'
        f'im = "RotD50(0.7)"\nangle = "random"\n[model]\nseed = {seed}\n'
        "[components.deck]\ncapacity = { s = 0.02 }\n"
    )

    def start(out, workers, **environment):
        arguments = ["-m", "bayesfrag", "simulate", study, "--out", folder / out, "--workers", str(workers)]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        return subprocess.Popen([sys.executable, *arguments], env=os.environ | environment, **pipes)

    def finish(out, *arguments, **environment):
        said = start(out, *arguments, **environment).communicate()[1]
        return pd.read_csv(folder / out / "simulation.csv").drop(columns="message").select_dtypes(
            "number"
        ), said

    calm, _ = finish("calm", 2)
    process = start("stopped", 1)
    while not list(folder.glob("stopped/runs/[!.]*.json")) and process.poll() is None:
        time.sleep(0.005)
    process.kill()
    process.communicate()
    kept = len(list(folder.glob("stopped/runs/[!.]*.json")))
    resumed, said = finish("stopped", 1, **OTHER_PROCESSOR)
    return change(resumed, calm), kept, said


def of_fitting(seed, **settings):
    """The largest change in a mean curve and in the edge of a band, for each way of writing one table."""
    rng, table = np.random.default_rng(seed), whole_bridge(2, seed=seed)
    first, second = {"slight": 0.7, "severe": 2.5}, {"slight": 0.6, "severe": 1.5}

    def curves(table, **capacities):
        runs = bf.read_responses(table, im="PGA", demands=list(capacities), record="record")
        return bf.fit(runs, **settings).fragility(capacities, im=[0.3, 0.5, 0.7]).curves

    expected = curves(table, part0=first, part1=second)
    copy = table.part0 * np.exp(0.01 * rng.standard_t(3, len(table)))
    shuffled = table.sample(frac=1, random_state=seed).assign(part0=1e3 * table.part0, record=-table.record)
    in_other_units = {state: 1e3 * capacity for state, capacity in first.items()}
    found = {
        # The system is compared too: a copy adds no way to fail.
        "a near copy": curves(table.assign(copy=copy), part0=first, part1=second, copy=first),
        "order and units": curves(shuffled, part1=second, part0=in_other_units),
    }
    changes = {way: abs(own - expected).max() for way, own in found.items()}
    return pd.DataFrame(
        {"way": way, "mean": float(own["mean"]), "edge": float(max(own["lower"], own["upper"]))}
        for way, own in changes.items()
    )

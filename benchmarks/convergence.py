"""How far halving the time step or the pile mesh moves the median demands of the bridges.

Usage: python benchmarks/convergence.py FOLDER_OF_RECORDS [STORE]
"""

import sys
from pathlib import Path

import numpy as np

import bayesfrag as bf

MODELS = Path(__file__).parents[1] / "models"
CASES = [
    ("highway_bridge", {}, {"time_step": 0.0025}),
    ("railway_bridge", {}, {"time_step": 0.0025}),
    ("girder_bridge", {}, {"time_step": 0.0025}),
    *(
        ("scoured_bridge", {"scour": depth}, finer)
        for depth in (0.0, 4.0)
        for finer in ({"time_step": 0.005}, {"pile_mesh": 0.25})
    ),
]


def main(folder: str, store: str | None = None) -> None:
    singles = bf.read_records(folder)
    for model, base, finer in CASES:
        records = bf.pair_records(singles)[::2] if model == "girder_bridge" else singles[::4]
        coarse, fine = (
            bf.simulate(
                MODELS / f"{model}.py",
                bf.Plan(records, "cloud", (0.2, 1.2), parameters=parameters),
                store=store,
                progressbar=False,
            ).demand
            for parameters in (base, base | finer)
        )
        # The median of a lognormal demand is its geometric mean.
        change = np.expm1(np.log(fine / coarse).mean("run")).to_series()
        print(model, base, finer, change.map("{:+.1%}".format).to_dict(), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])

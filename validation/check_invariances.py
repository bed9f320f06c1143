"""The invariances of tests/validation/test_invariances.py, on many more random bridges, records and tables.

Usage: python validation/check_invariances.py [BRIDGES]
"""

import logging
import sys
import tempfile
import warnings
from pathlib import Path

import pandas as pd

sys.path.insert(0, str(Path(__file__).parents[1] / "tests/support"))
import invariances


def of_demands(bridges: int) -> bool:
    batches = (range(first, min(first + 10, bridges)) for first in range(0, bridges, 10))
    table = pd.concat(map(invariances.of_building, batches))
    # Retried steps are shorter, so a bridge whose own step is too coarse differs with no fault of theirs.
    coarse = table.seed[(table.message == "") & (table.change > table.tolerance)].unique()
    for seed in coarse:
        print(f"Seed {seed} differs by {table.change[table.seed == seed].max():.2g}: trying a finer step.")
    again = [invariances.of_building([seed], fine=True) for seed in coarse]
    table = pd.concat([table[~table.seed.isin(coarse)], *again])
    table["way"] = table.way.str.replace(r"tied=\d", "tied", regex=True)
    # A run that is refused or does not converge says so. The fault looked for is a number that is wrong.
    told = table.message != ""
    wrong = ~told & (table.change > table.tolerance)
    print(table[~told].groupby("way").change.agg(["size", "median", "max"]).to_string(float_format="%.1e"))
    for label, rows in (("No number", table[told]), ("WRONG", table[wrong])):
        for row in rows.itertuples():
            print(f"{label}: seed {row.seed}, {row.way}: {row.message[:80] or f'{row.change:.2g}'}")

    filed, run, reused = [], [], True
    for seed in range(max(1, bridges // 20)):
        with tempfile.TemporaryDirectory() as folder:
            filed += invariances.of_filing(seed, Path(folder)).values()
            change, kept, said = invariances.of_running(seed, Path(folder))
            run.append(change)
            reused &= f"Reusing {kept} finished run" in said
    print(f"Filing: {max(filed):.1e}. Workers, interruption and processor: {max(run):.1e}. Reused: {reused}.")
    return not wrong.any() and max(filed + run) < 1e-6 and reused


def of_curves(tables: int) -> bool:
    changes = pd.concat(invariances.of_fitting(seed, progressbar=False) for seed in range(tables))
    print(changes.groupby("way").max().to_string(float_format="%.3f"))
    return changes["mean"].max() < invariances.SAMPLED


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    bridges = int(sys.argv[1]) if sys.argv[1:] else 200
    sys.exit(not all([of_demands(bridges), of_curves(max(1, bridges // 10))]))

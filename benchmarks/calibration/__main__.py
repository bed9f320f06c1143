"""How often the 90% band holds the truth.

python benchmarks/calibration physical [STUDIES [POPULATION ...]]   the default, on nonlinear bridges
python benchmarks/calibration lognormal [STUDIES [SCENARIO ...]]    the default, on lognormal data
python benchmarks/calibration named [STUDIES [SCENARIO ...]]        each model on its own kind of data
"""

import logging
import sys
import warnings

import default_model
import numpy as np
import pandas as pd
import populations
import scenarios
import structures
from joblib import Parallel, delayed


def physical(studies: str = "60", *names: str) -> None:
    rows = []
    for name in names or ["highway", *structures.BRIDGES]:
        populations.population(name)  # made once, before the workers need it
        rows += [(name, design) for design in ["stripes", "cloud", *["incremental"] * (name == "softening")]]
    table = _scores(rows, int(studies))
    print(f"All rows: {table.holds.mean():.1%}; by point {np.average(table.holds, weights=table.points):.1%}")
    print(f"All annual rates: {table['rate holds'].mean():.1%}")


def lognormal(studies: str = "150", *names: str) -> None:
    rows = [(default_model.LOGNORMAL, name) for name in names or ["cloud", "stripes", "collapse"]]
    _scores(rows, int(studies))


def named(studies: str = "400", *names: str) -> None:
    import named_models  # needs pyFragility

    for name in names or [*scenarios.SCENARIOS, "many", "counts", "exponent"]:
        print(named_models.report(name, int(studies)), flush=True)


def _scores(rows: list[tuple[str, str]], studies: int) -> pd.DataFrame:
    scores = {}
    for row in rows:
        outcomes = Parallel(-1)(delayed(default_model.run_study)(*row, number) for number in range(studies))
        scores[row] = default_model.score(*row, outcomes)
        print(*row, "|", ", ".join(f"{key} {value:.3g}" for key, value in scores[row].items()), flush=True)
    return pd.DataFrame(scores).T


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    logging.disable()
    parts = {part.__name__: part for part in (physical, lognormal, named)}
    if sys.argv[1:2] not in [[name] for name in parts]:
        sys.exit(__doc__)
    parts[sys.argv[1]](*sys.argv[2:])

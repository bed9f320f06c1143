"""How often the 90% band holds the truth.

python benchmarks/calibration matrix [STUDIES [DESIGN or BRIDGE ...]]   the default, on nonlinear bridges
python benchmarks/calibration opensees [STUDIES]                        chosen runs, on the highway bridge
python benchmarks/calibration evidence [STUDIES]                        updating, in simulated earthquakes
python benchmarks/calibration short [STUDIES]                           what short chains are told
python benchmarks/calibration lognormal [STUDIES [SCENARIO ...]]        the default, on lognormal data
python benchmarks/calibration named [STUDIES [SCENARIO ...]]            each model on its own kind of data
"""

import hashlib
import logging
import sys
import warnings
from itertools import islice, product
from pathlib import Path

import default_model
import earthquakes
import highway
import numpy as np
import pandas as pd
import scenarios
import short_chains
from designs import DESIGNS
from joblib import Memory, Parallel, delayed
from populations import CACHE, population
from structures import BRIDGES

import bayesfrag as bf


def matrix(studies: str = "20", *names: str) -> None:
    designs, bridges = ([name for name in kind if name in names] or list(kind) for kind in (DESIGNS, BRIDGES))
    # Finished studies are kept for as long as the code stays the same, so a long run can be taken up again.
    study = Memory(CACHE / _fingerprint(), verbose=0).cache(default_model.of_bridge)
    # The truths come first, so that the workers find their populations made.
    truths = {(design, name): DESIGNS[design].truth(name) for design in designs for name in bridges}
    rates, rows = {name: population(name).rates for name in bridges}, {}
    jobs = (delayed(study)(*cell, number) for cell in truths for number in range(int(studies)))
    outcomes = Parallel(-1, return_as="generator", batch_size=1)(jobs)
    for (design, name), truth in truths.items():
        rows[design, name] = default_model.score([*islice(outcomes, int(studies))], truth, rates[name])
        _show(f"{DESIGNS[design].title}; {BRIDGES[name].title}", rows[design, name])
    table = pd.DataFrame(rows).T
    overall = table.groupby(level=0, sort=False).mean().drop(columns=["studies", "standard error"])
    overall["standard error"] = np.sqrt((table["standard error"] ** 2).groupby(level=0).sum()) / len(bridges)
    errors = ["error", "system error"]
    overall[errors] = np.sqrt((table[errors] ** 2).groupby(level=0).mean())
    print(table.holds.unstack().loc[designs, bridges].join(overall).to_string(float_format="%.3f"))


def opensees(studies: str = "6") -> None:
    for label, scores in highway.scores(int(studies)):
        _show(label, scores)


def evidence(studies: str = "100") -> None:
    _show("Before the evidence", (both := earthquakes.scores(int(studies)))[0])
    _show("After", both[1])


def short(studies: str = "2") -> None:
    cells = product(("stripes", "cloud"), BRIDGES, range(int(studies)))
    for name in BRIDGES:
        population(name)
    found = Parallel(-1)(delayed(short_chains.verdicts)(*cell) for cell in cells)
    print(pd.Series(np.concatenate(found)).value_counts().to_string())


def lognormal(studies: str = "150", *names: str) -> None:
    for name in names or ["cloud", "stripes", "collapse"]:
        pairs = Parallel(-1)(delayed(default_model.of_lognormal)(name, n) for n in range(int(studies)))
        *components, series, _ = scenarios.SCENARIOS[name].truth(0.0).values()
        for label, outcomes in zip(("default", "true form"), zip(*pairs, strict=True), strict=True):
            _show(f"{name} {label}", default_model.score(outcomes, np.array([*components, series])[:, None]))


def named(studies: str = "400", *names: str) -> None:
    import named_models  # needs pyFragility

    for name in names or [*scenarios.SCENARIOS, "many", "counts", "exponent"]:
        print(named_models.report(name, int(studies)), flush=True)


def _fingerprint() -> str:
    files = [*sorted(Path(bf.__file__).parent.rglob("*.py")), *sorted(Path(__file__).parent.glob("*.py"))]
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()[:16]


def _show(label: str, scores: dict[str, float]) -> None:
    print(label, "|", ", ".join(f"{key} {value:.3g}" for key, value in scores.items()), flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    logging.disable()
    parts = {part.__name__: part for part in (matrix, opensees, evidence, short, lognormal, named)}
    if sys.argv[1:2] not in [[name] for name in parts]:
        sys.exit(__doc__)
    parts[sys.argv[1]](*sys.argv[2:])

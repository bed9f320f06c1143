"""Workloads, each timed as a whole process by __main__.py. Each saves what it found to the file given."""

import logging
import resource
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

CAPACITIES = {
    "pier_drift": {"slight": 0.005, "moderate": 0.01, "extensive": 0.02, "complete": 0.025},
    "bearing": {"slight": 0.15, "moderate": 0.35},
    "abutment_active": {"slight": 0.01, "moderate": 0.038, "extensive": 0.077},
    "abutment_passive": {"slight": 0.037, "moderate": 0.147},
}
NAMES = list(CAPACITIES)


def synthetic(runs: int, seed: int = 0) -> pd.DataFrame:
    rng = np.random.default_rng(seed)
    x = rng.uniform(np.log(0.1), np.log(1.5), (runs, 1))
    noise = rng.multivariate_normal(np.zeros(4), 0.2 * (0.6 + 0.4 * np.eye(4)), runs)
    demand = np.exp([-3.4, -1.3, -2.6, -2.7] + x * [1.2, 0.8, 0.9, 1.2] + 0.1 * x**2 + noise)
    return pd.DataFrame(demand, columns=NAMES).assign(PGA=np.exp(x))


def cloud_ours(path: str) -> np.ndarray:
    import bayesfrag as bf

    runs = bf.read_responses(path, im="PGA", demands=NAMES, converged="converged", nonconverged="exclude")
    fit = bf.DemandModel().fit(runs)
    for name, medians in CAPACITIES.items():
        fit.fragility({name: medians}).table()
    return fit.posterior[["intercept", "slope", "sigma"]].to_dataarray().values.transpose(1, 2, 0, 3)


def cloud_peer(path: str, samples: str) -> np.ndarray:
    import pyFragility

    runs = pd.read_csv(path).query("converged == 'Yes'")
    grid, draws = np.geomspace(runs.PGA.min(), runs.PGA.max(), 50), []
    for name, medians in CAPACITIES.items():
        posterior = pyFragility.fit_cloud(runs.PGA, runs[name]).posterior(n_samples=int(samples))
        draws.append(posterior.params)
        # Its curves use as many draws as ours, not all that its sampler needed.
        posterior = type(posterior)(**vars(posterior) | {"params": posterior.params[:: int(samples) // 4000]})
        for capacity in medians.values():
            np.quantile(posterior.curves(grid, threshold=capacity), [0.05, 0.5, 0.95], axis=0)
    return np.stack(draws, axis=-1)[None]


def large_ours(draws: str) -> np.ndarray:
    import bayesfrag as bf

    fit = bf.DemandModel("quadratic").fit(
        bf.read_responses(synthetic(5000), im="PGA", demands=NAMES), draws=int(draws)
    )
    return fit.posterior[["intercept", "slope", "curvature"]].to_dataarray().values.transpose(1, 2, 0, 3)


def large_plain() -> np.ndarray:
    import pymc as pm

    table = synthetic(5000)
    with pm.Model():
        coefficients = pm.Normal("coefficients", 0, 5, shape=(3, 4))
        factor, _, _ = pm.LKJCholeskyCov("factor", n=4, eta=1, sd_dist=pm.LogNormal.dist(np.log(0.5), 1))
        mean = np.vander(np.log(table.PGA), 3) @ coefficients
        pm.MvNormal("log_demand", mean, chol=factor, observed=np.log(table[NAMES].to_numpy()))
        return pm.sample(random_seed=0, progressbar=False).posterior["coefficients"].values


def inventory(bridges: str) -> np.ndarray:
    """Every fit in this one process."""
    import bayesfrag as bf

    runs = {
        str(seed): bf.read_responses(synthetic(80, seed), im="PGA", demands=NAMES)
        for seed in range(int(bridges))
    }
    return np.array(
        [fit.diagnostics.trustworthy for fit in bf.DemandModel().fit_many(runs, workers=1).values()]
    )


def with_loo(runs: str, mean: str = "quadratic") -> np.ndarray:
    import bayesfrag as bf

    bf.DemandModel(mean).fit(bf.read_responses(synthetic(int(runs)), im="PGA", demands=NAMES)).loo()
    return np.array(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20)


def _run_study(table: pd.DataFrame, text: str, bank: pd.DataFrame | None = None) -> np.ndarray:
    """Returns the peak memory in GB."""
    import bayesfrag as bf

    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        table.to_csv(folder / "runs.csv", index=False)
        (folder / "hazard.csv").write_text("PGA,rate\n0.01,0.5\n0.1,0.01\n1,5e-5\n4,1e-6\n")
        (folder / "study.toml").write_text(
            f'[data]\nfile = "runs.csv"\nim = "PGA"\nrecord = "record"\n{text}'
        )
        if bank is not None:
            bank.to_csv(folder / "bank.csv", index=False)
        bf.run_study(folder / "study.toml", folder / "out")
        if bank is not None:
            from bayesfrag.cli import app

            app(["next", str(folder / "study.toml")], standalone_mode=False)
    return np.array(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20)


def study(components: str, system: str) -> np.ndarray:
    """24 records at five stripes, four states, capacity scatter and a hazard curve."""
    sys.path.insert(0, str(Path(__file__).parents[2] / "tests/support"))
    from synthetic import whole_bridge

    table = whole_bridge(int(components))
    names, text = list(table.filter(like="part")), '[hazard]\nfile = "hazard.csv"\n'
    for name in names:
        text += f"[components.{name}]\ndispersion = 0.25\n"
        text += "capacity = { slight = 0.6, moderate = 1.2, extensive = 2.4, complete = 3.5 }\n"
    if system == "exponents":
        text += f"[system.exponents]\n{names[0]} = {{ median = 2, dispersion = 0.5 }}\n"
        text += "".join(f"{name} = {1.5 + index % 3}\n" for index, name in enumerate(names[1:]))
    return _run_study(table, text)


def banked(records: str, runs: str) -> np.ndarray:
    """The study above from a bank, to its report; and then its next batch, as `bayesfrag next` gives it."""
    sys.path.insert(0, str(Path(__file__).parents[2] / "tests/support"))
    from synthetic import bank, shaken

    spectra, rng = bank(int(records)), np.random.default_rng(0)
    table = shaken(spectra.head(int(runs)), np.geomspace(0.1, 1.2, int(runs)), rng)
    text = 'bank = "bank.csv"\n[hazard]\nfile = "hazard.csv"\n'
    for name in ("pier", "bearing"):
        text += f"[components.{name}]\ndispersion = 0.25\n"
        text += "capacity = { slight = 0.6, moderate = 1.2, extensive = 2.4, complete = 3.5 }\n"
    return _run_study(table, text, spectra)


def censored(records: str, share: str) -> np.ndarray:
    """800 runs of two components, with this share of one of them censored."""
    table, rng = synthetic(800), np.random.default_rng(1)
    table["record"] = np.arange(800) % int(records)
    table[NAMES] *= np.exp(rng.normal(0, 0.3, (800, 1)))[table.record]
    limit = f"censored_at = {table.pier_drift.quantile(1 - float(share))}\n" if float(share) else ""
    return _run_study(
        table,
        f"[components.pier_drift]\ncapacity = {{ slight = 0.005 }}\n{limit}"
        "[components.bearing]\ncapacity = { slight = 0.15 }\n",
    )


def probabilities(components: str) -> np.ndarray:
    """Our seconds for 4,000 draws × 50 intensities × 4 states, a loop's (from 2,000 of them), and GB."""
    from scipy import stats

    import bayesfrag as bf

    k, rng = int(components), np.random.default_rng(0)
    exponents = np.array([1.0, 2.0]) if k == 2 else None
    mean = np.log(np.geomspace(0.1, 1.5, 50)[:, None, None] / np.array([0.2, 0.4, 0.7, 1.2])[:, None])
    mean = mean + rng.normal(0, 0.06, (4000, 1, 1, k)) + np.linspace(0, -0.3, k)
    cov = stats.wishart(80, 0.2 * (0.7 + 0.3 * np.eye(k)) / 80).rvs(4000, rng)
    bf.failure_probability(mean[0, 0], cov[0], exponents)
    start = time.perf_counter()
    bf.failure_probability(mean, cov[:, None, None], exponents)
    ours, start = time.perf_counter() - start, time.perf_counter()
    for index in zip(*(rng.integers(size, size=2000) for size in mean.shape[:3]), strict=True):
        if exponents is None:
            stats.multivariate_normal.cdf(np.zeros(k), mean[index], cov[index[0]])
        else:
            margins = rng.multivariate_normal(mean[index], cov[index[0]], 10_000)
            np.mean(np.exp(margins * exponents).sum(axis=1) > 1)
    loop = (time.perf_counter() - start) * mean[..., 0].size / 2000
    return np.array([ours, loop, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20])


def campaign(workers: str) -> np.ndarray:
    """Sixty runs of the highway bridge: on workers, or with 0 in a plain OpenSeesPy loop."""
    import bayesfrag as bf

    models = Path(__file__).parents[2] / "models"
    plan = bf.Plan(bf.synthetic_records(20), "stripes", [0.15, 0.55, 0.95])
    start = time.perf_counter()
    if int(workers):
        demands = bf.simulate(
            models / "highway_bridge.py", plan, workers=int(workers), progressbar=False
        ).demand.values
    else:
        sys.path.insert(0, str(models))
        demands = [_plain_run(run.record.acceleration * run.scale, run.record.dt) for (run,) in plan.series()]
    return np.array([time.perf_counter() - start, np.nansum(demands)])


def _plain_run(acceleration: np.ndarray, dt: float) -> list[float]:
    import highway_bridge
    import openseespy.opensees as ops

    structure = highway_bridge.build()
    ops.wipeAnalysis()
    ops.timeSeries("Path", 9, "-dt", dt, "-values", *acceleration, "-factor", structure.gravity)
    ops.pattern("UniformExcitation", 9, 1, "-accel", 9)
    ops.constraints("Transformation")
    ops.numberer("RCM")
    ops.system("BandGeneral")
    ops.test("NormDispIncr", 1e-7, 20)
    ops.algorithm("Newton")
    ops.integrator("Newmark", 0.5, 0.25)
    ops.analysis("Transient")
    peaks, limits = [0.0, 0.0], [structure.collapse.get(name, np.inf) for name in structure.demands]
    for _ in range(round((len(acceleration) - 1) * dt / structure.time_step)):
        ops.analyze(1, structure.time_step)
        peaks = [max(peak, abs(read())) for peak, read in zip(peaks, structure.demands.values(), strict=True)]
        if any(peak >= limit for peak, limit in zip(peaks, limits, strict=True)):
            return [np.nan, np.nan]
    return peaks


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    logging.disable()
    np.save(sys.argv[1], globals()[sys.argv[2]](*sys.argv[3:]))

"""Studies of one model, chosen by name, on data drawn from that model; beside pyFragility's band."""

from collections import defaultdict
from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd
import pyFragility
import scenarios
from scenarios import CAPACITIES, IM, Scenario
from scipy.special import ndtr

import bayesfrag as bf

type Hits = Iterator[tuple[str, np.ndarray]]

# Shorter than the defaults, to make thousands of fits affordable.
SAMPLING = {"chains": 2, "draws": 500, "tune": 250, "progressbar": False}


def holds(lower: np.ndarray, upper: np.ndarray, truth: np.ndarray) -> np.ndarray:
    return (np.asarray(lower) <= truth) & (truth <= np.asarray(upper))


def demand_study(scenario: Scenario, seed: int) -> Hits:
    table = scenario.simulate(np.random.default_rng(seed))
    scoured = len(scenario.depths) > 1
    runs = bf.read_responses(
        table,
        im="PGA",
        demands=scenarios.COMPONENTS,
        record="record",
        collapsed="collapsed",
        covariates=["scour"] * scoured,
    )
    fit = bf.DemandModel("quadratic" if scenario.curvature else "linear").fit(
        runs, random_seed=seed, **SAMPLING
    )
    series, interaction = (
        fit.fragility(CAPACITIES, system=system, im=IM).curves
        for system in (None, bf.Interaction(**scenarios.EXPONENTS))
    )
    for depth in scenario.depths:
        truth, at = scenario.truth(depth), {"state": "damage"} | ({"scour": depth} if scoured else {})
        for name in scenarios.COMPONENTS:
            yield (
                "components",
                holds(
                    series.lower.sel(at).sel(component=name),
                    series.upper.sel(at).sel(component=name),
                    truth[name],
                ),
            )
        for name, curves in (("series", series), ("interaction", interaction)):
            yield (
                name,
                holds(
                    curves.lower.sel(at).sel(component="system"),
                    curves.upper.sel(at).sel(component="system"),
                    truth[name],
                ),
            )
    if not (scenario.curvature or scoured):
        collapse = table.collapsed.to_numpy() if table.collapsed.any() else None
        for name, capacity in zip(scenarios.COMPONENTS, scenarios.CAPACITY, strict=True):
            for label, cluster in (("pyFragility", None), ("pyFragility cluster=", table.record.to_numpy())):
                peer = pyFragility.fit_cloud(
                    table.PGA, table[name], capacity, collapse=collapse, cluster=cluster
                )
                yield label, holds(*peer.confidence_band(IM, level=0.9), scenario.truth(0.0)[name])


def many_components_study(seed: int) -> Hits:
    """A cloud of 30 runs with six components, correlated at 0.9."""
    rng, names = np.random.default_rng(seed), list("abcdef")
    x, cov = rng.uniform(np.log(0.1), np.log(1.5), (30, 1)), 0.45**2 * (0.9 + 0.1 * np.eye(6))
    table = pd.DataFrame(np.exp(x + rng.multivariate_normal(np.zeros(6), cov, 30)), columns=names)
    runs = bf.read_responses(table.assign(PGA=np.exp(x)), im="PGA", demands=names)
    fit = bf.DemandModel().fit(runs, random_seed=seed, **SAMPLING)
    curves = fit.fragility({name: {"damage": 0.5} for name in names[:4]}, im=IM).curves.squeeze("state")
    yield "components", holds(curves.lower[:4], curves.upper[:4], ndtr(np.log(IM / 0.5) / 0.45)).ravel()
    truth = bf.failure_probability(np.log(IM / 0.5)[:, None] * np.ones(4), cov[:4, :4])
    yield "series", holds(curves.lower[4], curves.upper[4], truth)


def counts_study(seed: int) -> Hits:
    table = scenarios.simulate_counts(np.random.default_rng(seed))
    counts = bf.read_counts(
        table, im="PGA", runs=25, exceedances={state: state for state in scenarios.COUNT_MEDIANS}
    )
    curves = (
        bf.DamageModel()
        .fit(counts, random_seed=seed, **SAMPLING)
        .fragility(im=IM)
        .curves.sel(component="system")
    )
    for state, median in scenarios.COUNT_MEDIANS.items():
        truth = ndtr(np.log(IM / median) / scenarios.COUNT_DISPERSION)
        yield "system", holds(curves.lower.sel(state=state), curves.upper.sel(state=state), truth)
        yield (
            "pyFragility",
            holds(
                *pyFragility.fit_msa(table.PGA, table[state], [25] * 8).confidence_band(IM, level=0.9), truth
            ),
        )


def exponent_study(seed: int) -> Hits:
    """80 specimens, each with capacities of its own. The true N takes four values in turn."""
    rng, truth = np.random.default_rng(seed), (1.2, 2.0, 2.8, 1.6)[seed % 4]
    ratios = rng.uniform([0.1, 0.3], [0.8, 0.9], (80, 2))
    failed = ((ratios * np.exp(0.15 * rng.normal(size=(80, 2)))) ** [1, truth]).sum(axis=1) > 1
    table = pd.DataFrame(ratios, columns=scenarios.COMPONENTS).assign(state=failed.astype(int))
    seen = bf.read_observations(table, demands=scenarios.COMPONENTS, state="state", states=["damage"])
    capacities = dict.fromkeys(scenarios.COMPONENTS, bf.Capacity({"damage": 1.0}, dispersion=0.15))
    system = bf.Interaction(pier=1, bearing=bf.Exponent())
    row = (
        bf.fit_limit_state(
            seen, capacities, system=system, random_seed=seed, **SAMPLING | {"tune": 100, "draws": 400}
        )
        .summary()
        .iloc[0]
    )
    yield "N", holds([row.lower], [row.upper], truth)


def report(name: str, studies: int) -> str:
    others = {"many": many_components_study, "counts": counts_study, "exponent": exponent_study}
    study = others.get(name) or partial(demand_study, scenarios.SCENARIOS[name])
    hits = defaultdict(list)
    for seed in range(studies):
        by_kind = defaultdict(list)
        for kind, hit in study(seed):
            by_kind[kind].extend(hit)
        for kind, hit in by_kind.items():
            hits[kind].append(hit)
    rates = {kind: np.mean(rows, axis=0) for kind, rows in hits.items()}
    cells = [f"{kind} {rate.mean():.1%} ({rate.min():.1%}–{rate.max():.1%})" for kind, rate in rates.items()]
    return f"{name}, {studies} studies, mean (lowest–highest point): {'; '.join(cells)}"

import numpy as np
import pandas as pd
import pytest
from oracles import two_component_quadrature
from synthetic import NAMES, assert_recovered, told

import bayesfrag as bf

SAMPLING = {"chains": 2, "draws": 300, "tune": 100}
UNKNOWN_N = bf.Interaction(pier=1, bearing=bf.Exponent(2, 0.5))
UNIT = {name: bf.Capacity({"slight": 1.0, "severe": 1.5}, dispersion=0.1) for name in NAMES}


def observed(size, power, pier_factor=1.0):
    rng = np.random.default_rng(0)
    demand = rng.uniform([0.1, 0.3], [0.8, 0.95], (size, 2)) * rng.choice([1, 1.5], (size, 1))
    ratio = demand / np.exp(0.1 * rng.normal(size=(size, 2))) / [pier_factor, 1]
    level = sum(((ratio / scale) ** [1, power]).sum(axis=1) > 1 for scale in (1, 1.5))
    return bf.read_observations(
        pd.DataFrame(demand, columns=NAMES).assign(seen=level),
        demands=NAMES,
        state="seen",
        states=["slight", "severe"],
    )


@pytest.fixture(scope="module")
def inferred():
    return bf.fit_limit_state(observed(120, 3.5), UNIT, system=UNKNOWN_N, **SAMPLING)


def test_the_exponent_is_recovered_and_its_form_wins(inferred):
    assert_recovered(np.log(inferred.posterior.exponent), np.log(3.5), widest=0.15)
    table = inferred.comparison
    assert table.index[0] == "inferred N" and set(table.index) == {"inferred N", "N = 1", "N = 2", "series"}
    assert [rv.name for rv in inferred.model.free_RVs] == ["exponent"]


@pytest.mark.filterwarnings("ignore::scipy.integrate.IntegrationWarning")
def test_the_posterior_matches_a_grid_with_an_independent_likelihood():
    seen = observed(12, 3.5)
    grid, log_posterior = np.linspace(-1, 2.5, 15), []
    for log_n in grid:
        reached = [
            [
                1,
                *(
                    two_component_quadrature(np.log(d / c), [0.1, 0.1], 0, [1, np.exp(log_n)])
                    for c in (1, 1.5)
                ),
                0,
            ]
            for d in seen.demand.values
        ]
        chances = -np.diff(reached)[np.arange(12), seen.level.values]
        log_posterior.append(np.log(chances.clip(1e-300)).sum() - ((log_n - np.log(2)) / 0.5) ** 2 / 2)
    weights = np.exp(log_posterior) / np.exp(log_posterior).sum()
    draws = np.log(bf.fit_limit_state(seen, UNIT, system=UNKNOWN_N).posterior.exponent)
    assert [draws.mean(), draws.std()] == pytest.approx(
        [weights @ grid, np.sqrt(weights @ (grid - weights @ grid) ** 2)], abs=0.04
    )


def test_its_draws_flow_into_the_system_band(inferred):
    known = bf.Published(
        {name: [0, 1] for name in NAMES}, sigma=dict.fromkeys(NAMES, 0.3), correlation=0.5, im_range=(0.1, 2)
    )
    fragility = known.fragility(inferred, im=[0.6])
    fixed = known.fragility(
        UNIT, system=bf.Interaction(pier=1, bearing=inferred.summary().upper.item()), im=[0.6]
    )
    assert fragility.curves["lower"].values == pytest.approx(fixed.curves["mean"].values, abs=0.002)
    assert not told(fragility, "prior only")


def test_capacity_medians_are_learnt_with_the_exponent():
    capacities = UNIT | {"pier": bf.Capacity({"slight": 1.0, "severe": 1.5}, 0.1, median_uncertainty=0.4)}
    fit = bf.fit_limit_state(observed(100, 2, pier_factor=1.5), capacities, system=UNKNOWN_N, **SAMPLING)
    assert_recovered(fit.posterior.log_capacity_factor, np.log(1.5), widest=0.2)


def test_weak_observations_show_how_little_the_prior_moved():
    far = pd.DataFrame(
        {"pier": [0.05, 2.0, 0.1], "bearing": [0.02, 0.5, 0.01], "seen": ["none", "severe", "none"]}
    )
    fit = bf.fit_limit_state(
        bf.read_observations(far, demands=NAMES, state="seen", states=["slight", "severe"]),
        UNIT,
        system=UNKNOWN_N,
    )
    assert fit.summary().width_ratio.item() == pytest.approx(1, abs=0.1) and told(
        fit, "say little about N[bearing]"
    )


def test_capacities_without_scatter_are_refused():
    with pytest.raises(bf.InputError, match="dispersion"):
        bf.fit_limit_state(
            observed(10, 2), {name: {"slight": 1, "severe": 1.5} for name in NAMES}, system=UNKNOWN_N
        )

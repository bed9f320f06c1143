"""Which draws go together: sources are independent unless they have one owner."""

import numpy as np
import pandas as pd
import pytest
from covariates import CAPACITY, fitted, log_medians, median_band
from power_laws import BRIDGE, IM, LAWS, MEDIANS, WEIGHTS, curves, law
from scipy import stats
from scipy.special import ndtr, ndtri
from synthetic import CAPACITIES, NAMES, QUICK, stripes, told

import bayesfrag as bf

UNIFORM = stats.uniform(0, 1)


def rates(fragility, hazard):
    return fragility.risk(hazard).rate.sel(component="system").values[:, -1]


@pytest.mark.parametrize("angle", ["angle", "skew"])
def test_two_unknown_covariates_are_independent_whatever_their_names(angle):
    fit, (gap, other) = fitted(angle), np.random.default_rng(0).random((2, 2000))
    found = median_band(fit.fragility(CAPACITY, unknown={"gap": UNIFORM, angle: UNIFORM}))
    brute_force = np.quantile(np.exp(log_medians(fit, gap=gap, **{angle: other})), [0.5, 0.05, 0.95])
    assert found == pytest.approx(brute_force, rel=0.04)
    # The difference of two uniforms is triangular. The fit's own error widens that a little.
    assert found[1:] == pytest.approx(np.exp((1 - np.sqrt(0.1)) * np.array([-1, 1])), rel=0.15)


@pytest.mark.parametrize("seeds", [(1, 2), (0, 0)])
@pytest.mark.parametrize("names", ["ab", "aa"])
def test_unrelated_bridges_have_model_errors_of_their_own(names, seeds):
    weaker, stronger = (
        rates(
            bf.Published({name: [0, 1]}, sigma={name: 0.6}, im_range=(0.01, 3)).fragility(
                {name: {"extensive": median}}, model_error=0.3, random_seed=seed
            ),
            bf.read_hazard(law(1e-4, 2.5)),
        )
        for name, median, seed in zip(names, (0.60, 0.65), seeds, strict=True)
    )
    assert (weaker > stronger).mean() == pytest.approx(ndtr(np.log(0.65 / 0.6) / 0.3 / 2**0.5), abs=0.025)


def test_the_fits_of_unrelated_bridges_are_independent_under_one_seed():
    def summaries(seed):
        runs = bf.read_responses(stripes(7, 0.8, seed), im="PGA", demands=NAMES, record="record")
        fits = {mean: bf.DemandModel(mean).fit(runs, **QUICK) for mean in ("linear", "flexible")}
        found = []
        for posterior in (*fits.values(), bf.compare(fits)):
            weak = posterior.fragility(CAPACITIES, im=[0.03]).probability.sel(
                component="pier", state="slight"
            )
            ranks = stats.rankdata(weak.values[:, 0])
            # Shared tails would show only in how far from the middle the draws lie.
            found += [ranks, np.abs(ranks - ranks.mean())]
        return found

    for first, second in zip(summaries(0), summaries(1), strict=True):
        assert abs(np.corrcoef(first, second)[0, 1]) < 4 / np.sqrt(len(first))


def test_bridges_at_one_site_share_its_hazard_and_other_sites_do_not():
    def site(scale):
        return bf.read_hazard([law(scale * level, 2) for level in (1e-4, 4e-4)], weights=[0.5, 0.5])

    here, neighbour, elsewhere = rates(curves(), site(1)), rates(curves(2), site(1)), rates(curves(), site(3))
    assert np.corrcoef(here, neighbour)[0, 1] == pytest.approx(1)
    assert abs(np.corrcoef(here, elsewhere)[0, 1]) < 0.06


def test_adding_a_source_leaves_the_draws_of_the_others():
    capacity = {"pier": bf.Capacity(CAPACITY["pier"], median_uncertainty=0.2)}

    def medians(**options):
        fragility = fitted().fragility(capacity, **{"covariates": {"gap": 0.5, "angle": 0.5}} | options)
        return np.log(fragility.parameters.median_im.sel(component="system", state="complete").values.ravel())

    plain, error = medians(), medians(model_error=0.3) - medians()
    gap = medians(covariates={"angle": 0.5}, unknown={"gap": UNIFORM}) - plain
    assert error.std() == pytest.approx(0.3, rel=0.01)
    assert np.abs(np.corrcoef([plain, error, gap]) - np.eye(3)).max() < 0.05


def test_the_table_names_each_source_with_its_scope():
    capacity = {"pier": bf.Capacity(CAPACITY["pier"], median_uncertainty=0.2)}
    fragility = fitted().fragility(
        capacity, covariates={"angle": 0}, unknown={"gap": UNIFORM}, model_error=0.3
    )
    assert dict(fragility.sources[["source", "scope"]].to_numpy()) == {
        "the demand model": "its class",
        "the model error": "its class",
        "the median capacity of pier": "its class",
        "the unknown gap": "this bridge",
    }


@pytest.fixture(scope="module")
def opposed():
    """Scour raises one demand and lowers the other."""
    rng, size = np.random.default_rng(2), 240
    table = pd.DataFrame({"PGA": np.exp(rng.uniform(np.log(0.05), np.log(2), size))})
    table["scour"] = rng.uniform(0, 5, size)
    for name, sign in (("p", 1), ("q", -1)):
        table[name] = table.PGA * np.exp(sign * 0.35 * (table.scour - 2) + 0.3 * rng.normal(size=size))
    runs = bf.read_responses(table, im="PGA", demands=["p", "q"], covariates=["scour"])
    return bf.DemandModel().fit(runs, **QUICK)


def test_a_skewed_unknown_that_moves_components_in_opposite_ways(opposed):
    capacity, depth = {"p": {"a": 0.3}, "q": {"a": 0.3}}, stats.lognorm(1, scale=0.8)
    found = opposed.fragility(capacity, unknown={"scour": depth}, im=[0.12, 0.2, 0.3]).curves
    each = opposed.fragility(capacity, im=found.im, covariates={"scour": depth.ppf(np.arange(0.5, 60) / 60)})
    assert found["mean"].values == pytest.approx(each.probability.mean(("draw", "scour")).values, abs=0.008)
    assert found["mean"].sel(component="system", im=0.2).item() == pytest.approx(0.493, abs=0.02)


def test_averaging_the_risk_reaches_into_a_tail():
    fragility = fitted().fragility(CAPACITY, covariates={"angle": 0.5})
    hazard, gaps = bf.read_hazard(law(1e-4, 3, np.geomspace(1e-3, 20, 30))), np.linspace(-1.5, 2.5, 41)
    weights = stats.norm(0.5, 0.5).pdf(gaps)
    fine = fragility.risk(hazard, over={"gap": dict(zip(gaps, weights / weights.sum(), strict=True))})
    found = fragility.risk(hazard, over={"gap": stats.norm(0.5, 0.5)})
    assert found.table()["mean"].values == pytest.approx(fine.table()["mean"].values, rel=0.01)
    assert told(found, "of gap lies outside the data")


@pytest.mark.parametrize("distribution", [stats.uniform(0.5, 0), stats.norm(0.5, -1), stats.lognorm])
def test_a_distribution_that_gives_no_values_gets_one_message(distribution):
    with pytest.raises(bf.InputError, match="distribution of 'gap' gives no values"):
        fitted().fragility(CAPACITY, covariates={"angle": 0.5}, unknown={"gap": distribution})
    with pytest.raises(bf.InputError, match="distribution of 'gap' gives no values"):
        fitted().fragility(CAPACITY).risk(bf.read_hazard(law(1e-4, 2)), over={"gap": distribution})


def test_a_discrete_scipy_distribution_is_its_values():
    fragility, hazard = fitted().fragility(CAPACITY, covariates={"angle": 0.5}), bf.read_hazard(law(1e-4, 2))
    found, expected = (
        fragility.risk(hazard, over={"gap": own}) for own in (stats.bernoulli(0.1), {0: 0.9, 1: 0.1})
    )
    assert found.rate.values == pytest.approx(expected.rate.values)


def test_the_mean_over_the_life_follows_the_files_own_mean_hazard():
    median = 1e-5 * IM**-2.5
    columns = {f"annual rate quantile {q}": median * np.exp(0.6 * ndtri(q)) for q in (0.05, 0.5, 0.95)}
    table = pd.DataFrame({"PGA (g)": IM, "annual rate mean": 1.736 * median} | columns)
    life = curves().risk(bf.read_hazard(table, statistic="all")).table("service_life_probability")
    rate = 1.736e-5 * MEDIANS["severe"] ** -2.5 * np.exp((2.5 * 0.45) ** 2 / 2)
    assert life["mean"].iloc[-1] == pytest.approx(50 * rate, rel=0.01)


def test_a_seed_moves_a_band_under_branches_by_little():
    hazard = bf.read_hazard([law(*own) for own in LAWS], weights=WEIGHTS)
    first, second = (
        BRIDGE.fragility({"pier": MEDIANS}, model_error=0.3, random_seed=seed).risk(hazard) for seed in (0, 1)
    )
    assert (first.rate != second.rate).mean() > 0.99
    assert first.table().iloc[:, 2:].values == pytest.approx(second.table().iloc[:, 2:].values, rel=0.02)


def test_an_unknown_whose_tail_the_draws_cannot_hold_is_warned_of():
    options, hazard = {"covariates": {"angle": 0.5}}, bf.read_hazard(law(1e-4, 2.5))
    assert told(
        fitted().fragility(CAPACITY, **options, unknown={"gap": {0.1: 0.9998, 1.0: 0.0002}}), "too rare"
    )
    for gap, warned in ((stats.lognorm(1.2, scale=0.15), True), (UNIFORM, False)):
        risk = fitted().fragility(CAPACITY, **options, unknown={"gap": gap}).risk(hazard)
        assert told(risk, "rests on a few extreme draws") == warned

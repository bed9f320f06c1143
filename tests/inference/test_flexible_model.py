"""The flexible model and the default that includes it, on demands whose true curves are known."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from oracles import simulated_failures
from scipy import stats
from scipy.special import ndtr, ndtri
from synthetic import (
    CAPACITIES,
    INTERCEPT,
    NAMES,
    QUICK,
    RHO,
    ROOT,
    SIGMA,
    SLOPE,
    assert_recovered,
    cloud,
    intensities,
    noise,
    stripes,
    table,
    told,
    yielding,
)

import bayesfrag as bf
from bayesfrag.reliability.integrals.integrand import Integrand

FLEXIBLE = bf.DemandModel("flexible")
IM = np.array([0.2, 0.35, 0.55, 0.9])
# In the gap that the pier jumps, and in its pile-up.
KINKED = {"pier": {"slight": 0.015, "severe": 0.027}, "bearing": CAPACITIES["bearing"]}


def read(frame, **options):
    return bf.read_responses(frame, im="PGA", demands=NAMES, **options)


def kinked(frame):
    return frame.assign(pier=0.01 * np.exp(yielding(np.log(frame.pier / 0.01))))


def population(change=kinked, size=200_000):
    """Demands (intensity, run, component) by brute force."""
    residual = SIGMA * noise(np.random.default_rng(9), size)
    return np.array([change(table(np.full(size, im), residual))[NAMES] for im in IM])


def assert_near(fragility, component, state, truth, within, **condition):
    """The truth is within 3.5 posterior sd, and the mean within a fixed distance."""
    draws = fragility.probability.sel(component=component, state=state, **condition)
    assert draws.mean("draw").values == pytest.approx(truth, abs=within)
    assert (np.abs(draws.mean("draw") - truth) < 3.5 * draws.std("draw") + 0.002).all()


@pytest.fixture(scope="module")
def default():
    return bf.fit(read(kinked(cloud(600, seed=2))), **QUICK)


def test_the_default_compares_three_models_and_follows_a_jump_that_the_others_miss(default):
    assert set(default.fits) == {"linear", "quadratic", "flexible"}
    assert (
        default.table["weight[pier]"]["flexible"] > 0.9 and default.table["weight[bearing]"]["flexible"] < 0.5
    )
    assert bf.DemandModel().mean == "linear"
    truth, fragility = population()[..., 0], default.fragility(KINKED, im=IM)
    for state, capacity in KINKED["pier"].items():
        assert_near(fragility, "pier", state, (truth > capacity).mean(axis=1), 0.06)
    assert not told(fragility, "disagree with the counts")
    wrong = default.fits["quadratic"].fragility(KINKED, im=IM)
    assert (
        abs(wrong.curves["mean"].sel(component="pier", state="slight") - (truth > 0.015).mean(axis=1)).max()
        > 0.1
    )


@pytest.mark.parametrize("exponents", [None, (1, 2)])
@pytest.mark.parametrize("scatter", [0.0, 0.3])
def test_systems_and_capacity_scatter_follow_the_truth_and_each_draw(default, exponents, scatter):
    capacities = {name: bf.Capacity(medians, scatter) for name, medians in KINKED.items()}
    system = exponents and bf.Interaction(**dict(zip(NAMES, exponents, strict=True)))
    fragility = default.fits["flexible"].fragility(capacities, system=system, capacity_correlation=0.5, im=IM)
    ratios = population() / ([0.027, 140] * np.exp(scatter * noise(np.random.default_rng(1), 200_000, 0.5)))
    failed = (ratios**exponents).sum(axis=-1) > 1 if exponents else ratios.max(axis=-1) > 1
    assert_near(fragility, "system", "severe", failed.mean(axis=1), 0.07)
    assert_near(fragility, "pier", "severe", (ratios[..., 0] > 1).mean(axis=1), 0.07)

    normals, draws = ndtri(stats.qmc.Sobol(4, rng=0).random(2**15).clip(1e-12)), range(0, 1000, 50)
    exact = [
        [simulated_failures(fragility, draw, "severe", im, normals).mean() for im in IM] for draw in draws
    ]
    error = fragility.probability.sel(component="system", state="severe", draw=draws).values - exact
    assert np.abs(error.mean(axis=0)).max() < 1.5e-3 and error.std(axis=0).max() < 5e-3


def test_a_model_with_few_draws_in_a_mixture_costs_no_more_points_and_no_accuracy(default, monkeypatch):
    fragility = default.fragility(KINKED, system=bf.Interaction(pier=1, bearing=2), im=IM)
    whole, sample, asked = fragility.exceedance, Integrand._sample, []
    origins = whole.mixture.origins(whole.members("system", "severe"))[whole.picks]
    shared = max(np.unique(origins), key=lambda origin: len(np.unique(whole.models[origins == origin])))
    rows = (by_model := whole.some(whole.size))[origins[by_model] == shared]
    last = whole.models[rows] == whole.models[rows[-1]]
    rows = np.concatenate([rows[~last], rows[last][:5]])
    few = whole.with_sources(whole.sources.take(rows))

    monkeypatch.setattr(Integrand, "_sample", lambda own, points: asked.append(points) or sample(own, points))
    found = few.curves("system", IM, {})[-5:, -1]
    assert len(rows) > 100 and 0 < max(asked) <= 1024
    normals = ndtri(stats.qmc.Sobol(4, rng=0).random(2**15).clip(1e-12))
    exact = [[simulated_failures(fragility, d, "severe", im, normals).mean() for im in IM] for d in rows[-5:]]
    np.testing.assert_allclose(found, exact, atol=0.01)


def test_risk_and_budget(default):
    hazard = bf.read_hazard(pd.DataFrame({"PGA": [0.02, 5], "rate": 1e-4 * np.array([0.02, 5]) ** -2.5}))
    risk = default.fragility({"pier": bf.Capacity(KINKED["pier"], median_uncertainty=0.02)}).risk(hazard)
    # Before its jump the pier is lognormal, and any capacity in the gap is reached at the jump.
    exact = 1e-4 * np.exp(
        -2.5 * (np.log(0.01) - INTERCEPT[0]) / SLOPE[0] + (2.5 * SIGMA[0] / SLOPE[0]) ** 2 / 2
    )
    assert risk.table().iloc[0]["mean"] == pytest.approx(exact, rel=0.2)
    in_gap, in_pile = risk.budget().capacities
    assert in_gap < 0.05 < 0.3 < in_pile


def test_beyond_the_data_curves_go_on_straight_and_the_band_widens(default):
    im = np.exp([-3.4, -3.0, -2.6, -1.0, 0.6, 1.0, 1.4])
    fragility = default.fits["flexible"].fragility({"bearing": {"low": 12.0, "high": 400.0}}, im=im)
    z = ndtri(fragility.probability.sel(component="bearing"))
    for outside in (z.sel(state="low")[:, 2::-1], z.sel(state="high")[:, 4:]):
        assert np.median(np.abs(np.diff(outside, 2))) < 1e-9
        assert outside[:, 2].std() > 1.3 * outside[:, 0].std()


def test_where_the_lognormal_model_is_true_it_is_nearly_matched(cloud_runs, cloud_fit):
    fit = FLEXIBLE.fit(cloud_runs, **QUICK)
    ours, theirs = (source.fragility(CAPACITIES).curves["mean"] for source in (fit, cloud_fit))
    assert np.sqrt(((ours - theirs) ** 2).mean()) < 0.025
    for name, truth in (("slope", SLOPE), ("sigma", SIGMA)):
        assert_recovered(fit.posterior[name], truth, widest=0.1)
    assert_recovered(fit.posterior.correlation[..., 0, 1], RHO, widest=0.08)
    # The scores are on one scale, so they differ by what the extra freedom costs.
    assert -25 < fit.loo().elpd - cloud_fit.loo().elpd < 3
    checks = fit.check()
    assert checks.table.loo_coverage_90.tolist() == pytest.approx([0.9, 0.9], abs=0.05)
    assert stats.kstest(checks.runs.loo_pit.sel(component="pier"), "uniform").pvalue > 0.05


def test_units_do_not_change_the_curves(default):
    frame = kinked(cloud(600, seed=2))
    other = FLEXIBLE.fit(read(frame.assign(PGA=frame.PGA * 981, bearing=frame.bearing / 1000)), **QUICK)
    converted = other.fragility(KINKED | {"bearing": {"slight": 0.05, "severe": 0.14}}).curves["mean"]
    assert converted.values == pytest.approx(
        default.fits["flexible"].fragility(KINKED).curves["mean"].values, abs=0.006
    )


def test_repeating_every_run_under_its_record_adds_no_certainty():
    frame = cloud(100).assign(record=range(100))
    once, copied, naive = (
        FLEXIBLE.fit(read(runs, **options), **QUICK)
        for runs, options in (
            (frame, {}),
            (pd.concat([frame] * 4), {"record": "record"}),
            (pd.concat([frame] * 4), {}),
        )
    )
    sds = [fit.fragility(CAPACITIES, im=IM).probability.std("draw").mean() for fit in (once, copied, naive)]
    # Four times the rows loosen the prior's hold on the shape, so the band is somewhat wider.
    assert 0.95 < sds[1] / sds[0] < 1.4 and sds[2] / sds[0] < 0.65
    assert copied.loo().n_data_points == 100


def test_two_copies_of_a_component_make_a_system_with_the_same_band():
    frame = cloud(80)
    fit = FLEXIBLE.fit(read(frame.assign(bearing=frame.pier)), **QUICK)
    draws = fit.fragility(dict.fromkeys(NAMES, CAPACITIES["pier"]), im=IM).probability
    system, pier, copy = (draws.sel(component=name) for name in ("system", *NAMES))
    assert system.mean("draw").values == pytest.approx(pier.mean("draw").values, abs=0.035)
    assert system.std("draw").mean() / pier.std("draw").mean() == pytest.approx(1, abs=0.1)
    assert xr.corr(pier, copy, "draw").sel(state="slight", im=0.35) > 0.6


@pytest.fixture(scope="module")
def scoured():
    """Reused records, scour, collapses, a limit and gaps, all at once."""
    rng, frame = np.random.default_rng(3), stripes(150, 0.7)
    frame["scour"] = 2.0 * (frame.record % 3)
    frame["pier"] *= np.exp(0.15 * frame.scour)
    frame["collapsed"] = np.log(frame.PGA / 1.2) + 0.4 * rng.normal(size=150)[frame.record] > 0
    frame.loc[::9, "bearing"] = np.nan
    options = {
        "record": "record",
        "covariates": ["scour"],
        "collapsed": "collapsed",
        "censored_at": {"bearing": 150},
    }
    return FLEXIBLE.fit(read(kinked(frame), **options), **QUICK)


def test_all_options_together(scoured):
    fragility, standing = scoured.fragility(KINKED, im=IM), ndtr(-np.log(IM / 1.2) / 0.4)
    for scour in (0, 4):
        truth = population(
            lambda frame, scour=scour: kinked(frame.assign(pier=frame.pier * np.exp(0.15 * scour)))
        )
        safe = (truth < [0.027, 140]).transpose(2, 0, 1)
        for name, survives in zip([*NAMES, "system"], [*safe, safe.all(axis=0)], strict=True):
            assert_near(fragility, name, "severe", 1 - standing * survives.mean(axis=1), 0.11, scour=scour)
    assert_recovered(np.log(scoured.posterior.collapse_median_im), np.log(1.2), widest=0.15)
    assert scoured.diagnostics.divergences == 0 and not fragility.counts.disagrees.any()
    assert scoured.loo().n_data_points == 150


def test_a_saved_fit_gives_the_same_curves_and_scores(scoured, tmp_path):
    scoured.save(tmp_path / "fit.nc")
    loaded = bf.load(tmp_path / "fit.nc")
    xr.testing.assert_identical(*(fit.fragility(KINKED, im=[0.5]).curves for fit in (loaded, scoured)))
    xr.testing.assert_allclose(loaded.idata.log_likelihood["data"], scoured.idata.log_likelihood["data"])


def test_the_pymc_model_simulates_demands_like_the_data(default):
    import pymc as pm

    fit = default.fits["flexible"]
    mean = fit.posterior.mean(("chain", "draw"))
    given = pm.do(fit.model, {rv.name: mean[rv.name].values for rv in fit.model.free_RVs if rv.name in mean})
    simulated = pm.draw(given["data"], 5, random_seed=0, mode="FAST_COMPILE")
    for index in range(2):
        assert (
            stats.ks_2samp(simulated[..., index].ravel(), np.log(fit.data.demand[:, index])).statistic < 0.04
        )


def test_each_state_of_per_run_capacities_is_its_own_ratio():
    rng, frame = np.random.default_rng(3), kinked(cloud(150))
    frame["first"] = 0.008 * np.exp(rng.normal(0, 0.1, 150))
    frame["second"] = frame["first"] * np.exp(0.3 + rng.uniform(0, 1.5, 150))
    capacities = CAPACITIES | {"pier": {"slight": "first", "severe": "second"}}
    fragility = FLEXIBLE.fit(read(frame, capacities=capacities), **QUICK).fragility(capacities, im=IM)
    alone = FLEXIBLE.fit(read(frame.assign(pier=frame.pier / frame.second)), **QUICK)
    direct = alone.fragility({"pier": {"severe": 1.0}, "bearing": {"severe": 140}}, im=IM)
    assert fragility.curves["mean"].sel(state=["severe"]).values == pytest.approx(
        direct.curves["mean"].values, abs=0.015
    )
    assert (fragility.probability.diff("state") <= 0).all()


def test_groups_are_partially_pooled():
    rng = np.random.default_rng(4)
    group = np.repeat(["a", "b", "c", "rare"], [60, 60, 60, 2])
    residual = SIGMA * noise(rng, 182) + np.repeat([-0.4, 0, 0.4, 0], [60, 60, 60, 2])[:, None]
    pga = intensities(rng, 182)
    residual[-2:], pga[-2:] = 1.2, 0.4
    runs = bf.read_responses(
        table(pga, residual).assign(kind=group), im="PGA", demands=["pier"], covariates=["kind"]
    )
    fragility = FLEXIBLE.fit(runs, **QUICK).fragility(
        {"pier": {"s": np.exp(INTERCEPT[0] + SLOPE[0] * np.log(0.4))}}
    )
    shift = -SLOPE[0] * np.log(fragility.summary().median_im[:4].to_numpy() / 0.4)
    assert shift[:3] == pytest.approx([-0.4, 0, 0.4], abs=0.2) and 0.1 < shift[3] < 1.1


def test_the_highway_bridges_band_holds_the_truth_of_its_population():
    runs = pd.read_csv(ROOT / "tests/cases/highway_400.csv")
    names = ["column", "bearing"]
    fit = FLEXIBLE.fit(
        bf.read_responses(runs[:1000], im="PGA", demands=names, record="record", status="status"), **QUICK
    )
    fragility = fit.fragility({"column": {"moderate": 6.03}}, im=[0.15, 0.35, 0.55, 0.75, 0.95])
    assert_near(fragility, "column", "moderate", [0, 0.088, 0.380, 0.632, 0.820], 0.05)


def test_two_collapses_among_covariates_leave_weak_shaking_safe():
    table = ROOT / "examples/scoured_bridge/responses.csv"
    runs = bf.read_responses(
        table, im="PGA", demands=["pile"], record="record", status="status", covariates=["scour"]
    )
    fit = FLEXIBLE.fit(runs, **QUICK)
    assert fit.diagnostics.divergences == 0
    # None of the 240 runs is this weak, and a rate is most sensitive here.
    assert fit.fragility({"pile": {"complete": 7.27}}, im=[0.02]).curves["mean"].max() < 2e-4


def test_what_the_flexible_model_cannot_take():
    summary = pd.DataFrame({"PGA": [0.2, 0.5], "mean": [1.0, 2.0], "sd": [0.3, 0.4]})
    runs = bf.read_stripe_summary(summary, im="PGA", runs=20, log_means={"a": "mean"}, log_sds={"a": "sd"})
    with pytest.raises(bf.InputError, match="needs the runs themselves"):
        FLEXIBLE.fit(runs)
    with pytest.raises(bf.InputError, match="Leave `dispersion` out"):
        bf.DemandModel("flexible", "stripes")
    two_levels = bf.fit(read(cloud(30).assign(PGA=[0.2, 0.4] * 15)), **QUICK)
    assert set(two_levels.fits) == {"linear", "flexible"} and told(two_levels, "quadratic mean was left out")

"""The plain demand model, comparison and storage."""

import arviz as az
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats
from scipy.special import logsumexp
from synthetic import (
    CAPACITIES,
    INTERCEPT,
    NAMES,
    QUICK,
    RHO,
    SIGMA,
    SLOPE,
    assert_recovered,
    cloud,
    stripes,
    told,
)

import bayesfrag as bf
from bayesfrag.inference.ranking import fit_each
from bayesfrag.inference.sampling.sampler import Settings


def read(table, **options):
    return bf.read_responses(table, im="PGA", demands=NAMES, **options)


def both_means(runs):
    return bf.compare(
        {mean: bf.DemandModel(mean).fit(runs, random_seed=1) for mean in ("linear", "quadratic")}
    )


@pytest.fixture(scope="module")
def stripe_fit():
    return bf.DemandModel().fit(read(stripes(60, 0.9), record="record"), **QUICK)


@pytest.fixture(scope="module")
def curved():
    return both_means(read(cloud(150, curvature=0.4)))


def test_known_parameters_are_recovered(cloud_fit):
    posterior = cloud_fit.posterior
    for name, truth in (("intercept", INTERCEPT), ("slope", SLOPE), ("sigma", SIGMA)):
        assert_recovered(posterior[name], truth, widest=0.07)
    assert_recovered(posterior.correlation.sel(component="pier", other_component="bearing"), RHO, widest=0.05)
    assert cloud_fit.diagnostics.trustworthy


def test_bridge_cloud_agrees_with_the_published_fit_and_the_student_t_predictive(reference):
    path = reference / "responses/bridge_cloud.csv"
    capacities = {
        "pier_drift": [0.005, 0.01, 0.02, 0.025],
        "bearing": [0.15, 0.35],
        "abutment_active": [0.01, 0.038, 0.077],
        "abutment_passive": [0.037, 0.147],
    }
    fit = bf.DemandModel().fit(
        bf.read_responses(
            path, im="PGA", demands=list(capacities), converged="converged", nonconverged="exclude"
        )
    )
    mean = fit.posterior.mean(("chain", "draw"))
    assert mean.intercept.values == pytest.approx([-3.4011, -1.2559, -2.5896, -2.7167], abs=0.01)
    assert mean.slope.values == pytest.approx([1.1811, 0.8313, 0.8944, 1.1921], abs=0.01)
    assert mean.sigma.values == pytest.approx([0.546, 0.412, 0.377, 0.488], abs=0.01)
    assert mean.correlation[0, 1] == pytest.approx(0.933, abs=0.015)
    assert fit.check().table.r2.tolist() == pytest.approx([0.604, 0.571, 0.647, 0.661], abs=0.02)
    assert told(fit, "2 runs did not converge (rows 90, 100): excluded")

    curves = fit.fragility(
        {name: {f"ds{i}": c for i, c in enumerate(values)} for name, values in capacities.items()}
    ).curves
    runs = pd.read_csv(path).query("converged == 'Yes'")
    design, grid = (np.vander(np.log(im), 2) for im in (runs.PGA, curves.im.values))
    leverage = np.einsum("ij,jk,ik->i", grid, np.linalg.inv(design.T @ design), grid)
    for name, values in capacities.items():
        coefficients, squares, *_ = np.linalg.lstsq(design, np.log(runs[name]))
        for i, capacity in enumerate(values):
            exact = stats.t.cdf(
                (grid @ coefficients - np.log(capacity)) / np.sqrt(squares / 96 * (1 + leverage)), 96
            )
            assert curves["mean"].sel(component=name, state=f"ds{i}").values == pytest.approx(exact, abs=0.01)


def test_units_do_not_change_the_fragility(cloud_fit):
    table = cloud(200, seed=1)
    other = read(table.assign(PGA=table.PGA * 981, bearing=table.bearing / 1000), im_unit="cm/s2")
    converted = (
        bf.DemandModel()
        .fit(other, random_seed=1)
        .fragility(CAPACITIES | {"bearing": {"slight": 0.05, "severe": 0.14}})
    )
    assert converted.curves["mean"].values == pytest.approx(
        cloud_fit.fragility(CAPACITIES).curves["mean"].values, abs=0.003
    )


def test_the_same_seed_gives_the_same_numbers(cloud_runs):
    first, again, other = (
        bf.DemandModel().fit(cloud_runs, **QUICK | {"random_seed": seed}).posterior for seed in (1, 1, 2)
    )
    assert first.identical(again) and not first.equals(other)


def test_an_inventory_gives_the_same_fits_as_one_at_a_time(cloud_runs, cloud_fit):
    fits = bf.DemandModel().fit_many({"a": read(cloud(30)), "b": cloud_runs}, workers=2, random_seed=1)
    assert fits["b"].posterior.identical(cloud_fit.posterior) and fits["a"].data.sizes["run"] == 30
    with pytest.raises(bf.InputError, match=r"'c'.*too few runs"):
        bf.DemandModel().fit_many({"b": cloud_runs, "c": read(cloud(3))})


def test_priors_can_be_replaced(cloud_runs):
    fit = bf.DemandModel(priors=bf.Priors(slope=(0.5, 0.005))).fit(cloud_runs, **QUICK)
    assert fit.posterior.slope.mean().item() == pytest.approx(0.5, abs=0.02)
    assert told(fit.check(), "priors matter for")


@pytest.mark.parametrize("k", [2, 8])
def test_many_highly_correlated_components_keep_their_dispersion(k):
    rng = np.random.default_rng(0)
    x = rng.uniform(-2, 0.5, 30)
    y = x[:, None] + 0.5 * rng.multivariate_normal(np.zeros(k), 0.95 + 0.05 * np.eye(k), 30)
    frame = pd.DataFrame(np.exp(y)).add_prefix("d")
    runs = bf.read_responses(frame.assign(PGA=np.exp(x)), im="PGA", demands=list(frame))
    alone = np.sqrt(np.linalg.lstsq(np.vander(x, 2), y)[1] / 28)
    assert bf.DemandModel().fit(runs, **QUICK).posterior.sigma.mean(
        ("chain", "draw")
    ).values == pytest.approx(alone, rel=0.05)


def test_an_elastic_structure_has_the_scatter_of_its_records():
    table = stripes(25, 1.0)
    fit = bf.DemandModel().fit(read(table, record="record"), **QUICK)
    of_records = np.log(table[NAMES][table.PGA == 0.15]).std().to_numpy()
    assert fit.posterior.sigma.mean(("chain", "draw")).values == pytest.approx(of_records, rel=0.05)
    assert (fit.posterior.sigma.std(("chain", "draw")) > 0.1 * of_records).all()


def test_a_short_run_says_so(cloud_runs):
    with pytest.warns(bf.BayesfragWarning, match="chains of the linear model are short"):
        fit = bf.DemandModel().fit(cloud_runs, draws=30, chains=2)
    assert not fit.diagnostics.trustworthy and told(fit.fragility(CAPACITIES), "too few effective draws")


def test_record_effect_is_recovered_and_loo_leaves_out_records(stripe_fit):
    assert_recovered(stripe_fit.posterior.record_share, 0.9, widest=0.04)
    assert_recovered(stripe_fit.posterior.sigma, SIGMA, widest=0.06)
    assert stripe_fit.loo().n_data_points == 60


def test_ignoring_reused_records_is_warned_of_and_narrows_the_band(stripe_fit):
    naive = bf.DemandModel().fit(read(stripes(60, 0.9)), **QUICK)
    centre = [fit.posterior.coefficient.sel(term="intercept").std() for fit in (stripe_fit, naive)]
    assert centre[0] / centre[1] == pytest.approx(np.sqrt(1 + 4 * 0.9), rel=0.15)
    assert told(naive, "bands are too narrow")


def test_loo_picks_the_true_mean(curved):
    assert curved.table.index[0] == "quadratic" and "favour 'quadratic'" in curved.verdict
    assert_recovered(curved.best.posterior.curvature, 0.4, widest=0.1)
    assert told(curved.fits["linear"].check(), "curve with intensity")
    assert not any(text.startswith("Warning") for text in curved.best.check().notes)


def test_stacking_averages_the_curves_and_admits_a_tie():
    comparison = both_means(read(cloud(80, seed=5, curvature=0.22)))
    assert "cannot tell the models" in comparison.verdict and "stacked mixture" in comparison.source
    means = {name: fit.fragility(CAPACITIES).curves["mean"] for name, fit in comparison.fits.items()}
    stacked = comparison.fragility(CAPACITIES).curves["mean"]
    for part in NAMES:
        expected = sum(comparison.table[f"weight[{part}]"][name] * curve for name, curve in means.items())
        assert stacked.sel(component=part).values == pytest.approx(
            expected.sel(component=part).values, abs=0.006
        )
    assert comparison.fragility(CAPACITIES).budget(0.12).model_form.max() > 0


def test_high_pareto_k_falls_back_on_a_refit():
    table = cloud(25)
    table.loc[0, ["PGA", "pier"]] = 8.0, 0.04
    fit = bf.DemandModel().fit(bf.read_responses(table, im="PGA", demands=["pier"]), **QUICK)
    without = bf.DemandModel().fit(bf.read_responses(table[1:], im="PGA", demands=["pier"])).posterior
    exact = logsumexp(
        stats.norm.logpdf(np.log(0.04), without.intercept + without.slope * np.log(8), without.sigma)
    ) - np.log(4000)
    assert fit.loo().pareto_k[0] > 0.7 and told(bf.compare({"only": fit}), "Pareto k")
    assert fit.loo().elpd_i[0].item() == pytest.approx(exact, abs=0.8)


def test_fits_of_different_data_are_not_compared(cloud_fit, stripe_fit):
    table = cloud(200, seed=1)
    for other in (read(table[1:]), read(table.assign(bearing=table.bearing / 1000))):
        with pytest.raises(bf.InputError, match="different data"):
            bf.compare({"one": cloud_fit, "other": bf.DemandModel().fit(other, **QUICK)})


def test_intensity_measures_are_ranked():
    table = cloud(100)
    table["blurred"] = table.PGA * np.exp(np.random.default_rng(1).normal(0, 0.6, 100))
    ranking = bf.rank_intensity_measures(
        {im: bf.read_responses(table, im=im, demands=NAMES) for im in ("blurred", "PGA")}
    )
    assert ranking.index.tolist() == ["PGA", "blurred"]
    assert ranking["sigma[pier]"].PGA < 0.6 < ranking["sigma[pier]"].blurred


def test_a_ranking_says_which_measure_it_doubts():
    table = cloud(30).assign(PGV=lambda t: t.PGA**0.8)
    measures = {im: bf.read_responses(table, im=im, demands=NAMES) for im in ("PGV", "PGA")}
    with pytest.warns(bf.BayesfragWarning) as caught:
        fit_each(measures, bf.DemandModel(), Settings(100, 200, 2, 0))  # too few draws to be trusted
    doubts = [str(w.message) for w in caught if "are short" in str(w.message)]
    assert len(doubts) == 2 and "PGV" in doubts[0] and "PGA" in doubts[1]


def test_checks_pass_on_data_from_the_model(cloud_fit):
    checks = cloud_fit.check()
    assert stats.kstest(checks.runs.loo_pit.sel(component="pier"), "uniform").pvalue > 0.05
    assert checks.table.loo_coverage_90.tolist() == pytest.approx([0.9, 0.9], abs=0.05)
    spread = np.log(1.5 / 0.1) ** 2 / 12 * SLOPE**2
    assert checks.table.r2.tolist() == pytest.approx(spread / (spread + SIGMA**2), abs=0.06)
    assert not checks.notes
    assert (np.log(checks.prior_predictive).std("draw") > 2).all()


def test_stored_results_give_new_curves_and_open_in_arviz(curved, tmp_path, monkeypatch):
    curved.save(path := tmp_path / "results.nc")
    monkeypatch.setattr("bayesfrag.inference.fitting.sample", None)
    loaded = bf.load(path)
    xr.testing.assert_identical(
        loaded.fragility(CAPACITIES, im=[0.3]).curves, curved.fragility(CAPACITIES, im=[0.3]).curves
    )
    pd.testing.assert_frame_equal(loaded.table, curved.table)
    plain = az.from_netcdf(path)
    assert az.loo(plain).elpd == pytest.approx(curved.table.elpd.iloc[0], abs=0.5)
    assert plain.attrs["format_version"] == 6 and plain.attrs["seed"] == 1


@pytest.mark.parametrize(
    ("table", "mean", "message"),
    [
        (cloud(4), "linear", "too few runs"),
        (cloud(5), "quadratic", "too few runs"),
        (cloud(20).assign(PGA=0.4), "linear", "single intensity level"),
        (cloud(20).assign(PGA=[0.2, 0.4] * 10), "quadratic", "needs three"),
        (cloud(20).assign(pier=0.01), "linear", "'pier' has no scatter"),
        (cloud(40), "stripes", "at most 20 intensity levels"),
    ],
)
def test_data_that_cannot_support_the_model(table, mean, message):
    with pytest.raises(bf.InputError, match=message):
        bf.DemandModel(mean).fit(read(table))


def test_a_demand_that_does_not_rise_is_warned_of():
    table = cloud(40)
    assert told(
        bf.DemandModel().fit(read(table.assign(pier=1 / table.pier)), **QUICK),
        "do not show that the demand of pier rises",
    )


def test_per_run_capacities_match_a_regression_of_each_ratio():
    rng, table = np.random.default_rng(3), cloud(120)
    table["first"] = 0.006 * np.exp(rng.normal(0, 0.2, 120))
    table["second"] = table["first"] * np.exp(0.3 + rng.uniform(0, 1.5, 120))
    capacities = CAPACITIES | {"pier": {"slight": "first", "severe": "second"}}
    fragility = bf.DemandModel().fit(read(table, capacities=capacities)).fragility(capacities)
    for state, column in capacities["pier"].items():
        ratio = bf.read_responses(table.assign(pier=table.pier / table[column]), im="PGA", demands=NAMES)
        direct = (
            bf.DemandModel()
            .fit(ratio)
            .fragility({"pier": {state: 1.0}, "bearing": {state: CAPACITIES["bearing"][state]}})
        )
        assert fragility.curves.sel(state=[state]).to_dataarray().values == pytest.approx(
            direct.curves.to_dataarray().values, abs=0.012
        )
    assert (fragility.probability.diff("state") <= 0).all()

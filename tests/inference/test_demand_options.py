"""Covariates, changing scatter, collapse, censoring and missing demands, alone and together."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats
from scipy.special import ndtr
from synthetic import (
    CAPACITIES,
    INTERCEPT,
    NAMES,
    QUICK,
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
    whole_bridge,
)

import bayesfrag as bf
from bayesfrag.inference.sampling.whitening import Whitening


def fitted(frame, model=None, **options):
    return (model or bf.DemandModel()).fit(
        bf.read_responses(frame, im="PGA", demands=NAMES, **options), **QUICK
    )


def assert_loo_uses_the_sampled_likelihood(fit):
    stats_group = fit.idata.sample_stats.to_dataset()
    sampled = sum(values for name, values in stats_group.items() if name.endswith("total_log_likelihood"))
    assert fit.idata.log_likelihood["data"].sum("unit").values == pytest.approx(sampled.values)


@pytest.fixture(scope="module")
def scoured():
    """Reused records, scour, collapses that cluster by record, and gaps, all at once."""
    rng = np.random.default_rng(2)
    record, scour = np.tile(np.arange(70), 3), np.repeat([0.0, 2.0, 4.0], 70)
    pga = intensities(rng, 70)[record]
    scatter = (
        SIGMA
        * np.exp(0.08 * scour)[:, None]
        * (np.sqrt(0.6) * noise(rng, 70)[record] + np.sqrt(0.4) * noise(rng, 210))
    )
    frame = table(pga, scatter + (scour * (0.2 + 0.05 * np.log(pga)))[:, None]).assign(
        record=record, scour=scour
    )
    frame["collapsed"] = (
        np.log(pga / 1.1)
        + 0.25 * (scour - 2)
        + 0.4 * (0.8 * rng.normal(size=70)[record] + 0.6 * rng.normal(size=210))
        > 0
    )
    frame.loc[::11, "bearing"] = np.nan
    return fitted(frame, record="record", covariates=["scour"], collapsed="collapsed")


def test_combined_options_recover_their_parameters(scoured):
    posterior = scoured.posterior
    assert_recovered(posterior.intercept_per_scour, 0.2, widest=0.05)
    assert_recovered(posterior.slope_per_scour, 0.05, widest=0.04)
    assert_recovered(posterior.log_sigma_per_scour, 0.08, widest=0.04)
    assert_recovered(posterior.record_share, 0.6, widest=0.1)
    assert_recovered(np.log(posterior.collapse_median_im), np.log(1.1), widest=0.15)
    assert_recovered(posterior["collapse::probit_change"] / np.std([0, 2, 4]), 0.25 / 0.4, widest=0.2)
    assert (
        scoured.diagnostics.divergences == 0
        and told(scoured, "count as collapse")
        and told(scoured, "is missing in")
    )
    assert_loo_uses_the_sampled_likelihood(scoured)
    assert "collapse::dispersion" in scoured.model.named_vars


def test_surface_difference_and_risk_over_a_covariate(scoured):
    fragility = scoured.fragility(CAPACITIES, im=[0.4], covariates={"scour": [0, 1, 3]})
    at = {"component": "pier", "state": "severe", "im": 0.4}

    def truth(scour):
        x = np.log(0.4)
        margin = INTERCEPT[0] + SLOPE[0] * x + scour * (0.2 + 0.05 * x) - np.log(0.02)
        return 1 - ndtr(-margin / (0.5 * np.exp(0.08 * scour))) * ndtr(
            -(np.log(0.4 / 1.1) + 0.25 * (scour - 2)) / 0.4
        )

    change = fragility.difference({"scour": 3}, {"scour": 1}).sel(at)
    assert (
        change["mean"].item() == pytest.approx(truth(3) - truth(1), abs=0.06)
        and change.probability_positive > 0.99
    )
    assert told(fragility.at(covariates={"scour": 6}), "outside the data")

    hazard = bf.read_hazard(pd.DataFrame({"PGA": [0.01, 5], "rate": [1, 1e-6]}))
    each = fragility.risk(hazard).rate
    mixed = fragility.risk(hazard, over={"scour": {0: 0.25, 3: 0.75}}).rate
    assert mixed.values == pytest.approx((0.25 * each.sel(scour=0) + 0.75 * each.sel(scour=3)).values)
    grid = (
        fragility.at(covariates={"scour": np.linspace(0.1, 3.9, 20)})
        .risk(hazard)
        .rate.mean(("draw", "scour"))
    )
    assert fragility.risk(hazard, over={"scour": stats.uniform(0, 4)}).rate.mean(
        "draw"
    ).values == pytest.approx(grid.values, rel=0.01)


def test_combined_options_survive_storage(scoured, tmp_path):
    scoured.save(tmp_path / "fit.nc")
    xr.testing.assert_identical(
        *(fit.fragility(CAPACITIES, im=[1.0]).curves for fit in (bf.load(tmp_path / "fit.nc"), scoured))
    )


def test_collapse_is_a_mixture_and_nonconverged_runs_go_as_chosen():
    rng, frame = np.random.default_rng(2), cloud(400)
    frame["converged"] = rng.uniform(size=400) > ndtr(np.log(frame.PGA / 0.9) / 0.4)
    as_collapse, excluded = (
        fitted(frame, converged="converged", nonconverged=choice) for choice in ("collapse", "exclude")
    )
    assert_recovered(as_collapse.posterior.collapse_dispersion, 0.4, widest=0.07)
    standing = ndtr((INTERCEPT[0] + SLOPE[0] * np.log(0.7) - np.log(0.02)) / 0.5)
    fallen = ndtr(np.log(0.7 / 0.9) / 0.4)
    for fit, truth in ((as_collapse, fallen + (1 - fallen) * standing), (excluded, standing)):
        assert fit.fragility(CAPACITIES, im=[0.7]).curves["mean"].sel(
            component="pier", state="severe"
        ).item() == pytest.approx(truth, abs=0.06)
    assert told(as_collapse, f"{(~frame.converged).sum()} runs did not converge") and told(
        excluded, "curves are too low"
    )


def test_groups_are_partially_pooled():
    rng = np.random.default_rng(4)
    effect = {"a": -0.4, "b": 0.0, "c": 0.1, "d": 0.4, "rare": 0.0}
    group = np.repeat(list(effect), [60, 60, 60, 60, 2])
    residual = SIGMA * noise(rng, len(group)) + pd.Series(group).map(effect).to_numpy()[:, None]
    residual[-2:] = 1.0
    pga = intensities(rng, len(group))
    pga[-2:] = 0.4
    fit = fitted(table(pga, residual).assign(kind=group), covariates=["kind"])
    medians = (
        fit.fragility({"pier": {"s": np.exp(INTERCEPT[0] + SLOPE[0] * np.log(0.4))}})
        .summary()
        .query("component == 'pier'")
        .set_index("kind")
    )
    shift = -SLOPE[0] * np.log(medians.median_im / 0.4)
    assert shift[list("abcd")].tolist() == pytest.approx([-0.4, 0, 0.1, 0.4], abs=0.17)
    assert 0.1 < shift["rare"] < 0.9


def test_smoothly_changing_dispersion_and_correlation():
    rng = np.random.default_rng(5)
    x = np.log(pga := intensities(rng, 400)) - np.log(0.39)
    frame = table(pga, SIGMA * np.exp(0.4 * x)[:, None] * noise(rng, 400, np.tanh(0.8 - 0.5 * x)))
    smooth, constant = fitted(frame, bf.DemandModel(dispersion="smooth")), fitted(frame)
    assert_recovered(smooth.posterior.sigma_change, 0.4, widest=0.06)
    assert_recovered(smooth.posterior.correlation_change, -0.5, widest=0.1)
    assert_loo_uses_the_sampled_likelihood(smooth)
    assert "favour 'smooth'" in bf.compare({"smooth": smooth, "constant": constant}).verdict
    assert told(constant.check(), "scatter changes with intensity")
    # Growing scatter would pull down the curve of a state that is all but certain.
    points = [
        smooth.fragility({"pier": {"s": 0.001}}, im=[im]).probability.values[:, 0].ravel()
        for im in np.geomspace(0.05, 3, 12)
    ]
    assert np.diff(points, axis=0).min() > -1e-6


def test_censored_demands_are_lower_bounds():
    frame = cloud(150, seed=6)
    frame["pier"] = frame.pier.clip(upper=0.02)
    fit = fitted(frame, censored_at={"pier": 0.02})
    assert_recovered(fit.posterior.slope, SLOPE, widest=0.08)
    assert_recovered(fit.posterior.sigma, SIGMA, widest=0.05)
    assert (
        fitted(frame).posterior.slope.sel(component="pier").mean()
        < fit.posterior.slope.sel(component="pier").mean() - 0.15
    )


def test_record_likelihood_with_gaps_and_limits_matches_the_dense_normal():
    frame = stripes(12, 0.6).assign(stopped=False)
    frame.loc[[3, 4], "stopped"], frame.loc[[1, 7], "bearing"] = True, np.nan
    fit = fitted(frame, record="record", censored="stopped")
    draw = fit.posterior.isel(chain=0, draw=0)
    sigma, share = draw.sigma.values, draw.record_share.values

    def part(fraction, name):
        rho = 2 * draw[name].item() - 1
        return np.outer(sigma * np.sqrt(fraction), sigma * np.sqrt(fraction)) * [[1, rho], [rho, 1]]

    cov = np.kron(np.ones((5, 5)), part(share, "record_partial")) + np.kron(
        np.eye(5), part(1 - share, "run_partial")
    )
    for record in (0, 1):
        runs = frame[frame.record == record]
        residual = (
            np.log(runs[NAMES].to_numpy()) - draw.intercept.values - np.outer(np.log(runs.PGA), draw.slope)
        ).ravel()
        bounded = np.repeat(runs.stopped.to_numpy(), 2)
        exact = np.isfinite(residual) & ~bounded
        expected = stats.multivariate_normal.logpdf(residual[exact], cov=cov[exact][:, exact])
        if bounded.any():
            gain = cov[bounded][:, exact] @ np.linalg.inv(cov[exact][:, exact])
            rest = cov[bounded][:, bounded] - gain @ cov[exact][:, bounded]
            expected += np.log(
                stats.multivariate_normal.cdf(gain @ residual[exact] - residual[bounded], cov=rest)
            )
        assert fit.idata.log_likelihood["data"][0, 0, record].item() == pytest.approx(
            expected, abs=0.03 if bounded.any() else 1e-3
        )


def test_a_stripe_summary_gives_the_fit_of_its_runs():
    frame = stripes(25, 0.0)
    logs = np.log(frame[NAMES]).groupby(frame.PGA)
    summary = (
        logs.mean().join(logs.std().add_suffix("_sd")).assign(rho=logs.corr().xs("pier", level=1).bearing)
    )
    runs = bf.read_stripe_summary(
        summary,
        im="PGA",
        runs=25,
        log_means={n: n for n in NAMES},
        log_sds={n: f"{n}_sd" for n in NAMES},
        correlations={"bearing": {"pier": "rho"}},
    )
    fit = bf.DemandModel().fit(runs, **QUICK)
    assert fit.summary().to_numpy() == pytest.approx(fitted(frame).summary().to_numpy(), abs=0.025)
    assert told(fit, "Warning: A summary cannot tell whether the same records")
    assert not told(bf.DemandModel("stripes").prepare(runs), "Warning")
    with pytest.raises(bf.InputError, match="no single runs"):
        fit.loo()


def test_wang_example_puts_a_band_around_the_published_value(tmp_path):
    results = bf.run_study(ROOT / "examples/wang_summary/study.toml", tmp_path)
    point = results.fragility.curves.sel(component="system", state="extensive", im=0.55)
    assert point["mean"].item() == pytest.approx(0.58, abs=0.03)
    assert 0.4 < point["lower"] < 0.5 and 0.66 < point["upper"] < 0.75
    column = results.fragility.curves["mean"].sel(component="column", state="extensive")
    assert column.values == pytest.approx([0, 0.1111, 0.2035, 0.5196, 0.8393], abs=0.03)


@pytest.mark.parametrize(
    ("file", "options"),
    [
        (
            "PosprocData_ALR0.10.csv",
            {
                "im": "pga_(g)",
                "demands": ["Steel_Strain"],
                "record": "earthquake",
                "covariates": ["CorrosionLvl_Long"],
            },
        ),
        (
            "PostprocData_MS.csv",
            {
                "im": "pga_(g)",
                "demands": ["Steel_Strain", "Conf_Conc_Strain"],
                "record": "earthquake",
                "covariates": ["CorrosionLvl_Long"],
            },
        ),
        (
            "ida_baseline.csv",
            {
                "im": "GMSTm",
                "demands": ["maxDisplacement", "driftMax1"],
                "record": "GMFile",
                "error_code": "runFailed",
                "nonconverged": "collapse",
            },
        ),
    ],
)
def test_real_tables_fit_without_divergences(reference, file, options):
    fit = bf.DemandModel().fit(bf.read_responses(reference / "responses" / file, **options), **QUICK)
    assert fit.diagnostics.divergences == 0 and fit.diagnostics.r_hat < 1.03


def test_many_components_are_sampled_in_whitened_coordinates_without_bias():
    table = whole_bridge(7, records=40)
    names = list(table.filter(like="part"))
    fit = bf.DemandModel().fit(bf.read_responses(table, im="PGA", demands=names, record="record"), **QUICK)
    # With every record at every stripe, generalised least squares is ordinary least squares.
    slopes = np.polyfit(np.log(table.PGA), np.log(table[names]), 1)[0]
    assert fit.posterior.slope.mean(("chain", "draw")).values == pytest.approx(slopes, abs=0.015)
    assert fit.diagnostics.r_hat < 1.03 and not fit.diagnostics.divergences


def test_whitening_is_exact_for_a_normal_posterior():
    rng = np.random.default_rng(0)
    root = (np.eye(5) + 0.3 * rng.normal(size=(5, 5))) * np.geomspace(0.01, 100, 5)[:, None]
    precision = np.linalg.inv(root @ root.T)
    found = Whitening.of(lambda x: (0.0, -precision @ x), rng.normal(size=(40, 5)) @ root.T).root
    assert found.T @ precision @ found == pytest.approx(np.eye(5), abs=0.03)

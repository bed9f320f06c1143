"""The readable PyMC models are what was sampled, and PyMC's and ArviZ's own functions work on the fits."""

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from scipy import stats
from synthetic import NAMES, bank, cloud, stripes, whole_bridge

import bayesfrag as bf
from bayesfrag.motions.bank import with_bank

SHORT = {"chains": 2, "draws": 300, "tune": 250, "random_seed": 1}
# Compiling each small graph would take most of these tests' time.
UNCOMPILED = {"compile_kwargs": {"mode": "FAST_COMPILE"}}


def everything(**options):
    """Groups, a numeric covariate, collapses, censored and missing demands, and records of unequal size."""
    rng, table = np.random.default_rng(0), stripes(12, 0.5)
    table = table.assign(
        kind=rng.choice(list("abc"), 60), scour=rng.uniform(0, 4, 60), fell=table.bearing > 170
    )
    table = table.assign(first=rng.uniform(30, 50, 60), second=rng.uniform(90, 150, 60))
    table.loc[::7, "bearing"] = np.nan
    given = {"covariates": ["kind", "scour"], "collapsed": "fell", "censored_at": {"pier": 0.02}}
    return bf.read_responses(
        table.drop([3, 4, 11]), im="PGA", demands=NAMES, record="record", **given, **options
    )


def counts(**options):
    rng, im = np.random.default_rng(0), np.tile(np.geomspace(0.1, 2, 6), 2)
    margins = np.log(im[:, None] / 0.5) + 0.4 * rng.normal(size=(12, 30))
    table = pd.DataFrame(
        {"im": im, "a": (margins > 0).sum(1), "b": (margins > 0.6).sum(1), "kind": np.repeat(["x", "y"], 6)}
    )
    return bf.read_counts(table, im="im", runs=30, exceedances={"slight": "a", "severe": "b"}, **options)


def blurred_survey():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(
        {"im": np.geomspace(0.1, 2, 30), "sd": rng.uniform(0, 0.6, 30), "age": rng.normal(size=30)}
    )
    table["state"] = (table.im.to_numpy()[:, None] * rng.lognormal(0, 0.5, (30, 1)) > [0.4, 0.9]).sum(axis=1)
    return bf.read_survey(table, im="im", state="state", states=["a", "b"], covariates=["age"], im_sd="sd")


def with_zeros(**options):
    table = stripes(12, 0.5).assign(fy=lambda t: t.record % 2, bearing=lambda t: (t.bearing - 30).clip(0))
    return bf.read_responses(table, im="PGA", demands=NAMES, record="record", **options)


def four_components(**options):
    return bf.read_responses(whole_bridge(4, 8), im="PGA", demands=[f"part{i}" for i in range(4)], **options)


@pytest.mark.parametrize(
    ("model", "data"),
    [
        (bf.DemandModel(), four_components),
        (bf.DemandModel("stripes"), lambda: four_components(record="record")),
        (bf.DemandModel("quadratic", "smooth"), everything),
        (bf.DemandModel(), lambda: bf.read_responses(cloud(20), im="PGA", demands=["pier"])),
        (
            bf.DemandModel("flexible"),
            lambda: everything(capacities={"bearing": {"a": "first", "b": "second"}}),
        ),
        (bf.DemandModel("flexible"), lambda: with_zeros(covariates=["fy"])),
        (bf.DemandModel(), lambda: with_zeros(censored_at={"pier": 0.02})),
        (bf.DamageModel(), lambda: counts(covariates=["kind"])),
        (bf.DamageModel(), blurred_survey),
        (bf.DemandModel("spectral"), lambda: with_bank(everything(), bank(20).assign(record=range(20)))),
    ],
    ids=[
        "cloud",
        "stripes",
        "everything",
        "one component",
        "flexible",
        "levels",
        "zeros",
        "counts",
        "survey",
        "spectral",
    ],
)
def test_the_sampled_density_is_that_of_the_readable_model(model, data):
    analysis, readable = model.prepare(data := data()), model.build(data)
    problems, rng = analysis.problems(model.priors, analysis.units >= 0), np.random.default_rng(1)
    logp, offsets = readable.compile_logp(mode="FAST_COMPILE"), []
    assert [rv.name for rv in readable.observed_RVs] == ["data"]
    densities = {part: problem.density(problem) for part, problem in problems.items()}
    for _ in range(4):
        point, total = {}, 0
        for part, density in densities.items():
            place, step = 0.5 * rng.normal(size=(2, density.size))
            value, gradient = density(place)
            change = (density(place + 1e-6 * step)[0] - density(place - 1e-6 * step)[0]) / 2e-6
            assert gradient @ step == pytest.approx(change, rel=1e-5)
            total, values = total + value, density.report(place)[2:]
            for name, dims in density.variables.items():
                shape = [len(problems[part].coords[dim]) for dim in dims]
                own, values = np.split(values, [int(np.prod(shape))])
                if own.size:
                    key = readable.rvs_to_values[readable[name if part == "main" else f"{part}::{name}"]].name
                    free = (
                        np.log(own / (1 - own))
                        if "logodds" in key
                        else np.log(own)
                        if key.endswith("__")
                        else own
                    )
                    point[key] = free.reshape(shape)
        offsets.append(logp(point) - total)
    assert np.ptp(offsets) < 1e-4


def test_the_readable_model_has_the_gradient_of_its_density():
    model = bf.DemandModel(dispersion="smooth").build(everything())
    logp, gradient, rng = (
        model.compile_logp(mode="FAST_COMPILE"),
        model.compile_dlogp(mode="FAST_COMPILE"),
        np.random.default_rng(0),
    )
    point = {
        name: value + 0.1 * rng.normal(size=value.shape) for name, value in model.initial_point().items()
    }
    step = {name: rng.normal(size=np.shape(value)) for name, value in point.items()}
    ahead, behind = (logp({name: point[name] + h * step[name] for name in point}) for h in (1e-6, -1e-6))
    along = np.concatenate([np.ravel(step[value.name]) for value in model.value_vars])
    assert gradient(point) @ along == pytest.approx((ahead - behind) / 2e-6, rel=1e-4)


def test_prior_correlations_are_uniform_for_every_pair():
    from bayesfrag.inference.models.normal.formulas import correlation_factor, pair_places

    partial = pm.draw(
        bf.DemandModel().build(four_components())["run_partial"], 1500, random_seed=0, mode="FAST_COMPILE"
    )
    root = correlation_factor(np, partial, 0, pair_places(4), np.eye(4))
    for values in (root @ root.mT)[:, *np.tril_indices(4, -1)].T:
        assert stats.kstest(values, stats.uniform(-1, 2).cdf).pvalue > 0.001


@pytest.fixture(scope="module", params=["demand", "flexible", "spectral", "counts", "reloaded"])
def fit(request, tmp_path_factory):
    if request.param == "counts":
        return bf.DamageModel().fit(counts(), **SHORT)
    table = stripes(24, 0.7).drop([3, 4, 11])
    table["fell"] = table.PGA * np.exp(np.random.default_rng(0).normal(0, 0.4, len(table))) > 1
    runs = bf.read_responses(table, im="PGA", demands=NAMES, record="record", collapsed="fell")
    if request.param == "spectral":
        return bf.DemandModel("spectral").fit(runs, bank=bank(24).assign(record=range(24)), **SHORT)
    fitted = bf.DemandModel("flexible" if request.param == "flexible" else "linear").fit(runs, **SHORT)
    if request.param == "reloaded":
        fitted.save(path := tmp_path_factory.mktemp("fit") / "fit.nc")
        return bf.load(path)
    return fitted


def test_pymc_simulates_data_like_the_observed(fit):
    prior = pm.sample_prior_predictive(20, model=fit.model, random_seed=0, **UNCOMPILED)
    few = fit.idata.isel(draw=slice(0, None, 6), missing_dims="ignore")
    drawn = pm.sample_posterior_predictive(
        few, model=fit.model, random_seed=0, progressbar=False, **UNCOMPILED
    )
    observed, simulated = drawn.observed_data["data"], drawn.posterior_predictive["data"]
    assert prior.prior_predictive["data"].shape[2:] == simulated.shape[2:] == observed.shape
    if "level" in observed.dims:
        assert simulated.mean(("chain", "draw")).values == pytest.approx(observed.values, abs=6)
        return
    assert (simulated == np.inf).mean().item() == pytest.approx((observed == np.inf).mean().item(), abs=0.03)
    assert ((simulated == -np.inf) == (observed == -np.inf)).all()
    for name in NAMES:
        ours, theirs = (
            v[np.isfinite(v)] for v in (array.sel(component=name).values for array in (observed, simulated))
        )
        assert stats.ks_2samp(ours, theirs).pvalue > 0.05


def test_pymcs_log_likelihood_is_the_stored_one(fit, tmp_path):
    stored, few = (
        fit.idata.log_likelihood["data"],
        fit.sampled.isel(draw=slice(0, None, 3), missing_dims="ignore"),
    )
    pm.compute_log_likelihood(few, model=fit.model, progressbar=False, **UNCOMPILED)
    xr.testing.assert_allclose(few.log_likelihood["data"], stored.sel(draw=few.posterior.draw), atol=1e-6)
    assert az.loo(few).n_data_points == fit.loo().n_data_points
    if fit.specification.name not in ("flexible", "spectral"):  # which needs its margins weighted one by one
        assert az.loo(fit.idata).elpd == pytest.approx(fit.loo().elpd, abs=1)
    fit.save(tmp_path / "fit.nc")
    assert bf.load(tmp_path / "fit.nc").loo().elpd == fit.loo().elpd


def test_arviz_draws_its_plots(fit):
    names = [
        name
        for name in ("correlation", "slope", "dispersion", "collapse_dispersion")
        if name in fit.posterior
    ]
    # ArviZ refuses over 40 panels, which the flexible model's variables would pass.
    every = {"var_names": names} if fit.specification.name in ("flexible", "spectral") else {}
    for plot, more in (
        (az.plot_dist, every),
        (az.plot_trace_dist, {"var_names": names}),
        (az.plot_ppc_dist, {}),
        (az.plot_loo_pit, {}),
    ):
        assert any(ax.lines for ax in plot(fit.idata, **more).viz["figure"].item().axes)
        plt.close("all")
    assert stats.kstest(az.loo_pit(fit.idata)["data"], "uniform").pvalue > 0.01


def test_arvizs_prior_sensitivity_is_ours(fit):
    # ArviZ uses the name "component" itself here, so it takes one of ours at a time.
    name, coords = ("slope", {"component": "pier"}) if "slope" in fit.posterior else ("dispersion", None)
    found = az.psense_summary(fit.idata, var_names=[name], coords=coords)
    ours = fit.check().prior_sensitivity.loc[f"{name}[pier]" if coords else name]
    assert found[["prior", "likelihood"]].iloc[0].tolist() == pytest.approx(ours.tolist(), abs=0.002)
    assert len(az.psense_summary(fit.idata, coords=coords)) > 3


@pytest.mark.slow
def test_pymcs_default_backend_runs_the_calls_on_the_whole_fit(cloud_runs):
    fitted = bf.DemandModel().fit(cloud_runs, **SHORT)
    stored = fitted.idata.log_likelihood["data"].copy()
    pm.compute_log_likelihood(fitted.idata, model=fitted.model, progressbar=False)
    xr.testing.assert_allclose(fitted.idata.log_likelihood["data"], stored)
    drawn = pm.sample_posterior_predictive(fitted.idata, model=fitted.model, random_seed=0, progressbar=False)
    spread = drawn.posterior_predictive["data"].std(("chain", "draw")).mean(("unit", "repeat"))
    assert spread.values == pytest.approx(fitted.posterior.sigma.mean(("chain", "draw")).values, rel=0.03)
    assert fitted.idata.observed_data.demand.shape == (200, 2)

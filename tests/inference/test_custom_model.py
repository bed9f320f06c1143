"""A model written in plain PyMC takes its place beside the built-in ones."""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest
from synthetic import (
    CAPACITIES,
    INTERCEPT,
    NAMES,
    QUICK,
    SIGMA,
    SLOPE,
    assert_recovered,
    cloud,
    stripes,
    told,
)

import bayesfrag as bf


def linear(log_im):
    intercept = pm.Normal("intercept", [-4, 5], 3, dims="component")
    slope = pm.Normal("slope", 1, 2, dims="component")
    factor, _, _ = pm.LKJCholeskyCov("factor", n=2, eta=1, sd_dist=pm.LogNormal.dist(np.log(0.5), 1))
    return intercept + slope * log_im[:, None], factor @ factor.T


def shifted(log_im, kind):
    shift = pm.Normal("shift", 0, 5, dims=("kind", "component"))
    slope = pm.Normal("slope", 1, 2, dims="component")
    sigma, widening = pm.LogNormal("sigma", -1, 1, dims="component"), pm.Normal("widening", 0, 0.3)
    sd = sigma * pt.exp(widening * log_im)[:, None]
    cov = sd[:, :, None] * sd[:, None, :] * np.array([[1, 0.7], [0.7, 1]])
    return shift[kind] + slope * log_im[:, None], cov


@pytest.fixture(scope="module")
def own(cloud_runs):
    """As an inventory, which must not try to send the function to its workers."""
    return bf.CustomModel(linear).fit_many({"only": cloud_runs}, workers=2, random_seed=1)["only"]


def test_a_plain_linear_model_gives_the_built_in_curves(own, cloud_fit):
    im, system = np.geomspace(0.03, 4, 30), bf.Interaction(pier=1, bearing=2)
    ours, theirs = (fit.fragility(CAPACITIES, system=system, im=im) for fit in (own, cloud_fit))
    assert np.abs(ours.curves - theirs.curves).to_dataarray().max() < 0.01 and own.diagnostics.trustworthy
    hazard = bf.read_hazard(pd.DataFrame({"PGA": [0.01, 5], "rate": [1, 1e-7]}))
    assert ours.risk(hazard).table()["mean"].values == pytest.approx(
        theirs.risk(hazard).table()["mean"].values, rel=0.03
    )
    assert abs(bf.compare({"own": own, "built in": cloud_fit}).table.elpd_diff).max() < 0.5


def test_a_file_needs_the_function_that_was_fitted(own, tmp_path):
    own.save(path := tmp_path / "fit.nc")
    assert bf.load(path, models=[bf.CustomModel(linear)]).summary().equals(own.summary())
    with pytest.raises(bf.InputError, match=r"models=\[CustomModel\(linear\)\]"):
        bf.load(path)

    def changed(log_im):
        mean, cov = linear(log_im)
        return mean + 0.1, cov

    with pytest.raises(bf.InputError, match="not the one that was fitted"):
        bf.load(path, models=[bf.CustomModel(changed, label="linear")])


@pytest.mark.slow
def test_records_collapses_censoring_and_covariates_come_with_the_likelihood(own):
    table = stripes(30, 0.6)
    table = table.assign(
        kind=np.where(table.record % 2, "a", "b"),
        fell=table.PGA * np.exp(np.random.default_rng(0).normal(0, 0.4, 150)) > 1.1,
    )
    table.loc[table.kind == "a", NAMES] *= 1.5
    options = {
        "im": "PGA",
        "demands": NAMES,
        "covariates": ["kind"],
        "collapsed": "fell",
        "censored_at": {"pier": 0.03},
    }
    runs = bf.read_responses(table, record="record", **options)
    fit = bf.CustomModel(shifted).fit(runs, **QUICK)
    for name, truth in (("slope", SLOPE), ("sigma", SIGMA), ("record_share", 0.6), ("widening", 0)):
        assert_recovered(fit.posterior[name], truth, widest=0.15)
    assert told(fit, "belongs to the record") and fit.loo().n_data_points == 30
    totals = fit.idata.sample_stats.to_dataset()[
        ["total_log_likelihood", "collapse::total_log_likelihood"]
    ].to_dataarray()
    assert fit.idata.log_likelihood["data"].sum("unit").values == pytest.approx(totals.sum("variable").values)
    medians = (
        fit.fragility(CAPACITIES).parameters.median_im.sel(component="pier", state="slight").median("draw")
    )
    truth = (0.006 / np.exp(INTERCEPT[0]) / np.array([1.5, 1])) ** (1 / SLOPE[0])
    assert medians.sel(kind=["a", "b"]).values == pytest.approx(truth, rel=0.2)
    problem = fit.analysis.problems(bf.Priors(), fit.analysis.units > 2)["main"]
    density = problem.density(problem)
    place, step = 0.2 * np.random.default_rng(0).normal(size=(2, density.size))
    change = (density(place + 1e-6 * step)[0] - density(place - 1e-6 * step)[0]) / 2e-6
    assert density(place)[1] @ step == pytest.approx(change, rel=1e-5)
    with pytest.raises(bf.InputError, match="different data"):
        bf.compare({"this": fit, "that": own})


def observing(log_im):
    pm.Normal("y", pm.Normal("a"), observed=[1.0])
    return linear(log_im)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda log_im: linear(log_im)[0], "mean and the covariance"),
        (lambda log_im: (linear(log_im)[0], np.ones(2)), r"shapes \(200, 2\), \(2,\)"),
        (lambda log_im, scour: None, r"arguments \(log_im\)"),
        (observing, "observes y"),
        (lambda log_im: linear(log_im - log_im.mean()), "depends on the others"),
    ],
)
def test_faulty_functions_are_refused(cloud_runs, function, message):
    with pytest.raises(bf.InputError, match=message):
        bf.CustomModel(function).fit(cloud_runs)


def test_a_covariate_centred_on_its_own_mean_is_refused():
    def centred(log_im, scour):
        mean, cov = linear(log_im)
        return mean + pm.Normal("c") * (scour - scour.mean())[:, None], cov

    table = cloud(30).loc[np.repeat(range(30), 2)].assign(scour=[0.0, 4.0] * 30)
    with pytest.raises(bf.InputError, match="depends on the others"):
        bf.CustomModel(centred).fit(bf.read_responses(table, im="PGA", demands=NAMES, covariates=["scour"]))

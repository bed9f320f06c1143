"""Draws that the user sampled from one of our PyMC models, handed back for curves and a report."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from synthetic import CAPACITIES, NAMES, QUICK, cloud, stripes, told

import bayesfrag as bf

LINEAR = bf.DemandModel()
UNCOMPILED = {"compile_kwargs": {"mode": "FAST_COMPILE"}, "progressbar": False}


def read(table, **options):
    return bf.read_responses(table, im="PGA", **{"demands": NAMES} | options)


def counts():
    table = pd.DataFrame(
        {"im": [0.2, 0.35, 0.5, 0.7, 1.0], "a": [5, 27, 50, 75, 93], "b": [0, 5, 18, 42, 70]}
    )
    return bf.read_counts(table, im="im", runs=100, exceedances={"slight": "a", "severe": "b"}, reused=True)


def as_from_pymc(fit, draws=30):
    """Some of a fit's sampled draws, with the deterministic variables that pm.sample would add."""
    some = fit.sampled.posterior.to_dataset().isel(draw=slice(draws))
    some = some[[rv.name for rv in fit.model.free_RVs]].drop_attrs()
    posterior = some.merge(pm.compute_deterministics(some, model=fit.model, **UNCOMPILED))
    return xr.DataTree.from_dict({"posterior": posterior})


@pytest.fixture(scope="module")
def fit():
    return LINEAR.fit(read(cloud(60)), **QUICK)


@pytest.fixture(scope="module")
def draws(fit):
    return as_from_pymc(fit).posterior.to_dataset()


@pytest.mark.parametrize("kind", ["quadratic", "flexible", "damage"])
def test_the_built_model_has_the_summarys_variables_with_their_values(kind):
    table = stripes(20, 0.5).assign(scour=np.linspace(0, 4, 100) % 1.3, fell=lambda t: t.bearing > 75)
    runs = read(table, record="record", covariates=["scour"], collapsed="fell")
    model, data = (bf.DamageModel(), counts()) if kind == "damage" else (bf.DemandModel(kind), runs)
    fitted = model.fit(data, chains=2, draws=100, tune=150)
    names, built = {name.partition("[")[0] for name in fitted.summary().index}, model.build(data)
    assert names <= set(built.named_vars)
    some = fitted.posterior.isel(chain=[0], draw=slice(20))
    variables = some[[rv.name for rv in built.free_RVs]]
    for name, values in pm.compute_deterministics(variables, model=built, **UNCOMPILED).items():
        # The flexible model's correlation is the copula's, which is drawn beside its variables.
        tolerance = 0.1 if (kind, name) == ("flexible", "correlation") else 0.01
        assert name not in names or abs(values - some[name]).median() < tolerance, name


def test_our_own_draws_come_back_as_they_were_and_are_not_widened_twice():
    fitted = bf.DamageModel().fit(counts(), **QUICK)
    for idata in (fitted.idata, fitted.sampled):
        again = bf.DamageModel().fit(counts(), idata=idata)
        xr.testing.assert_allclose(again.fragility().curves, fitted.fragility().curves, atol=0.01)
    with pytest.raises(bf.InputError, match="would be widened twice"):
        bf.DamageModel().fit(counts(), idata=fitted.posterior)


def test_the_order_of_labels_dimensions_and_chains_does_not_matter(fit, draws):
    expected = LINEAR.fit(fit.data, idata=draws).fragility(CAPACITIES).curves
    turned = draws.isel(component=[1, 0]).transpose("component", "draw", ...)
    one_chain = xr.concat([draws.isel(chain=[c]).drop_vars("chain") for c in (0, 1)], "draw")
    for given in (turned, one_chain):
        xr.testing.assert_allclose(LINEAR.fit(fit.data, idata=given).fragility(CAPACITIES).curves, expected)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda draws: draws.drop_vars("sigma"), "has no draws of sigma"),
        (lambda draws: draws.isel(component=[0]), r"coefficient has the shape \(2, 1\), but this model has"),
        (lambda draws: draws.assign_coords(component=["pier", "deck"]), "for the component pier, deck"),
        (lambda draws: draws.assign(sigma=draws.sigma.where(draws.draw > 0)), "not finite"),
        (lambda draws: draws.assign(slope=2 * draws.slope), "slope does not follow .* pm.Potential"),
        (lambda draws: draws.isel(draw=slice(5)), "only 10 draws"),
        (lambda draws: draws.mean("draw"), "takes what pm.sample returns"),
        (lambda draws: {"sigma": draws.sigma.values}, "takes what pm.sample returns"),
    ],
)
def test_draws_that_do_not_fit_the_model_get_one_message(fit, draws, change, message):
    with pytest.raises(bf.InputError, match=message):
        LINEAR.fit(fit.data, idata=change(draws))


def test_draws_of_other_data_or_other_options_are_refused(fit, draws):
    for idata in (draws, fit.idata):
        with pytest.raises(bf.InputError, match="come from other data or other options"):
            LINEAR.fit(read(cloud(60, seed=1)), idata=idata)
    # These have all the variables of the plain model, and more.
    smooth = bf.DemandModel(dispersion="smooth").fit(fit.data, **QUICK)
    for idata in (as_from_pymc(smooth), smooth.idata):
        with pytest.raises(bf.InputError, match="come from other data or other options"):
            LINEAR.fit(fit.data, idata=idata)
    assert told(LINEAR.fit(fit.data, idata=draws[["coefficient", "sigma", "run_partial"]]), "nothing shows")


def test_they_give_a_report_and_a_file_that_claim_no_priors(fit, draws, tmp_path):
    comparison = bf.compare({"mine": LINEAR.fit(fit.data, idata=draws)})
    bf.Results(comparison, comparison.fragility(CAPACITIES)).write(tmp_path)
    page, opened = (tmp_path / "report.html").read_text("utf-8"), bf.load(tmp_path / "results.nc").best
    assert "Sampled by the user" in page and "Priors:" not in page
    assert told(opened, "are the user's own") and "log_prior" not in opened.idata.children
    assert opened.posterior.slope.values == pytest.approx(draws.slope.values)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["linear", "flexible", "damage"])
def test_pm_sample_of_an_unedited_model_gives_our_curves(kind):
    runs = read(stripes(25, 0.7), record="record")
    model, data = (bf.DamageModel(), counts()) if kind == "damage" else (bf.DemandModel(kind), runs)
    # With the default 1,000 draws, the seed alone moves the edge of a flexible model's band by up to 0.02.
    options = {"draws": 15_000 if kind == "flexible" else 4000, "chains": 4, "progressbar": False}
    idata = pm.sample(model=model.build(data), tune=500, cores=1, random_seed=0, **options)
    theirs, ours = (
        own.fragility(None if kind == "damage" else CAPACITIES).curves
        for own in (model.fit(data, idata=idata), model.fit(data, **options))
    )
    xr.testing.assert_allclose(theirs, ours, rtol=0, atol=0.01)


@pytest.mark.slow
def test_a_further_prior_and_a_fixed_variable_give_the_conjugate_posterior():
    table = cloud(30)
    runs, x, y = read(table, demands=["pier"]), np.log(table.PGA), np.log(table.pier)
    with pm.do(LINEAR.build(runs), {"sigma": np.array([0.5])}) as model:
        pm.Potential("tests", pm.logp(pm.Normal.dist(1.6, 0.1), model["slope"]).sum())
        idata = pm.sample(
            nuts_sampler="pymc", chains=2, draws=2000, cores=1, random_seed=0, progressbar=False
        )
    # The data, our own prior, and the user's.
    precisions = np.array([((x - x.mean()) ** 2).sum() / 0.25, 1 / 2**2, 1 / 0.1**2])
    expected = precisions @ [np.polyfit(x, y, 1)[0], 1, 1.6] / precisions.sum()
    fitted = LINEAR.fit(runs, idata=idata)
    slope = fitted.summary().loc["slope[pier]"]
    assert [slope["mean"], slope.sd] == pytest.approx([expected, precisions.sum() ** -0.5], abs=0.01)
    dispersion = fitted.fragility({"pier": CAPACITIES["pier"]}).summary().dispersion
    assert dispersion.values == pytest.approx(0.5 / expected, rel=0.01)

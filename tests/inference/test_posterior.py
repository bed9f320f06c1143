"""A fit's posterior is the one that makes its curves, and its diagnostics say what is wrong and no more."""

import re
import warnings
from dataclasses import replace

import arviz as az
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.special import ndtr
from synthetic import CAPACITIES, NAMES, QUICK, cloud, stripes, told

import bayesfrag as bf
from bayesfrag.inference.fits.draws import Draws
from bayesfrag.inference.fits.fit import Fit
from bayesfrag.inference.models.flexible.parameters import Parameters
from bayesfrag.inference.sampling.sampler import Settings, sample_once


def width(draws):
    return np.subtract(*np.quantile(draws, [0.95, 0.05]))


@pytest.fixture(scope="module")
def flexible():
    runs = bf.read_responses(stripes(15, 0.9), im="PGA", demands=NAMES, record="record")
    return bf.DemandModel("flexible").fit(runs, **QUICK)


def test_the_flexible_models_variables_give_the_curves_draw_by_draw(flexible):
    margins = flexible.analysis.margins

    def chances(group):
        """That the pier's demand exceeds 0.012 at 0.5 g."""
        own = Parameters.of(margins, group.to_dataset())
        mean, log_sd = own.mean_and_log_sd(np.log([0.5]) - margins.design.centre, np.empty(0))
        limit = [np.interp(np.log(0.012), margins.knots[0], heights[0]) for heights in own.heights]
        return ndtr((mean[:, 0, 0] - limit) / np.exp(log_sd[:, 0, 0]))

    curves = flexible.fragility({"pier": {"only": 0.012}}, im=[0.5]).probability.sel(component="pier").values
    assert np.abs(chances(flexible.idata.posterior) - curves.ravel()).mean() < 0.002
    assert width(chances(flexible.idata.sampled_posterior)) < 0.75 * width(curves)
    assert (flexible.sampled.posterior.intercept.std() < flexible.idata.posterior.intercept.std()).all()
    assert (flexible.sampled.posterior.sigma != flexible.idata.posterior.sigma).all()
    assert az.loo(flexible.sampled).elpd == pytest.approx(az.loo(flexible.idata).elpd, abs=0.5)


def test_the_damage_models_variables_give_the_curves_draw_by_draw():
    table = pd.DataFrame({"im": [0.2, 0.35, 0.5, 0.7, 1.0], "failed": [1, 6, 13, 19, 24]})
    counts = bf.read_counts(table, im="im", runs=25, exceedances={"collapse": "failed"}, reused=True)
    fit = bf.DamageModel().fit(counts, **QUICK)
    parameters = fit.fragility().parameters
    for name in ("median_im", "dispersion"):
        assert fit.posterior[name].values.ravel() == pytest.approx(parameters[name].values.ravel(), rel=1e-3)
    assert fit.posterior.first_cut.std() > 1.3 * fit.sampled.posterior.first_cut.std()


def test_a_line_has_the_uncertainty_of_groups_that_cut_across_its_records():
    table = stripes(20, 0.5).assign(structure=np.arange(100) % 7)
    table["pier"] *= np.exp(0.4 * np.random.default_rng(0).normal(size=7))[table.structure]
    runs = bf.read_responses(table, im="PGA", demands=["pier"], record="record", structure="structure")
    fit = bf.DemandModel().fit(runs, **QUICK)
    line, curves = fit.posterior.sel(component="pier"), fit.fragility({"pier": {"only": 0.012}}, im=[0.5])
    chances = ndtr((line.intercept + line.slope * np.log(0.5) - np.log(0.012)) / line.sigma).values.ravel()
    assert chances == pytest.approx(curves.probability.sel(component="pier").values.ravel(), abs=1e-4)
    spreads = [own.coefficient.isel(term=0).std() for own in (fit.posterior, fit.sampled.posterior)]
    assert spreads[0] > 1.3 * spreads[1]


def test_a_file_keeps_both_and_needs_no_widening_to_give_its_curves(flexible, tmp_path, monkeypatch):
    flexible.save(tmp_path / "fit.nc")
    monkeypatch.delattr("bayesfrag.inference.models.flexible.analysis.widen")
    opened = bf.load(tmp_path / "fit.nc")
    xr.testing.assert_equal(opened.posterior, flexible.posterior)
    xr.testing.assert_equal(opened.sampled.posterior.dataset, flexible.sampled.posterior.dataset)
    first, second = (own.fragility(CAPACITIES, model_error=0.2).probability for own in (opened, flexible))
    xr.testing.assert_allclose(first, second)


def recklessly(model, runs, part):
    """With steps so long in that part that it diverges."""
    analysis, settings = model.prepare(runs), Settings(200, 100, 2, 0, progressbar=False)
    problems = analysis.problems(model.priors, analysis.units >= 0)
    problems[part] = replace(problems[part], target_accept=0.1)
    return Fit(
        Draws(model, analysis, settings, {n: sample_once(own, settings) for n, own in problems.items()})
    )


def test_arviz_sees_the_divergences_of_the_collapse_model(tmp_path):
    table = cloud(60).assign(fell=lambda t: t.pier > 0.02)
    fit = recklessly(
        bf.DemandModel(), bf.read_responses(table, im="PGA", demands=NAMES, collapsed="fell"), "collapse"
    )
    fit.save(tmp_path / "fit.nc")
    assert fit.idata.sample_stats["collapse::diverging"].sum() == fit.diagnostics.divergences > 0
    for stats in (fit.idata.sample_stats, xr.load_dataset(tmp_path / "fit.nc", group="sample_stats")):
        assert stats.diverging.sum() == fit.diagnostics.divergences
    assert told(fit, "Warning: Do not trust the linear model")


@pytest.mark.parametrize(("broken", "warned"), [("linear", False), ("quadratic", True)])
def test_only_a_failed_model_that_has_weight_is_warned_of(broken, warned):
    runs = bf.read_responses(cloud(300, curvature=-4), im="PGA", demands=["pier"])
    fits = {mean: bf.DemandModel(mean).fit(runs, **QUICK) for mean in {"linear", "quadratic"} - {broken}}
    with warnings.catch_warnings(record=True, action="always") as caught:
        comparison = bf.compare(fits | {broken: recklessly(bf.DemandModel(broken), runs, "main")})
    assert comparison.table.weight["linear"] == 0
    assert told(comparison, "Do not trust") == any("Do not trust" in str(w.message) for w in caught) == warned
    assert told(comparison, "Sampling failed for the linear model, which has no weight") != warned


def test_short_chains_are_sampled_once_and_told_how_many_draws_would_do(flexible, monkeypatch):
    from bayesfrag.inference.sampling import sampler

    attempts, attempt = [], sampler._attempt
    monkeypatch.setattr(sampler, "_attempt", lambda *a, **k: attempts.append(1) or attempt(*a, **k))
    short = bf.DemandModel("flexible").fit(flexible.data, chains=4, draws=100)
    assert len(attempts) == 1 and not told(short, "Do not trust") and "short chains" in repr(short)
    (needed,) = re.findall(r"are short: .* With 4 chains, `draws` = (\d+) should do", " ".join(short.notes))
    assert bf.DemandModel("flexible").fit(flexible.data, chains=4, draws=int(needed)).diagnostics.trustworthy

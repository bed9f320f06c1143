"""Curves updated with inspected bridges, and a covariate that is not known for this one."""

import tracemalloc

import covariates
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from power_laws import BRIDGE, COSTS, LAWS, MEDIANS, SIGMA, WEIGHTS, law
from scipy import stats
from scipy.special import logsumexp, ndtr, softmax
from synthetic import QUICK, ROOT, bank, shaken, told

import bayesfrag as bf
from bayesfrag.study.deciding import decision_of
from bayesfrag.study.reading import read_study

IM, STATES, LOGS = np.array([0.2, 0.4, 0.8]), list(MEDIANS), np.log([*MEDIANS.values()])
CAPACITY = {"pier": MEDIANS}


def earthquakes(rng, events, each, shift, error=0.4, dispersion=SIGMA):
    """Bridges whose medians are exp(`shift`) times the model's. The event has 30% of the error."""
    event, stated = np.repeat(range(events), each), rng.uniform(np.log(0.08), np.log(0.9), events * each)
    true = stated + error * (
        np.sqrt(0.3) * rng.normal(size=events)[event] + np.sqrt(0.7) * rng.normal(size=len(event))
    )
    level = ((true + dispersion * rng.normal(size=len(true)))[:, None] > LOGS + shift).sum(axis=1)
    return pd.DataFrame({"PGA": np.exp(stated), "damage": level, "quake": event})


def survey(table, **options):
    given = {"im_sd": 0.4, "event": "quake"} | options
    return bf.read_survey(table, im="PGA", state="damage", states=STATES, **given)


def by_grid(table, prior_sd, error=0.4):
    """The mean, lower and upper curves (3, state, im), over a grid of the log factor on both medians."""
    shifts, shared = np.linspace(-5, 5, 1001) * prior_sd, np.linspace(-5, 5, 81)
    logs = -((shifts / prior_sd) ** 2) / 2
    for _, own in table.groupby("quake"):
        x = np.log(own.PGA.values) + np.sqrt(0.3) * error * shared[:, None] - shifts[:, None, None]
        cuts, sd = np.array([-np.inf, *LOGS, np.inf]), np.sqrt(SIGMA**2 + 0.7 * error**2)
        chance = ndtr((x - cuts[own.damage]) / sd) - ndtr((x - cuts[own.damage + 1]) / sd)
        logs += logsumexp(np.log(chance + 1e-300).sum(axis=-1) - shared**2 / 2, axis=1)
    draws, weights = ndtr((np.log(IM) - LOGS[:, None] - shifts[:, None, None]) / SIGMA), softmax(logs)
    edges = np.quantile(draws, [0.05, 0.95], 0, weights=weights, method="inverted_cdf")
    return np.array([np.tensordot(weights, draws, 1), *edges])


def bands(fragility):
    return fragility.curves.sel(component="system")[["mean", "lower", "upper"]].to_dataarray().values


@pytest.mark.parametrize(("events", "each", "error"), [(1, 25, 0.4), (4, 30, 0.4), (1, 60, 0)])
def test_updating_is_that_of_a_brute_force_grid(events, each, error):
    table = earthquakes(np.random.default_rng(0), events, each, 0.3, error)
    capacity = {"pier": bf.Capacity(MEDIANS, median_uncertainty=0.15)}
    fragility = BRIDGE.fragility(capacity, im=IM, model_error=0.2, evidence=survey(table, im_sd=error))
    assert bands(fragility) == pytest.approx(by_grid(table, 0.25, error), abs=0.01)
    assert bands(fragility.before_evidence) == pytest.approx(by_grid(table[:0], 0.25), abs=0.01)
    assert not fragility.evidence.contradicts.any()


def test_the_order_units_and_names_of_the_evidence_do_not_matter():
    table = earthquakes(np.random.default_rng(1), 3, 20, -0.2)
    other = table[::-1].assign(PGA=980.665 * table.PGA, quake=-table.quake, error=0.4)
    other["damage"] = np.array(["none", *STATES])[other.damage]
    found, expected = (
        bands(BRIDGE.fragility(CAPACITY, im=IM, model_error=0.3, evidence=own))
        for own in (survey(other, im_unit="cm/s2", im_sd="error"), survey(table))
    )
    assert found == pytest.approx(expected, abs=0.005)


@pytest.mark.parametrize(("shift", "model_error"), [(1.0, 0.1), (-1.0, 0.1)])
def test_evidence_that_contradicts_the_model_is_warned_of(shift, model_error):
    table = earthquakes(np.random.default_rng(2), 6, 25, shift)
    assert told(
        BRIDGE.fragility(CAPACITY, model_error=model_error, evidence=survey(table)), "contradicts the model"
    )


def test_faulty_evidence_gets_one_message():
    table = earthquakes(np.random.default_rng(0), 1, 10, 0)
    with pytest.raises(bf.InputError, match="row 4, column 'damage': 'cracked' is not a damage state"):
        survey(table.assign(damage=["none"] * 3 + ["cracked"] * 7))
    with pytest.raises(bf.InputError, match="gives PGV, but the curves are in PGA"):
        evidence = bf.read_survey(table.assign(PGV=1), im="PGV", state="damage", states=STATES)
        BRIDGE.fragility(CAPACITY, model_error=0.2, evidence=evidence)
    with pytest.raises(bf.InputError, match="row 1, column 'error': '40' is out of range"):
        survey(table.assign(error=40), im_sd="error")
    assert told(BRIDGE.fragility(CAPACITY, evidence=survey(table)), "no evidence can move them")


@pytest.fixture(scope="module")
def scoured():
    """ln demand is ln PGA + 0.15 × scour, so the curves are the published ones at no scour."""
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"PGA": np.geomspace(0.08, 2, 90), "scour": np.tile([0.0, 2.0, 4.0], 30)})
    table["pier"] = table.PGA * np.exp(0.15 * table.scour + SIGMA * rng.normal(size=90))
    runs = bf.read_responses(table, im="PGA", demands=["pier"], covariates=["scour"])
    return bf.DemandModel().fit(runs, **QUICK | {"draws": 1000})


def test_thousands_of_bridges_find_the_truth_and_leave_many_draws(scoured):
    table = earthquakes(np.random.default_rng(3), 1, 6000, 0.25, error=0, dispersion=0.5)
    evidence = survey(table, im_sd=None)
    fragility = scoured.fragility(
        CAPACITY, im=IM, covariates={"scour": 0}, model_error=0.3, evidence=evidence
    )
    mean, lower, upper = bands(fragility)[..., 0]
    assert mean == pytest.approx(ndtr((np.log(IM) - LOGS[:, None] - 0.25) / 0.5), abs=0.025)
    assert 0.015 < (upper - lower).max() < 0.06
    assert len(np.unique(fragility.probability.sel(component="system", state="slight", im=0.4))) > 1500


@pytest.mark.parametrize("depth", [stats.uniform(0.5, 3), {0.0: 0.5, 1.0: 0.3, 4.0: 0.2}])
def test_an_unknown_covariate_widens_the_band_where_over_averages(scoured, depth):
    fragility = scoured.fragility(CAPACITY, im=IM, unknown={"scour": depth})
    chances = depth if isinstance(depth, dict) else dict.fromkeys(depth.ppf(np.arange(0.5, 20) / 20), 0.05)
    every = scoured.fragility(CAPACITY, im=IM, covariates={"scour": [*chances]})
    draws = every.probability.sel(component="system").transpose("scour", ...).values.reshape(-1, 2, 3)
    weights = np.repeat([*chances.values()], len(draws) // len(chances))
    edges = np.quantile(draws, [0.05, 0.95], 0, weights=weights, method="inverted_cdf")
    assert bands(fragility) == pytest.approx(np.array([np.average(draws, 0, weights), *edges]), abs=0.015)
    known = fragility.at(covariates={"scour": min(chances)})
    assert bands(known)[..., 0] == pytest.approx(bands(every)[..., 0], abs=0.002)

    hazard = bf.read_hazard(law(*LAWS[0]))
    unknown, averaged = fragility.risk(hazard), every.risk(hazard, over={"scour": chances})
    assert unknown.table()["mean"].values == pytest.approx(averaged.table()["mean"].values, rel=0.02)
    assert (unknown.rate.std("draw") > 1.4 * averaged.rate.std("draw")).all()
    assert unknown.budget().unknown_scour.min() > 0.5


def test_evidence_of_other_bridges_leaves_this_ones_scour_unknown(scoured):
    table = pd.concat(
        [earthquakes(np.random.default_rng(s), 20, 15, 0.3 - 0.15 * s).assign(scour=s) for s in (0, 4)]
    )
    options = {"im": IM, "unknown": {"scour": {0.0: 0.5, 4.0: 0.5}}, "model_error": 0.3}
    evidence = survey(table.assign(quake=table.quake + 10 * table.scour), covariates=["scour"])
    fragility = scoured.fragility(CAPACITY, **options, evidence=evidence)
    medians = fragility.at(covariates={"scour": [0, 4]}).parameters.median_im.sel(
        component="system", state="slight"
    )
    assert np.log(medians).mean("draw").values == pytest.approx(LOGS[0] + np.array([0.3, -0.3]), abs=0.15)
    after, before = (own.budget(0.3).iloc[0] for own in (fragility, fragility.before_evidence))
    assert after.unknown_scour > 0.8 and after.model_error < 0.15
    # Before the evidence: the total effects of scour and of the model's error, on a grid of the two.
    felt = 0.3 * np.exp(0.3 * stats.norm.ppf(np.arange(0.5, 200) / 200))
    curves = scoured.fragility(CAPACITY, im=felt, covariates={"scour": [0, 4]}).curves["mean"]
    grid = curves.sel(component="system", state="slight")
    ratio = grid.var("scour").mean() / grid.var("im").mean()
    assert before.unknown_scour / before.model_error == pytest.approx(ratio.item(), rel=0.1)
    with pytest.raises(bf.InputError, match="does not give each bridge's 'scour'"):
        scoured.fragility(CAPACITY, model_error=0.3, evidence=survey(table))


def test_evidence_on_the_bridge_carries_over_to_its_retrofit():
    evidence = survey(earthquakes(np.random.default_rng(0), 8, 30, -0.4))
    before = BRIDGE.fragility(CAPACITY, model_error=0.3, evidence=evidence)
    after = BRIDGE.fragility({"pier": {state: 1.25 * c for state, c in MEDIANS.items()}}, model_error=0.3)
    decision = bf.decide(before, after, bf.read_hazard(law(1e-4, 2)), COSTS, cost=1, discount_rate=0.03)
    assert (decision.avoided.draws / decision.before.draws).values == pytest.approx(1 - 1.25**-2, abs=0.01)


def test_a_survey_with_uncertain_shaking_gives_the_curves_of_the_true_shaking():
    rng = np.random.default_rng(0)
    table = pd.concat([earthquakes(rng, 2500, 1, 0, error).assign(error=error) for error in (0.2, 0.6)])
    table["PGA"] = np.exp(np.log(table.PGA).round(1))
    exact, blurred = (
        bf.DamageModel().fit(survey(table, event=None, im_sd=own), **QUICK) for own in (None, "error")
    )
    fragility, truth = blurred.fragility(im=IM), ndtr((np.log(IM) - LOGS[:, None]) / SIGMA)
    assert bands(fragility)[0] == pytest.approx(truth, abs=0.035) and not fragility.counts.disagrees.any()
    assert np.abs(bands(exact.fragility(im=IM))[0] - truth).max() > 0.06


def test_a_study_with_everything_and_a_bank_is_saved_and_loaded(tmp_path):
    spectra, rng = bank(200), np.random.default_rng(0)
    runs = [shaken(spectra.head(20), np.geomspace(0.1, 1.2, 20), rng).assign(scour=s) for s in (0, 3)]
    table = pd.concat(runs).assign(pier=lambda t: t.bearing * np.exp(0.1 * t.scour) / 2.5)
    inspected = earthquakes(rng, 2, 15, 0)
    files = {"runs": table, "bank": spectra, "inspected": inspected} | {
        f"h{n}": law(*own) for n, own in enumerate(LAWS)
    }
    for name, own in files.items():
        own.to_csv(tmp_path / f"{name}.csv", index=False)
    (tmp_path / "study.toml").write_text((ROOT / "tests/cases/everything.toml").read_text())
    results = bf.run_study(tmp_path / "study.toml", out := tmp_path / "out")
    page = (out / "report.html").read_text("utf-8")
    assert all(
        words in page for words in ("To narrow the band most", "median capacity of pier", "loss avoided")
    )
    assert {"hazard", "model_error", "unknown_scour"} < set(pd.read_csv(out / "budget.csv"))
    assert all(path.stat().st_size for path in bf.export(out))

    options = {"unknown": {"scour": {0.0: 0.4, 3.0: 0.6}}, "model_error": 0.2, "evidence": survey(inspected)}
    again = bf.load(out / "results.nc").fragility(CAPACITY, **options)
    xr.testing.assert_allclose(
        again.curves, xr.load_dataset(out / "results.nc", group="fragility"), atol=1e-4
    )
    hazard = bf.read_hazard([law(*own) for own in LAWS], weights=WEIGHTS)
    decision = bf.decide(
        again, again.at(covariates={"scour": 0}), hazard, COSTS, cost=0.5, discount_rate=0.03
    )
    assert decision.table().iloc[:, 1:].values == pytest.approx(
        results.tables["decision"].iloc[:, 1:].values, abs=2e-3
    )
    # Where there is no scour, there is nothing to avoid.
    assert (decision.avoided.draws == 0).mean().item() == pytest.approx(0.4, abs=0.01)


def test_a_second_study_is_the_alternative(tmp_path):
    law(1e-4, 2).to_csv(tmp_path / "site.csv", index=False)
    bridge = '[published]\nim = "PGA"\nim_range = [0.05, 3]\ncoefficients.pier = [0, 1]\nsigma.pier = 0.45\n'
    bridge += "[system]\nmodel_error = 0.2\n[components.pier]\ncapacity = "
    (tmp_path / "retrofit.toml").write_text(bridge + "{ slight = 0.6, severe = 1.8 }")
    (tmp_path / "study.toml").write_text(
        bridge + '{ slight = 0.3, severe = 0.9 }\n[hazard]\nfile = "site.csv"\n[consequences.repair]\n'
        'slight = 10\nsevere = 250\n[decision]\nstudy = "retrofit.toml"\ncost = 1\ndiscount_rate = 0.03\n'
    )
    table = bf.run_study(tmp_path / "study.toml", tmp_path / "out").tables["decision"].set_index("quantity")
    assert (table.loc["loss_avoided"] / table.loc["loss_before"])[:4].values == pytest.approx(0.75, abs=0.005)
    assert (tmp_path / "out/alternative/report.html").exists()


def test_a_decision_averages_over_a_covariate_that_the_tables_show_at_one_value(scoured, tmp_path):
    law(1e-4, 2).to_csv(tmp_path / "site.csv", index=False)
    text = '[data]\nfile = "runs.csv"\nim = "PGA"\ncovariates = ["scour"]\n[components.pier]\n'
    text += 'capacity = { slight = 0.3, severe = 0.9 }\n[hazard]\nfile = "site.csv"\n'
    text += "over.scour = { values = [0.0, 4.0], probabilities = [0.5, 0.5] }\n[consequences.repair]\n"
    text += "slight = 10\nsevere = 250\n[decision]\nafter = { scour = 0 }\ncost = 1\ndiscount_rate = 0\n"
    (tmp_path / "study.toml").write_text(text)
    study, hazard = read_study(tmp_path / "study.toml")[0], bf.read_hazard(law(1e-4, 2))
    decision = decision_of(study, scoured.fragility(CAPACITY, covariates={"scour": 0}), hazard, None)
    # Scour of 4 multiplies the demand by exp(0.6), and so the rates by its square.
    assert decision.before.mean / decision.after.mean == pytest.approx((1 + np.exp(1.2)) / 2, rel=0.25)


def test_a_decision_tells_where_over_is_not_used(scoured):
    every, hazard = scoured.fragility(CAPACITY), bf.read_hazard(law(1e-4, 2))
    after, terms = every.at(covariates={"scour": 0}), {"cost": 1, "discount_rate": 0}
    decision = bf.decide(every, after, hazard, COSTS, **terms, over={"scour": {0.0: 0.5, 4.0: 0.5}})
    assert [text for text in decision.notes if "`over`" in text] == [
        "After the change, scour is 0, and `over` is not used for it."
    ]
    with pytest.raises(bf.InputError, match=r"covariate of neither alternative\. Did you mean 'scour'"):
        bf.decide(after, after, hazard, COSTS, **terms, over={"scuor": {0.0: 1.0}})


def test_curves_taken_from_a_computed_grid_are_those_computed_afresh(scoured):
    every = scoured.fragility(CAPACITY, covariates={"scour": [0, 1, 4]})
    afresh = every.at(covariates={"scour": [4, 0]}).probability
    assert every.probability.sizes["scour"] == 3
    xr.testing.assert_identical(every.at(covariates={"scour": [4, 0]}).probability, afresh)
    assert every.at(covariates={"scour": 2}).probability.scour.item() == 2
    assert every.at(im=[0.3], covariates={"scour": 4}).probability.im.item() == 0.3


@pytest.mark.parametrize("stated", [1.0, 0.0])
def test_inspected_bridges_of_a_class_have_their_own_covariates(stated):
    options = {"covariates": {"angle": 0.5}, "average_over": ["gap"], "model_error": 0.3}
    fragility = covariates.fitted().fragility(
        covariates.CAPACITY, **options, evidence=covariates.inspected(1.0, stated)
    )
    # Bridges with a gap of 1 agree with the model. Said to have none, they show it to be e times too strong.
    assert covariates.median_band(fragility)[0] == pytest.approx(np.exp(stated - 1), rel=0.1)


def test_one_wild_covariate_is_named_and_moves_nothing():
    gap = np.random.default_rng(3).uniform(0, 1, 150).round(2)
    options = {"covariates": {"angle": 0.5, "gap": 0.5}, "model_error": 0.3}
    clean, wild = (
        covariates.fitted().fragility(
            covariates.CAPACITY, **options, evidence=covariates.inspected(gap, stated)
        )
        for stated in (gap, np.r_[99, gap[1:]])
    )
    assert covariates.median_band(wild) == pytest.approx(covariates.median_band(clean), rel=0.02)
    assert covariates.median_band(wild)[0] == pytest.approx(1, abs=0.08)
    assert told(wild, "row 1, column 'gap': 99 lies far outside") and wild.evidence.bridges[0] == 149
    with pytest.raises(bf.InputError, match=r"column 'gap': most values lie far outside .* Check the unit"):
        covariates.fitted().fragility(
            covariates.CAPACITY, **options, evidence=covariates.inspected(gap, 100 * gap)
        )


def test_the_bounds_and_the_governing_component_follow_the_updated_curves():
    coefficients = {"p": [0.6 * np.log(2), 0.6], "q": [2 * np.log(2), 2]}
    bridge = bf.Published(coefficients, sigma={"p": 0.2, "q": 0.2}, correlation=0.5, im_range=(0.05, 2))
    rng = np.random.default_rng(0)
    pga = np.exp(rng.uniform(np.log(0.1), np.log(1.5), 300))
    table = pd.DataFrame({"PGA": pga, "damage": 1 * (pga * np.exp(0.3 * rng.normal(size=300)) > 0.8)})
    evidence = bf.read_survey(table, im="PGA", state="damage", states=["slight"])
    capacities = {"p": {"slight": 1.0}, "q": {"slight": 1.3}}
    fragility = bridge.fragility(capacities, model_error=0.35, evidence=evidence, im=[0.4, 0.6, 0.8, 1.0])

    parts, bounds = fragility.probability.sel(component=["p", "q"]), fragility.bounds()
    lower, upper = parts.max("component"), parts.sum("component").clip(max=1)
    for name, expected in (("first_order_lower", lower), ("first_order_upper", upper)):
        assert bounds.sel(bound=name).values == pytest.approx(expected.mean("draw").values, abs=0.005)
    leads = (parts.sel(component="p") > parts.sel(component="q")).mean("draw")
    assert fragility.governing().sel(component="p").values == pytest.approx(leads.values, abs=0.04)
    # As analysed, q leads from 0.6 g up.
    assert leads.sel(im=0.8) > 0.95 > 0.05 > fragility.analysed.governing().sel(component="p", im=0.8)


def test_the_memory_of_an_update_hardly_grows_with_the_bridges():
    evidence = survey(earthquakes(np.random.default_rng(0), 2, 25_000, 0))
    fit = covariates.fitted()
    tracemalloc.start()
    fit.fragility(
        {"pier": MEDIANS}, covariates={"gap": 0.5, "angle": 0.5}, model_error=0.3, evidence=evidence
    )
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 100 * 2**20


def test_a_covariate_of_the_evidence_that_the_model_lacks_is_named(scoured):
    evidence = survey(
        earthquakes(np.random.default_rng(0), 1, 10, 0).assign(Scour=range(10)), covariates=["Scour"]
    )
    fragility = scoured.fragility(CAPACITY, covariates={"scour": 0}, evidence=evidence)
    assert told(
        fragility, "column 'Scour': the model has no such covariate, so it is not used. Did you mean 'scour'"
    )

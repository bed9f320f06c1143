"""What the two sides of a decision share, and which cannot be compared."""

import numpy as np
import pandas as pd
import pytest
from covariates import CAPACITY, fitted
from power_laws import law
from scipy.special import ndtr, softmax
from synthetic import told

import bayesfrag as bf

COSTS, HAZARD = {"slight": 1e5, "complete": 1e6}, bf.read_hazard(law(1e-4, 2.5, np.geomspace(0.01, 10, 25)))
YEARS = (1 - 1.03**-50) / np.log(1.03)


def bridge(strength, im="PGA", im_unit="g", **options):
    published = bf.Published({"p": [0, 1]}, sigma={"p": 0.4}, im_range=(0.05, 4), im=im, im_unit=im_unit)
    return published.fragility({"p": {"slight": 0.3 * strength, "complete": strength}}, **options)


def inspections(strength=1.0):
    rng = np.random.default_rng(0)
    pga = np.exp(rng.uniform(np.log(0.1), np.log(1.5), 200))
    demand = pga * np.exp(0.4 * rng.normal(size=200))
    return pd.DataFrame(
        {"PGA (g)": pga, "damage": (demand[:, None] > [0.3 * strength, strength]).sum(axis=1)}
    )


def survey(table):
    return bf.read_survey(table, im=table.columns[0], state="damage", states=list(COSTS))


def decide(before, after, hazard=HAZARD):
    return bf.decide(before, after, hazard, COSTS, cost=4e3, discount_rate=0.03)


def loss(log_strength):
    """In closed form."""
    rates = 1e-4 * (np.exp(log_strength)[..., None] * [0.3, 1]) ** -2.5 * np.exp((2.5 * 0.4) ** 2 / 2)
    return YEARS * rates @ [1e5, 9e5]


def avoided_on_a_grid(table, factor):
    errors, cuts = np.linspace(-1.5, 1.5, 3001), np.array([-np.inf, np.log(0.3), 0, np.inf])
    x = np.log(table["PGA (g)"].values) - errors[:, None]
    chances = ndtr((x - cuts[table.damage]) / 0.4) - ndtr((x - cuts[table.damage + 1]) / 0.4)
    weights = softmax(np.log(chances + 1e-300).sum(axis=1) - (errors / 0.35) ** 2 / 2)
    return weights @ (loss(errors) - loss(errors + np.log(factor)))


@pytest.mark.parametrize("copied", [False, True])
def test_the_old_bridges_inspections_carry_over_once(copied):
    table = inspections()
    again = table[::-1].rename(columns={"PGA (g)": "PGA (m/s2)"}) * [9.80665, 1]
    before = bridge(1, model_error=0.35, evidence=survey(table))
    decision = decide(before, bridge(1.5, model_error=0.35, evidence=survey(again) if copied else None))
    assert float(decision.avoided.mean) == pytest.approx(avoided_on_a_grid(table, 1.5), rel=0.01)
    assert decision.probability_pays == 1 and decision.shared == ["the model error"]
    assert told(decision, "like the bridge before the change") and told(decision, "not used again") == copied
    assert not told(decision, "contradicts")


def test_inspections_of_the_changed_bridge_carry_back():
    table = inspections()
    decision = decide(bridge(1 / 1.5, model_error=0.35), bridge(1, model_error=0.35, evidence=survey(table)))
    assert float(decision.avoided.mean) == pytest.approx(-avoided_on_a_grid(table, 1 / 1.5), rel=0.01)
    assert told(decision, "like the bridge after the change")


def test_two_sets_of_inspections_are_refused():
    before, after = (bridge(own, model_error=0.35, evidence=survey(inspections(own))) for own in (1, 1.5))
    with pytest.raises(bf.InputError, match="different inspections"):
        decide(before, after)


@pytest.mark.parametrize("model_error", [0.35, 0.2, 0])
def test_a_benefit_that_comes_from_the_model_error_is_warned_of(model_error):
    before = bridge(1, model_error=0.35, evidence=survey(inspections(0.6)))
    decision = decide(before, bridge(1, model_error=model_error))
    warned = told(decision, f"Warning: `model_error` is 0.35 before the change and {model_error} after it")
    assert warned == (model_error != 0.35) == (abs(float(decision.avoided.mean)) > 1)


@pytest.mark.parametrize(
    ("after", "heading", "message"),
    [
        ({"im": "Sa(0.3)"}, "IM (g)", r"in PGA before the change, and in Sa\(0.3\) after it"),
        ({"im_unit": "m/s2"}, "PGA", "in g before the change and in m/s2 after it"),
    ],
)
def test_curves_that_one_hazard_cannot_serve_are_refused(after, heading, message):
    with pytest.raises(bf.InputError, match=message):
        decide(bridge(1), bridge(2, **after), bf.read_hazard(law(1e-4, 2.5, name=heading)))


@pytest.mark.parametrize("order", [1, -1])
def test_a_published_and_a_fitted_bridge_share_the_hazards_branches(order):
    published = bf.Published({"pier": [0.3, 1]}, sigma={"pier": 0.3}, im_range=(0.05, 2)).fragility(CAPACITY)
    sides = [published, fitted().fragility(CAPACITY, covariates={"gap": 0.5, "angle": 0.5})]
    hazard = bf.read_hazard([law(5e-5, 2.5), law(2e-4, 2.5)], weights=[0.5, 0.5])
    decision = decide(*sides[::order], hazard)
    ratios = np.log(decision.before.draws / decision.after.draws).values
    # The fitted demand is exp(0.3) times smaller. Unshared branches would add a spread of 1.
    assert ratios.mean() == pytest.approx(order * 2.5 * 0.3, abs=0.1) and ratios.std() < 0.1
    assert decision.shared == ["the hazard"]


def test_one_fit_is_shared_and_two_are_not():
    stronger = {"pier": {state: 1.2 * value for state, value in CAPACITY["pier"].items()}}
    at = {"covariates": {"gap": 0.5, "angle": 0.5}}
    before = fitted().fragility(CAPACITY, **at)
    same = decide(before, fitted().fragility(stronger, **at))
    refitted = bf.DemandModel().fit(fitted().data, draws=300, chains=2, random_seed=5)
    other = decide(before, refitted.fragility(stronger, **at))
    together = [np.corrcoef(own.before.draws, own.after.draws)[0, 1] for own in (same, other)]
    assert together[0] > 0.95 and abs(together[1]) < 0.15
    assert same.shared == ["the demand model"] and told(other, "draws of its own of the demand model")
    assert told(other, "Warning: For the changed bridge: The chains of the linear model are short")


def test_the_changed_bridges_warnings_are_marked():
    decision = decide(bridge(1), bridge(12))
    beyond = [text for text in decision.notes if "outside the data" in text]
    assert beyond and all(text.startswith("Warning: For the changed bridge: ") for text in beyond)


def test_a_retrofits_study_that_was_made_by_copying_the_file(tmp_path):
    law(1e-4, 2.5).to_csv(tmp_path / "site.csv", index=False)
    inspections().to_csv(tmp_path / "inspected.csv", index=False)
    text = '[published]\nim = "PGA"\nim_range = [0.05, 4]\ncoefficients.p = [0, 1]\nsigma.p = 0.4\n'
    text += (
        '[system]\nmodel_error = 0.35\n[evidence]\nfile = "inspected.csv"\nim = "PGA (g)"\nstate = "damage"\n'
    )
    text += (
        '[hazard]\nfile = "site.csv"\n[consequences.repair]\nslight = 1e5\ncomplete = 1e6\n[components.p]\n'
    )
    (tmp_path / "retrofit.toml").write_text(text + "capacity = { slight = 0.45, complete = 1.5 }")
    decision = '[decision]\nstudy = "retrofit.toml"\ncost = 4e3\ndiscount_rate = 0.03\n'
    (tmp_path / "study.toml").write_text(text + "capacity = { slight = 0.3, complete = 1 }\n" + decision)
    found = bf.run_study(tmp_path / "study.toml", tmp_path / "out").decision
    assert float(found.avoided.mean) == pytest.approx(avoided_on_a_grid(inspections(), 1.5), rel=0.01)
    assert not (tmp_path / "out/alternative/evidence.csv").exists()
    assert "share the model error" in (tmp_path / "out/report.html").read_text("utf-8")


@pytest.mark.parametrize("copied", [False, True])
def test_what_observed_damage_taught_of_a_capacity_carries_over(copied):
    rng, published = (
        np.random.default_rng(0),
        bf.Published({"p": [0, 1]}, sigma={"p": 0.4}, im_range=(0.05, 4)),
    )
    demand = np.geomspace(0.1, 2, 40)
    damage = ((demand * np.exp(0.2 * rng.normal(size=40)))[:, None] > [0.21, 0.7]).sum(axis=1)
    seen = bf.read_observations(
        pd.DataFrame({"p": demand, "damage": damage}), demands=["p"], state="damage", states=list(COSTS)
    )

    def limit_state(strength, learned):
        own = {
            "p": bf.Capacity({"slight": 0.3 * strength, "complete": strength}, 0.2, median_uncertainty=0.3)
        }
        return bf.fit_limit_state(seen, own, draws=100, tune=100, chains=2) if learned else own

    decision = decide(
        published.fragility(limit_state(1, True)), published.fragility(limit_state(1.5, copied))
    )
    assert (decision.after.draws / decision.before.draws).values == pytest.approx(1.5**-2.5, rel=0.02)
    assert told(decision, "observed damage is taken to be of the bridge before")

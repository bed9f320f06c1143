"""What the two sides of a decision share, and which cannot be compared."""

import numpy as np
import pandas as pd
import pytest
from covariates import CAPACITY, fitted
from power_laws import law
from scipy.special import ndtr, softmax
from synthetic import QUICK, cloud, told

import bayesfrag as bf
from bayesfrag.study.deciding import decision_of, read_alternative
from bayesfrag.study.reading import read_study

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
    # The changed bridge's own report has the curves that the decision used.
    annual = pd.read_csv(tmp_path / "out/alternative/loss.csv")["mean"].item()
    assert YEARS * annual == pytest.approx(float(found.after.mean), rel=1e-3)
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


def either_governs(bridges):
    """A flat curve and a steep one with uncertain medians, their inspections, and the posterior on a grid."""
    slopes, rng = np.array([0.6, 2.0]), np.random.default_rng(0)

    def parts(pga, log_capacities):
        return ndtr((slopes * np.log(2 * pga) - log_capacities) / 0.2)

    pga = rng.choice(np.geomspace(0.2, 1.5, 25), bridges)
    damaged = (rng.random((bridges, 2)) < parts(pga[:, None], np.array([0.45, 0.56]))).any(axis=1)
    steps = np.linspace(-1.4, 1.4, 281)
    factors = np.stack(np.meshgrid(steps, steps), axis=-1).reshape(-1, 2)
    grid, logs = factors + np.log([1, 1.3]), -((factors / 0.3) ** 2).sum(axis=1) / 2
    for level in np.unique(pga):
        stands, own = (1 - parts(level, grid)).prod(axis=1).clip(1e-9, 1 - 1e-9), damaged[pga == level]
        logs += own.sum() * np.log(1 - stands) + (~own).sum() * np.log(stands)
    table = pd.DataFrame({"PGA (g)": pga, "damage": 1 * damaged})
    return bf.read_survey(table, im="PGA (g)", state="damage", states=["a"]), parts, grid, softmax(logs)


@pytest.mark.parametrize(
    ("bridges", "unit", "per_g"), [(100, "g", 1), (8000, "g", 1), (8000, "m/s2", 9.80665)]
)
def test_evidence_where_either_component_may_govern(bridges, unit, per_g):
    def curves(factor, unit="g", per_g=1, **options):
        coefficients = {name: [slope * np.log(2 / per_g), slope] for name, slope in (("p", 0.6), ("q", 2))}
        span, sigma = (0.05 * per_g, 2 * per_g), {"p": 0.2, "q": 0.2}
        published = bf.Published(coefficients, sigma=sigma, correlation=0, im_range=span, im_unit=unit)
        medians = {"p": factor, "q": 1.3}
        capacities = {name: bf.Capacity({"a": own}, median_uncertainty=0.3) for name, own in medians.items()}
        return published.fragility(capacities, **options)

    evidence, parts, grid, weights = either_governs(bridges)
    before = curves(1, evidence=evidence, im=[0.5, 0.6, 0.7])
    assert (before.exceedance.update.smoothing is not None) == (bridges > 100)
    chances = np.array([parts(pga, grid) for pga in before.im])
    exact = np.dstack([chances, 1 - (1 - chances).prod(axis=-1)]).transpose(2, 0, 1) @ weights
    found = before.curves["mean"].values[:, 0]
    assert found[-1] == pytest.approx(exact[-1], abs=0.01)
    # Which component is the weak one stays open, and only some hundreds of the draws are left to say.
    assert found[:-1] == pytest.approx(exact[:-1], abs=0.03)
    assert (
        before.bounds().sel(bound="first_order_upper") >= before.curves["mean"].sel(component="system")
    ).all()

    decision = bf.decide(before, curves(2, unit, per_g), HAZARD, {"a": 1e6}, cost=1, discount_rate=0.03)
    edges, near = np.geomspace(0.05, 10, 200), weights > 1e-8
    losses = [
        sum(
            1e6
            * YEARS
            * rate
            * (1 - (1 - parts(pga, grid[near] + [np.log(factor), 0])).prod(axis=1))
            @ weights[near]
            for pga, rate in zip(np.sqrt(edges[1:] * edges[:-1]), -np.diff(1e-4 * edges**-2.5), strict=True)
        )
        for factor in (1, 2)
    ]
    assert float(decision.avoided.mean) == pytest.approx(losses[0] - losses[1], abs=0.015 * losses[0])
    # A stronger component can raise the loss in no draw.
    assert (decision.avoided.draws / decision.before.draws).min() > -0.005


def test_two_fits_whose_data_differ_only_in_scale_are_independent_under_one_seed():
    table = cloud(40)
    sides = [
        bf.DemandModel()
        .fit(
            bf.read_responses(table.assign(pier=40 * table.pier / scale), im="PGA", demands=["pier"]), **QUICK
        )
        .fragility(CAPACITY)
        for scale in (1, 1.1)
    ]
    decision = decide(*sides)
    assert (
        decision.shared == [] and abs(np.corrcoef(decision.before.draws, decision.after.draws)[0, 1]) < 0.12
    )


def test_what_data_taught_one_side_alone_is_warned_of():
    def curves(name, **options):
        published = bf.Published({name: [0, 1]}, sigma={name: 0.4}, im_range=(0.05, 4))
        capacity = bf.Capacity({"slight": 0.3, "complete": 1}, 0.2, median_uncertainty=0.3)
        learned = options.pop("observed", None)
        limit_state = {name: capacity}
        if learned is not None:
            limit_state = bf.fit_limit_state(learned, limit_state, draws=50, tune=50, chains=2)
        return published.fragility(limit_state, **options)

    renamed = decide(curves("p", evidence=survey(inspections(0.7))), curves("pier"))
    assert told(renamed, "times as strong through the median capacity of p, which the other does not share")
    table = inspections(1.3).head(30)
    seen = bf.read_observations(table, demands={"p": "PGA (g)"}, state="damage", states=list(COSTS))
    assert told(
        decide(curves("p"), curves("p", observed=seen)), "Warning: The alternatives have other observed"
    )


def test_a_second_study_brings_its_own_distribution_to_average_over(tmp_path):
    law(1e-4, 2.5).to_csv(tmp_path / "site.csv", index=False)
    text = '[data]\nfile = "runs.csv"\nim = "PGA"\ncovariates = ["gap", "angle"]\n[components.pier]\n'
    text += "capacity = { slight = 0.3, complete = 1 }\n[consequences.repair]\nslight = 1e5\ncomplete = 1e6\n"
    text += '[hazard]\nfile = "site.csv"\nover.gap.uniform = '
    (tmp_path / "after.toml").write_text(text + "[0, 0.2]")
    (tmp_path / "study.toml").write_text(
        text + '[0, 1]\n[decision]\nstudy = "after.toml"\ncost = 1\ndiscount_rate = 0'
    )
    study, curves = (
        read_study(tmp_path / "study.toml")[0],
        fitted().fragility(CAPACITY, covariates={"angle": 0.5}),
    )
    decision = decision_of(study, curves, HAZARD, (read_alternative(study)[0], curves))
    # The rate goes as exp(2.5 × gap).
    expected = (np.expm1(0.5) / 0.5) / (np.expm1(2.5) / 2.5)
    assert float(decision.after.mean / decision.before.mean) == pytest.approx(expected, rel=0.2)

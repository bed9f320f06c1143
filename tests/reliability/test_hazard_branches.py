"""An uncertain hazard, and the losses that follow. Power laws under lognormal curves have a closed form."""

import numpy as np
import pandas as pd
import pytest
from power_laws import BRIDGE, COSTS, IM, LAWS, MEDIANS, SIGMA, WEIGHTS, curves, law, rates
from scipy import stats
from synthetic import ROOT, told

import bayesfrag as bf


def summary(values, weights=WEIGHTS):
    return [
        weights @ values,
        *np.quantile(values, [0.05, 0.5, 0.95], 0, weights=weights, method="inverted_cdf"),
    ]


def system(table):
    return table[table.component == "system"][["mean", "lower", "median", "upper"]].to_numpy().T


def test_rates_and_losses_under_weighted_branches_have_the_closed_form():
    grids = [IM, IM[::2], IM[:-3], IM]
    hazard = bf.read_hazard([law(*own, im) for own, im in zip(LAWS, grids, strict=True)], weights=WEIGHTS)
    risk, exact = curves().risk(hazard, service_life=40), np.array([rates(*own) for own in LAWS])
    assert system(risk.table()) == pytest.approx(np.array(summary(exact)), rel=0.01)
    annual = np.array(summary(exact @ [10, 240]))
    assert risk.loss(COSTS).table().values[0] == pytest.approx(annual, rel=0.01)
    life = risk.loss(COSTS, over_life=True, discount_rate=0.03).table().values[0]
    assert life == pytest.approx(annual * np.mean(40 * 1.03 ** -np.linspace(0, 40, 4001)), rel=0.01)
    assert risk.budget().hazard.tolist() == [1, 1]
    at_im = curves(im=[0.5]).loss(COSTS).table()["mean"].item()
    assert at_im == pytest.approx(stats.norm.cdf(np.log(0.5 / np.array([0.3, 0.9])) / SIGMA) @ [10, 240])


def test_the_order_and_units_of_branches_do_not_matter():
    expected = curves(model_error=0.2).risk(bf.read_hazard([law(*own) for own in LAWS], weights=WEIGHTS))
    tables = [law(*own) for own in LAWS[::-1]]
    tables[1] = pd.DataFrame({"PGA (m/s2)": 9.80665 * IM, "annual rate": tables[1]["annual rate"]})
    found = curves(model_error=0.2).risk(bf.read_hazard(tables, weights=WEIGHTS[::-1]))
    assert system(found.table()) == pytest.approx(system(expected.table()), rel=1e-3)


def test_model_error_and_branches_together_have_the_closed_form():
    risk = curves(model_error=0.3).risk(bf.read_hazard([law(*own) for own in LAWS], weights=WEIGHTS))
    factors = np.exp(0.3 * stats.norm.ppf((np.arange(2000) + 0.5) / 2000))
    exact = np.array([rates(*own, factor) for own in LAWS for factor in factors])
    assert system(risk.table()) == pytest.approx(
        np.array(summary(exact, np.repeat(WEIGHTS, 2000) / 2000)), rel=0.02
    )


def test_fractiles_of_a_lognormal_hazard_give_its_band():
    columns = {f"quantile {q}": 2e-4 * IM**-2 * np.exp(0.6 * stats.norm.ppf(q)) for q in (0.16, 0.5, 0.84)}
    hazard = bf.read_hazard(pd.DataFrame({"PGA": IM} | columns), statistic="all", values="rates")
    factors = np.exp([0.18, *0.6 * stats.norm.ppf([0.05, 0.5, 0.95])])
    assert system(curves().risk(hazard).table()) == pytest.approx(np.outer(factors, rates(2e-4, 2)), rel=0.01)
    assert told(hazard, "Fractiles are not branches")


def test_a_file_of_fractiles_keeps_its_own_mean():
    path = next((ROOT / "tests/cases").rglob("fractile_rows.txt"))
    every, mean, high = (
        curves(level=0.68).risk(bf.read_hazard(path, statistic=own)).table() for own in ("all", "mean", 0.84)
    )
    assert every["mean"].values == pytest.approx(mean["mean"].values, rel=0.002)
    assert every["upper"].values == pytest.approx(high["mean"].values, rel=0.01)


def test_openquakes_realizations_take_the_weights_of_their_table(tmp_path):
    for number, (level, slope) in enumerate(LAWS):
        chances = -np.expm1(-level * IM[6:] ** -slope)
        title = f"kind='rlz-{number:03d}', investigation_time=1.0, imt='PGA'"
        header, values = ",".join(f"poe-{im:.7f}" for im in IM[6:]), ",".join(map(str, chances))
        text = f'#,,,"{title}"\nlon,lat,depth,{header}\n1,2,0,{values}\n'
        (tmp_path / f"hazard_curve-rlz-{number:03d}-PGA_7.csv").write_text(text)
    rows = pd.DataFrame({"rlz_id": range(4), "branch_path": list("ABCD"), "weight": WEIGHTS})
    rows[::-1].to_csv(tmp_path / "realizations_7.csv", index=False)
    (tmp_path / "study.toml").write_text(
        '[published]\nim = "PGA"\nim_range = [0.05, 3]\ncoefficients.pier = [0, 1]\nsigma.pier = 0.45\n'
        "[components.pier]\ncapacity = { slight = 0.3, severe = 0.9 }\n"
        '[hazard]\nfile = "hazard_curve-rlz-*.csv"\nweights = "realizations_7.csv"\n'
        "[consequences.repair]\nslight = 10\nsevere = 250\n"
    )
    bf.run_study(tmp_path / "study.toml", tmp_path / "out")
    exact = np.array([rates(*own) for own in LAWS])
    assert system(pd.read_csv(tmp_path / "out/risk.csv")) == pytest.approx(np.array(summary(exact)), rel=0.01)
    loss = pd.read_csv(tmp_path / "out/loss.csv").set_index("consequence")
    assert loss.loc["repair"].tolist() == pytest.approx(summary(exact @ [10, 240]), rel=0.01)
    with pytest.raises(bf.InputError, match="same realizations: rlz-3"):
        bf.read_hazard(sorted(tmp_path.glob("hazard*"))[:3], weights=tmp_path / "realizations_7.csv")


@pytest.mark.parametrize(
    ("sources", "options", "message"),
    [
        ([law(*LAWS[0]), law(*LAWS[1])], {"weights": [0.5, 0.4]}, "must sum to 1, not 0.9"),
        ([law(*LAWS[0]), law(*LAWS[1])], {"weights": [1.0]}, "2 branches .* but 1 weight"),
        ([law(*LAWS[0]), law(*LAWS[1], name="SA(1.0) (g)")], {}, "one intensity measure"),
        (law(*LAWS[0]), {"statistic": "all"}, "there is one curve"),
        (law(*LAWS[0]), {"weights": [0.5, 0.5]}, "are for branches"),
        (
            pd.DataFrame({"PGA": IM, "quantile 0.16": 1e-4 * IM**-2.5, "quantile 0.84": 4e-4 * IM**-2}),
            {"statistic": "all", "values": "rates"},
            "fractiles cross. At 0.005 the 0.16 fractile is above the 0.84",
        ),
    ],
)
def test_a_faulty_hazard_gets_one_message(sources, options, message):
    with pytest.raises(bf.InputError, match=message):
        bf.read_hazard(sources, **options)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"slight": 1}, "no value for severe"),
        (COSTS | {"sever": 3}, "'sever', which is not a damage state. Did you mean 'severe'"),
        (COSTS | {"slight": -1}, "must be zero or more"),
    ],
)
def test_faulty_consequences_get_one_message(values, message):
    with pytest.raises(bf.InputError, match=message):
        curves().loss(values)


def test_a_retrofit_shares_the_hazard_the_model_error_and_the_capacities():
    def bridge(factor, seed):
        capacity = bf.Capacity({state: factor * c for state, c in MEDIANS.items()}, median_uncertainty=0.15)
        return BRIDGE.fragility({"pier": capacity}, model_error=0.2, random_seed=seed)

    hazard = bf.read_hazard([law(level, 2) for level in (1e-4, 4e-4)], weights=[0.6, 0.4])
    decision = bf.decide(
        bridge(1, 0), bridge(1.25, 7), hazard, COSTS, cost=1.5, discount_rate=0, service_life=50
    )
    # With one slope, the same share of the loss is avoided whatever the unknowns are.
    assert (decision.avoided.draws / decision.before.draws).values == pytest.approx(1 - 1.25**-2, abs=0.005)
    medians = 50 * (1 - 1.25**-2) * np.array([rates(level, 2) @ [10, 240] for level in (1e-4, 4e-4)])
    exact = stats.norm.sf(np.log(1.5 / medians) / (2 * 0.25)) @ [0.6, 0.4]
    assert decision.probability_pays == pytest.approx(exact, abs=0.015) and 0.2 < exact < 0.8
    assert float(decision.avoided.mean) == pytest.approx(medians @ [0.6, 0.4] * np.exp(0.5**2 / 2), rel=0.01)
    with pytest.raises(bf.InputError, match=r"such as 0.03 for 3%"):
        bf.decide(bridge(1, 0), bridge(1.25, 0), hazard, COSTS, cost=1, discount_rate=3)


def test_the_budget_of_three_sources_is_that_of_brute_force():
    capacity = bf.Capacity(MEDIANS, median_uncertainty=0.15)
    hazard = bf.read_hazard([law(*own) for own in LAWS], weights=WEIGHTS)
    found = BRIDGE.fragility({"pier": capacity}, model_error=0.25).risk(hazard).budget()
    normal, chances = np.polynomial.hermite_e.hermegauss(15)
    weights = [np.array(WEIGHTS), chances / chances.sum(), chances / chances.sum()]
    grid = np.array(
        [[[rates(*own, np.exp(0.15 * c + 0.25 * f)) for f in normal] for c in normal] for own in LAWS]
    )
    # A total effect is the variance that is left along one source when all the others are known.
    left = [(grid - np.average(grid, axis, own, keepdims=True)) ** 2 for axis, own in enumerate(weights)]
    effects = np.einsum("ebcfs,b,c,f->se", left, *weights)
    shares = found[["hazard", "capacities", "model_error"]].to_numpy()
    assert shares == pytest.approx(effects / effects.sum(axis=1, keepdims=True), abs=0.03)


def test_the_user_is_told_which_file_took_which_weight(tmp_path):
    for name, level in (("low", 1e-4), ("high", 4e-4)):
        law(level, 2).to_csv(tmp_path / f"{name}.csv", index=False)
    hazard = bf.read_hazard(sorted(tmp_path.iterdir()), weights=[0.7, 0.3])
    assert any("high.csv 0.7, low.csv 0.3" in text for text in hazard.notes)

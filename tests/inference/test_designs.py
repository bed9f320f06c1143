"""Designs other than one bridge under independent records, on synthetic data whose truth is known."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import optimize, stats
from scipy.special import ndtr, ndtri
from synthetic import QUICK, intensities, told

import bayesfrag as bf
from bayesfrag import plots

IM, STRIPES = np.array([0.25, 0.5, 0.9]), np.array([0.15, 0.35, 0.55, 0.75, 0.95])
EITHER = pytest.mark.parametrize("mean", ["linear", "flexible"])


def read(table, **options):
    return bf.read_responses(table, im="PGA", demands=["d"], **options)


def curve(fragility, state="s", **where):
    return fragility.curves.sel(component="d", state=state, **where)


def width(band):
    return (band["upper"] - band["lower"]).values


@EITHER
def test_censored_demands_over_their_own_capacities(mean):
    rng = np.random.default_rng(0)
    pga = np.exp(rng.uniform(-2.3, 0.5, 1500))
    table = pd.DataFrame({"PGA": pga, "d": pga * rng.lognormal(0, 0.4, 1500)})
    table["c"] = 0.5 * np.exp(0.35 * rng.normal(size=1500).clip(-2.9, 2.9))
    capacities = {"d": {"s": "c"}}
    fit = bf.DemandModel(mean).fit(read(table, capacities=capacities, censored_at={"d": 0.3}), **QUICK)
    fragility = fit.fragility(capacities, im=IM)
    truth = ndtr(np.log(IM / 0.5) / np.hypot(0.4, 0.35))
    assert curve(fragility)["mean"].values == pytest.approx(truth, abs=0.04 if mean == "linear" else 0.08)
    assert curve(fragility)["lower"][1] < 0.5 < curve(fragility)["upper"][1]


def test_a_gap_that_never_closed_is_fitted():
    rng = np.random.default_rng(0)
    pga = intensities(rng, 300)
    table = pd.DataFrame({"PGA": pga, "d": np.maximum(pga * rng.lognormal(0, 0.4, 300) - 0.35, 0)})
    fitted, capacities = bf.fit(read(table), **QUICK), {"touch": 1e-6, "s": 0.1, "severe": 0.5}
    fragility = fitted.fragility({"d": capacities}, im=IM)
    for state, capacity in capacities.items():
        truth = ndtr(np.log(IM / (0.35 + capacity)) / 0.4)
        assert curve(fragility, state)["mean"].values == pytest.approx(truth, abs=0.07)
    assert told(fragility, f"zero in {(table.d == 0).sum()} runs") and not told(fragility, "not the weaker")
    assert min(plots.plot_demand(fitted.best, fragility, "d").get_ylim()) > 1e-6
    plt.close("all")


def test_zeros_under_strong_shaking_are_doubted():
    pga = np.geomspace(0.1, 1, 40)
    table = pd.DataFrame(
        {"PGA": pga, "d": pga * np.random.default_rng(0).lognormal(0, 0.4, 40) * (pga < 0.8)}
    )
    with pytest.warns(bf.BayesfragWarning, match="not the weaker runs"):
        bf.DemandModel().prepare(read(table))


def test_a_plateau_of_force_moves_with_the_strength():
    def force(pga, strength, scatter):
        elastic = pga * scatter
        return np.minimum(elastic, strength * (elastic / strength) ** 0.05)

    rng = np.random.default_rng(0)
    table = pd.DataFrame(
        [(x, s) for x in STRIPES for s in (0.3, 0.6) for _ in range(40)], columns=["PGA", "fy"]
    )
    table["d"] = force(table.PGA, table.fy, np.tile(np.exp(0.4 * ndtri((np.arange(40) + 0.5) / 40)), 10))
    fit = bf.DemandModel("flexible").fit(read(table, covariates=["fy"]), **QUICK)
    capacities, scatter = {"s": 0.31, "severe": 0.45}, rng.lognormal(0, 0.4, (100_000, 1))
    fragility = fit.fragility({"d": capacities}, im=IM, covariates={"fy": [0.3, 0.45, 0.6]})
    for strength in (0.3, 0.6):
        for state, capacity in capacities.items():
            truth = (force(IM, strength, scatter) > capacity).mean(axis=0)
            assert curve(fragility, state, fy=strength)["mean"].values == pytest.approx(truth, abs=0.05)
    assert (curve(fragility)["mean"].diff("fy") > -0.02).all()


@EITHER
def test_runs_that_share_a_structure_count_for_less(mean):
    rng, structure = np.random.default_rng(0), np.arange(200) % 10
    own = rng.normal(size=10)
    own, pga = 0.4 * (own - own.mean()) / own.std(ddof=1), intensities(rng, 200)
    table = pd.DataFrame({"PGA": pga, "d": pga * rng.lognormal(own[structure], 0.2), "sample": structure})
    # The second has every record on two structures, so that the two kinds of group cross.
    for records in (np.arange(200), np.arange(200) // 2):
        runs = read(table.assign(record=records), structure="sample", record="record")
        fragility = bf.DemandModel(mean).fit(runs, **QUICK).fragility({"d": {"s": 0.5}}, im=[0.5])
        # The mean of ten structures has a standard error of 0.4 / √10, and Student's 95% point is 1.83.
        expected = 2 * ndtr(1.83 * 0.4 / np.sqrt(10) / np.hypot(0.4, 0.2)) - 1
        assert width(curve(fragility)) == pytest.approx(expected, rel=0.25) and told(
            fragility, "10 structures"
        )


def test_a_class_of_bridges_has_one_curve_and_says_what_matters():
    rng, effects = np.random.default_rng(0), np.array([0.4, -0.25, *[0] * 8])
    pga, parameters = intensities(rng, 320), rng.normal(size=(320, 10))
    table = pd.DataFrame(parameters).add_prefix("p")
    names = list(table)
    table = table.assign(PGA=pga, d=pga * rng.lognormal(parameters @ effects, 0.3))
    fit = bf.DemandModel().fit(read(table, covariates=names), **QUICK)
    fragility, variance = fit.fragility({"d": {"s": 0.5}}, im=IM), effects @ effects + 0.3**2
    truth = ndtr(np.log(IM / 0.5) / np.sqrt(variance))
    assert curve(fragility)["mean"].values == pytest.approx(truth, abs=0.04)
    found = fragility.importance.query("matters")
    assert found.covariate.tolist() == ["p0", "p1"] and told(fragility, "for d, p0")
    assert found.share.to_numpy() == pytest.approx(effects[:2] ** 2 / variance, abs=0.08)
    given = fit.fragility({"d": {"s": 0.5}}, im=IM, covariates={"p0": [1.0]})
    truth = ndtr((np.log(IM / 0.5) + 0.4) / np.hypot(0.25, 0.3))
    assert curve(given, p0=1.0)["mean"].values == pytest.approx(truth, abs=0.06)
    with pytest.raises(bf.InputError, match="in both"):
        fit.fragility({"d": {"s": 0.5}}, covariates={"p0": [1.0]}, average_over=["p0"])


def counted(im, runs, reached, **options):
    table = pd.DataFrame({"PGA": im, **reached})
    counts = bf.read_counts(table, im="PGA", runs=runs, exceedances={s: s for s in reached}, **options)
    return bf.fit(counts, **QUICK)


def test_states_differ_in_dispersion_without_crossing():
    im = np.geomspace(0.1, 1.5, 9)
    truth = {"slight": ndtr(np.log(im / 0.25) / 0.3), "severe": ndtr(np.log(im / 0.8) / 0.55)}
    fit = counted(im, 1000, {state: np.round(1000 * p) for state, p in truth.items()}, reused=False)
    mean = fit.fragility(im=im).curves["mean"].values[0]
    assert mean == pytest.approx(np.array([*truth.values()]), abs=0.02)
    assert (fit.fragility(im=np.geomspace(1e-3, 50, 40)).probability.diff("state") <= 0).all()


def test_reused_records_widen_the_band_of_counts():
    im = np.geomspace(0.2, 1.2, 12)
    reached = {"s": np.round(40 * ndtr(np.log(im / 0.5) / 0.4))}
    unsaid, separate, reused = (
        counted(im, 40, reached, reused=r).fragility(im=[0.5]) for r in (None, False, True)
    )
    xr.testing.assert_allclose(unsaid.curves, separate.curves)
    assert told(unsaid, "assumed to be independent") and not told(separate, "assumed")
    # However many stripes there are, forty records fix a log median to about 0.4 / √40.
    assert width(reused.curves) == pytest.approx(2 * ndtr(1.645 / np.sqrt(40)) - 1, rel=0.15)
    assert width(separate.curves) < 0.6 * width(reused.curves)


def test_a_survey_allows_for_its_earthquakes():
    rng, event = np.random.default_rng(0), np.repeat(np.arange(15), 60)
    own, pga = rng.normal(size=15), intensities(rng, 900)
    own = 0.35 * (own - own.mean()) / own.std(ddof=1)
    table = pd.DataFrame(
        {"PGA": pga, "event": event, "ds": 1 * (pga * rng.lognormal(own[event], 0.35) > 0.5)}
    )
    columns = {"im": "PGA", "state": "ds", "states": ["s"]}
    with pytest.warns(bf.BayesfragWarning, match="Name it as `event`"):
        plain = bf.read_survey(table, **columns)
    plain, shared = (
        bf.fit(survey, random_seed=1).fragility(im=[0.5]).curves
        for survey in (plain, bf.read_survey(table, event="event", **columns))
    )

    def probit_at_half_g(rows):
        x, side = np.log(rows.PGA.to_numpy() / 0.5), 2 * rows.ds.to_numpy() - 1
        return optimize.minimize(lambda p: -stats.norm.logcdf(side * (p[0] + p[1] * x)).sum(), [0, 1]).x[0]

    # The jackknife over the earthquakes, with Student's 95% point for 14 degrees of freedom.
    error = np.sqrt(14) * np.std([probit_at_half_g(table[event != left_out]) for left_out in range(15)])
    assert width(shared) == pytest.approx(2 * ndtr(1.76 * error) - 1, rel=0.1)
    assert width(plain) < 0.5 * width(shared)


def test_a_key_that_breaks_is_no_runaway():
    rng, pga = np.random.default_rng(0), np.tile(STRIPES, 25)
    elastic = 15 * pga * rng.lognormal(0, 0.35, 125)
    notes = read(pd.DataFrame({"PGA": pga, "d": np.where(elastic < 6, elastic, 18 * elastic)})).attrs["notes"]
    assert "collapsed_at" not in notes and "as when a key breaks" in notes

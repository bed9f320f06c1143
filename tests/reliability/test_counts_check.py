"""The curves against the counts; and collapses and limits that a table shows only in its demands."""

import shutil

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from synthetic import CAPACITIES, NAMES, QUICK, ROOT, cloud, stripes, told

import bayesfrag as bf
from bayesfrag import plots

CASES = ROOT / "tests/cases"
FLATLINE = pd.read_csv(CASES / "ida_flatline.csv")
SHARES = (FLATLINE.drift > 0.1).groupby(FLATLINE.Sa).mean()
DISAGREE = "disagree with the counts"


def read(table, **options):
    return bf.read_responses(table, im="PGA", demands=NAMES, **options)


def flatline(**options):
    return bf.read_responses(FLATLINE, im="Sa", demands=["drift"], record="record", **options)


def warnings_of(result):
    return " ".join(text for text in result.notes if text.startswith("Warning"))


def test_the_default_follows_an_incremental_analysis_with_unflagged_collapses(tmp_path):
    results = bf.run_study(CASES / "ida_flatline.toml", tmp_path)
    counts = pd.read_csv(tmp_path / "counts.csv").query("component == 'drift'")
    assert counts.observed.tolist() == pytest.approx(SHARES.tolist()) and (counts.runs == 30).all()
    curve = results.fragility.at(SHARES.index).curves["mean"].sel(component="drift").values.ravel()
    assert curve == pytest.approx(SHARES.to_numpy(), abs=0.12) and counts["mean"].tolist() == pytest.approx(
        curve
    )
    assert DISAGREE not in warnings_of(results) and "`collapsed_at` = 0.052" in warnings_of(results)
    assert "flexible" not in warnings_of(results) and "smooth" not in warnings_of(results)


def test_lognormal_models_alone_are_caught_by_the_counts(tmp_path):
    shutil.copytree(CASES, tmp_path, dirs_exist_ok=True)
    study = tmp_path / "ida_flatline.toml"
    study.write_text(study.read_text() + 'mean = ["linear", "quadratic"]\nchains = 2\n')
    results = bf.run_study(study, tmp_path / "out")
    warned = warnings_of(results)
    assert DISAGREE in warned and "at Sa 2.2, 77% of 30 exceed" in warned and "Add 'flexible'" in warned
    assert "'smooth'" not in warned and "'quadratic'" not in warned
    assert "further from its curve than chance allows:" in (tmp_path / "out/report.html").read_text("utf-8")
    ax = plots.plot_fragility(results.fragility)
    points, rings = (c.get_offsets() for c in ax.collections[-2:])
    assert np.array(points) == pytest.approx(SHARES.reset_index().to_numpy()) and 2.2 in rings[:, 0]


def test_collapsed_at_gives_the_probit_of_the_counts():
    runs = flatline(collapsed_at={"drift": 0.05})
    assert (runs.status == "collapsed").sum() == 128 and "jumps from" not in runs.attrs["notes"]
    row = (
        bf.DemandModel("flexible")
        .fit(runs, **QUICK)
        .fragility({"drift": {"collapse": 0.1}})
        .summary()
        .iloc[0]
    )
    assert row.median_im == pytest.approx(1.84, abs=0.06) and row.dispersion == pytest.approx(0.24, abs=0.04)


def test_a_collapsed_run_may_hold_anything_else():
    table = cloud(12).astype(object)
    table.loc[[0, 1, 2], "pier"], table.loc[[0, 1], "bearing"] = ["inf", -3.0, 0.5], ["", "garbage"]
    runs = read(table, collapsed_at={"pier": 0.5}, magnitudes=True)
    assert runs.status.values.tolist() == ["collapsed"] * 3 + ["ok"] * 9
    for given, message in (
        ({"peir": 0.5}, "Did you mean 'pier'"),
        ({"pier": -1}, "positive"),
        (0.5, "by component"),
    ):
        with pytest.raises(bf.InputError, match=message):
            read(cloud(12), collapsed_at=given)


def test_collapsed_at_is_suggested_only_where_a_table_looks_like_that():
    def suggested(table, **options):
        return "set `collapsed_at`" in read(table, **options).attrs["notes"]

    table = cloud(60)
    assert suggested(blown := table.assign(pier=np.where(table.pier > 0.04, 25 * table.PGA, table.pier)))
    assert suggested(table.assign(pier=table.pier.clip(upper=0.03)))
    assert not suggested(blown, censored_at={"pier": 0.04})
    assert not any(
        suggested(cloud(size, seed)) or suggested(stripes(size, 0.9, seed))
        for size in (10, 40)
        for seed in range(20)
    )


def test_an_incremental_analysis_without_its_higher_collapses_is_pointed_out():
    fallen = (FLATLINE.drift > 0.1).groupby(FLATLINE.record).cumsum()
    options = {"im": "Sa", "demands": ["drift"], "record": "record", "collapsed_at": {"drift": 0.1}}
    assert "end at their first collapse" in bf.read_responses(FLATLINE[fallen <= 1], **options).attrs["notes"]
    assert "end at their first collapse" not in bf.read_responses(FLATLINE, **options).attrs["notes"]


def test_the_bound_of_a_censored_demand_is_its_limit():
    capped, blown = (
        bf.read_responses(
            CASES / f"censor_{name}.csv", im="PGA", demands=["drift"], censored_at={"drift": 0.05}
        )
        for name in ("capped", "blown")
    )
    assert capped.equals(blown) and "their bound is 0.05" in blown.attrs["notes"]
    fit = bf.DemandModel("quadratic").fit(blown, **QUICK)
    assert fit.fragility({"drift": {"moderate": 0.02}}).summary().dispersion[0] == pytest.approx(
        0.23, abs=0.01
    )


def test_heavy_censoring_gives_the_tobit_fit_and_adds_no_unknowns():
    from scipy.optimize import minimize

    table = cloud(800)
    limit = table.pier.quantile(0.55)
    fit = bf.DemandModel().fit(
        bf.read_responses(table, im="PGA", demands=["pier"], censored_at={"pier": limit}), **QUICK
    )
    x, y, past = np.log(table.PGA), np.log(table.pier.clip(upper=limit)), table.pier >= limit

    def misfit(p):
        normal = stats.norm(p[0] + p[1] * x, p[2])
        return -np.where(past, normal.logsf(y), normal.logpdf(y)).sum()

    best = minimize(misfit, [-3.5, 1, 0.5], method="Nelder-Mead").x
    assert fit.summary()["mean"].tolist() == pytest.approx(best, abs=0.008)
    assert max(fit.posterior.sizes[dim] for dim in fit.posterior.dims if dim != "draw") < 5
    sampled = fit.idata.sample_stats.total_log_likelihood
    assert fit.idata.log_likelihood["data"].sum("unit").values == pytest.approx(sampled.values)

    counts = fit.fragility({"pier": {"below": limit / 2, "above": 2 * limit}}).counts.query(
        "component == 'pier'"
    )
    below, above = (rows for _, rows in counts.groupby("state", sort=False))
    assert below.observed.equals(below.observed_at_most) and not counts.disagrees.any()
    assert not above.observed.any() and above.observed_at_most @ above.runs == pytest.approx(past.sum())


def test_shares_of_a_system_with_scattered_capacities(cloud_fit):
    capacities = {name: bf.Capacity(medians, 0.3) for name, medians in CAPACITIES.items()}
    counts = cloud_fit.fragility(capacities).counts.query("state == 'severe'")
    assert counts.groupby("component").runs.sum().tolist() == [200] * 3 and not counts.disagrees.any()
    table = cloud(200, seed=1)
    safe = stats.norm.sf(np.log(table[NAMES] / [0.02, 140]) / 0.3).prod(axis=1)
    for row in counts.query("component == 'system'").itertuples():
        inside = table.PGA.between(row.im_from * (1 - 1e-9), row.im_to * (1 + 1e-9))
        assert row.observed == pytest.approx(1 - safe[inside].mean(), abs=0.015)

    fixed = cloud_fit.fragility(CAPACITIES, system=bf.Interaction(pier=1, bearing=2)).counts
    fixed = fixed.query("component == 'system' and state == 'severe'")
    assert fixed.observed @ fixed.runs == pytest.approx(
        (table.pier / 0.02 + (table.bearing / 140) ** 2 > 1).sum()
    )


def test_runs_with_many_covariate_values_are_pooled_each_at_its_own():
    table = cloud(240).assign(runs=np.random.default_rng(1).uniform(-1, 1, 240))
    table["pier"] *= np.exp(1.5 * table.runs)
    fit = bf.DemandModel("flexible").fit(read(table, covariates=["runs"]), **QUICK)
    counts = fit.fragility({"pier": {"severe": 0.02}}).counts.query("component == 'pier'")
    assert counts.runs_covariate.isna().all() and counts.runs.sum() == 200 and not counts.disagrees.any()
    assert counts["mean"] @ counts.runs == pytest.approx(counts.observed @ counts.runs, abs=5)


def test_stripe_counts_are_checked_too():
    table = pd.DataFrame({"Sa": [0.2, 0.4, 0.6, 0.9, 1.3], "k": [2, 70, 45, 85, 99]})
    fragility = (
        bf.DamageModel()
        .fit(bf.read_counts(table, im="Sa", runs=100, exceedances={"s": "k"}), **QUICK)
        .fragility()
    )
    assert fragility.counts.observed.tolist() == pytest.approx(table.k / 100)
    assert told(fragility, "at Sa 0.4, 70% of 100 exceed")

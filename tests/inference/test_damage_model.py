import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtr
from synthetic import QUICK, assert_recovered, intensities, told

import bayesfrag as bf

DAHAL = [
    (1.2194, 0.3101),
    (3.1452, 0.3033),
    (2.3812, 0.5718),
    (4.4462, 0.3993),
    (0.8125, 0.3981),
    (2.7304, 0.5174),
    (1.4070, 0.5328),
    (2.6711, 0.4906),
]


def from_counts(source, **options):
    return bf.DamageModel().fit(bf.read_counts(source, **options), **QUICK)


def test_published_stripe_fits(reference):
    path = reference / "counts/MSACollapseCountData.csv"
    cases = [
        (path, "Intensity Measure", 45, column, answer)
        for column, answer in zip(pd.read_csv(path).columns[1:], DAHAL, strict=True)
    ]
    for file, im, runs, column, (median, dispersion) in [
        *cases,
        (reference / "counts/baker_2015.csv", "IM", "num_gms", "num_collapse", (1.0761, 0.4292)),
    ]:
        row = (
            from_counts(file, im=im, runs=runs, exceedances={"collapse": column})
            .fragility()
            .summary()
            .iloc[0]
        )
        assert row.component == "system" and row.median_im == pytest.approx(median, rel=0.03)
        assert row.dispersion_lower < dispersion < row.dispersion_upper


def test_samoa_survey(reference):
    path = reference / "observations/Reese_et_al_2011.csv"
    options = {
        "im": "Flow Depth (m)",
        "state": "Damage State(DS)",
        "states": [f"DS{i}" for i in range(1, 6)],
        "where": {"Building class": 1},
    }
    with pytest.raises(bf.InputError, match=r"not positive.*zero_im.*3 other rows"):
        bf.read_survey(path, **options)
    summary = bf.DamageModel().fit(bf.read_survey(path, zero_im=0.01, **options)).fragility().summary()
    published = [0.300, 0.456, 1.281, 1.811, 2.476]
    assert (summary.median_im_lower < published).all() and (summary.median_im_upper > published).all()


def test_a_survey_with_a_covariate_recovers_its_parameters():
    rng = np.random.default_rng(0)
    pga, age = intensities(rng, 600), rng.uniform(0, 50, 600)
    level = np.digitize(
        np.log(pga) + 0.01 * (age - age.mean()) + 0.45 * rng.normal(size=600), np.log([0.25, 0.5, 0.9])
    )
    survey = pd.DataFrame(
        {"PGA": pga, "age": age, "seen": np.array(["None", "light", "Heavy", "total"])[level]}
    )
    fit = bf.DamageModel().fit(
        bf.read_survey(
            survey, im="PGA", state="seen", states=["light", "heavy", "total"], covariates=["age"]
        ),
        **QUICK,
    )
    assert_recovered(fit.posterior.median_im, [0.25, 0.5, 0.9], widest=0.06)
    assert_recovered(fit.posterior.dispersion, 0.45, widest=0.04)
    curves = fit.fragility(im=[0.5], covariates={"age": 45}).curves["mean"].values.ravel()
    assert curves == pytest.approx(ndtr((np.log(0.5 / np.array([0.25, 0.5, 0.9])) + 0.2) / 0.45), abs=0.06)
    assert fit.idata.log_likelihood["data"].sum("unit").values == pytest.approx(
        fit.idata.sample_stats.total_log_likelihood.values
    )
    assert not fit.check().notes


def test_separation_and_no_exceedance_stay_sensible():
    counts = pd.DataFrame({"Sa": [0.2, 0.4, 0.6, 0.8], "k1": [0, 0, 20, 20], "k2": 0})
    fit = from_counts(counts, im="Sa", runs=20, exceedances={"slight": "k1", "collapse": "k2"})
    fragility = fit.fragility()
    slight, collapse = (row for _, row in fragility.summary().iterrows())
    assert 0.4 < slight.median_im_lower < slight.median_im_upper < 0.6 and collapse.median_im_lower > 0.8
    assert (fragility.probability.diff("state") <= 0).all()
    assert told(fit, "Nothing in the data reached 'collapse'") and told(fit, "never overlap")
    assert fit.diagnostics.divergences == 0


def test_counts_that_are_not_lognormal_are_pointed_out():
    counts = pd.DataFrame({"Sa": [0.2, 0.4, 0.6, 0.8, 1.0], "k": [2, 35, 8, 38, 20]})
    assert told(from_counts(counts, im="Sa", runs=40, exceedances={"collapse": "k"}).check(), "stray further")


@pytest.mark.parametrize(
    ("k1", "k2", "message"),
    [
        ([1, 30], [0, 1], "row 2, column 'k1'.*number of runs"),
        ([1, 5], [2, 3], "row 1, column 'k2'.*more than in 'k1'"),
        ([0.1, 0.5], [0, 0], "whole number"),
    ],
)
def test_impossible_counts(k1, k2, message):
    with pytest.raises(bf.InputError, match=message):
        bf.read_counts(
            pd.DataFrame({"Sa": [0.2, 0.4], "k1": k1, "k2": k2}),
            im="Sa",
            runs=20,
            exceedances={"a": "k1", "b": "k2"},
        )

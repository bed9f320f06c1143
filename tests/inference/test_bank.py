"""Curves averaged over a bank of records. The truth is the share of all its records that exceed."""

import arviz as az
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from banks import BANK, CAPACITIES, IM, cloud, error, read, truth
from synthetic import NAMES, PERIODS, QUICK, shaken, told

import bayesfrag as bf

SPECTRAL = bf.DemandModel("spectral")
LONG = np.log(BANK["Sa(2.05)"] / BANK.PGA)


@pytest.fixture(scope="module")
def fitted():
    return bf.fit(read(cloud(40)), bank=BANK, **QUICK)


def test_forty_runs_give_the_curves_and_rates_of_the_whole_bank():
    hazard = bf.read_hazard(pd.DataFrame({"PGA": (im := np.geomspace(0.05, 3, 30)), "rate": 1e-4 * im**-2}))
    curves, rates = truth(), truth(im=np.sqrt(im[1:] * im[:-1])) @ -np.diff(1e-4 * im**-2)
    # One study's points err together, so a band can be judged only over several.
    errors, holding = [], []
    for seed in range(8):
        fit = SPECTRAL.fit(read(cloud(40, BANK[40 * seed :], seed)), bank=BANK, **QUICK)
        found = fit.fragility(CAPACITIES, im=IM)
        errors.append(error(fit, curves))
        for draws, expected in ((found.probability, curves), (found.risk(hazard).rate, rates)):
            lower, upper = draws.quantile([0.05, 0.95], "draw").values
            holding.append(((lower < expected) & (expected < upper)).mean())
    assert np.sqrt(np.mean(np.square(errors))) < 0.045
    assert min(np.mean(holding[::2]), np.mean(holding[1::2])) > 0.8


def test_a_bank_that_explains_the_demands_takes_the_weight_and_narrows_the_band(fitted):
    curves, alone = (own.fragility(CAPACITIES, im=IM).curves for own in (fitted, fitted.fits["flexible"]))
    assert error(fitted, truth()) < error(fitted.fits["flexible"], truth())
    assert fitted.table.weight["spectral"] > 0.85
    assert (curves["upper"] - curves["lower"]).mean() < 0.65 * (alone["upper"] - alone["lower"]).mean()
    periods = fitted.best.posterior.band_period.median(("chain", "draw")).values.ravel()
    assert periods == pytest.approx([1.05, 2.05], rel=0.25)


def test_it_is_an_ordinary_fit(fitted, tmp_path):
    fitted.save(tmp_path / "fit.nc")
    fragility, again = (own.fragility(CAPACITIES, im=IM) for own in (fitted, bf.load(tmp_path / "fit.nc")))
    xr.testing.assert_allclose(fragility.curves, again.curves)
    assert az.loo(fitted.best.idata).n_data_points == 40 and fitted.best.check().table.r2.min() > 0.8


def test_weights_give_the_curves_of_records_that_were_never_run():
    site = (LONG.median() < LONG) & (BANK.index >= 60)
    fit = SPECTRAL.fit(read(cloud(60)), bank=BANK.assign(weight=1.0 * site), **QUICK)
    assert error(fit, truth(BANK[site])) < 0.045 and error(fit, truth()) > 0.12
    fragility = fit.fragility(CAPACITIES, im=IM)
    # The runs are not typical of this site, and the check must not hold that against the model.
    assert not fragility.counts.disagrees.any() and not told(fit, "outside those that were run")
    assert "share that exceed" not in [text.get_text() for text in fragility.plot().get_legend().get_texts()]


def test_weights_may_change_with_the_intensity():
    weak, strong = BANK[LONG.median() > LONG], BANK[LONG.quantile(0.3) < LONG]
    by_level = pd.concat([weak.assign(level=IM[0]), strong.assign(level=IM[2])])
    fit = SPECTRAL.fit(read(cloud(60)), bank=by_level, **QUICK)
    expected = np.concatenate([truth(weak, IM[:1]), truth(strong, IM[2:])], axis=-1)
    assert error(fit, expected, im=IM[::2]) < 0.045


def test_a_site_beyond_the_runs_or_of_few_records_is_warned_of():
    site = BANK.assign(weight=1.0 * (LONG.rank(ascending=False) <= 8))
    fit = SPECTRAL.fit(read(cloud(30, BANK[LONG.median() > LONG])), bank=site, **QUICK)
    assert told(fit, "outside those that were run") and told(fit, "worth 8 equal ones")


def test_a_small_bank_widens_the_band_by_its_own_sampling_error():
    runs = read(
        shaken(pd.concat([BANK.head(20)] * 4), np.repeat([0.2, 0.4, 0.6, 1], 20), np.random.default_rng(0))
    )
    draws = SPECTRAL.fit(runs, bank=BANK.head(20), **QUICK).fragility(CAPACITIES, im=[0.4]).probability
    chance = draws.sel(component="bearing", state="slight").values
    # Twenty records fix a mean to a standard deviation over √20, which is so much in probability.
    assert chance.std() == pytest.approx(0.39 / np.sqrt(20), rel=0.25)


def test_meaningless_spectra_change_nothing(fitted):
    shapes = BANK.filter(like="Sa(").div(BANK.PGA, axis=0).sample(frac=1, random_state=0).to_numpy()
    useless = BANK.assign(**dict(zip(BANK.filter(like="Sa("), shapes.T * BANK.PGA.to_numpy(), strict=True)))
    with_bank = bf.fit(read(cloud(40)), bank=useless, **QUICK)
    without = bf.compare({name: fit for name, fit in fitted.fits.items() if name != "spectral"})
    found, expected = (own.fragility(CAPACITIES, im=IM).curves for own in (with_bank, without))
    xr.testing.assert_allclose(found, expected, atol=0.04)
    assert told(with_bank, "spectra explain little of pier, bearing")


def test_collapses_censoring_and_a_covariate_go_with_a_bank():
    table = pd.concat([cloud(90).assign(scour=0), cloud(90, BANK[90:]).assign(scour=1)])
    table["fell"] = table.bearing > 2.2
    table["pier"] *= np.exp(0.4 * table.scour)
    runs = read(table, collapsed="fell", censored_at={"pier": 1.6}, covariates=["scour"])
    fit = SPECTRAL.fit(runs, bank=BANK, **QUICK)
    assert table.fell.mean() > 0.1 and runs.censored.sum() > 5
    assert error(fit, truth(falls_at=2.2), covariates={"scour": 0}) < 0.04


def test_the_check_against_the_runs_finds_a_model_that_they_contradict():
    table = cloud(200)
    table.loc[table.PGA.between(0.3, 0.45), "bearing"] *= 4  # no rising mean can follow this
    fragility = SPECTRAL.fit(read(table), bank=BANK, **QUICK).fragility(CAPACITIES, im=IM)
    assert told(fragility, "disagree with the counts")


def test_the_order_names_and_units_of_a_bank_do_not_matter(fitted, tmp_path):
    other = BANK.sample(frac=1, random_state=0).assign(record=lambda t: "X" + t.record.str[::-1])
    in_metres = {name: f"sa_{name[3:-1]} (m/s2)" for name in BANK.filter(like="Sa(")}
    other[list(in_metres)] *= 9.80665
    other.rename(columns=in_metres | {"PGA": "pga"}).iloc[:, ::-1].to_csv(tmp_path / "bank.csv", sep=";")
    runs = read(cloud(40).assign(record=lambda t: "x" + t.record.str[::-1]))
    found = SPECTRAL.fit(runs, bank=tmp_path / "bank.csv", **QUICK | {"draws": 1500})
    mean, expected = (own.fragility(CAPACITIES, im=IM).curves["mean"] for own in (found, fitted.best))
    xr.testing.assert_allclose(mean, expected, atol=0.02)


def scaled(table, factors):
    return table.assign(**table.filter(like="Sa(").mul(factors, axis=0))


@pytest.mark.parametrize(
    ("faulty", "message"),
    [
        (BANK.drop(index=[3, 7]), "lacks 2 analysed records: r3, r7"),
        (pd.concat([BANK, BANK.iloc[[5]]]), "row 801, column 'record': 'r5' is in an earlier row"),
        (scaled(BANK, 981), "not in g"),
        (scaled(BANK.assign(PGA=BANK.PGA / 4), 9.81 / 4), "times the PGA, so the two are in other units"),
        (BANK.assign(PGA=9.81 * BANK.PGA), "times the PGA, so the two are in other units"),
        (scaled(BANK, 0.5 / BANK["Sa(1.05)"]), r"same Sa\(1.05\), but not the same PGA"),
        (scaled(BANK.head(40), cloud(40).PGA / BANK.PGA.head(40)), "those of the scaled records"),
        (pd.concat([BANK, BANK.sum().to_frame().T.assign(record="Total")]), "'Total' is the sum"),
        (BANK.drop(columns="PGA"), "no column 'PGA'"),
        (BANK[["record", "PGA"]], "has no spectra"),
        (BANK.assign(weight=-1), "row 1, column 'weight': '-1' is negative"),
        (BANK.assign(weight=0), "gives weight to 0 records"),
        (BANK.assign(weight=1, level=np.where(BANK.index == 4, np.nan, 0.3)), "row 5, column 'level'"),
        (BANK.assign(**{"Sa(0.1)": np.where(BANK.index == 9, 0, 0.4)}), "row 10, .* is not positive"),
    ],
)
def test_a_faulty_bank_gets_one_message(faulty, message):
    with pytest.raises(bf.InputError, match=message):
        bf.fit(read(cloud(40)), bank=faulty)


@pytest.mark.parametrize(
    ("doubtful", "message"),
    [
        (scaled(BANK, 1 / BANK.PGA).assign(PGA=1.0), "every record has the same PGA"),
        (scaled(BANK, np.random.default_rng(0).lognormal(0, 0.7, len(BANK))), "cannot belong to the PGA"),
    ],
)
def test_a_bank_that_may_be_scaled_is_warned_of(doubtful, message):
    with pytest.warns(bf.BayesfragWarning, match=message):
        bf.next_runs(None, CAPACITIES, bank=doubtful, im="PGA", im_range=(0.3, 1))


def test_a_bank_needs_records_and_the_model_that_uses_it():
    with pytest.raises(bf.InputError, match="as `record`"):
        bf.fit(bf.read_responses(cloud(40), im="PGA", demands=NAMES), bank=BANK)
    with pytest.raises(bf.InputError, match="Give a `bank`"):
        SPECTRAL.fit(read(cloud(40)))
    assert told(
        bf.DemandModel("flexible").fit(read(cloud(40)), bank=BANK, **QUICK), "Only the spectral model"
    )


def test_weights_from_a_target_give_its_mean_and_scatter():
    logs = np.log(BANK.filter(like="Sa(").div(BANK.PGA, axis=0))
    targets = {
        level: pd.DataFrame(
            {"period": PERIODS, "median": level * np.exp(logs.mean() + shift * logs.std()), "level": level}
        ).assign(dispersion=0.85 * logs.std())
        for level, shift in ((0.2, -0.4), (0.8, 0.5))
    }
    weighted = bf.site_weights(BANK, pd.concat(targets.values()), im="PGA")
    for level, target in targets.items():
        own = weighted[weighted.level == level]
        at_level = np.log(own.filter(like="Sa(").mul(level / own.PGA, axis=0))
        mean = own.weight @ at_level
        assert mean.values == pytest.approx(np.log(target["median"].values), abs=0.04)
        assert np.sqrt(own.weight @ (at_level - mean) ** 2).values == pytest.approx(
            target.dispersion.values, abs=0.04
        )
    # Without a level, a conditional spectrum shows its own.
    alone = pd.concat(
        [targets[0.8].drop(columns="level"), pd.DataFrame({"period": [0], "median": 0.8, "dispersion": 0})]
    )
    assert bf.site_weights(BANK, alone, im="PGA").weight.values == pytest.approx(own.weight.values, abs=1e-6)
    with pytest.warns(bf.BayesfragWarning, match="cannot match the target"):
        bf.site_weights(BANK, targets[0.8].assign(level=0.2), im="PGA")


def test_a_folder_of_real_records_is_a_bank(reference):
    folder = reference / "records/p695"
    records = bf.read_records(folder)
    chosen = bf.next_runs(None, CAPACITIES, bank=folder, im="Sa(1.0)", im_range=(0.2, 1))
    sa = bf.intensity_measures(records, [1]).set_index("record").sa_1
    assert (chosen.scale * sa[chosen.record].values).values == pytest.approx(chosen.im.values)

import numpy as np
import pandas as pd
import pytest
from synthetic import CAPACITIES, NAMES, QUICK, cloud, told

import bayesfrag as bf

USGS_GRID = [
    0.005,
    0.007,
    0.0098,
    0.0137,
    0.0192,
    0.0269,
    0.0376,
    0.0527,
    0.0738,
    0.103,
    0.145,
    0.203,
    0.284,
    0.397,
    0.556,
    0.778,
    1.09,
    1.52,
    2.2,
    3.3,
]


def power_law(grid, slope=2.5):
    return bf.read_hazard(pd.DataFrame({"PGA": grid, "annual rate": 1e-4 * np.array(grid) ** -slope}))


def lognormal(median, dispersion, uncertainty=0.0, **options):
    published = bf.Published({"a": [0, 1]}, sigma={"a": dispersion}, im_range=(0.1, 1.5), **options)
    return published.fragility({"a": bf.Capacity({"s": median}, median_uncertainty=uncertainty)})


@pytest.mark.parametrize("grid", [USGS_GRID, np.geomspace(0.001, 5, 7)])
@pytest.mark.parametrize("slope", [1.5, 2.5, 4])
@pytest.mark.parametrize(("median", "dispersion"), [(0.3, 0.05), (0.4, 0.3), (0.8, 0.6), (3.0, 0.5)])
def test_rate_matches_the_closed_form_for_a_power_law(grid, slope, median, dispersion):
    rate = lognormal(median, dispersion).risk(power_law(grid, slope)).table()["mean"]
    assert rate.tolist() == pytest.approx(
        [1e-4 * median**-slope * np.exp((slope * dispersion) ** 2 / 2)] * 2, rel=0.005
    )


def test_return_period_and_service_life_follow_from_the_rate():
    risk = lognormal(0.5, 0.4, 0.2).risk(power_law(USGS_GRID), service_life=75)
    rate, period, life = (
        risk.table(measure).iloc[0]
        for measure in ("annual_rate", "return_period", "service_life_probability")
    )
    assert [period["mean"], period["lower"]] == pytest.approx([1 / rate["mean"], 1 / rate["upper"]])
    assert life["upper"] == pytest.approx(1 - np.exp(-75 * rate["upper"]))


def test_doubtful_rates_are_pointed_out():
    hazard = power_law(USGS_GRID)
    assert not any(text.startswith("Warning") for text in lognormal(0.5, 0.3).risk(hazard).notes)
    assert told(lognormal(2.0, 0.3).risk(hazard), "outside the data")
    assert told(lognormal(0.5, 0.3).risk(power_law(USGS_GRID[:14])), "beyond the end of the hazard curve")
    assert told(lognormal(0.2, 0.3).risk(power_law(USGS_GRID[11:])), "too low")
    assert told(lognormal(0.5, 0.3, im="Sa(1.0)").risk(hazard), "same measure")


def test_hazard_units_are_converted():
    table = pd.DataFrame(
        {"PGA (m/s2)": 9.80665 * np.array(USGS_GRID), "rate": 1e-4 * np.array(USGS_GRID) ** -2.5}
    )
    fragility = lognormal(0.5, 0.4)
    assert fragility.risk(bf.read_hazard(table)).rate.values == pytest.approx(
        fragility.risk(power_law(USGS_GRID)).rate.values
    )


def test_reference_hazard_files(reference):
    folder = reference / "hazard"
    openquake = bf.read_hazard(folder / "hazard_curve-mean-AvgSA_20.csv")
    assert (openquake.im_name, openquake.im[6], openquake.ceiling) == ("AvgSA", 0.1, 6.0)
    assert openquake.rate[6] == pytest.approx(-np.log(1 - 0.7569268) / 50)
    usgs = bf.read_hazard(folder / "total.csv")
    assert (len(usgs.im), usgs.rate[0], usgs.ceiling) == (12, 2.84874190e-03, 0.284)
    assert bf.read_hazard(folder / "sa_1.csv").rate[0] == 0.90029395
    with pytest.raises(bf.InputError, match="rates or probabilities"):
        bf.read_hazard(folder / "hazard_curve.txt")
    plain = bf.read_hazard(folder / "hazard_curve.txt", years=50)
    assert plain.rate[0] == pytest.approx(-np.log(1 - 0.995000669524714) / 50)
    for hazard in (openquake, usgs, plain):
        assert 0 < lognormal(0.2, 0.4).risk(hazard).rate.max() < hazard.rate[0]


def test_budget_matches_the_known_split_of_the_variance(cloud_fit):
    # Near the median, the probability is linear in (median demand − median capacity), so variances add.
    log_demand = cloud_fit.posterior.intercept + cloud_fit.posterior.slope * np.log(0.4)
    demand = log_demand.sel(component="pier")
    capacity = bf.Capacity({"s": float(np.exp(demand.mean()))}, median_uncertainty=2 * float(demand.std()))
    row = cloud_fit.fragility({"pier": capacity}).budget(0.4).iloc[0]
    assert [row.demand_parameters, row.model_form, row.capacities, row.exponents] == pytest.approx(
        [0.2, 0, 0.8, 0], abs=0.03
    )
    assert row.band_with_4x_records == pytest.approx(np.sqrt(0.8 + 0.2 / 4), abs=0.02)
    unknown_n = cloud_fit.fragility(CAPACITIES, system=bf.Interaction(pier=bf.Exponent(1, 0.6), bearing=2))
    assert unknown_n.budget(0.4).iloc[1].exponents > 0.8


def test_predicted_shrinkage_matches_refits_with_more_records():
    capacities = {name: bf.Capacity(medians, median_uncertainty=0.07) for name, medians in CAPACITIES.items()}
    hazard, predicted, found = power_law(USGS_GRID), [], []
    for seed in range(8):
        runs, widths = cloud(200, seed=100 + seed), []
        for size in (50, 100, 200):
            fit = bf.DemandModel().fit(bf.read_responses(runs[:size], im="PGA", demands=NAMES), **QUICK)
            risk = fit.fragility(capacities).risk(hazard)
            row = risk.table().iloc[-1]
            widths.append((row["upper"] - row["lower"]) / row["median"])
            if size == 50:
                predicted.append(
                    risk.budget().iloc[-1][["band_with_2x_records", "band_with_4x_records"]].to_numpy(float)
                )
        found.append(np.array(widths[1:]) / widths[0])
    print("predicted", np.mean(predicted, axis=0), "refitted", np.mean(found, axis=0))
    assert np.mean(predicted, axis=0) == pytest.approx(np.mean(found, axis=0), abs=0.06)

"""Each component has weights of its own, so that none moves another's curve."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.special import ndtr
from synthetic import QUICK, ROOT, whole_bridge

import bayesfrag as bf

CASE = ROOT / "tests/cases/bystander"
IM = [0.3, 0.5, 0.7]
CAPACITIES = {"part0": {"slight": 0.7, "severe": 2.5}, "part1": {"slight": 0.6, "severe": 1.5}}
SETTINGS = QUICK | {"draws": 1000}


def curves(table, capacities):
    runs = bf.read_responses(table, im="PGA", demands=list(capacities), record="record")
    return bf.fit(runs, **SETTINGS).fragility(capacities, im=IM).curves


@pytest.fixture(scope="module")
def bridge():
    table = whole_bridge(2)
    return table, curves(table, CAPACITIES)


def test_a_near_copy_leaves_a_flattening_demand_at_its_truth():
    table, capacities = pd.read_csv(CASE / "runs.csv"), {"drift": {"s": 0.43}, "curvature": {"s": 0.6}}
    # Past 0.3 the drift is 0.3 (elastic / 0.3)^0.25, with log sds of 0.35 and 0.04.
    truth = ndtr((np.log(0.3 / 0.43) + 0.25 * np.log(np.array(IM) / 0.3)) / np.hypot(0.35 / 4, 0.04))
    for names in (["drift"], ["drift", "curvature"]):
        fitted = bf.fit(bf.read_responses(table, im="PGA", demands=names), **QUICK)
        fragility = fitted.fragility({name: capacities[name] for name in names}, im=IM)
        drift = fragility.curves.sel(component="drift", state="s")
        assert (drift["lower"] < truth + 1e-3).all() and (truth < drift["upper"]).all()
        assert drift["mean"][1] == pytest.approx(0.008, abs=0.02)
        rate = fragility.risk(bf.read_hazard(CASE / "site.csv")).rate.sel(component="drift")
        assert rate.quantile(0.05) < 2.1e-5 < rate.quantile(0.95) and rate.mean() < 3.5e-5


def test_a_component_that_says_nothing_new_moves_no_curve(bridge):
    table, expected = bridge
    copy = table.part0 * np.exp(0.01 * np.random.default_rng(1).standard_t(3, len(table)))
    found = curves(table.assign(copy=copy), CAPACITIES | {"copy": CAPACITIES["part0"]})
    # The system is among them: a copy adds no way to fail.
    xr.testing.assert_allclose(found["mean"].drop_sel(component="copy"), expected["mean"], atol=0.02)


def test_the_order_of_rows_and_components_and_their_units_do_not_matter(bridge):
    table, expected = bridge
    table = table.sample(frac=1, random_state=0).assign(
        part0=lambda t: 1e3 * t.part0, record=lambda t: -t.record
    )
    capacities = {"part1": CAPACITIES["part1"], "part0": {s: 1e3 * c for s, c in CAPACITIES["part0"].items()}}
    found = curves(table, capacities).sel(component=expected.component)
    xr.testing.assert_allclose(found["mean"], expected["mean"], atol=0.02)
    xr.testing.assert_allclose(found, expected, atol=0.04)


def test_fits_with_different_covariates_are_compared():
    table = whole_bridge(2).assign(scour=lambda t: t.record % 2, part1=lambda t: t.part1 * np.exp(t.scour))
    fits = {
        name: bf.DemandModel().fit(
            bf.read_responses(table, im="PGA", demands=["part1"], covariates=own), **QUICK
        )
        for name, own in (("without", []), ("with", ["scour"]))
    }
    mixed, alone = (
        source.fragility({"part1": {"s": 1.5}}, im=IM).curves["mean"]
        for source in (bf.compare(fits), fits["with"])
    )
    xr.testing.assert_allclose(mixed, alone, atol=0.03)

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

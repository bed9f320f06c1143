"""Files written by released versions keep opening. Each holds a synthetic study that uses most options."""

import numpy as np
import pytest
import xarray as xr
from synthetic import ROOT

import bayesfrag as bf
from bayesfrag.reliability.curves import exceedance

FORMAT_1 = ROOT / "tests/stored/format-1.nc"


def test_format_1_gives_the_curves_stored_in_it(tmp_path):
    capacities = {"pier": {"slight": "c1", "moderate": "c2"}, "bearing": {"slight": 50, "moderate": 140}}
    stored = xr.load_dataset(FORMAT_1, group="fragility")
    comparison = bf.load(FORMAT_1)
    curves = comparison.fragility(capacities, system=bf.Interaction(pier=1, bearing=2), im=stored.im).curves
    xr.testing.assert_allclose(curves, stored, atol=1e-4)
    assert set(comparison.fits) == {"linear", "quadratic"}
    assert all(path.stat().st_size for path in bf.export(FORMAT_1, out=tmp_path))


def test_format_2_gives_the_curves_stored_in_it(monkeypatch):
    path, capacities = (
        FORMAT_1.with_name("format-2.nc"),
        {"pier": {"slight": "c1", "moderate": "c2"}, "bearing": {"slight": 50, "moderate": 140}},
    )
    stored, comparison = xr.load_dataset(path, group="fragility"), bf.load(path)
    curves = comparison.fragility(capacities, im=stored.im).curves
    xr.testing.assert_allclose(curves["mean"], stored["mean"], atol=1e-3)
    # The stored band is up to 0.0032 from the integrals taken at its own intensities, which are the truth.
    xr.testing.assert_allclose(curves, stored, atol=4e-3)
    chosen = exceedance.choose_nodes
    monkeypatch.setattr(exceedance, "choose_nodes", lambda *a: np.union1d(chosen(*a), np.log([0.3, 0.6])))
    xr.testing.assert_allclose(curves, comparison.fragility(capacities, im=stored.im).curves, atol=1e-3)
    assert set(comparison.fits) == {"linear", "flexible"} and comparison.table.weight["flexible"] > 0.5


def test_format_3_keeps_its_stations():
    path = FORMAT_1.with_name("format-3.nc")
    stored, fit = xr.load_dataset(path, group="fragility"), bf.load(path).best
    curves = fit.fragility({"pier": {"slight": 0.006}, "bearing": {"slight": 50}}, im=stored.im).curves
    xr.testing.assert_allclose(curves, stored, atol=1e-4)
    assert fit.idata.log_likelihood.sizes["unit"] == fit.loo().n_data_points == 8


def test_format_4_keeps_each_components_weights_its_structures_and_its_zeros():
    path = FORMAT_1.with_name("format-4.nc")
    stored, comparison = xr.load_dataset(path, group="fragility"), bf.load(path)
    fragility = comparison.fragility({"pier": {"slight": 0.006}, "bearing": {"slight": 50}}, im=stored.im)
    xr.testing.assert_allclose(fragility.curves, stored, atol=1e-4)
    weights = comparison.table.loc["flexible", ["weight[pier]", "weight[bearing]"]]
    assert weights.tolist() == pytest.approx([0.525, 0.775])
    assert all(words in " ".join(fragility.notes) for words in ("7 structures", "is zero in", "of its own"))


def test_format_5_keeps_its_bank_with_the_weights_of_each_level():
    path = FORMAT_1.with_name("format-5.nc")
    stored, fit = xr.load_dataset(path, group="fragility"), bf.load(path)
    capacities = {"pier": {"slight": 0.8, "severe": 1.3}, "bearing": {"slight": 0.9, "severe": 1.8}}
    xr.testing.assert_allclose(fit.fragility(capacities, im=stored.im).curves, stored, atol=1e-4)
    assert (fit.data.bank_weight > 0).sum("bank_record").values.tolist() == [60, 50]


def test_format_6_keeps_the_draws_that_make_its_curves():
    path = FORMAT_1.with_name("format-6.nc")
    stored, comparison = xr.load_dataset(path, group="fragility"), bf.load(path)
    fragility = comparison.fragility({"pier": {"slight": 0.006}, "bearing": {"slight": 50}}, im=stored.im)
    xr.testing.assert_allclose(fragility.curves, stored, atol=1e-4)
    assert "collapse::slope_beyond_intensities" in comparison.fits["flexible"].idata.further_draws
    assert "cluster_shift" in comparison.fits["linear"].idata.further_draws


@pytest.mark.parametrize("version", [2, 4, 5])
def test_an_earlier_format_is_saved_again_with_the_same_curves(version, tmp_path):
    opened = bf.load(FORMAT_1.with_name(f"format-{version}.nc"))
    opened.save(tmp_path / "again.nc")
    capacities = {
        "pier": {"slight": "c1", "moderate": "c2"}
        if version == 2
        else {"slight": 0.006 if version == 4 else 0.8}
    }
    first, second = (
        own.fragility(capacities).probability for own in (opened, bf.load(tmp_path / "again.nc"))
    )
    xr.testing.assert_allclose(first, second)
    fit = opened.fits["flexible"] if version < 5 else opened
    assert not {"slope", "sigma"} & set(fit.draws.as_sampled)


def test_newer_and_damaged_files_are_refused(tmp_path):
    xr.Dataset(attrs={"format_version": 99}).to_netcdf(tmp_path / "new.nc", engine="h5netcdf")
    (tmp_path / "cut.nc").write_bytes(FORMAT_1.read_bytes()[:5000])
    for name, message in (("new.nc", "newer bayesfrag"), ("cut.nc", "damaged")):
        with pytest.raises(bf.InputError, match=message):
            bf.load(tmp_path / name)

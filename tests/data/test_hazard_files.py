"""Hazard curves, as programs and people write them."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from synthetic import ROOT, told

import bayesfrag as bf

CASES = ROOT / "tests/cases"
SITES = "name,lon,lat,0.1,0.2,0.4\nNorth,1.5,2,0.01,0.002,0.0003\nSouth,3,4,0.02,0.004,0.0005\n"
OPENQUAKE = (
    "# source_model_tree_path=('b1', 'b2'), investigation_time=50.0, imt=\"PGA\", checksum=12\n"
    "lon,lat,depth,poe-0.0,poe-0.1,poe-0.2\n10,45,0,0.9,0.5,0.1\n"
)


@pytest.mark.parametrize(
    ("text", "options", "first_rate"),
    [
        (SITES, {"site": "south"}, 0.02),
        (SITES.replace(",", ";").replace(".", ","), {"site": "1.5,2"}, 0.01),
        ("PGA;PoE in 50 years\n0,1;0,1\n0,2;0,02\n", {}, -np.log(0.9) / 50),
        ("Site A\n\nPGA\tannual probability (%)\n0.1\t10\n0.2\t2\n", {}, -np.log(0.9)),
        ("return period,annual rate,PGA\n100,0.01,0.1\n1000,0.001,0.2\n", {}, 0.01),
        ("0.2 0.001\n0.1 0.01\n", {"values": "rates"}, 0.01),
        (SITES, {"site": "North", "years": 50}, -np.log(0.99) / 50),
        ("im,rate,84% rate\n0.1,0.1,0.2\n0.2,0.01,0.02\n", {}, 0.1),
        ("im,rate,84% rate\n0.1,0.1,0.2\n0.2,0.01,0.02\n", {"statistic": 0.84}, 0.2),
        ("Annual rates\nIM,PGA,SA(1.0)\n0.1,0.1,0.2\n0.2,0.01,0.02\n", {"imt": "Sa(1)"}, 0.2),
        ("Probability of exceedance in 50 years\n0.1 0.1\n0.2 0.01\n", {}, -np.log(0.9) / 50),
        ("site,period,iml,rate\nA,1,0.1,0.3\nA,1,0.2,0.1\nB,1,0.1,0.4\nB,1,0.2,0.2\n", {"site": "B"}, 0.4),
        (OPENQUAKE, {}, -np.log(0.5) / 50),
        (OPENQUAKE.replace("lon,", "custom_site_id,lon,").replace("10,", "u0x,10,"), {}, -np.log(0.5) / 50),
        ("0,1 0,01\n0,2 0,001\n", {"values": "rates"}, 0.01),
    ],
)
def test_hazard_dialects(tmp_path, text, options, first_rate):
    (path := tmp_path / "hazard.csv").write_text(text)
    hazard = bf.read_hazard(path, **options)
    assert (hazard.im[0], hazard.rate[0]) == pytest.approx((0.1, first_rate))


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (SITES, {}, "2 sites: North, South"),
        (SITES, {"site": "Norht"}, "Did you mean 'North'"),
        ("# annual rates\n" + SITES, {"site": "North", "years": 50}, "contradicts"),
        ("# annual rate\nlon,lat,poe-0.1,poe-0.2\n1,2,0.5,0.1\n", {}, "gives both"),
        ("im,rate\n0.1,0.01\n0.2,0.0111\n0.3,0.001\n", {}, "row 3.*over 10%"),
        ("lon,lat,poe-0.1\n1,2,0.5\n", {"years": 1}, "at least two points"),
        ("im,16% rate,84% rate\n0.1,0.1,0.2\n0.2,0.01,0.02\n", {}, "no 'mean' curve.*0.16, 0.84"),
        ("PGA,rate\n0.1,0.01\n0.2,0.001\n", {"imt": "SA(1)"}, "no curve of SA"),
        ('{"status": "error"}', {}, "no curve of the USGS"),
        ("im,poe\n0.1,0.5\n0.2,0.1\n", {}, "time span"),
        ("im,rate\n0.1,100\n0.2,475\n", {}, "row 3.*never rises"),
        ("im,rate\n#REF!,0.1\n0.2,0.01\n0.3,0.001\n", {}, "row 2.*#REF!"),
        ("0.1,2\n0.2,0.1\n", {"years": 50}, "above 1"),
        ("0.1,0.1,0.2\n0.2,0.01,0.02\n", {}, "exactly two columns"),
    ],
)
def test_unclear_hazard_files_are_refused(tmp_path, text, options, message):
    (path := tmp_path / "hazard.csv").write_text(text)
    with pytest.raises(bf.InputError, match=message):
        bf.read_hazard(path, **options)


@pytest.mark.parametrize(
    ("file", "options", "name", "first"),
    [
        ("wide_poe", {}, "", -np.log(0.1) / 50),
        ("wide_poe", {"years": 50}, "", -np.log(0.1) / 50),
        ("oq_one_site", {}, "PGA", -np.log(0.1) / 50),
        ("nz", {}, "PGA", -np.log(0.8)),
        ("nz", {"statistic": "0.9"}, "PGA", -np.log(0.6)),
        ("long", {"years": 1, "imt": "Sa(1)"}, "SA(1.0)", -np.log(0.8)),
    ],
)
def test_the_cases(file, options, name, first):
    hazard = bf.read_hazard(CASES / f"{file}.csv", **options)
    assert (hazard.im_name, hazard.im[0], len(hazard.im) > 2) == (name, 0.01, True)
    assert hazard.rate[0] == pytest.approx(first) and told(hazard, "0.9 quantile") == ("statistic" in options)


def test_several_measures_are_listed_and_a_small_rise_is_levelled():
    with pytest.raises(bf.InputError, match=r"PGA, SA\(1.0\). Choose one with `imt`"):
        bf.read_hazard(CASES / "long.csv", years=1)
    hazard = bf.read_hazard(CASES / "kink.csv")
    assert hazard.rate.tolist() == [0.004, 0.00129, 0.00129, 0.0002] and told(
        hazard, "Warning: The hazard curve rises"
    )


def test_the_usgs_service(reference):
    path = reference / "hazard/usgs_service.json"
    assert [bf.read_hazard(path, imt=imt).rate[0] for imt in ("PGA", "SA(0.2)")] == [0.47043, 0.73944]
    with pytest.raises(bf.InputError, match="PGA, SA0P2, SA1P0"):
        bf.read_hazard(path)


def test_a_study_takes_the_curve_of_its_own_measure(tmp_path):
    (tmp_path / "h.csv").write_text("imt,iml,rate\nPGA,0.01,1\nPGA,9,1e-6\nSA(1.0),0.01,2\nSA(1.0),9,2e-6\n")
    rates = []
    for im in ("PGA", "RotD50(1.0)"):
        (tmp_path / "study.toml").write_text(
            f'[published]\nim = "{im}"\nim_range = [0.1, 1.5]\ncoefficients.a = [0, 1]\nsigma.a = 0.4\n'
            '[components.a]\ncapacity = { s = 0.5 }\n[hazard]\nfile = "h.csv"'
        )
        results = bf.run_study(tmp_path / "study.toml", tmp_path / "out")
        rates.append(results.tables["risk"]["mean"][0])
        assert not told(results, "same measure")
    assert rates[1] == pytest.approx(2 * rates[0])


@pytest.mark.parametrize(
    ("ours", "theirs", "differ"),
    [
        ("AvgSA(1.0)", "AvgSA", True),
        ("AvgSa(0.2,3)", "AvgSA", False),
        ("Sa(1)", "SA1P0", False),
        ("Sa(0.2)", "SA1P0", True),
    ],
)
def test_measures_are_matched_by_what_they_are(ours, theirs, differ):
    fragility = bf.Published({"a": [0, 1]}, sigma={"a": 0.4}, im_range=(0.1, 2), im=ours).fragility(
        {"a": {"s": 0.5}}
    )
    hazard = bf.read_hazard(pd.DataFrame({theirs: [0.01, 9], "rate": [1, 1e-6]}))
    assert told(fragility.risk(hazard), "same measure") == differ


def risk_of(hazard, unit):
    per_g = {"g": 1, "m/s2": 9.80665, "cm/s2": 980.665}[unit]
    published = bf.Published(
        {"a": [-np.log(per_g), 1]}, sigma={"a": 0.4}, im_range=(0.1 * per_g, 1.5 * per_g), im_unit=unit
    )
    return published.fragility({"a": {"s": 0.5}}).risk(hazard)


def test_a_usgs_curve_is_in_g_whatever_the_data_are_in():
    hazard = bf.read_hazard(CASES / "hazard/usgs.csv")
    rates = [risk_of(hazard, unit).table()["mean"][0] for unit in ("g", "m/s2", "cm/s2")]
    fine = np.geomspace(0.01, 2.5, 5000)
    exceeded = np.exp(np.interp(np.log(fine), np.log(hazard.im), np.log(hazard.rate)))
    assert rates == pytest.approx(
        [np.trapezoid(exceeded, stats.lognorm(0.4, scale=0.5).cdf(fine))] * 3, rel=0.01
    )
    assert bf.read_hazard(CASES / "hazard/usgs.csv", im_unit="m/s2").im_unit == "m/s2"


@pytest.mark.parametrize("theirs", [1, 9.80665, 980.665])
@pytest.mark.parametrize("ours", ["g", "m/s2", "cm/s2"])
def test_an_unknown_unit_is_warned_of_where_the_curve_misses_the_data(theirs, ours):
    usgs = bf.read_hazard(CASES / "hazard/usgs.csv")
    risk = risk_of(bf.read_hazard(pd.DataFrame({"im": theirs * usgs.im, "rate": usgs.rate})), ours)
    right = {"g": 1, "m/s2": 9.80665, "cm/s2": 980.665}[ours] == theirs
    assert told(risk, f"Warning: The hazard curve's intensities are taken to be in {ours}, but") != right


@pytest.mark.parametrize(
    "text",
    [
        (CASES / "hazard/blank_tail.csv").read_text(),
        "annual rate\n0.02 0.05\n0.1 0.007\n0.4 0.0004\n1.5 6e-6\n3.0 NaN\n4.0\n",
        "name,lon,lat,0.02,0.1,0.4,1.5,3,4\nA,1,2,0.05,0.007,0.0004,6e-6,,\n",
        "imt,iml,rate\nPGA,3,\nPGA,1.5,6e-6\nPGA,0.4,4e-4\nPGA,0.1,0.007\nPGA,0.02,0.05\n",
        (CASES / "hazard/fractile_rows.txt").read_text(),
    ],
)
def test_blank_tails_and_rows_of_fractiles(tmp_path, text):
    (path := tmp_path / "hazard.csv").write_text(text)
    hazard = bf.read_hazard(path)
    assert hazard.im.tolist() == [0.02, 0.1, 0.4, 1.5] and hazard.rate.tolist() == [0.05, 0.007, 4e-4, 6e-6]


def test_fractiles_and_periods_are_picked_and_a_gap_is_refused(tmp_path):
    text = (CASES / "hazard/fractile_rows.txt").read_text()
    (path := tmp_path / "hazard.txt").write_text(
        text + text.replace("0.000 ", "1.000 ").replace("E-01", "E+00")
    )
    found = [
        bf.read_hazard(path, imt=imt, statistic=q).rate[0] for imt in ("PGA", "Sa(1)") for q in (0.16, 0.84)
    ]
    assert found == [0.02, 0.08, 0.2, 0.8]
    path.write_text("im,rate\n0.1,0.1\n0.2,\n0.3,0.001\n")
    with pytest.raises(bf.InputError, match="row 3"):
        bf.read_hazard(path)

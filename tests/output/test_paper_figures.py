"""The papers' figures show the numbers that they claim to; and the sufficiency of intensity measures."""

import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from synthetic import NAMES, ROOT, cloud

import bayesfrag as bf
from bayesfrag import parts, plots
from bayesfrag.errors import BayesfragWarning


@pytest.fixture(autouse=True)
def closed():
    yield
    plt.close("all")


def pile(steel=335e3):
    sizes = {"diameter": 0.8, "cover": 0.04, "bars": 16, "bar_diameter": 0.025, "hoop_diameter": 0.008}
    materials = {"concrete": parts.Concrete.unconfined(24e3), "steel": parts.Steel(steel)}
    return parts.moment_curvature(
        parts.Section.circular(**sizes, **materials, hoop_spacing=0.15, hoop_strength=235e3), 1100
    )


def test_the_bilinear_fit_has_the_area_of_the_curve_and_the_limits_lie_on_it():
    curve = pile()
    section, bilinear, *marks = plots.plot_moment_curvature(curve).lines
    assert np.trapezoid(*bilinear.get_data()[::-1]) == pytest.approx(
        np.trapezoid(*section.get_data()[::-1]), rel=0.01
    )
    x, y = np.concatenate([mark.get_xydata() for mark in marks]).T
    assert x[[0, -1]].tolist() == [curve.first_yield, curve.ultimate] and y == pytest.approx(
        np.interp(x, *section.get_data())
    )
    assert plots.plot_moment_curvature(curve, [pile(300e3), pile(380e3)]).collections


def test_each_sampled_structure_has_one_point_for_each_state():
    table = pd.read_csv(ROOT / "examples/railway_bridge/responses.csv")
    capacities = {"pier": {"slight": "pier_slight", "complete": "pier_complete"}}
    runs = bf.read_responses(table, im="PGA", demands=["pier"], capacities=capacities, nonconverged="exclude")
    assert plots.plot_capacities(runs, "pier").lines[1].get_ydata().tolist() == sorted(
        table.pier_slight.unique()
    )


def test_bins_count_the_records_that_were_selected():
    rng, names = np.random.default_rng(0), [f"r{number}" for number in range(80)]
    metadata = pd.DataFrame(
        {
            "record": names,
            "magnitude": rng.uniform(6, 7, 80),
            "distance": rng.uniform(10, 60, 80),
            "vs30": 300,
        }
    )
    bins = {"magnitude": [6, 6.5, 7], "distance": [10, 30, 60]}
    chosen = bf.select_records([bf.Record(name, 0.01, [0, 1]) for name in names], metadata, **bins, per_bin=5)
    assert [text.get_text() for text in plots.plot_bins(chosen, metadata, **bins).texts] == ["5"] * 4


def test_the_joint_density_is_the_models_and_the_surface_the_limit_states(cloud_fit):
    capacities = {"pier": {"slight": 0.01}, "bearing": {"slight": 100}}
    fragility = cloud_fit.fragility(capacities, system=bf.Interaction(pier=1, bearing=2))
    ax = plots.plot_joint(cloud_fit, fragility, *NAMES, im=0.5)
    x, y = ax.lines[0].get_data()
    assert x / 0.01 + (y / 100) ** 2 == pytest.approx(1, abs=0.002)
    fitted = cloud_fit.summary()["mean"]
    mean = np.array([fitted[f"intercept[{name}]"] + np.log(0.5) * fitted[f"slope[{name}]"] for name in NAMES])
    sd, rho = fitted[[f"sigma[{name}]" for name in NAMES]].to_numpy(), fitted["correlation[pier, bearing]"]
    z = (np.log(ax.collections[0].get_paths()[1].vertices) - mean) / sd
    assert np.median((z @ np.linalg.inv([[1, rho], [rho, 1]]) * z).sum(axis=1)) == pytest.approx(
        stats.chi2(2).ppf(0.9), rel=0.08
    )

    lines = plots.plot_exponent_effect(fragility, "bearing", "slight", [1, 2]).lines
    assert lines[1].get_ydata() == pytest.approx(
        fragility.curves["mean"].sel(component="system").values[0], abs=0.005
    )
    assert (lines[0].get_ydata() >= lines[1].get_ydata()).all()


def test_the_piles_profile_holds_its_peak_curvature():
    motion = [bf.Record("pulse", 0.01, 0.2 * np.sin(np.linspace(0, 2 * np.pi, 100)))]
    plan = bf.Plan(motion, parameters={"profile": True, "pile_mesh": 1.0}, sweep={"scour": [0.0, 4.0]})
    runs = bf.simulate(ROOT / "models/scoured_bridge.py", plan)
    depths = {name: float(name.split()[2]) for name in runs.component.values if " at " in name}
    lines = plots.plot_profile(runs, depths, by="scour").lines
    peaks = [line.get_xdata().max() for line in lines]
    assert peaks == pytest.approx(runs.demand.sel(component="pile").values, rel=0.05)
    # Scour takes the largest bending under the bed deeper.
    without, scoured = (line.get_ydata()[2:][line.get_xdata()[2:].argmax()] for line in lines)
    assert scoured > without + 1


def test_a_measure_that_leaves_magnitude_in_the_residuals_is_not_sufficient(tmp_path):
    rng, table = np.random.default_rng(5), cloud(120)
    table = table.assign(magnitude=rng.uniform(5.5, 7.5, 120), distance=rng.uniform(5, 60, 120))
    table = table.assign(PGV=table.PGA, PGA=table.PGA * np.exp(-0.5 * (table.magnitude - 6.5)))
    table.to_csv(tmp_path / "runs.csv", index=False)
    (tmp_path / "study.toml").write_text(
        '[data]\nfile = "runs.csv"\nim = "PGA"\nrank_ims = "PGV"\n[model]\nmean = "linear"\ndraws = 300\n'
        "[components.pier]\ncapacity = { slight = 0.01 }\n"
    )
    ranking = bf.run_study(tmp_path / "study.toml", tmp_path / "out").im_ranking
    assert (
        ranking.loc["PGA", "p_magnitude[pier]"]
        < 1e-4
        < 0.01
        < ranking.loc["PGV"].filter(regex=r"^p_\w+\[").min()
    )
    assert "magnitude (pier)" in (tmp_path / "out/report.html").read_text("utf-8")


def test_the_lines_that_rank_measures_do_not_warn_of_their_misfit():
    table = cloud(120, curvature=-0.5)
    table = table.assign(PGV=table.PGA**2, magnitude=np.random.default_rng(5).uniform(5.5, 7.5, 120))
    runs = {im: bf.read_responses(table, im=im, im_unit="g", demands=NAMES) for im in ("PGA", "PGV")}
    with pytest.warns(BayesfragWarning, match="residuals curve"):
        bf.DemandModel().fit(runs["PGV"], draws=300).check()
    with warnings.catch_warnings(action="error", category=BayesfragWarning):
        ranking = bf.rank_intensity_measures(runs, against=table[["magnitude"]])
    assert ranking["p_magnitude[pier]"].between(0.01, 1).all()

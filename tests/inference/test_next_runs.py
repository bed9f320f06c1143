"""Choosing the runs: from Python, for a table, and within a campaign that runs another solver."""

import shutil
from io import StringIO

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from banks import BANK, CAPACITIES, cloud, error, read, truth
from campaigns import cluster_of
from synthetic import NAMES, QUICK, ROOT, bank, shaken, told
from typer.testing import CliRunner

import bayesfrag as bf
from bayesfrag.cli import app

WHERE = {"bank": BANK, "im": "PGA", "im_range": (0.1, 1.2)}


def invoke(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False).stdout


def test_chosen_runs_keep_to_their_limits_and_give_the_true_curves():
    rng, table, rows = np.random.default_rng(0), pd.DataFrame(), BANK.set_index("record", drop=False)
    for count in (16, 12, 12):
        chosen = bf.next_runs(read(table) if len(table) else None, CAPACITIES, **WHERE, max_scale=2.5)
        assert list(chosen) == ["record", "im", "scale"] and len(chosen) == count
        assert chosen.im.between(0.1, 1.2).all() and chosen.scale.between(0.4, 2.5).all()
        assert (chosen.scale * rows.PGA[chosen.record].values).values == pytest.approx(chosen.im.values)
        table = pd.concat([table, shaken(rows.loc[chosen.record], chosen.im.to_numpy(), rng)])
    fit = bf.DemandModel("spectral").fit(read(table), bank=BANK, **QUICK)
    assert table.record.is_unique and error(fit, truth()) < 0.045
    assert not fit.fragility(CAPACITIES).counts.disagrees.any()


def test_runs_go_where_the_capacities_are_reached_and_lower_for_a_hazard():
    runs, rows = read(cloud(24)), BANK.set_index("record", drop=False)
    for capacity in (0.5, 2.5):
        chosen = bf.next_runs(runs, {"bearing": {"only": capacity}}, **WHERE)
        reached = shaken(rows.loc[chosen.record], chosen.im.to_numpy(), np.random.default_rng(0)).bearing
        assert abs(np.log(reached.median() / capacity)) < 0.4
    hazard = bf.read_hazard(pd.DataFrame({"PGA": (im := np.geomspace(0.02, 3, 30)), "rate": 1e-4 * im**-3.5}))
    for_curves, for_risk = (bf.next_runs(runs, CAPACITIES, **WHERE, hazard=own) for own in (None, hazard))
    assert np.log(for_risk.im).mean() < np.log(for_curves.im).mean() - 0.15


def test_the_choice_follows_the_seed_and_not_the_order_of_rows():
    expected = bf.next_runs(read(cloud(20)), CAPACITIES, **WHERE)
    shuffled = read(cloud(20)[::-1]), CAPACITIES
    pd.testing.assert_frame_equal(bf.next_runs(*shuffled, **WHERE | {"bank": BANK[::-1]}), expected)
    assert set(bf.next_runs(*shuffled, **WHERE, random_seed=1).record) != set(expected.record)


def test_a_small_bank_is_used_again_at_other_intensities():
    few = BANK.head(10)
    first = bf.next_runs(None, CAPACITIES, **WHERE | {"bank": few})
    runs = shaken(
        few.set_index("record", drop=False).loc[first.record], first.im.to_numpy(), np.random.default_rng(0)
    )
    both = pd.concat([first, bf.next_runs(read(runs), CAPACITIES, **WHERE | {"bank": few})])
    assert not both.duplicated(["record", "im"]).any() and np.ptp(both.record.value_counts()) <= 2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"im_range": (0.1, 30)}, "No record reaches PGA 30"),
        ({"im_range": (1, 0.1)}, "least and the greatest"),
        ({"im_range": None}, "Before the first run"),
        ({"count": 0}, "whole number"),
        ({"max_scale": 0.5}, "must be over 1"),
    ],
)
def test_what_cannot_be_chosen_is_refused(options, message):
    with pytest.raises(bf.InputError, match=message):
        bf.next_runs(None, CAPACITIES, **WHERE | options)


def test_the_command_serves_analyses_that_are_run_elsewhere(tmp_path, caplog):
    (small := bank(100)).to_csv(tmp_path / "bank.csv", index=False)
    components = "".join(f"[components.{name}]\ncapacity = {{ slight = 0.9 }}\n" for name in NAMES)
    (study := tmp_path / "study.toml").write_text(
        f'[data]\nfile = "runs.csv"\nim = "PGA"\nrecord = "record"\nbank = "bank.csv"\n{components}'
    )
    first = pd.read_csv(StringIO(invoke("next", study, "--im-range", "0.1,1")))
    assert len(first) == 16 and "these are the first runs" in caplog.text
    rows = small.set_index("record", drop=False).loc[first.record]
    shaken(rows, first.im.to_numpy(), np.random.default_rng(0)).to_csv(tmp_path / "runs.csv", index=False)
    invoke("next", study, "--count", 5, "--out", tmp_path / "next.csv")
    second = pd.read_csv(tmp_path / "next.csv")
    assert len(second) == 5 and second.im.between(0.1, 1).all() and not {*second.record} & {*first.record}


def adaptive_study(folder, runs, capacity=12, more=""):
    """Sixty short synthetic records, and a solver in another process."""
    (folder / "records").mkdir(exist_ok=True)
    rng, time = np.random.default_rng(0), 0.02 * np.arange(150)
    for number in range(60):
        kernel = np.hanning(rng.integers(5, 14))
        values = np.convolve(rng.normal(size=len(time)), kernel, "same") * np.hanning(len(time))
        scaled = values / np.abs(values).max() * rng.uniform(0.2, 0.5)
        np.savetxt(folder / "records" / f"synthetic-{number}.txt", np.column_stack([time, scaled]), "%.6f")
    for name in ("external_model.py", "external_solver.py"):
        (folder / name).write_bytes((ROOT / "tests/support" / name).read_bytes().replace(b"\r\n", b"\n"))
    (folder / "study.toml").write_text(
        '[structure]\nmodel = "external_model.py"\nfiles = "external_solver.py"\n'
        '[motions]\nrecords = "records"\nunit = "g"\nscaling = "adaptive"\n'
        f"runs = {runs}\nlevels = [0.1, 0.9]\n"
        f"[components.sway]\ncapacity = {{ slight = {capacity}, severe = 50 }}\n"
        f'[model]\nmean = ["flexible", "spectral"]\ndraws = 300\nchains = 2\n{more}'
    )
    return folder / "study.toml"


def test_an_adaptive_campaign_repeats_resumes_and_reports(tmp_path, caplog):
    study = adaptive_study(tmp_path, 32)
    results = bf.run_study(study, tmp_path / "out", workers=2)
    runs = pd.read_csv(tmp_path / "out/simulation.csv")
    assert len(runs) == 32 and runs.record.is_unique and not runs.extreme_scale.any()
    widest = results.tables["narrowing"].groupby("runs").width.max()
    assert widest.index[-1] == 32 and widest.iloc[-1] < widest.iloc[0]
    page = (tmp_path / "out/report.html").read_text("utf-8")
    assert "Would more runs help?" in page and "under its own spectrum" in page
    assert all(path.stat().st_size for path in bf.export(tmp_path / "out"))

    # On Dask, stopped after the second batch with some of its runs lost, and taken further.
    with cluster_of(1, tmp_path) as (address, _):
        invoke("simulate", adaptive_study(tmp_path, 28), "--out", tmp_path / "again", "--scheduler", address)
    for path in sorted((tmp_path / "again/runs").glob("*.json"))[:3]:
        path.unlink()
    invoke("simulate", adaptive_study(tmp_path, 32), "--out", tmp_path / "again", "--workers", 1)
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "again/simulation.csv"), runs)
    assert "Reusing 25 finished runs" in caplog.text

    # The table and the bank that it wrote give the same fit. Without the bank, the user is warned.
    responses = bf.read_responses(tmp_path / "out/simulation.nc", im="PGA", demands=["sway"])
    assert told(bf.DemandModel("flexible").fit(responses, **QUICK), "chosen by their spectra")
    again = bf.DemandModel("spectral").fit(responses, bank=tmp_path / "out/bank.csv", **QUICK)
    found, expected = (
        own.fragility({"sway": {"slight": 12}}).curves["mean"]
        for own in (again, results.posterior.fits["spectral"])
    )
    xr.testing.assert_allclose(found, expected, atol=0.03)


def test_stored_choices_are_kept_when_the_capacities_change(tmp_path, caplog):
    shutil.copytree(ROOT / "tests/stored/runs-5", tmp_path / "out/runs")
    invoke("simulate", adaptive_study(tmp_path, 20, capacity=30), "--out", tmp_path / "out")
    assert "Keeping the 20 choices" in caplog.text and "Reusing 20 finished runs" in caplog.text


def test_a_campaign_runs_its_own_records_for_a_site_that_has_only_spectra(tmp_path):
    study = adaptive_study(tmp_path, 18, more='[data]\nbank = "site.csv"\n')
    bank(50).to_csv(tmp_path / "site.csv", index=False)
    invoke("simulate", study, "--out", tmp_path / "out")
    written, runs = (pd.read_csv(tmp_path / f"out/{name}.csv") for name in ("bank", "simulation"))
    assert len(written) == 110 and (written.weight > 0).sum() == 50
    assert (written.set_index("record").weight[runs.record] == 0).all()

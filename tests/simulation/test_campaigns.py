import os
import shutil
import signal
import subprocess
import sys
import threading

import numpy as np
import psutil
import pytest
import xarray as xr
from campaigns import MODEL, cluster_of, records, wait_until
from scipy import stats
from synthetic import command

import bayesfrag as bf
from bayesfrag.simulation.running.isolation import RUNS_PER_PROCESS


def test_an_elastic_oscillator_matches_the_exact_step_response():
    step = bf.Record("step", 0.001, np.concatenate([[0], np.full(1000, 0.3)]))
    overshoot = 1 + np.exp(-0.05 * np.pi / np.sqrt(1 - 0.05**2))
    assert bf.simulate(MODEL, bf.Plan([step])).demand.item() == pytest.approx(
        0.3 * 9.80665 / (4 * np.pi) ** 2 * overshoot, rel=1e-4
    )


def test_a_solvers_last_digits_do_not_reach_the_demands():
    first, second = (
        bf.simulate(MODEL, bf.Plan(records(3), parameters={"period": period}), workers=1).demand.values
        for period in (0.5, 0.5 + 1e-13)
    )
    assert (first == second).all()


def test_scaling_to_sa_gives_the_oscillator_that_response():
    made, other = bf.synthetic_records(2)
    records = [made, bf.Record("recorded", other.dt, other.acceleration)]
    runs = bf.simulate(
        MODEL, bf.Plan(records, "stripes", [0.2, 8.0], im="Sa(1.0)", parameters={"period": 1.0})
    )
    assert runs.im.values.tolist() == [0.2, 8.0] * 2
    assert runs.demand.values.ravel() * (2 * np.pi) ** 2 / 9.80665 == pytest.approx(runs.im.values, rel=0.005)
    assert (
        runs.extreme_scale.values.tolist() == [False, False, False, True]
        and "synthetic" in runs.attrs["notes"]
    )


def test_faults_are_recorded_with_their_reasons_and_the_rest_go_on():
    runs = bf.simulate(
        MODEL,
        bf.Plan(records(1), sweep={"fault": ["", "raise", "crash", "hang", "diverge", "none"]}),
        time_limit=6,
    )
    assert runs.status.values.tolist() == ["ok", "failed", "failed", "failed", "nonconverged", "ok"]
    for message, words in zip(
        runs.message.values[1:5], ["NoSuchMaterial", "crashed", "time limit", "no convergence"], strict=True
    ):
        assert words in message
    assert runs.demand[1:5].isnull().all() and runs.demand[0] == runs.demand[5]


def test_failed_runs_are_never_collapses():
    runs = bf.simulate(MODEL, bf.Plan(records(6), "stripes", [0.2, 0.4]))
    runs.status[0] = "failed"
    analysis = bf.DemandModel().prepare(
        bf.read_responses(runs, im="PGA", demands=["sway"], nonconverged="collapse")
    )
    assert (
        analysis.outcomes is None
        and analysis.units[0] == -1
        and "not counted as collapse" in analysis.notes[0]
    )


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"fault": "raise"}, r"oscillator_model.py, line \d+.*NoSuchMaterial"),
        ({"direction": 2}, "response is zero"),
    ],
)
def test_a_model_that_always_fails_stops_early(tmp_path, parameters, message):
    log = tmp_path / "log"
    with pytest.raises(bf.InputError, match=message):
        bf.simulate(MODEL, bf.Plan(records(100), parameters=parameters | {"log": str(log)}), workers=2)
    assert len(log.read_text().split()) < 15


def test_only_new_or_changed_runs_are_run_again(tmp_path):
    (folder := tmp_path / "桥梁 模型").mkdir()
    model, helper, log = folder / "模型 1.py", folder / "helper.py", tmp_path / "log"
    model.write_text(
        MODEL.read_text()
        .replace("import os\n", "import os\nimport helper\n")
        .replace("/ period", "/ period * helper.FACTOR * float(open('k.txt').read())")
    )
    helper.write_text("FACTOR = 1")
    (folder / "k.txt").write_text("1")

    def new_runs(motions, **parameters):
        before = {path: path.stat().st_mtime_ns for path in folder.glob("store/*.json")}
        log.write_text("")
        bf.simulate(
            model,
            bf.Plan(motions, "cloud", [0.1, 1], parameters=parameters | {"log": str(log)}),
            store=folder / "store",
            files=["k.txt"],
        )
        written = sum(before.get(path) != path.stat().st_mtime_ns for path in folder.glob("store/*.json"))
        assert written or not log.read_text()  # with nothing new, the model is not even built
        return written

    assert [
        new_runs(records(2)),
        new_runs(records(2)),
        new_runs(records(3)),
        new_runs(records(3), period=0.6),
    ] == [2, 0, 1, 3]
    assert new_runs([bf.Record("r0", 0.01, records(2)[1].acceleration)]) == 1
    for file, text in ((helper, "FACTOR = 2"), (folder / "k.txt", "2"), (model, model.read_text() + "\n")):
        file.write_text(text)
        assert new_runs(records(1)) == 1
    for stored in (folder / "store").iterdir():
        stored.write_text("{")
    assert new_runs(records(1)) == 1


def test_incremental_scaling_stops_at_collapse(tmp_path):
    plan = bf.Plan(
        records(1),
        "incremental",
        [0.1, 0.2, 0.4, 0.8, 1.6],
        im="Sa(0.5)",
        parameters={"limit": 0.3 * 9.80665 / (4 * np.pi) ** 2},
    )
    assert bf.simulate(MODEL, plan, store=tmp_path).status.values.tolist() == ["ok"] * 2 + ["collapsed"] * 3
    assert len(list(tmp_path.glob("*.json"))) == 3


def test_workers_are_replaced_before_their_leaks_add_up(tmp_path):
    bf.simulate(
        MODEL,
        bf.Plan(records(2 * RUNS_PER_PROCESS + 1), parameters={"log": str(tmp_path / "log")}),
        workers=1,
    )
    assert len(set((tmp_path / "log").read_text().split())) == 3


def test_latin_hypercube_has_the_quantiles_and_little_correlation():
    distributions = {
        "fy": stats.lognorm(0.1203, scale=365),
        "fc": stats.norm(40, 4.24),
        "w": stats.norm(390, 40.2),
        "gap": stats.norm(100, 11),
        "mu": stats.uniform(0.02, 0.04),
    }
    samples = bf.latin_hypercube(distributions, 10)
    # Zhou's Table 2.
    assert sorted(samples.fy) == pytest.approx(
        [299.46, 322.21, 336.63, 348.43, 359.47, 370.68, 382.43, 395.83, 413.56, 444.96], rel=1e-3
    )
    assert sorted(samples.mu) == pytest.approx(np.arange(0.022, 0.06, 0.004))
    assert np.abs(np.triu(samples.corr(), 1)).max() < 0.06
    paired = [run.parameters["fy"] for (run,) in bf.Plan(records(80), samples=samples).series()]
    assert set(np.unique(paired, return_counts=True)[1]) == {8}


def test_a_killed_campaign_resumes_to_the_same_dataset(tmp_path):
    shutil.copy(MODEL, tmp_path)
    (study := tmp_path / "study.toml").write_text(
        '[structure]\nmodel = "oscillator_model.py"\nparameters = { pause = 0.15 }\n'
        '[motions]\ncount = 4\nscaling = "stripes"\nlevels = [0.1, 0.2, 0.3, 0.4]\n'
        "[components.sway]\ncapacity = { s = 0.02 }\n"
    )
    process = subprocess.Popen(
        [sys.executable, "-m", "bayesfrag", "simulate", study, "--out", tmp_path / "killed", "--workers", "1"]
    )
    wait_until(lambda: len(list(tmp_path.glob("killed/runs/[!.]*.json"))) >= 3)
    process.kill()
    process.wait()
    assert not (tmp_path / "killed/simulation.nc").exists()
    assert "Reusing" in command("simulate", study, "--out", tmp_path / "killed").stderr
    assert "16 ok" in command("simulate", study, "--out", tmp_path / "calm").stdout
    xr.testing.assert_identical(
        *(xr.load_dataset(tmp_path / name / "simulation.nc") for name in ("killed", "calm"))
    )


def kill_after(runs, store, worker):
    def kill():
        wait_until(lambda: len(list(store.glob("*.json"))) >= runs)
        os.killpg(worker.pid, signal.SIGKILL)

    threading.Thread(target=kill, daemon=True).start()


def test_a_killed_dask_worker_changes_nothing_and_losing_the_last_is_reported(tmp_path, monkeypatch):
    monkeypatch.setattr("bayesfrag.simulation.running.executors._GRACE", 1)
    plan = bf.Plan(records(16), parameters={"pause": 0.2})
    with cluster_of(2, tmp_path) as (address, workers):
        kill_after(4, tmp_path / "first", workers[0])
        remote = bf.simulate(MODEL, plan, store=tmp_path / "first", scheduler=address)
        assert workers[0].poll() == -signal.SIGKILL
        kill_after(2, tmp_path / "second", workers[1])
        with pytest.raises(bf.SimulationError, match=r"Every worker .* was lost"):
            bf.simulate(MODEL, plan, store=tmp_path / "second", scheduler=address)
    xr.testing.assert_identical(remote, bf.simulate(MODEL, plan))


def test_the_store_records_the_workers_opensees_and_not_the_clients(tmp_path, caplog):
    (installed := tmp_path / "site/openseespy-3.8.9.dist-info").mkdir(parents=True)
    (installed / "METADATA").write_text("Name: openseespy\nVersion: 3.8.9\n")
    plan, store = bf.Plan(records(1)), tmp_path / "runs"
    with cluster_of(1, tmp_path, PYTHONPATH=str(installed.parent)) as (address, _):
        for _ in range(2):
            bf.simulate(MODEL, plan, store=store, scheduler=address)
    assert "Reusing 1" in caplog.text and "again" not in caplog.text
    bf.simulate(MODEL, plan, store=store)
    assert "again, because they were made by OpenSeesPy 3.8.9" in caplog.text


def test_an_interrupt_stops_the_runs_on_a_cluster(tmp_path):
    log = tmp_path / "log"
    (study := tmp_path / "study.toml").write_text(
        f'[structure]\nmodel = "{MODEL}"\nparameters = {{ fault = "hang", log = "{log}" }}\n'
        '[motions]\ncount = 4\nscaling = "cloud"\n[components.sway]\ncapacity = { s = 0.02 }\n'
    )
    with cluster_of(1, tmp_path) as (address, workers):
        process = subprocess.Popen(
            [sys.executable, "-m", "bayesfrag", "simulate", study, "--out", tmp_path, "--scheduler", address],
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
        )
        wait_until(lambda: log.exists() and log.read_text())
        process.send_signal(signal.SIGINT)
        assert process.wait(60) != 0
        wait_until(lambda: not psutil.pid_exists(int(log.read_text())))
        assert workers[0].poll() is None


def test_latin_hypercube_takes_correlations():
    distributions = {
        "fy": stats.lognorm(0.1, scale=400),
        "fu": stats.lognorm(0.1, scale=600),
        "w": stats.norm(1, 0.1),
    }
    for size in (15, 400):
        samples = bf.latin_hypercube(distributions, size, correlations={"fy": {"fu": 0.8}, "w": {"fy": -0.3}})
        assert samples.corr().to_numpy()[np.triu_indices(3, 1)] == pytest.approx([0.8, -0.3, 0], abs=0.03)
        assert sorted(samples.w) == pytest.approx(distributions["w"].ppf((np.arange(size) + 0.5) / size))
    with pytest.raises(bf.InputError, match="cannot all hold"):
        bf.latin_hypercube(distributions, 10, correlations={"fy": {"fu": 0.9, "w": 0.9}})

"""A model file with analyse() in place of build(), which runs a real program in another process."""

import subprocess
import sys

import numpy as np
import psutil
import pytest
from campaigns import records, wait_until
from synthetic import ROOT

import bayesfrag as bf

MODEL, FILES = ROOT / "tests/support/external_model.py", ["external_solver.py"]


def has_ended(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_it_gets_the_scaled_motion_and_its_runs_are_kept(tmp_path, caplog):
    plan = bf.Plan(records(2), "incremental", [0.2, 0.8, 1.6, 2], im="Sa(0.5)", parameters={"limit": 80})
    runs = bf.simulate(MODEL, plan, files=FILES, store=tmp_path)
    assert runs.status.values.tolist() == ["ok", "ok", "collapsed", "collapsed"] * 2
    stood = runs.isel(run=runs.status.values == "ok")
    assert stood.demand.values.ravel() == pytest.approx(
        stood.im.values * 9806.65 / (4 * np.pi) ** 2, rel=0.01
    )
    assert runs.demand.attrs["component_units"] == '{"sway": "mm"}'
    assert bf.simulate(MODEL, plan, files=FILES, store=tmp_path).equals(runs) and "Reusing 8" in caplog.text


def test_a_program_that_crashes_or_hangs_loses_only_its_run_and_is_stopped(tmp_path):
    plan = bf.Plan(records(1), sweep={"fault": ["none", "crash", f"hang {tmp_path / 'pid'}"]})
    runs = bf.simulate(MODEL, plan, files=FILES, time_limit=4)
    assert runs.status.values.tolist() == ["ok", "failed", "failed"]
    assert "SIGABRT" in runs.message.values[1] and "singular matrix" in runs.message.values[1]
    assert "time limit of 4 s" in runs.message.values[2]
    wait_until(lambda: has_ended(int((tmp_path / "pid").read_text())))


def test_a_program_does_not_outlive_a_killed_campaign(tmp_path):
    plan = f"bf.Plan([bf.Record('r', 0.01, [0, 1])], parameters={{'fault': {f'hang {tmp_path}/pid'!r}}})"
    code = f"import bayesfrag as bf; bf.simulate({str(MODEL)!r}, {plan}, files={FILES})"
    with subprocess.Popen([sys.executable, "-c", code]) as campaign:
        wait_until(lambda: (tmp_path / "pid").exists() and (tmp_path / "pid").read_text())
        campaign.kill()
    wait_until(lambda: has_ended(int((tmp_path / "pid").read_text())))


def model(folder, text):
    (folder / "model.py").write_text(text)
    return folder / "model.py"


def test_pairs_come_turned_and_need_no_opensees(tmp_path):
    text = (
        "import sys\nCOMPONENTS = 2\ndef analyse(motion):\n    assert 'openseespy' not in sys.modules\n"
        "    along, across = abs(motion.aligned()).max(axis=1)\n    return {'along': along, 'across': across}"
    )
    pair = bf.RecordPair("pair", bf.Record("a", 0.01, [0, 0.3, 0]), bf.Record("b", 0.01, [0, 0, 0.1]))
    runs = bf.simulate(model(tmp_path, text), bf.Plan([pair], angle=[0, 90]))
    np.testing.assert_allclose(runs.demand, [[0.3, 0.1], [0.1, 0.3]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("def analyse(motion):\n    return 0.1", "must return its demands"),
        ("def analyse(motion):\n    return {'sway': float('nan')}", "gave nan for 'sway'"),
        ("def analyse(motion):\n    return {'scale': 1.0}", "rename scale"),
        ("def analyse(motion, mass):\n    pass", "missing a required argument: 'mass'"),
        ("import subprocess\ndef analyse(motion):\n    subprocess.run(['no-such-solver'])", "on the PATH"),
    ],
)
def test_a_faulty_model_gets_one_message(tmp_path, text, message):
    with pytest.raises(bf.InputError, match=message):
        bf.simulate(model(tmp_path, text), bf.Plan(records(1)))


def test_a_helper_called_analyse_does_not_replace_build(tmp_path):
    text = (ROOT / "tests/support/oscillator_model.py").read_text() + "\n\ndef analyse():\n    pass\n"
    assert bf.simulate(model(tmp_path, text), bf.Plan(records(1))).status.item() == "ok"

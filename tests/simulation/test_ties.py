"""Tied nodes give the answer of the same structure without ties, or a message that names them."""

import json
import shutil

import numpy as np
import pytest
from campaigns import MOTION, STORED, edited
from scipy import signal
from synthetic import ROOT, told

import bayesfrag as bf

MODELS = ROOT / "tests/cases/models"
(RECORD,) = bf.read_records(MODELS / "motion.txt")


def oscillator(record):
    """500 t on 40,000 kN/m, with 5% damping."""
    w = np.sqrt(80)
    return np.abs(signal.lsim(([-9.81], [1, 0.1 * w, w**2]), record.acceleration, record.time)[1]).max()


def notes(runs):
    return json.loads(runs.attrs["notes"])


def shake(model, motion=MOTION, store=None, **parameters):
    return bf.simulate(model, bf.Plan(motion, parameters=parameters), store=store, progressbar=False)


@pytest.mark.parametrize(
    ("model", "parameters", "words"),
    [
        ("chain.py", {"cap": 4, "seat": 3, "deck": 2}, "a chain of ties (nodes 2, 3)"),
        ("roller.py", {}, "a retained node that is partly fixed (nodes 2, 3)"),
    ],
)
def test_the_default_gives_the_exact_oscillator(model, parameters, words):
    runs = shake(MODELS / model, [RECORD], **parameters)
    assert runs.demand.values[0] == pytest.approx(oscillator(RECORD), rel=0.01)
    assert runs.demand.values[0] == pytest.approx(0.0762, abs=3e-4)
    assert len(notes(runs)) == 1 and words in notes(runs)[0] and "Warning" not in notes(runs)[0]


def test_a_step_that_really_fails_is_retried_with_its_ties_together(tmp_path):
    log = tmp_path / "failures"
    counting = f"    ops.logFile({str(log)!r}, '-append', '-noEcho')\n    H, m ="
    model = edited(tmp_path, "    H, m =", counting, MODELS / "retried.py")
    plan = bf.Plan(
        bf.synthetic_records(4)[3:], "stripes", [0.5], sweep={"handler": ["Transformation", "Plain"]}
    )
    retried, plain = bf.simulate(model, plan, workers=1).demand.values
    assert "analyze failed" in log.read_text()
    assert retried == pytest.approx(plain, rel=1e-3) and retried[1] == pytest.approx(0.0734, abs=2e-4)


@pytest.mark.parametrize(
    "ties",
    [
        "ops.equalDOF(cap, seat, 1); ops.equalDOF(seat, deck, 1); ops.equalDOF(deck, cap, 1)",
        "ops.equalDOF(cap, deck, 1); ops.equalDOF(seat, deck, 1)",
        "ops.equalDOF_Mixed(deck, seat, 1, 1, 1); ops.rigidLink('bar', seat, cap)",
        "ops.equalDOF(cap, seat, 1); ops.equationConstraint(deck, 1, 2.0, cap, 1, -1.0, seat, 1, -1.0)",
    ],
)
def test_loops_and_other_commands(tmp_path, ties):
    model = edited(
        tmp_path, "ops.equalDOF(cap, seat, 1)\n    ops.equalDOF(seat, deck, 1)", ties, MODELS / "chain.py"
    )
    # An equationConstraint outlives ops.wipe, so the second run shows whether its process was replaced.
    runs = bf.simulate(model, bf.Plan(MOTION, sweep={"cap": [2, 9]}), workers=1)
    assert runs.demand.values == pytest.approx(oscillator(MOTION[0]), rel=0.01)
    assert not any("Warning" in text for text in notes(runs))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("1e12, 1e12", "1e5, 1e5", r"node \d came apart from node \d.*stiffen it"),
        ("equalDOF(seat, deck, 1)", "equalDOF(seat, 9, 1)", "names node 9, which does not exist"),
        (
            "equalDOF(seat, deck, 1)",
            "equalDOF(seat, deck, 1, 2)",
            "ties node 4 to node 3 in the degree of freedom 2",
        ),
    ],
)
def test_ties_that_cannot_be_right_are_refused_by_their_nodes(tmp_path, old, new, message):
    with pytest.raises(bf.InputError, match=message):
        shake(edited(tmp_path, old, new, MODELS / "chain.py"), handler="Penalty")


def test_a_second_handler_shows_soft_supports_and_the_step_is_not_blamed(tmp_path):
    soft = "gravity=9.81, constraints=('Penalty', 1e5, 1e12))"
    runs = shake(edited(tmp_path, "gravity=9.81, **extra)", soft, MODELS / "chain.py"))
    (warning,) = [text for text in notes(runs) if "Warning" in text]
    assert "Penalty and Lagrange constraint handlers should agree, but differ in 'u'" in warning


def test_check_reports_the_handlers_and_the_whole_mass(tmp_path):
    check = bf.check_model(MODELS / "chain_renumbered.toml", tmp_path)
    assert check.modes.period.tolist() == pytest.approx([2 * np.pi / np.sqrt(80)])
    assert check.modes.mass_1.tolist() == pytest.approx([1]) and told(check, "chain of ties")
    assert "Penalty in place of Lagrange, changes the demands by at most 0.0%" in (
        tmp_path / "check.html"
    ).read_text("utf-8")


def test_stored_runs_are_run_again_only_if_they_may_be_wrong(tmp_path, caplog):
    store = shutil.copytree(STORED / "runs-2", tmp_path / "runs")
    for name in ("roller.py", "reactions.py"):  # the stored names hold a hash of these exact bytes
        (tmp_path / name).write_bytes((MODELS / name).read_bytes().replace(b"\r\n", b"\n"))
    motion = [bf.Record("steps", 0.01, np.repeat([0, 0.25, -0.5, 0.125], 40))]
    plan = bf.Plan(motion, sweep={"handler": ["Transformation", "Penalty"]})
    runs = bf.simulate(tmp_path / "roller.py", plan, store=store)
    assert runs.demand.values == pytest.approx(oscillator(motion[0]), rel=0.01)
    assert "Reusing 1 finished run" in caplog.text
    assert "Running 1 stored run again, because the model has tied nodes" in caplog.text
    shake(tmp_path / "reactions.py", motion, store, first=False)
    assert "again, because a demand may have read the kind of reactions" in caplog.text

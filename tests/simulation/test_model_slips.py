"""Ordinary slips in a model give the right number or a message that names them."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
from campaigns import CASES, MODEL, MOTION, STORED, TRAPS, edited, records
from scipy import signal
from synthetic import ROOT, command, told

import bayesfrag as bf
from bayesfrag.simulation.job import Job, Shaking
from bayesfrag.simulation.model_files import ModelFiles
from bayesfrag.simulation.storing.run_names import names


def trap(case, model=TRAPS, **options):
    return bf.simulate(model, bf.Plan(MOTION, parameters={"case": case}), progressbar=False, **options)


def test_a_sound_model_raises_no_warning():
    assert json.loads(trap("base").attrs["notes"]) == []


def test_reactions_are_brought_up_to_date():
    cases = ["reaction", "reaction_after_gravity", "reaction_right"]
    u, x = bf.simulate(TRAPS, bf.Plan(MOTION, sweep={"case": cases})).demand.values.T
    # On the yielded branch of the spring, whose peak force comes with its peak displacement.
    assert x == pytest.approx(750 + 0.02 * 40e3 * (u - 750 / 40e3), rel=1e-3) and x[1] == x[2]


def test_absolute_acceleration_is_the_force_over_the_mass(tmp_path):
    model = edited(tmp_path, "ops.nodeAccel(2, 1) /", "(ops.nodeAccel(2, 1) + ground_acceleration(1)) /")
    model.write_text("from bayesfrag.parts import ground_acceleration\n" + model.read_text())
    runs = bf.simulate(model, bf.Plan(MOTION, sweep={"case": ["accel", "true_accel"]}))
    assert runs.demand[0, 1].item() == pytest.approx(runs.demand[1, 1].item(), rel=1e-4)
    assert "relative" not in runs.attrs["notes"]


@pytest.mark.parametrize(
    ("case", "words"),
    [
        ("accel", "'x' reads ops.nodeAccel, which is relative"),
        ("integrator", "integrator=('HHT', 0.67), test=('EnergyIncr', 0.001, 5)"),
        ("recorder", "recorders are discarded"),
        ("coarse_step", "time step of 0.1 s is too coarse"),
        ("coarse_step", "halving it changed"),
    ],
)
def test_doubtful_models_are_warned_of(case, words):
    assert words in trap(case).attrs["notes"]


@pytest.mark.parametrize(
    ("case", "message"),
    [
        ("second_pattern", r"pattern 5 \(UniformExcitation\).*direction=\(1, 2\)"),
        ("multi_support", r"pattern 5 \(MultipleSupport\)"),
        ("angle", "not 1.5.*`angle`"),
        ("two_directions", "No second horizontal component"),
    ],
)
def test_wrong_models_are_refused(case, message):
    with pytest.raises(bf.InputError, match=message):
        trap(case)


def test_a_demand_with_a_memory_is_read_once_a_step():
    u, energy = trap("energy").demand.values[0]
    assert energy > 750 * (u - 750 / 40e3)  # at least that of the one largest excursion


def test_gravity_that_was_never_analysed_is_refused(tmp_path):
    with pytest.raises(bf.InputError, match="pattern 1 is defined but never analysed"):
        trap("reaction_right", edited(tmp_path, "ops.analyze(1); ", ""))


def test_the_users_integrator_and_test_are_used(tmp_path):
    given = "dict(integrator=('Newmark', .9, .49), test=('EnergyIncr', 1e-9, 25))"
    runs = trap("coarse_step", edited(tmp_path, "dict(time_step=.1)", given))
    # Newmark's rule damps where γ exceeds a half.
    assert (
        0.8 < runs.demand[0, 0] / trap("base").demand[0, 0] < 0.995 and "discarded" not in runs.attrs["notes"]
    )


def test_a_demand_that_never_changes_is_named_after_the_first_runs(tmp_path):
    model = edited(
        tmp_path,
        '{"sway": lambda: ops.nodeDisp(2, 1)}',
        '{"sway": lambda: ops.nodeDisp(2, 1), "lift": lambda: ops.nodeDisp(2, 2)}',
        MODEL,
    )
    with pytest.warns(bf.BayesfragWarning, match="'lift' never changed in 6 runs"):
        runs = bf.simulate(model, bf.Plan(records(12)))
    assert "'lift' never changed in 12 runs" in runs.attrs["notes"]


def test_a_records_own_step_can_be_too_coarse():
    motion = [bf.Record("r", 0.02, records(1)[0].acceleration)]
    assert (
        "too coarse for the period of 0.1 s"
        in bf.simulate(MODEL, bf.Plan(motion, parameters={"period": 0.1})).attrs["notes"]
    )


def test_an_undamped_model_is_warned_of():
    assert (
        "measured damping is 0.0%"
        in bf.simulate(CASES / "stiffness_damping.py", bf.Plan(MOTION)).attrs["notes"]
    )


def test_a_demand_that_is_a_list_is_named():
    with pytest.raises(bf.InputError, match=r"the demand 'disp' returns \[0.0\], not one number"):
        bf.simulate(CASES / "list_demand.py", bf.Plan(MOTION))


def test_a_model_that_prints_and_then_fails_loses_only_those_runs(tmp_path):
    assert command("simulate", CASES / "prints_and_fails.toml", "--out", tmp_path).returncode == 0
    table = pd.read_csv(tmp_path / "simulation.csv")
    failed = table[table.status == "failed"]
    assert len(table) == 30 and list(failed.index) == list(table.index[table.strength > 1700]) != []
    assert failed.message.str.contains("section too strong. It printed: Model built$").all()


def test_runs_of_the_first_version_are_reused_unless_they_were_wrong(tmp_path, caplog):
    store = shutil.copytree(STORED / "runs-1", tmp_path / "runs")
    # The stored names hold a hash of these exact bytes.
    (model := tmp_path / "traps.py").write_bytes(TRAPS.read_bytes().replace(b"\r\n", b"\n"))
    motion = [bf.Record("steps", 0.01, np.repeat([0, 0.25, -0.5, 0.125], 40))]
    plan = bf.Plan(motion, sweep={"case": ["base", "accel", "reaction", "second_pattern"]})
    upgraded, fresh = bf.simulate(model, plan, store=store), bf.simulate(model, plan)
    assert "Reusing 2 finished runs" in caplog.text and "reactions that were not brought up" in caplog.text
    assert "now refused: the model leaves an excitation" in caplog.text
    # If this fails, the analysis has changed: raise ANALYSIS_VERSION.
    np.testing.assert_allclose(upgraded.demand, fresh.demand, rtol=1e-9)
    assert upgraded.attrs["notes"] == fresh.attrs["notes"]


def test_runs_of_the_second_version_are_reused(tmp_path, caplog):
    (model := tmp_path / "traps.py").write_bytes(TRAPS.read_bytes().replace(b"\r\n", b"\n"))
    motion = [bf.Record("steps", 0.01, np.repeat([0, 0.25, -0.5, 0.125], 40))]
    store = shutil.copytree(STORED / "runs-2", tmp_path / "runs")
    runs = bf.simulate(model, bf.Plan(motion, parameters={"case": "base"}), store=store)
    assert "Reusing 1 finished run" in caplog.text and runs.demand.values[0] == pytest.approx(0.31405982)


def test_stored_runs_say_why_they_are_run_again(tmp_path, caplog):
    trap("base", store=tmp_path)
    (path,) = tmp_path.glob("*.json")
    path.write_text(json.dumps(json.loads(path.read_text()) | {"opensees": "3.7.1"}))
    trap("base", store=tmp_path)
    trap("accel", store=tmp_path)
    assert "made by OpenSeesPy 3.7.1" in caplog.text and "cannot be reused: the model's files" in caplog.text


def study_of(tmp_path, model, parameters, demand):
    (tmp_path / "pulse.txt").write_text("\n".join(map(str, MOTION[0].acceleration)))
    (tmp_path / "study.toml").write_text(
        f'[structure]\nmodel = "{model.as_posix()}"\nparameters = {{ {parameters} }}\n[motions]\nrecords = '
        '"pulse.txt"\ndt = 0.01\nunit = "g"\nscaling = "stripes"\nlevels = [0.01, 0.02]\n'
        f"[components.{demand}]\ncapacity = {{ s = 1 }}\n"
    )
    return tmp_path / "study.toml"


def test_check_matches_the_hand_calculation(tmp_path):
    check = bf.check_model(study_of(tmp_path, TRAPS, 'case = "reaction_right"', "u"), tmp_path / "out")
    w, found = np.sqrt(40e3 * 9.81 / 5000), check.vibration.findings
    assert check.modes.period.tolist() == pytest.approx(
        [2 * np.pi / w, 2 * np.pi * np.sqrt(5000 / 9.81 / 1e7)]
    )
    assert check.modes[["mass_1", "mass_2"]].to_numpy() == pytest.approx(np.eye(2))
    assert [found["weight"], check.carried, found["damping"]["1"]] == pytest.approx(
        [5000, 5000, 0.05], rel=1e-3
    )
    push = check.pushes[0].findings
    elastic = np.array(push["displacement"])
    assert push["shear"] == pytest.approx(
        np.minimum(8 * elastic, 0.148 + 0.16 * (elastic - 0.0185)), abs=1e-6
    )
    ground = check.run.scale * 9.81 * MOTION[0].acceleration
    sway = 10 / 40e3 + signal.lsim(([-1], [1, 0.1 * w, w**2]), ground, MOTION[0].time)[1]
    assert check.peaks.at_half_step["u"] == pytest.approx(np.abs(sway).max(), rel=0.005) and not check.notes


def test_check_keeps_the_recorders_and_ends_with_an_estimate(tmp_path):
    result = command("check", study_of(tmp_path, TRAPS, 'case = "recorder"', "u"), "--out", tmp_path / "out")
    assert result.stdout.splitlines()[-1].startswith("The campaign of 2 runs should take about")
    assert np.loadtxt(tmp_path / "out/recorders/history.out").shape == (399, 2)
    assert (tmp_path / "out/check.html").read_text("utf-8").count("<img") == 4


def test_check_shows_damping_near_zero(tmp_path):
    check = bf.check_model(study_of(tmp_path, CASES / "stiffness_damping.py", "", "disp"), tmp_path)
    assert told(check, "Warning: The measured damping is 0.0%")
    assert "Its measured damping is 0.0%" in (tmp_path / "check.html").read_text("utf-8")


MODELS = CASES / "models"


def test_a_rotation_is_no_direction_of_shaking():
    with pytest.raises(bf.InputError, match=r"degree of freedom 3, which is no translation.*\(1, None, 2\)"):
        bf.simulate(MODELS / "rocking_dof.py", bf.Plan(MOTION, parameters={"up": 3}))


def test_one_demands_reactions_do_not_reach_another():
    runs = bf.simulate(MODELS / "reactions.py", bf.Plan(MOTION, sweep={"first": [True, False]}))
    static, dynamic = runs.demand.sel(component=["static", "dynamic"]).values.T
    assert static[0] == static[1] < 0.99 * dynamic[0] and dynamic[0] == dynamic[1]


def test_a_module_in_a_subfolder_is_found_in_every_run():
    runs = bf.simulate(MODELS / "subfolder.py", bf.Plan(records(4)), files=["lib/helper.py"], workers=1)
    assert set(runs.status.values) == {"ok"}


@pytest.mark.parametrize("stiffness", ["helper.K", "float(open(helper.__file__[:-2] + 'txt').read())"])
def test_files_outside_the_models_folder_are_watched(tmp_path, caplog, stiffness):
    (library := tmp_path / "library").mkdir()
    model = edited(tmp_path, '"lib"', repr(str(library)), MODELS / "subfolder.py")
    edited(tmp_path, "helper.K", stiffness, model)

    def run(k):
        (library / "helper.py").write_text(f"K = {k if stiffness == 'helper.K' else 0}")
        (library / "helper.txt").write_text(str(k))
        return bf.simulate(model, bf.Plan(MOTION), store=tmp_path / "runs").demand.item()

    assert run(40e3) == run(40e3) and "Reusing 1" in caplog.text and "again" not in caplog.text
    assert run(90e3) == bf.simulate(model, bf.Plan(MOTION)).demand.item() != run(40e3)
    assert "again, because the model reads" in caplog.text


def test_a_property_may_repeat_a_parameter_and_a_true_clash_costs_no_run(tmp_path):
    plan = bf.Plan(MOTION, sweep={"strength": [1400.0, 1600.0]})
    assert bf.simulate(MODELS / "clash.py", plan).strength.values.tolist() == [1400, 1600]
    model = edited(tmp_path, '"strength": strength', '"strength": 2 * strength', MODELS / "clash.py")
    with pytest.raises(bf.InputError, match="rename strength"):
        bf.simulate(model, plan, store=tmp_path / "runs")
    assert not list(tmp_path.glob("runs/*.json"))
    with pytest.raises(bf.InputError, match="rename strength"):
        bf.check_model(shutil.copy(MODELS / "clash.toml", tmp_path), tmp_path)


def test_runs_of_the_third_version_are_reused_whatever_their_last_bits(tmp_path, caplog):
    (model := tmp_path / "traps.py").write_bytes(TRAPS.read_bytes().replace(b"\r\n", b"\n"))
    values = np.repeat([0, 0.25, -0.5, 0.125], 40) * (1 + 1e-13 * np.sin(np.arange(160)))
    store = shutil.copytree(STORED / "runs-3", tmp_path / "runs")
    plan = bf.Plan([bf.Record("any name", 0.01, values)], parameters={"case": "base"})
    runs = bf.simulate(model, plan, store=store)
    assert "Reusing 1 finished run" in caplog.text and runs.demand.values[0] == pytest.approx(0.31405982)


def test_names_survive_last_bits_even_at_the_edge_of_a_rounding():
    def job(scale, values):
        return Job(ModelFiles("m.py", {}), {"fy": 400 * scale}, Shaking((values.tobytes(),), 0.01, scale), 1)

    rng = np.random.default_rng(0)
    for _ in range(500):
        scale, values = rng.lognormal(), rng.normal(size=50)
        stored = names(job(scale, values))[0]
        assert stored in names(job(scale * (1 + 1e-13), values + 1e-10 * rng.normal(size=50)))
        assert stored not in names(job(scale, values + 1e-4 * np.eye(50)[7]))


def test_each_pushover_follows_its_own_component_and_stops_at_a_signed_limit(tmp_path):
    source = ROOT / "tests/support/swaying_model.py"
    model = edited(
        tmp_path, "statistics=statistics,", 'statistics=statistics, collapse={"ahead": 0.01},', source
    )
    pulse = MOTION[0].acceleration
    for name, values in (("a_000", pulse), ("a_090", 0.1 * pulse[::-1])):
        np.savetxt(tmp_path / f"{name}.dat", values)
    (tmp_path / "study.toml").write_text(
        f'[structure]\nmodel = "{model.name}"\n[motions]\nrecords = ["a_000.dat", "a_090.dat"]\ndt = 0.01\n'
        'scaling = "cloud"\n[components.along]\ncapacity = { s = 1 }\n'
    )
    along, across = (push.findings for push in bf.check_model(tmp_path / "study.toml", tmp_path).pushes)
    w, ground = 2 * np.pi / 1.1, np.append(0.980665 * pulse[::-1], np.zeros(200))
    sway = signal.lsim(([1], [1, 0.1 * w, w**2]), ground, 0.01 * np.arange(600))[1]
    assert across["displacement"][-1] == pytest.approx(3 * np.abs(sway).max(), rel=0.01)
    assert along["ending"] == "collapse of 'ahead'" and along["displacement"][-2] < 0.01

"""The bridge models and their parts, against hand calculations."""

import json
import subprocess
import sys

import numpy as np
import pytest
from synthetic import ROOT

import bayesfrag as bf
from bayesfrag.parts import (
    Concrete,
    SandLayer,
    Section,
    Steel,
    api_sand_spring,
    moment_curvature,
    plastic_hinge_length,
)

PILE = Section.circular(
    diameter=0.8,
    cover=0.04,
    bars=16,
    bar_diameter=0.025,
    hoop_diameter=0.008,
    hoop_spacing=0.15,
    hoop_strength=235e3,
    concrete=Concrete.unconfined(24e3),
    steel=Steel(335e3),
)


def in_opensees(code):
    """OpenSeesPy stays out of the test process, as it does out of a user's."""
    result = subprocess.run(
        [sys.executable, "-c", f"import json, openseespy.opensees as ops\n{code}"],
        cwd=ROOT / "models",
        capture_output=True,
        text=True,
    )
    assert result.returncode == 0, result.stderr
    return json.loads(result.stdout.splitlines()[-1])


def at_rest(model, arguments=""):
    """The total vertical reaction, and the first period."""
    return in_opensees(
        f"import {model}\nperiod = {model}.build({arguments}).properties['period']\nops.reactions()\n"
        "print(json.dumps([sum(ops.nodeReaction(n, 2) for n in ops.getFixedNodes()), period]))"
    )


def test_highway_weight_and_period():
    reaction, period = at_rest("highway_bridge")
    columns = 3 * np.pi * 0.45**2 * 6.9 * 25
    assert reaction == pytest.approx(130 * 65 + 2 * (500 + columns + 3 * 400))
    section = Section.circular(
        diameter=0.9,
        cover=0.05,
        bars=24,
        bar_diameter=0.019,
        hoop_diameter=0.012,
        hoop_spacing=0.1,
        hoop_strength=275e3,
        concrete=Concrete.unconfined(30e3),
        steel=Steel(275e3),
    )
    load = (130 * 22.5 + 500 + columns) / 3
    curve = moment_curvature(section, load)
    # The section gives the paper's yield curvature, and in double curvature its hinge length.
    assert curve.equivalent_yield == pytest.approx(3.502e-3, rel=0.12)
    assert plastic_hinge_length(6.9 / 2, 0.019, 275e3) == pytest.approx(0.3908, abs=0.001)
    # A bent is held at both ends, in series with pads, piles and the turning of its ends, beside the sliders.
    turning = 3.45**2 / (18 * 175e3 * 1.4**2) + 4.65**2 / (36e6 * (3 / 20 + 6 / 25))
    flexibility = 6.9**3 / (12 * 3 * curve.yield_moment / 3.502e-3) + 1 / 27e3 + 1 / 189e3 + turning
    stiffness = (
        2 / flexibility - 2 * 3 * load / 6.9 * (1 - 1 / 27e3 / flexibility) ** 2 + 2 * 0.05 * 1300 / 0.003
    )
    # By Rayleigh's method, the caps and column tops count by the square of their share of the movement.
    weight = 130 * 65 + 2 * (500 + columns / 2) * (1 - 1 / 27e3 / flexibility) ** 2
    assert period == pytest.approx(2 * np.pi * np.sqrt(weight / 9.81 / stiffness), rel=0.04)


def test_railway_weight_and_period():
    reaction, period = at_rest("railway_bridge")
    assert reaction == pytest.approx(390 * 96 + 2 * (25 * (np.pi + 8) * 15 + 600 + 3000) + 2 * 3000)
    # The two spans on piers sway together, held by the piers and by the two sliders at their far ends.
    pier = 1 / (15**3 / (3 * 1.45e7) + 1 / 1e6 + 1 / 360e3)
    mass = 2 * (390 * 32 + 600 + 25 * (np.pi + 8) * 15 / 4) / 9.81
    slider = 1 / (0.003 / (0.04 * 390 * 16) + 1 / 200e3)
    assert period == pytest.approx(2 * np.pi * np.sqrt(mass / (2 * pier + 2 * slider)), rel=0.2)


def test_scour_lengthens_the_period_and_keeps_the_weight():
    (reaction, period), (scoured_reaction, scoured_period) = (
        at_rest("scoured_bridge"),
        at_rest("scoured_bridge", "scour=4.0"),
    )
    weight = 1.1 * 30 * 120 + 25 * (18 + 7 * np.pi + 64 + 6 * 20 * np.pi * 0.16)
    assert [reaction, scoured_reaction] == pytest.approx([weight, weight])
    assert scoured_period > 1.05 * period


@pytest.mark.parametrize("model", ["highway_bridge", "railway_bridge", "scoured_bridge"])
def test_bridges_are_linear_under_weak_shaking_and_yield_under_strong(model):
    time = np.arange(0, 3, 0.01)
    runs = bf.simulate(
        ROOT / f"models/{model}.py",
        bf.Plan(
            [bf.Record("pulse", 0.01, np.sin(2 * np.pi * time / 1.2))],
            "stripes",
            [0.0002, 0.0004, 0.0006, 0.4],
        ),
    )
    weak, double, triple, strong = runs.demand.values
    assert (runs.status == "ok").all() and triple - double == pytest.approx(double - weak, rel=0.05)
    assert np.abs(np.log(strong / (2000 * (double - weak)))).max() > 0.3


def test_the_girder_bridge_stands_and_its_two_directions_are_separate():
    reaction = in_opensees(
        "import girder_bridge\ngirder_bridge.build()\nops.reactions()\n"
        "print(sum(ops.nodeReaction(n, 3) for n in ops.getFixedNodes()))"
    )
    assert reaction == pytest.approx(150 * 78 + 2 * (650 + 2 * (450 + 25 * 7 * np.pi * 0.36)) + 2 * 1500)
    pulse = np.sin(2 * np.pi * np.arange(0, 1.5, 0.01))
    pair = bf.RecordPair("pulse", bf.Record("a", 0.01, 0.3 * pulse), bf.Record("b", 0.01, 1e-9 * pulse))
    runs = bf.simulate(ROOT / "models/girder_bridge.py", bf.Plan([pair], angle=[0, 90]))
    along, across = (runs.demand[index].to_series() for index in (0, 1))
    assert along.seat_along > 50 and along.abutment_passive > along.abutment_active  # the joint closes
    assert along.filter(like="across").max() < 1e-3 and across.seat_across > 25  # the keys are reached


def test_the_soil_springs_reload_toward_their_last_peak():
    forces = in_opensees("""
from framing import Frame
from scoured_bridge import _takeda
ops.testUniaxialMaterial(_takeda(Frame(), [1, 10, 2, 15, 3, 17, 4, 18, 5, 18.5, 6, 19, 99, 20]))
print(json.dumps([ops.setStrain(float(y)) or ops.getStress() for y in (1, 2, 3, 1.3, 0, -1, 0, 1.5, 3)]))
""")
    assert forces == pytest.approx([10, 15, 17, 0, -10 * 1.3 / 2.3, -10, 0, 8.5, 17], abs=1e-6)


def test_confinement_follows_mander():
    # At a lateral pressure of a tenth of the strength, Mander's chart gives a gain of 1.565.
    core = Concrete.unconfined(30e3).confined(0.02, 300e3, effectiveness=1)
    assert (core.strength / 30e3, core.peak_strain) == pytest.approx((1.565, 0.00765), rel=1e-3)
    assert core.stress(np.array([-0.001, core.peak_strain])) == pytest.approx([0, core.strength])


def test_fibres_have_the_area_and_inertia_of_a_round_ended_section():
    concrete = Concrete.unconfined(30e3)
    fibres = Section(2, 6, 0.05, 150, 0.025, 0.012, concrete, concrete, Steel(335e3)).fibres(60)
    y, area = (np.concatenate([fibres["core"][i], fibres["cover"][i]]) for i in (0, 1))
    assert (area.sum(), area @ y**2) == pytest.approx((np.pi + 8, np.pi / 4 + 4 * 8 / 12), rel=1e-3)
    assert fibres["steel"][1].sum() == pytest.approx(150 * np.pi * 0.025**2 / 4)


def test_moment_curvature_matches_an_opensees_fibre_section():
    curve, core, cover = moment_curvature(PILE, 1100), PILE.core, PILE.concrete
    moments = in_opensees(f"""
ops.model("basic", "-ndm", 2, "-ndf", 3)
ops.uniaxialMaterial("Concrete04", 1, {-core.strength}, {-core.peak_strain}, -1.0, {core.modulus})
ops.uniaxialMaterial("Concrete04", 2, {-cover.strength}, -0.002, -0.005, {cover.modulus})
ops.uniaxialMaterial("Steel01", 3, 335e3, 200e6, 0.01)
ops.section("Fiber", 1)
ops.patch("circ", 1, 60, 30, 0, 0, 0, 0.356, 0, 360)
ops.patch("circ", 2, 60, 5, 0, 0, 0.356, 0.4, 0, 360)
ops.layer("circ", 3, 16, 4.909e-4, 0, 0, 0.3395, 0, 337.5)
ops.node(1, 0, 0); ops.node(2, 0, 0); ops.fix(1, 1, 1, 1); ops.fix(2, 0, 1, 0)
ops.element("zeroLengthSection", 1, 1, 2, 1)
ops.timeSeries("Constant", 1); ops.pattern("Plain", 1, 1); ops.load(2, -1100.0, 0, 0)
ops.test("NormUnbalance", 1e-6, 50); ops.integrator("LoadControl", 0); ops.analysis("Static"); ops.analyze(1)
ops.timeSeries("Linear", 2); ops.pattern("Plain", 2, 2); ops.load(2, 0, 0, 1.0)
ops.integrator("DisplacementControl", 2, 3, 1e-4)
print(json.dumps([ops.analyze(20) or ops.getLoadFactor(2) for _ in range(8)]))
""")
    assert np.interp(0.002 * np.arange(1, 9), curve.curvature, curve.moment) == pytest.approx(
        moments, rel=0.015
    )


def test_limit_curvatures_and_the_bilinear_idealisation():
    curve = moment_curvature(PILE, 1100, concrete_strain=0.002)
    assert curve.first_yield < curve.equivalent_yield < curve.concrete_limit < curve.ultimate
    assert curve.equivalent_yield == pytest.approx(2.25 * 335 / 200e3 / 0.8, rel=0.1)  # Priestley's rule
    corners, moments = (
        [curve.first_yield, curve.equivalent_yield, curve.ultimate],
        [curve.stiffness * curve.first_yield, curve.yield_moment, curve.moment.max()],
    )
    after = curve.curvature >= curve.first_yield
    assert np.trapezoid(moments, corners) == pytest.approx(
        np.trapezoid(curve.moment[after], curve.curvature[after])
    )
    with pytest.raises(bf.InputError, match="fails before it yields"):
        moment_curvature(PILE, 14000)


def test_hinge_length():
    assert plastic_hinge_length(7, 0.032, 335e3) == pytest.approx(0.56 + 0.23584)
    assert plastic_hinge_length(1, 0.032, 335e3) == pytest.approx(0.47168)


def test_api_sand_springs():
    layers = [SandLayer(2, 8, 25), SandLayer(30, 10, 30)]
    # API's chart at 30°: C1 = 1.9, C2 = 2.65, C3 = 28.5.
    shallow = api_sand_spring(layers, 3, 0.8)
    assert shallow.capacity == pytest.approx(0.9 * (1.9 * 3 + 2.65 * 0.8) * 26, rel=0.02)
    assert shallow.resistance(1e-6) == pytest.approx(11000 * 3 * 1e-6, rel=1e-4)
    assert api_sand_spring(layers, 20, 0.8).capacity == pytest.approx(0.9 * 28.5 * 0.8 * 196, rel=0.02)
    assert api_sand_spring(layers, 3, 0.8, scour=4) is None
    assert api_sand_spring(layers, 7, 0.8, scour=4) == api_sand_spring(layers[1:], 3, 0.8)

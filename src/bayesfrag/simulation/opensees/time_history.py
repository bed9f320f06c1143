"""One nonlinear time-history analysis."""

import math
from array import array
from collections.abc import Sequence
from functools import partial
from itertools import pairwise

import openseespy.opensees as ops

from bayesfrag.simulation.job import Outcome, Shaking
from bayesfrag.simulation.opensees.analysis import TAG, hold_gravity, retry, set_up
from bayesfrag.simulation.opensees.slips import Standing
from bayesfrag.simulation.opensees.ties import Gaps
from bayesfrag.simulation.parts.ground import GROUND
from bayesfrag.simulation.structure import ModelError, Structure

_GAUGING = 50  # steps between looks at the ties
_SWAYING = 0.25  # of a residual: what may be left of the vibration about it


def shake(
    model: Standing, at_rest: dict[str, float], shaking: Shaking
) -> tuple[Outcome, dict[str, list[float]]]:
    """Shake the model in memory. Returns the outcome, and each response at the start and after each step."""
    structure = model.structure
    ground = _apply(structure, shaking)
    set_up(structure, structure.integrator)
    step = (structure.time_step or shaking.dt) / shaking.refinement
    duration = (len(next(iter(ground.values()))) - 1) * shaking.dt + structure.free_vibration
    histories = {name: [value] for name, value in at_rest.items()}
    gaps = Gaps(model.ties)

    def outcome(status: str, message: str = "") -> tuple[Outcome, dict[str, list[float]]]:
        if status != "nonconverged":
            gaps.verify(structure.constraints)
        properties = {name: float(value) for name, value in structure.properties.items()}
        demands = {name: _demand(structure, name, values, step) for name, values in histories.items()}
        still = [name for name, values in histories.items() if _still(values)]
        return Outcome(status, message, demands, dict(structure.units), properties, still=still), histories

    for number in range(1, math.ceil(duration / step - 1e-9) + 1):
        time = number * step
        if ops.analyze(1, step) != 0 and not retry(structure, partial(_reach, time, step)):
            return outcome("nonconverged", f"no convergence at {ops.getTime():.3f} s")
        if number % _GAUGING == 0:
            gaps.measure()
        if GROUND.readings:
            factor = shaking.scale * structure.gravity
            GROUND.acceleration = {dof: factor * _at(row, time / shaking.dt) for dof, row in ground.items()}
        for name, values in histories.items():
            values.append(model.response(name))
        for name, limit in structure.collapse.items():
            if (value := structure.excursion(name, histories[name][-1])) >= limit:
                return outcome("collapsed", f"'{name}' reached {value:.4g} at {time:.3f} s")

    result, _ = outcome("ok")
    if len(result.still) == len(histories):
        raise ModelError(
            "the response is zero: the ground motion did not load the model. Check the masses, "
            "Structure.direction, Structure.constraints and the demand functions"
        )
    for name, statistic in structure.statistics.items():
        if statistic == "residual":
            if result.demands[name] >= structure.collapse.get(name, math.inf):
                return outcome("collapsed", f"'{name}' came to rest at {result.demands[name]:.4g}")
            result.warnings.extend(_unsettled(structure, name, histories[name], step))
    return result, histories


def _apply(structure: Structure, shaking: Shaking) -> dict[int, Sequence[float]]:
    """Returns the unscaled acceleration along each degree of freedom."""
    if max(structure.axes) >= len(shaking.ground):
        raise ModelError(
            f"Structure.direction is {structure.direction}, but the plan's records have fewer components. It "
            "may change with a swept parameter, but not with a random one"
        )
    hold_gravity()
    ground: dict[int, Sequence[float]] = {}
    for axis, dof in structure.axes.items():
        ground[dof], factor = array("d", shaking.ground[axis]), shaking.scale * structure.gravity
        ops.timeSeries("Path", TAG + axis, "-dt", shaking.dt, "-values", *ground[dof], "-factor", factor)
        ops.pattern("UniformExcitation", TAG + axis, dof, "-accel", TAG + axis)
    return ground


def _reach(end: float, step: float, parts: int) -> int:
    remaining = end - ops.getTime()
    steps = max(1, round(parts * remaining / step))
    return int(ops.analyze(steps, remaining / steps))


def _at(values: Sequence[float], place: float) -> float:
    before = int(place)
    if before + 1 >= len(values):
        return 0.0
    return values[before] + (place - before) * (values[before + 1] - values[before])


def _still(values: list[float]) -> bool:
    return max(values) - min(values) <= 1e-13 + 1e-6 * abs(values[0])


def _demand(structure: Structure, name: str, values: list[float], step: float) -> float:
    if structure.statistics.get(name) == "residual":
        return abs(_centre(_last_half(structure, values, step)))
    return max(0.0, *(structure.excursion(name, value) for value in (min(values), max(values))))


def _last_half(structure: Structure, values: list[float], step: float) -> list[float]:
    return values[-max(2, round(structure.free_vibration / 2 / step)) :]


def _centre(values: list[float]) -> float:
    """Their mean under a Hann window, from which a few cycles of vibration cancel."""
    weights = [math.sin(math.pi * (place + 0.5) / len(values)) ** 2 for place in range(len(values))]
    return math.sumprod(weights, values) / sum(weights)


def _unsettled(structure: Structure, name: str, values: list[float], step: float) -> list[str]:
    """Too short a free vibration shows as a response that still swings widely, and less than twice."""
    tail = _last_half(structure, values, step)
    centre = _centre(tail)
    crossings = sum((a - centre) * (b - centre) < 0 for a, b in pairwise(tail))
    if crossings >= 4 or max(tail) - min(tail) <= _SWAYING * abs(centre) + 1e-3 * max(map(abs, values)):
        return []
    return [f"The free vibration is too short to find the residual of '{name}'. Lengthen it to ten periods."]

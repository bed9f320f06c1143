"""One nonlinear time-history analysis. Imported only in worker processes."""

import math
from collections.abc import Sequence

import openseespy.opensees as ops

from bayesfrag.simulation.job import Outcome
from bayesfrag.simulation.structure import Structure

_TAG = 987_654_321  # clear of the tags that models use
# After a failed step: each algorithm in turn, with the step cut into this many parts.
_RETRIES = (
    ("Newton", 4),
    ("KrylovNewton", 4),
    ("NewtonLineSearch", 16),
    ("KrylovNewton", 64),
    ("ModifiedNewton", 256),
)


class ModelError(Exception):
    """The model runs, but its response cannot be right."""


def wipe() -> None:
    ops.wipe()


def shake(structure: Structure, acceleration: Sequence[float], dt: float, scale: float) -> Outcome:
    """Shake the model in memory with `scale` × `acceleration` (g), and return the peak demands."""
    # A gravity pattern left active would grow with time.
    ops.loadConst("-time", 0.0)
    ops.wipeAnalysis()
    ops.timeSeries("Path", _TAG, "-dt", dt, "-values", *acceleration, "-factor", scale * structure.gravity)
    ops.pattern("UniformExcitation", _TAG, structure.direction, "-accel", _TAG)
    ops.constraints(*structure.constraints)
    ops.numberer("RCM")
    ops.system(*structure.system)
    ops.test("NormDispIncr", structure.tolerance, 20)
    ops.algorithm("Newton")
    ops.integrator("Newmark", 0.5, 0.25)
    ops.analysis("Transient")

    def outcome(status: str, message: str = "") -> Outcome:
        properties = {name: float(value) for name, value in structure.properties.items()}
        return Outcome(status, message, peaks, dict(structure.units), properties)

    step = structure.time_step or dt
    peaks = {name: abs(float(read())) for name, read in structure.demands.items()}
    at_rest = dict(peaks)
    moved = False
    for number in range(1, math.ceil((len(acceleration) - 1) * dt / step - 1e-9) + 1):
        if ops.analyze(1, step) != 0 and not _retry(number * step, step, structure.tolerance):
            return outcome("nonconverged", f"no convergence at {ops.getTime():.3f} s")
        for name, read in structure.demands.items():
            value = abs(float(read()))
            if not math.isfinite(value):
                raise ModelError(f"the demand '{name}' became {value} at {number * step:.3f} s")
            if value > peaks[name]:
                peaks[name] = value
                if value >= structure.collapse.get(name, math.inf):
                    return outcome("collapsed", f"'{name}' reached {value:.4g} at {number * step:.3f} s")
            moved = moved or abs(value - at_rest[name]) > 1e-13 + 1e-6 * at_rest[name]
    if not moved:
        raise ModelError(
            "the response is zero: the ground motion did not load the model. Check the masses, "
            "Structure.direction, Structure.constraints and the demand functions"
        )
    return outcome("ok")


def _retry(end: float, step: float, tolerance: float) -> bool:
    """Reach the time `end` with smaller steps and other algorithms, at the same tolerance."""
    ops.test("NormDispIncr", tolerance, 100)
    try:
        for algorithm, parts in _RETRIES:
            ops.algorithm(algorithm)
            remaining = end - ops.getTime()
            steps = max(1, round(parts * remaining / step))
            if ops.analyze(steps, remaining / steps) == 0:
                return True
        return False
    finally:
        ops.test("NormDispIncr", tolerance, 20)
        ops.algorithm("Newton")

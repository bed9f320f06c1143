"""Setting up an analysis, and getting through a step that does not converge."""

from collections.abc import Callable

import openseespy.opensees as ops

from bayesfrag.simulation.structure import Command, Structure

TAG = 987_654_321  # clear of the tags that models use
# After a failed step: each algorithm in turn, with the step cut into this many parts.
_RETRIES = (
    ("Newton", 4),
    ("KrylovNewton", 4),
    ("NewtonLineSearch", 16),
    ("KrylovNewton", 64),
    ("ModifiedNewton", 256),
)


def hold_gravity() -> None:
    """A gravity pattern left active would grow with time."""
    ops.loadConst("-time", 0.0)
    ops.wipeAnalysis()


def set_up(structure: Structure, integrator: Command, kind: str = "Transient") -> None:
    ops.wipeAnalysis()
    ops.constraints(*structure.constraints)
    ops.numberer("RCM")
    ops.system(*structure.system)
    _converge(structure)
    ops.integrator(*integrator)
    ops.analysis(kind)


def _converge(structure: Structure, patience: int = 1) -> None:
    name, tolerance, iterations, *rest = structure.test or ("NormDispIncr", structure.tolerance, 20)
    ops.test(name, tolerance, patience * int(iterations), *rest)
    ops.algorithm(*structure.algorithm)


def retry(structure: Structure, finish: Callable[[int], int]) -> bool:
    """Try smaller steps and other algorithms, at the same tolerance.

    `finish(parts)` analyses what is left of the step in pieces of a `parts`-th of it, and returns 0 if done.
    """
    _converge(structure, patience=5)
    try:
        for algorithm, parts in _RETRIES:
            if structure.constraints[0] == "Transformation" and ops.getConstrainedNodes():
                ops.domainChange()  # this handler does not take a failed step back from its tied nodes
            ops.algorithm(algorithm)
            if finish(parts) == 0:
                return True
        return False
    finally:
        _converge(structure)

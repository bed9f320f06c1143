"""A static push under forces in proportion to mass."""

from functools import partial
from typing import Any

import numpy as np
import openseespy.opensees as ops

from bayesfrag.simulation.opensees.analysis import TAG, hold_gravity, retry, set_up
from bayesfrag.simulation.opensees.modes import Freedoms
from bayesfrag.simulation.opensees.slips import Standing
from bayesfrag.simulation.structure import ModelError

_STEPS = 100


def push(model: Standing, dof: int, reach: float) -> dict[str, Any]:
    """Until the node that moves most has moved by `reach`. `shear` is a share of the moving weight."""
    structure, freedoms = model.structure, Freedoms()
    hold_gravity()
    along = (freedoms.dofs == dof) & freedoms.free
    forces = structure.gravity * freedoms.inertia(1.0 * along) * along
    ops.timeSeries("Linear", TAG)
    ops.pattern("Plain", TAG, TAG)
    for place in np.flatnonzero(forces).tolist():
        node = freedoms.places[place][0]
        ops.load(node, *(float(forces[place]) * (own == dof) for own in range(1, ops.getNDF(node)[0] + 1)))

    start = freedoms.read(ops.nodeDisp)
    set_up(structure, ("LoadControl", 1e-3), "Static")
    if ops.analyze(1) != 0:
        raise ModelError("the first step of the pushover did not converge")
    tied = set(ops.getConstrainedNodes() or ())
    candidates = along & np.array([node not in tied for node, _ in freedoms.places])
    place = int(np.argmax(np.where(candidates, freedoms.read(ops.nodeDisp) - start, -np.inf)))
    node, step = freedoms.places[place][0], reach / _STEPS

    def finish(target: float, parts: int) -> int:
        remaining = start[place] + target - ops.nodeDisp(node, dof)
        steps = max(1, round(parts * abs(remaining) / step))
        ops.integrator("DisplacementControl", node, dof, float(remaining / steps))
        return int(ops.analyze(steps))

    moved, shear, ending = [0.0], [0.0], ""
    for target in step * np.arange(1, _STEPS + 1):
        if finish(target, 1) != 0 and not retry(structure, partial(finish, target)):
            ending = "no convergence"
            break
        moved.append(float(target))
        shear.append(ops.getLoadFactor(TAG))
        reached = {name: structure.excursion(name, model.response(name)) for name in structure.collapse}
        if fallen := [name for name, limit in structure.collapse.items() if reached[name] >= limit]:
            ending = f"collapse of '{fallen[0]}'"
            break
    return {"dof": dof, "node": node, "displacement": moved, "shear": shear, "ending": ending}

"""The standing model's weight, its modes, and the damping that it really has."""

from typing import Any

import numpy as np
import openseespy.opensees as ops

from bayesfrag.simulation.opensees.analysis import hold_gravity, set_up
from bayesfrag.simulation.opensees.ties import fixed_freedoms
from bayesfrag.simulation.structure import ModelError, Structure

_MOST_MODES, _FEW_MASSES = 12, 8
_CYCLES, _STEPS_A_CYCLE = 3, 40
_NEWMARK = ("Newmark", 0.5, 0.25)


class Freedoms:
    """Every degree of freedom of every node, as places in one vector."""

    def __init__(self) -> None:
        self.nodes = ops.getNodeTags()
        self.places = [(node, dof) for node in self.nodes for dof in range(1, ops.getNDF(node)[0] + 1)]
        fixed = fixed_freedoms()
        self.free = np.array([place not in fixed for place in self.places])
        self.dofs = np.array([dof for _, dof in self.places])

    def read(self, command: Any, *arguments: int) -> np.ndarray:
        return np.concatenate([np.atleast_1d(command(node, *arguments)) for node in self.nodes])

    def write(self, command: Any, values: np.ndarray) -> None:
        for (node, dof), value in zip(self.places, values, strict=True):
            command(node, dof, float(value), "-commit")

    def inertia(self, acceleration: np.ndarray) -> np.ndarray:
        """The mass matrix times a vector. Only the reactions give it with the elements' masses."""
        forces = []
        for values in (acceleration, 0 * acceleration):
            self.write(ops.setNodeAccel, values)
            ops.reactions("-dynamic")
            forces.append(self.read(ops.nodeReaction))
        return np.asarray(forces[0] - forces[1])


def vibrate(structure: Structure) -> dict[str, Any]:
    """Lists by mode, and dictionaries by degree of freedom (as text, for JSON).

    `dominant` is the mode that carries most mass along each shaken direction, and `damping` its ratio.
    """
    freedoms, translations = Freedoms(), range(1, ops.getNDM(ops.getNodeTags()[0])[0] + 1)
    ops.reactions()
    reactions = freedoms.read(ops.nodeReaction)
    hold_gravity()
    set_up(structure, _NEWMARK)
    directions = sorted({*translations, *structure.axes.values()})
    loads = {
        dof: freedoms.inertia(1.0 * (freedoms.dofs == dof) * freedoms.free) * freedoms.free
        for dof in directions
    }
    moving = {dof: float(load[freedoms.dofs == dof].sum()) for dof, load in loads.items()}
    along = 1.0 * (freedoms.dofs == structure.horizontal[0])
    weight = structure.gravity * float(freedoms.inertia(along) @ along)

    frequencies, shapes = _modes(
        freedoms,
        np.any(
            [
                (np.abs(load) > 1e-9 * max(moving.values())) & (freedoms.dofs == dof)
                for dof, load in loads.items()
            ],
            axis=0,
        ),
    )
    masses = np.array([freedoms.inertia(shape) @ shape for shape in shapes])
    shares = {dof: (shapes @ load) ** 2 / masses / (moving[dof] or 1) for dof, load in loads.items()}
    dominant = {dof: int(np.argmax(shares[dof])) for dof in structure.axes.values() if moving[dof] > 0}
    chosen = sorted({mode for dof, mode in dominant.items() if dof in structure.horizontal})
    ratios = _damping(structure, freedoms, frequencies[chosen], shapes[chosen]) if chosen else []
    return {
        "weight": weight,
        "reactions": {str(dof): float(reactions[freedoms.dofs == dof].sum()) for dof in translations},
        "moving_mass": {str(dof): mass for dof, mass in moving.items()},
        "periods": (2 * np.pi / frequencies).tolist(),
        "mass_shares": {str(dof): share.tolist() for dof, share in shares.items()},
        "dominant": {str(dof): mode for dof, mode in dominant.items()},
        "damping": {str(dof): ratios[chosen.index(mode)] for dof, mode in dominant.items() if mode in chosen},
    }


def _modes(freedoms: Freedoms, with_mass: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Circular frequencies, rising, and shapes (mode, place)."""
    if not with_mass.any():
        raise ModelError("the model has no mass that can move")
    tied = {(node, dof) for node in ops.getConstrainedNodes() or () for dof in ops.getConstrainedDOFs(node)}
    own = freedoms.free & np.array([place not in tied for place in freedoms.places])
    masses = max(1, int((own & with_mass).sum()))
    # The usual solver needs twice as many masses as modes. The full one gives freedoms without mass
    # eigenvalues that are huge, and of either sign.
    if masses >= _FEW_MASSES:
        values = np.atleast_1d(ops.eigen(min(_MOST_MODES, masses // 2)))
    else:
        values = np.atleast_1d(ops.eigen("-fullGenLapack", max(1, int(own.sum()))))
    real = np.flatnonzero(np.abs(values) < 1e11)[:_MOST_MODES]
    if not len(real) or values[real[0]] <= 0:
        raise ModelError("the model is unstable: its first mode has no stiffness. Check the supports")
    return np.sqrt(values[real]), np.array([freedoms.read(ops.nodeEigenvector, int(i) + 1) for i in real])


def _damping(
    structure: Structure, freedoms: Freedoms, frequencies: np.ndarray, shapes: np.ndarray
) -> list[float]:
    """From how each mode dies away, when set going too gently for anything to yield or slide."""
    step = 2 * np.pi / frequencies.max() / _STEPS_A_CYCLE
    steps = int(min(_CYCLES * _STEPS_A_CYCLE * frequencies.max() / frequencies.min(), 1000))
    shapes = shapes / np.abs(shapes).max(axis=1, keepdims=True)
    freedoms.write(ops.setNodeVel, 1e-4 * structure.gravity / frequencies @ shapes)
    set_up(structure, _NEWMARK)
    displacements = []
    for _ in range(steps):
        if ops.analyze(1, step) != 0:
            raise ModelError("a gentle free vibration did not converge")
        # Displacements, because the velocities of massless nodes ring under Newmark's rule.
        displacements.append(freedoms.read(ops.nodeDisp))
    ratios = []
    for motion in np.linalg.lstsq(shapes.T, np.diff(displacements, axis=0).T)[0]:
        a, b = np.linalg.lstsq(np.column_stack([motion[1:-1], motion[:-2]]), motion[2:])[0]
        roots = np.roots([1, -a, -b]).astype(complex)
        poles = (roots - 1) / (roots + 1)  # the rule maps them so, exactly
        ratios.append(float(-poles.sum().real / 2 / np.sqrt(abs(poles.prod()))))
    return ratios

"""ops.eigen without its two silent faults, and the commands that use its modes."""

from collections.abc import Callable
from typing import Any

import openseespy.opensees as ops

from bayesfrag.simulation.structure import Command, ModelError

AUGMENTING = ("Penalty", "Lagrange", "Auto")  # handlers that add terms of their own to the matrices
_FULL, _MOST_EQUATIONS = "-fullGenLapack", 2000


class Modes:
    """`numbers` has the solver's number of each mode that was asked for, if it had to find others too."""

    def __init__(self) -> None:
        self.numbers: list[int] = []
        self._solved, self._false = 0, False

    def solve(self, eigen: Callable[..., list[float]], arguments: tuple, handler: Command) -> list[float]:
        *solver, wanted = arguments
        values, self.numbers = eigen(*arguments), []
        full = "fullGenLapack" in str(solver)
        if _unset(values) and not full:
            # The usual solver gives up where the next mode is close, and returns what was in its memory.
            values, self.numbers = eigen(*solver, wanted + 2), list(range(1, wanted + 1))
            if (full := _unset(values)) and ops.systemSize() > _MOST_EQUATIONS:
                raise ModelError("ops.eigen did not converge. Ask it for more modes")
        self._false = full and bool(handler) and handler[0] in AUGMENTING
        if full and (self._false or self.numbers):
            values = eigen(_FULL, ops.systemSize())
            # This solver puts penalties and multipliers in the mass matrix too, which gives modes of ±1.
            true = [n for n, value in enumerate(values, 1) if abs(abs(value) - 1) > 0.005 * self._false]
            # Freedoms without mass have huge eigenvalues of either sign.
            self.numbers = sorted(true, key=lambda number: abs(values[number - 1]) > 1e11)[:wanted]
        self._solved = len(values)
        return [values[number - 1] for number in self.numbers] or values

    def vector(self, command: Callable[..., Any], node: int, mode: int, *dof: int) -> Any:
        return command(node, self.numbers[mode - 1] if self.numbers else mode, *dof)

    def damping(self, ratios: tuple) -> tuple:
        """The arguments of ops.modalDamping, for the modes that were asked for."""
        self.refuse_false("modalDamping")
        if not self.numbers:
            return ratios
        asked = ratios * len(self.numbers) if len(ratios) == 1 else ratios
        return (*asked, *[0.0] * (self._solved - len(asked)))

    def refuse_false(self, command: str) -> None:
        if self._false:
            raise ModelError(
                f"ops.{command} would take in the false modes that '{_FULL}' finds with penalties and "
                "multipliers. Use the default solver of ops.eigen"
            )


def _unset(values: list[float]) -> bool:
    return any(abs(value) < 1e-100 for value in values)

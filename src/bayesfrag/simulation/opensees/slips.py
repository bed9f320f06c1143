"""Ordinary slips in a model, which would otherwise end in wrong numbers and no message."""

import math
from dataclasses import dataclass, replace
from typing import Any

import openseespy.opensees as ops

from bayesfrag.simulation.opensees.ties import Gaps, Tie
from bayesfrag.simulation.opensees.watch import Log, Watch
from bayesfrag.simulation.parts.ground import GROUND
from bayesfrag.simulation.structure import ModelError, Structure

_STATIC_INTEGRATORS = ("LoadControl", "DisplacementControl", "ArcLength", "MinUnbalDispNorm")


@dataclass(frozen=True)
class Standing:
    """A model that was found fit to shake, with a handler that is right for its `ties`."""

    structure: Structure
    ties: list[Tie]
    watch: Watch
    warnings: list[str]

    def response(self, name: str) -> float:
        self.watch.next_demand()
        value = self.structure.demands[name]()
        try:
            number = float(value)
        except (TypeError, ValueError):
            raise ModelError(
                f"the demand '{name}' returns {value!r:.60}, not one number. From a list, pick one: [0]"
            ) from None
        if not math.isfinite(number):
            raise ModelError(f"the demand '{name}' became {number} at {ops.getTime():.3f} s")
        return number


def examine(structure: Structure, watch: Watch) -> tuple[Standing, dict[str, float]]:
    """The model, and its responses under gravity. Raises ModelError where no result could be right."""
    watch.built()
    log, dimensions = watch.log, max((ops.getNDM(node)[0] for node in ops.getNodeTags()), default=3)
    warnings = [*_patterns(structure, log), *_settings(structure, log)]
    if (dof := max(structure.axes.values())) > dimensions:
        raise ModelError(
            f"Structure.direction names the degree of freedom {dof}, which is no translation in a model of "
            f"{dimensions} dimension{'s' * (dimensions > 1)}. In a plane, (1, None, 2) adds the vertical"
        )
    if dimensions == 3 and ops.getNodeTags() and len(structure.horizontal) == 1:
        warnings.append(
            "This three-dimensional model is shaken along one horizontal direction only. Both components "
            "can raise its demands by half or more: set Structure(direction=(1, 2))."
        )
    restraints = watch.restraints()
    Gaps(restraints.ties).verify(log.settings.get("constraints", "of build()"))
    choice = watch.choose(structure.constraints, restraints)
    if restraints.ties and choice.handler[0] == "Transformation":
        watch.mended.add("ties")  # for its retried steps
    test = structure.test or ("NormDispIncr", structure.tolerance, 20)
    settings: dict[str, Any] = choice.suit(
        {"constraints": structure.constraints, "system": structure.system, "test": test}
    )
    model = Standing(replace(structure, **settings), list(restraints.ties), watch, warnings)

    at_rest, GROUND.acceleration = {}, {}
    for name in structure.demands:
        relative, ground = watch.accelerations_read, GROUND.readings
        at_rest[name] = model.response(name)
        if watch.accelerations_read > relative and GROUND.readings == ground:
            warnings.append(
                f"The demand '{name}' reads ops.nodeAccel, which is relative to the ground. For the absolute "
                "acceleration, add bayesfrag.parts.ground_acceleration(dof)."
            )
    return model, at_rest


def _patterns(structure: Structure, log: Log) -> list[str]:
    kinds = {tag: log.patterns.get(tag, "Plain") for tag in ops.getPatterns() or ()}
    for tag, kind in kinds.items():
        if kind != "Plain":
            raise ModelError(
                f"the model leaves an excitation of its own: pattern {tag} ({kind}). Remove it, since the "
                "campaign supplies the ground motion. For a second component, set Structure(direction=(1, 2))"
            )
    if log.analysis_failed:
        raise ModelError(
            "the last ops.analyze in build() did not converge, so the model does not stand under its gravity "
            "load"
        )
    loaded = [tag for tag in kinds if ops.getNodeLoadTags(tag) or ops.getEleLoadTags(tag)]
    idle = [tag for tag in loaded if ops.getLoadFactor(tag) == 0]
    advice = "If it is gravity, add a static analysis to build(), ending in ops.analyze. Otherwise remove it"
    for tag in idle:
        if idle == loaded and not _only_lateral(tag, structure):
            raise ModelError(
                f"load pattern {tag} is defined but never analysed, so it would vanish. {advice}"
            )
    return [
        f"Load pattern {tag} is defined but never analysed, so it does not act. {advice}." for tag in idle
    ]


def _only_lateral(pattern: int, structure: Structure) -> bool:
    loads = iter(ops.getNodeLoadData(pattern) or ())
    dofs = (dof for node in ops.getNodeLoadTags(pattern) or () for dof in range(1, ops.getNDF(node)[0] + 1))
    used = {dof for dof, load in zip(dofs, loads, strict=False) if load}
    return not ops.getEleLoadTags(pattern) and used <= set(structure.horizontal[:1])


def _settings(structure: Structure, log: Log) -> list[str]:
    """Those that were meant for the shaking. What the gravity analysis used was meant for that."""
    meant = dict(log.unused)
    if log.settings.get("integrator", _STATIC_INTEGRATORS)[0] not in _STATIC_INTEGRATORS:
        meant["integrator"] = log.settings["integrator"]
    defaults = Structure(structure.demands, structure.gravity)
    ignored = {
        name: arguments
        for name, arguments in meant.items()
        if name in ("integrator", "test", "algorithm")  # the others do not change the result
        and arguments != getattr(structure, name) == getattr(defaults, name)
        and arguments[0] not in _STATIC_INTEGRATORS
    }
    if not ignored:
        return []
    given = ", ".join(f"{name}={arguments!r}" for name, arguments in ignored.items())
    return [
        f"The analysis settings made in build() ({', '.join(ignored)}) are discarded before shaking. To use "
        f"them, return Structure(..., {given})."
    ]

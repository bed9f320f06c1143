"""What the outcomes of a model's first jobs say against it."""

from collections.abc import Sequence

from bayesfrag.data.flags import COLLAPSED, OK
from bayesfrag.errors import count, listing
from bayesfrag.simulation.job import Outcome

LEAST_DAMPING, MOST_DAMPING = 0.005, 0.3
MOST_STEP_ERROR, MOST_HANDLER_ERROR = 0.05, 0.02
# Newmark's rule lengthens a period of so many steps by 1.5%, which can move a peak by 5% or more.
_STEPS_A_PERIOD = 15


def of_vibration(inspection: Outcome, vibration: Outcome, record_dt: float) -> list[str]:
    if vibration.status != OK:
        return [f"The model's periods and damping could not be measured: {vibration.message}."]
    found, axes, doubts = vibration.findings, inspection.findings["axes"], []
    step = inspection.findings["time_step"] or record_dt
    for axis, dof in enumerate(axes):
        if dof is None:
            continue
        if str(dof) not in found["dominant"]:
            doubts.append(f"The model has no mass that can move along direction {dof}, which is shaken.")
            continue
        period, ratio = found["periods"][found["dominant"][str(dof)]], found["damping"].get(str(dof))
        if axis < 2 and abs(found["reactions"].get(str(dof), 0)) > 0.5 * found["weight"]:
            doubts.append(
                f"Gravity acts along direction {dof}, which is shaken by a horizontal component. "
                "Structure.direction lists the horizontal degrees of freedom first, and the vertical third."
            )
        if ratio is not None and ratio < LEAST_DAMPING:
            doubts.append(
                f"The measured damping is {max(ratio, 0):.1%} at the period of {period:.3g} s: the model is "
                "all but undamped. zeroLength and truss elements ignore Rayleigh's stiffness terms without "
                "'-doRayleigh', 1."
            )
        if ratio is not None and ratio > MOST_DAMPING:
            doubts.append(
                f"The measured damping is {ratio:.0%} at the period of {period:.3g} s. Unless the model has "
                "dampers, check the arguments of ops.rayleigh."
            )
        # A record holds nothing that could excite a period under two of its own steps.
        if axis < 2 and 2 * record_dt < period < _STEPS_A_PERIOD * step:
            doubts.append(
                f"The time step of {step:g} s is too coarse for the period of {period:.3g} s, so peaks may "
                f"be off by 10% or more. Set Structure.time_step to {float(f'{period / 40:.1g}'):g} or less."
            )
    return list(dict.fromkeys(doubts))


def changes(inspection: Outcome, run: Outcome, again: Outcome) -> dict[str, float]:
    """The relative change of each peak when a run is made another way. Residuals are too fickle for it."""
    comparable = (OK, COLLAPSED) if "handler" in again.findings else (OK,)
    if run.status not in comparable or again.status not in comparable:
        return {}
    return {
        name: value / run.demands[name] - 1
        for name, value in again.demands.items()
        if run.demands.get(name)
        and name not in run.still
        and inspection.findings["statistics"].get(name) != "residual"
    }


def of_repeats(
    inspection: Outcome, second: tuple[Outcome, Outcome], halved: Sequence[tuple[Outcome, Outcome]]
) -> list[str]:
    """From one run and its repeat under a second handler, and a few runs and theirs at half the step."""
    (run, again), own, found = second, inspection.findings["handler"], []
    unsure = {
        name: abs(size)
        for name, size in changes(inspection, run, again).items()
        if abs(size) > MOST_HANDLER_ERROR
    }
    if unsure:
        found.append(
            f"The {own} and {again.findings['handler']} constraint handlers should agree, but differ in "
            f"{_sizes(unsure)}. Do not trust those demands. A penalty may be too soft or the tolerance too "
            "loose, or rounding may decide the response."
        )
    elif (
        run.status in (OK, COLLAPSED) and again.status not in (OK, COLLAPSED) and inspection.findings["ties"]
    ):
        found.append(f"The model's ties could not be checked by a second handler: {again.message}.")
    known = list(filter(None, (changes(inspection, *pair) for pair in halved)))
    # A demand that changes without any change of step says nothing about the step.
    names = [n for n in (known[0] if known else ()) if n not in unsure and all(n in c for c in known)]
    typical = {name: sum(abs(change[name]) for change in known) / len(known) for name in names}
    if moved := {name: size for name, size in typical.items() if size > MOST_STEP_ERROR}:
        found.append(
            f"The time step is too coarse: halving it changed {_sizes(moved)}, in "
            f"{count(len(known), 'run')} tried. Set a smaller Structure.time_step."
        )
    return found


def _sizes(by_demand: dict[str, float]) -> str:
    return listing(f"'{name}' by {size:.0%}" for name, size in by_demand.items())


def of_versions(outcomes: Sequence[Outcome]) -> list[str]:
    versions = sorted({outcome.opensees for outcome in outcomes} - {""})
    told = f"The runs were made by OpenSeesPy {listing(versions)}. Install one version on all the workers."
    return [told] if len(versions) > 1 else []


def of_stillness(outcomes: Sequence[Outcome]) -> list[str]:
    """Demands that never changed in these runs, or always came to the same value while others did not."""
    done = [outcome for outcome in outcomes if outcome.status == OK]
    names = [name for name in (done[0].demands if done else ()) if all(name in o.demands for o in done)]
    fixed = [name for name in names if len({outcome.demands[name] for outcome in done}) == 1]
    return [
        f"The demand '{name}' never changed in {count(len(done), 'run')}, while others did. Check its node, "
        "element and direction."
        for name in names
        if all(name in outcome.still for outcome in done) or (name in fixed and fixed != names)
    ]

"""Two alternatives for one bridge, with their draws in step."""

from dataclasses import dataclass, replace

from bayesfrag.errors import InputError, caution, note
from bayesfrag.reliability.curves.exceedance import Exceedance
from bayesfrag.reliability.sources.table import Kind, Source, Sources
from bayesfrag.reliability.uncertainty.adjusted import Adjusted, model_error_in, update_of


@dataclass(frozen=True, eq=False)
class Pair:
    """Either side may have a single draw, if nothing about it is uncertain. `shared` is common to both."""

    before: Exceedance
    after: Exceedance
    shared: list[Source]
    notes: list[str]


def paired(before: Exceedance, after: Exceedance) -> Pair:
    """The side that has evidence keeps its draws, or else the first does. The other follows it."""
    if after is before:
        return Pair(before, after, list(before.prior), [])
    notes = [*_of_evidence(before, after), *_of_unlike_doubts(before, after)]
    swapped = update_of(after) is not None and update_of(before) is None
    leader, follower = (after, before) if swapped else (before, after)
    if leader.size == 1 or follower.size == 1:
        return Pair(before, after, [], notes)

    shared = [source for source in leader.prior if _is_shared(source, follower.prior)]
    theirs = (follower.prior[source.kind, source.subject] for source in shared)
    in_step = follower.prior.resized(leader.size).with_sources(
        replace(own, owner=source.owner, scores=source.scores, learned_from=source.learned_from)
        for own, source in zip(theirs, shared, strict=True)
    )
    follower = follower.before_evidence.with_sources(in_step)
    if update := update_of(leader):
        follower = Adjusted.updating(follower, update)
    if any(source.learned_from for source in shared):
        notes.append(
            note(
                f"The observed damage is taken to be of the bridge {'after' if swapped else 'before'} the "
                "change. What it taught of the capacities and exponents carries over."
            )
        )
    return Pair(follower, leader, shared, notes) if swapped else Pair(leader, follower, shared, notes)


def _is_shared(source: Source, others: Sources) -> bool:
    """Both are one bridge, so they share whatever they have both, unless data of its own stand behind it."""
    if (other := others.find(source.kind, source.subject)) is None:
        return False
    if source.kind is Kind.DEMANDS:
        return other.owner == source.owner
    return other.learned_from in ("", source.learned_from)


def check_same_inspections(before: str, after: str) -> None:
    if before != after:
        raise InputError(
            "The two alternatives have different inspections as evidence, so they would disagree about the "
            "model error that they share. Give `evidence` to the one that the inspected bridges are like, "
            "and it carries over to the other."
        )


def _of_evidence(before: Exceedance, after: Exceedance) -> list[str]:
    first, second = update_of(before), update_of(after)
    if first and second:
        check_same_inspections(first.inspections, second.inspections)
    if not (first or second):
        return []
    told = (
        f"The inspected bridges are taken to be like the bridge {'before' if first else 'after'} the change. "
        "What they taught carries over through what the alternatives share."
    )
    return [
        note(
            told + " The same inspections are not used again for the changed bridge." * bool(first and second)
        )
    ]


def _of_unlike_doubts(before: Exceedance, after: Exceedance) -> list[str]:
    """More doubt alone raises the expected loss, so a difference in it would pass for the change's effect."""
    sizes = {"`model_error`": (model_error_in(before.prior), model_error_in(after.prior))}
    for name, first in before.limit_state.capacities.items():
        # A component that is replaced may well be known better or worse.
        if (second := after.limit_state.capacities.get(name)) and second.medians == first.medians:
            sizes[f"The `median_uncertainty` of {name}"] = first.median_uncertainty, second.median_uncertainty
    return [
        caution(
            f"{what} is {first:g} before the change and {second:g} after it, so part or all of the loss "
            "avoided comes from that alone, and not from the bridge. Give both the same."
        )
        for what, (first, second) in sizes.items()
        if first != second
    ]

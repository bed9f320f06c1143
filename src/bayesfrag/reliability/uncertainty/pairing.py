"""Two alternatives for one bridge, with their draws in step."""

from dataclasses import dataclass, replace

import numpy as np

from bayesfrag.errors import InputError, caution, listing, note
from bayesfrag.reliability.curves.exceedance import Exceedance
from bayesfrag.reliability.sources.table import OF_ANALYSIS, Kind, Source, Sources
from bayesfrag.reliability.uncertainty.adjusted import Adjusted, model_error_in, update_of
from bayesfrag.streams import streams_of
from bayesfrag.tuning import UNSHARED_SHIFT_WARNED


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
        return Pair(before, after, [], notes + _of_unshared_lessons(leader, follower, []))

    shared = [source for source in leader.prior if _is_shared(source, follower.prior)]
    in_step = follower.prior.resized(leader.size)
    if not any(source.kind is Kind.DEMANDS for source in shared):
        # With one seed, the sampler can repeat its path on data that differ only in scale.
        demands = in_step[Kind.DEMANDS, ""]
        shuffled = streams_of(demands.owner)("as an alternative").permutation(np.sort(demands.scores))
        in_step = in_step.with_sources([demands.with_scores(shuffled)])
    in_step = in_step.with_sources(
        replace(
            in_step[source.kind, source.subject],
            owner=source.owner,
            scores=source.scores,
            learned_from=source.learned_from,
        )
        for source in shared
    )
    notes += _of_unshared_lessons(leader, follower, shared)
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
    if not first:
        told += " So the loss before the change is not that of its own curves, which lack the evidence."
    elif second:
        told += " The same inspections are not used again for the changed bridge."
    return [note(told)]


def _of_unshared_lessons(leader: Exceedance, follower: Exceedance, shared: list[Source]) -> list[str]:
    """What data taught one side alone, about something that the change leaves as it is."""
    notes, apart = [], [source for source in leader.prior.varying() if source not in shared]
    of_analysis = [source.name for source in apart if source.kind in OF_ANALYSIS]
    if (update := update_of(leader)) and of_analysis and abs(update.analysis_shift) > UNSHARED_SHIFT_WARNED:
        notes.append(
            caution(
                f"The evidence made one alternative {np.exp(update.analysis_shift):.2f} times as strong "
                f"through {listing(of_analysis)}, which the other does not share. Part of the loss avoided "
                "comes from that alone. Give both one fit and the same names, or more `model_error`."
            )
        )
    observed = [
        source.name
        for source in follower.prior
        if source.learned_from
        and not any((own.kind, own.subject) == (source.kind, source.subject) for own in shared)
        and _unchanged(source.subject, leader, follower)
    ]
    if observed:
        notes.append(
            caution(
                f"The alternatives have other observed damage behind {listing(observed)}, though the "
                "capacities are the same. Part or all of the loss avoided comes from that alone. Give the "
                "observations to the bridge before the change, from where they carry over."
            )
        )
    return notes


def _unchanged(component: str, first: Exceedance, second: Exceedance) -> bool:
    """A component that is replaced may well be known better or worse."""
    one, other = (own.limit_state.capacities.get(component) for own in (first, second))
    return bool(one and other and one.medians == other.medians)


def _of_unlike_doubts(before: Exceedance, after: Exceedance) -> list[str]:
    """More doubt alone raises the expected loss, so a difference in it would pass for the change's effect."""
    sizes = {"`model_error`": (model_error_in(before.prior), model_error_in(after.prior))}
    for name in (name for name in before.limit_state.components if _unchanged(name, before, after)):
        first, second = (own.limit_state for own in (before, after))
        sizes[f"The `median_uncertainty` of {name}"] = (
            first.uncertain_medians.get(name, 0.0),
            second.uncertain_medians.get(name, 0.0),
        )
        if first.system and second.system:
            one, other = (
                getattr(own.exponents[name], "dispersion", 0.0) for own in (first.system, second.system)
            )
            sizes[f"The dispersion of the exponent of {name}"] = one, other
    return [
        caution(
            f"{what} is {first:g} before the change and {second:g} after it, so part or all of the loss "
            "avoided comes from that alone, and not from the bridge. Give both the same."
        )
        for what, (first, second) in sizes.items()
        if first != second
    ]

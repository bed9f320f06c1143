"""A study's [decision]: its two alternatives, and whether the change pays."""

from collections.abc import Iterable

from bayesfrag.data.hazard.curve import Hazard
from bayesfrag.errors import note
from bayesfrag.reliability.curves.labelled import covariate_grid
from bayesfrag.reliability.decision import Decision, decide
from bayesfrag.reliability.fragility import Fragility
from bayesfrag.reliability.uncertainty.evidence.updating import inspections_identity
from bayesfrag.reliability.uncertainty.pairing import check_same_inspections
from bayesfrag.study.reading import read_study
from bayesfrag.study.schema import Study
from bayesfrag.study.sources import read_evidence


def read_alternative(study: Study) -> tuple[Study, str] | None:
    """The other study, at this one's site."""
    if not (study.decision and study.decision.study):
        return None
    other, text = read_study(study.decision.study)
    if study.hazard and other.hazard and other.hazard.file != study.hazard.file:
        note(f"{study.decision.study} is taken to be at this study's site, and its own hazard is not used.")
    # Its own rates are for the same site, under its own distributions of its own covariates.
    site = (
        study.hazard.model_copy(update={"over": other.hazard.over}) if study.hazard and other.hazard else None
    )
    other = other.model_copy(update={"decision": None, "hazard": site})
    ours, theirs = read_evidence(study), read_evidence(other)
    if ours is not None and theirs is not None:
        check_same_inspections(inspections_identity(ours), inspections_identity(theirs))
        told = "Those bridges are like the one before the change, and what they taught carries over"
        note(f"{study.decision.study} has this study's [evidence]. {told}.")
        other = other.model_copy(update={"evidence": None})
    return other, text


def decision_of(
    study: Study, fragility: Fragility, hazard: Hazard, alternative: tuple[Study, Fragility] | None
) -> Decision:
    section, site = study.decision, study.hazard
    assert section and site
    name = section.consequence or next(iter(study.consequences))
    fragility = _at_every(fragility, site.over)
    other, changed = alternative or (study, fragility)
    over_after = other.hazard.over if other.hazard else {}
    changed = _at_every(changed, [name for name in site.over | over_after if name in changed.covariates])
    return decide(
        fragility.at(covariates=section.before) if section.before else fragility,
        changed.at(covariates=section.after) if section.after else changed,
        hazard,
        study.consequences[name],
        cost=section.cost,
        discount_rate=section.discount_rate,
        service_life=site.service_life,
        values_after=other.consequences.get(name),
        over={name: spec.frozen() for name, spec in site.over.items()},
        over_after={name: spec.frozen() for name, spec in over_after.items()},
    )


def _at_every(fragility: Fragility, averaged: Iterable[str]) -> Fragility:
    """A single value under [output] is for the tables, and must not stop the averaging."""
    every = covariate_grid(fragility.scope, {})
    return fragility.at(covariates={name: every[name] for name in averaged})

"""A study's [decision]: its two alternatives, and whether the change pays."""

from dataclasses import replace

from bayesfrag.data.hazard.curve import Hazard
from bayesfrag.errors import caution, note
from bayesfrag.reliability.curves.labelled import covariate_grid
from bayesfrag.reliability.decision import Decision, decide
from bayesfrag.reliability.fragility import Fragility
from bayesfrag.study.reading import read_study
from bayesfrag.study.schema import Study


def read_alternative(study: Study) -> tuple[Study, str] | None:
    """The other study, at this one's site."""
    if not (study.decision and study.decision.study):
        return None
    other, text = read_study(study.decision.study)
    if study.hazard and other.hazard and other.hazard.file != study.hazard.file:
        note(f"{study.decision.study} is taken to be at this study's site, and its own hazard is not used.")
    return other.model_copy(update={"decision": None, "hazard": None}), text


def decision_of(
    study: Study, fragility: Fragility, hazard: Hazard, alternative: tuple[Study, Fragility] | None
) -> Decision:
    section, site = study.decision, study.hazard
    assert section and site
    name = section.consequence or next(iter(study.consequences))
    # A single value under [output] is for the tables, and must not stop the averaging.
    every = covariate_grid(fragility.scope, {})
    fragility = fragility.at(covariates={covariate: every[covariate] for covariate in site.over})
    other, changed = alternative or (study, fragility)
    decision = decide(
        fragility.at(covariates=section.before) if section.before else fragility,
        changed.at(covariates=section.after) if section.after else changed,
        hazard,
        study.consequences[name],
        cost=section.cost,
        discount_rate=section.discount_rate,
        service_life=site.service_life,
        values_after=other.consequences.get(name),
        over={name: spec.frozen() for name, spec in site.over.items()},
    )
    if bool(other.system.model_error) == bool(study.system.model_error):
        return decision
    told = "Only one of the two studies has a `model_error`, so part of their difference is that alone."
    return replace(decision, notes=[*decision.notes, caution(f"{told} Give it to both.")])

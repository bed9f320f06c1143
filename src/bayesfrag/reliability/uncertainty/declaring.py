"""Which random sources a bridge has, and who owns each."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from bayesfrag.arguments import check_number
from bayesfrag.errors import InputError
from bayesfrag.numerics import evenly
from bayesfrag.reliability.demands.mixture import Mixture
from bayesfrag.reliability.demands.scope import Scope
from bayesfrag.reliability.limit_state import LimitState
from bayesfrag.reliability.sources.distributions import (
    Distribution,
    Lognormal,
    Numbered,
    StatedDistribution,
    of_covariate,
)
from bayesfrag.reliability.sources.table import (
    DRAWS_WITHOUT_POSTERIOR,
    Kind,
    Source,
    Sources,
    even_scores,
    independent_scores,
)
from bayesfrag.streams import identity_of, streams_of


def bridge_identity(fit: str, scope: Scope, limit_state: LimitState, seed: int) -> str:
    """One fit under one limit state is one bridge, at whatever covariates and with whatever is unknown."""
    exponents = limit_state.system.exponents if limit_state.system else {}
    components = [
        (
            scope.components.index(name),
            [*own.medians.values()],
            [*map(own.dispersion_of, own.medians)],
            exponents.get(name),
        )
        for name, own in limit_state.capacities.items()
    ]
    # Names are left out, and so is whether a number was given as 1 or as 1.0.
    plain = [[_plain(part) for part in component] for component in components]
    return identity_of(fit, sorted(plain, key=repr), int(seed))


def _plain(value: object) -> object:
    if isinstance(value, list):
        return [_plain(entry) for entry in value]
    return float(value) if isinstance(value, int | float | np.number) else value


def declare_sources(
    mixture: Mixture,
    scope: Scope,
    limit_state: LimitState,
    *,
    fit: str,
    bridge: str,
    seed: int,
    model_error: float,
    unknown: Mapping[str, StatedDistribution],
    has_evidence: bool,
) -> Sources:
    """`fit` and `bridge` are the identities of the owners."""
    _check_model_error(model_error)
    covariates = {name: of_covariate(name, stated, scope) for name, stated in unknown.items()}
    # Each source that this bridge could have keeps its column, so that adding one changes no other's draws.
    possible: dict[tuple[Kind, str], Distribution | None] = {
        (Kind.MODEL_ERROR, ""): Lognormal(1.0, model_error) if model_error else None
    }
    for name in sorted(limit_state.capacities, key=scope.components.index):
        spread, prior = limit_state.uncertain_medians.get(name), limit_state.unknown_exponents.get(name)
        possible[Kind.CAPACITY, name] = Lognormal(1.0, spread) if spread else None
        possible[Kind.EXPONENT, name] = Lognormal(prior.median, prior.dispersion) if prior else None
    possible |= {(Kind.COVARIATE, name): covariates.get(name) for name in scope.covariates}

    uncertain = any(possible.values())
    size = DRAWS_WITHOUT_POSTERIOR if mixture.size == 1 and (uncertain or has_evidence) else mixture.size
    sources = Sources([_demands(mixture, fit, size)])
    if not uncertain:
        return sources
    columns = independent_scores(bridge, size, len(possible), seed).T
    sources = sources.with_sources(
        Source(kind, subject, bridge, distribution, scores)
        for ((kind, subject), distribution), scores in zip(possible.items(), columns, strict=True)
        if distribution
    )
    return sources.with_sources(_learned(limit_state, sources))


def _check_model_error(model_error: float) -> None:
    check_number(model_error, "`model_error`", allow_zero=True)
    if model_error > 1.5:
        raise InputError(
            f"`model_error` is a standard deviation of logarithms, such as 0.3, not {model_error:g}."
        )


def _demands(mixture: Mixture, fit: str, size: int) -> Source:
    """One model's draws stay in the order of its posterior.

    A mixture holds its draws model by model. They are shuffled, or two bridges would take the same model.
    """
    scores = even_scores(size) if len(mixture.parts) == 1 else independent_scores(fit, size)[:, 0]
    return Source(Kind.DEMANDS, "", fit, Numbered(np.ones(mixture.size), "posterior draws"), scores)


def _learned(limit_state: LimitState, sources: Sources) -> list[Source]:
    """The capacities and exponents that observed damage has informed. They keep their joint posterior."""
    if limit_state.posterior is None:
        return []
    exponents, log_factors = (
        np.concatenate(list(limit_state.posterior[name].values))
        for name in ("exponent", "log_capacity_factor")
    )
    scores = {
        (Kind.EXPONENT, name): np.log(draws / prior.median) / prior.dispersion
        for (name, prior), draws in zip(limit_state.unknown_exponents.items(), exponents.T, strict=True)
    } | {
        (Kind.CAPACITY, name): draws / spread
        for (name, spread), draws in zip(limit_state.uncertain_medians.items(), log_factors.T, strict=True)
    }
    owner, rows = (
        identity_of(exponents, log_factors),
        np.resize(evenly(len(exponents), sources.size), sources.size),
    )
    rows = streams_of(owner)("order of the draws").permutation(rows)
    return [
        replace(sources[key], owner=owner, scores=own[rows], learned_from=limit_state.learned_from)
        for key, own in scores.items()
    ]

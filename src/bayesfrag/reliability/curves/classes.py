"""A class of bridges: which covariates its curves are averaged over, and which of them matter."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import xarray as xr

from bayesfrag import limits
from bayesfrag.errors import InputError, listing, note, suggestion
from bayesfrag.reliability.curves.exceedance import Exceedance
from bayesfrag.reliability.curves.labelled import CovariateValues, covariate_grid
from bayesfrag.reliability.demands.derived import Averaged, Members
from bayesfrag.reliability.demands.mixture import Mixture
from bayesfrag.reliability.demands.scope import Condition, Scope
from bayesfrag.tuning import SHARE_THAT_MATTERS

_FEW_VALUES = 8


@dataclass(frozen=True, eq=False)
class BridgeClass:
    """The demands of a bridge that is taken at random from a class. One bridge has no `members`."""

    scope: Scope
    mixture: Mixture
    members: Members | None
    notes: list[str]

    @classmethod
    def of(
        cls,
        scope: Scope,
        mixture: Mixture,
        rows: xr.Dataset | None,
        names: Sequence[str],
        rng: np.random.Generator,
    ) -> "BridgeClass":
        """Averaged over these covariates, as the `rows` have them."""
        if not names:
            return cls(scope, mixture, None, [])
        assert rows is not None  # all that has covariates has rows
        members = Members.of(pd.DataFrame({name: rows[name].values for name in names}), rng)
        left = replace(scope, covariates={n: v for n, v in scope.covariates.items() if n not in names})
        told = (
            f"The curves are those of the class: averaged over {listing(names, 24)}, as the rows have them."
        )
        return cls(left, mixture.map(lambda part: Averaged(part, members)), members, [note(told)])


def class_covariates(
    scope: Scope, stated: CovariateValues, unknown: Sequence[str], asked: Sequence[str] | None
) -> list[str]:
    # This bridge has one value of an unknown covariate, so that is not averaged over.
    given = {name: scope.covariates[name][0] for name in unknown if name in scope.covariates} | dict(stated)
    sampled = [
        name
        for name, values in scope.covariates.items()
        if len(values) > _FEW_VALUES and name not in scope.categorical and name not in given
    ]
    if asked is None:
        combinations = np.prod([len(values) for values in covariate_grid(scope, given).values()], dtype=float)
        return sampled if combinations > limits.CONDITIONS else []
    for name in (asked := [asked] if isinstance(asked, str) else asked):
        if name not in scope.covariates:
            raise InputError(f"'{name}' is not a covariate of this fit. {suggestion(name, scope.covariates)}")
        if name in given:
            other = "covariates" if name in stated else "unknown"
            raise InputError(f"'{name}' is in both `{other}` and `average_over`. Remove it from one.")
        if name not in sampled:
            raise InputError(
                f"`average_over` takes numbers that vary from bridge to bridge, but '{name}' has few values. "
                "Give their probabilities under `over` in the risk, or fit without this covariate."
            )
    return [name for name in scope.covariates if name in asked]


def importance(exceedance: Exceedance, bridges: Members, condition: Condition, level: float) -> pd.DataFrame:
    """For each component and covariate, at the central intensity and with the others at their averages.

    `effect` is the rise in the demand's normal score for one standard deviation of the covariate, with its
    band. `share` is the part of the demand's variance across the class that the covariate would give alone.
    """
    centre, spread = bridges.table.mean(), bridges.table.std(ddof=0)
    log_im, draws = np.log(exceedance.scope.im_range).mean(keepdims=True), exceedance.some(1000)

    def score(component: str, name: str, side: int) -> tuple[np.ndarray, np.ndarray]:
        where = {**condition, **centre, name: centre[name] + side * spread[name]}
        members = {component: exceedance.states(component)[0]}
        found = [
            (own.mean[:, 0, 0], own.cov[:, 0, 0, 0])
            for own in exceedance.integrands(members, log_im, where, draws)
        ]
        mean, variance = map(np.concatenate, zip(*found, strict=True))
        return mean, np.sqrt(variance)

    tables = []
    for component in exceedance.limit_state.components:
        effects = []
        for name in centre.index:
            (below, low_sd), (above, high_sd) = score(component, name, -1), score(component, name, 1)
            effects.append((above - below) / (low_sd + high_sd))
        lower, effect, upper = np.quantile(effects, [(1 - level) / 2, 0.5, (1 + level) / 2], axis=1)
        columns = {
            "share": effect**2 / (1 + effect @ effect),
            "effect": effect,
            "lower": lower,
            "upper": upper,
        }
        table = pd.DataFrame({"component": component, "covariate": centre.index} | columns)
        tables.append(table.sort_values("share", ascending=False))
    table = pd.concat(tables, ignore_index=True)
    return table.assign(matters=(table.share > SHARE_THAT_MATTERS) & (table.lower * table.upper > 0))


def most_important(table: pd.DataFrame) -> str:
    parts = []
    for component, own in table.groupby("component", sort=False):
        found = listing(f"{row.covariate} ({row.share:.0%})" for row in own[own.matters].itertuples())
        parts.append(f"for {component}, {found or 'none'}")
    return f"The covariates that matter, with their shares of the variance: {'; '.join(parts)}."

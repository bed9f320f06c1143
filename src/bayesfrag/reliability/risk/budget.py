"""The epistemic budget: which random sources make the band as wide as it is.

Each source is redrawn in turn, and half the mean square of the change is its total effect (Jansen).
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import product

import numpy as np
import pandas as pd
from scipy.special import ndtr

from bayesfrag.damage_states import SYSTEM
from bayesfrag.reliability.curves.exceedance import Exceedance
from bayesfrag.reliability.curves.labelled import Curves
from bayesfrag.reliability.demands.scope import Condition
from bayesfrag.reliability.integrals.integrand import probit
from bayesfrag.reliability.risk.averaging import Averaging
from bayesfrag.reliability.risk.quadrature import Events
from bayesfrag.reliability.sources.table import Kind, SharedBy, Source, Sources
from bayesfrag.reliability.uncertainty.adjusted import update_of
from bayesfrag.streams import fixed_stream

# The budget's columns.
DEMAND_PARAMETERS, MODEL_FORM, CAPACITIES, EXPONENTS = (
    "demand_parameters",
    "model_form",
    "capacities",
    "exponents",
)
HAZARD, MODEL_ERROR, UNKNOWN = "hazard", "model_error", "unknown_"
MULTIPLES = (2, 4)

_FEW_COMPONENTS, _DRAWS_FOR_MANY = 4, 1000

type _Evaluate = Callable[[Exceedance, Source | None], np.ndarray]


def sources_in(table: pd.DataFrame) -> list[str]:
    columns = list(table.columns)
    return columns[columns.index("mean") + 1 : columns.index(f"band_with_{MULTIPLES[0]}x_records")]


def budget(fragility: Curves, events: Events, over: Averaging, *, probability: bool) -> pd.DataFrame:
    """The budget of Σ events × P(system | im), averaged over the covariates in `over`."""
    curves = fragility.exceedance
    if events.hazard:  # curves that are certain have one draw, and the hazard more
        curves = curves.with_sources(curves.prior.resized(len(events.hazard.scores)))
    kept = {name: values for name, values in fragility.covariates.items() if name not in over}
    rows = []
    for values in product(*kept.values()):
        condition = dict(zip(kept, values, strict=True))
        evaluate = partial(_totals, events, condition, over)
        now, earlier = _Redrawn.of(curves, events.hazard, fragility.covariates, evaluate), None
        if update_of(curves):
            earlier = _Redrawn.of(curves.before_evidence, events.hazard, fragility.covariates, evaluate)
        means = _chances(curves, events.im, condition, over).mean(axis=0) @ events.mean
        for index, state in enumerate(curves.limit_state.states):
            shares = _shares_and_widths(now, earlier, index, fragility.level, probability)
            rows.append({"state": state, "mean": means[index]} | shares | condition)
    return pd.DataFrame(rows)


def _totals(
    events: Events, condition: Condition, over: Averaging, curves: Exceedance, hazard: Source | None
) -> np.ndarray:
    return events.totals(_chances(curves, events.im, condition, over), hazard)


def _shares_and_widths(
    now: "_Redrawn", before_evidence: "_Redrawn | None", state: int, level: float, probability: bool
) -> dict[str, float]:
    def plain(results: np.ndarray) -> np.ndarray:
        return results[..., state]

    def normal(results: np.ndarray) -> np.ndarray:
        """On the scale where the posterior is nearly normal."""
        return probit(plain(results)) if probability else np.log(np.maximum(plain(results), 1e-300))

    of_runs = _shares(now, before_evidence, normal)[DEMAND_PARAMETERS]
    return _shares(now, before_evidence, plain) | {
        f"band_with_{m}x_records": _shrunk(normal(now.base), of_runs, m, level, probability)
        for m in MULTIPLES
    }


def _chances(curves: Exceedance, im: np.ndarray, condition: Condition, over: Averaging) -> np.ndarray:
    total = np.zeros((curves.size, len(curves.limit_state.states), len(im)))
    for choice in product(*(chances.items() for chances in over.values())):
        at = {**condition, **dict(zip(over, (value for value, _ in choice), strict=True))}
        total += np.prod([chance for _, chance in choice]) * curves.curves(SYSTEM, im, at)
    return total


@dataclass(frozen=True, eq=False)
class _Redrawn:
    """Results (pairing, draw, state) in some draws: as they are, and with sources from each one's partner.

    `models` numbers the model that each of these draws came from.
    """

    base: np.ndarray
    of_partners: np.ndarray
    with_exponents: np.ndarray
    with_resistance: np.ndarray  # the exponents and the capacities
    with_all_but_demands: np.ndarray
    with_each: Mapping[str, np.ndarray]
    models: np.ndarray

    @classmethod
    def of(cls, curves: Exceedance, hazard: Source | None, known: Mapping, evaluate: _Evaluate) -> "_Redrawn":
        few = len(curves.limit_state.capacities) <= _FEW_COMPONENTS
        some, partners = curves.analysed.some(curves.size if few else _DRAWS_FOR_MANY), np.arange(curves.size)
        shuffle = fixed_stream().permutation(len(some))
        partners[some] = some[shuffle]
        table = curves.prior.with_sources([hazard] if hazard else [])
        # Evidence ties the class's sources together, so none of them can be redrawn alone.
        free = [
            source
            for source in table
            if not (update_of(curves) and source.scope is SharedBy.CLASS)
            and not (source.kind is Kind.COVARIATE and source.subject in known)
        ]
        exponents = [source for source in free if source.kind is Kind.EXPONENT]
        resistance = [source for source in free if source.kind in (Kind.EXPONENT, Kind.CAPACITY)]
        others = {
            column: source
            for kind, prefix in (
                (Kind.COVARIATE, UNKNOWN),
                (Kind.HAZARD, HAZARD),
                (Kind.MODEL_ERROR, MODEL_ERROR),
            )
            for source in free
            if source.kind is kind
            for column in [prefix + source.subject]
        }

        def result(redrawn: Sequence[Source]) -> np.ndarray:
            changed, wanted = table.redrawn(redrawn, partners), some
            if any(source in resistance for source in redrawn):  # integrated again, so only where wanted
                changed, wanted = changed.take(some), np.arange(len(some))
            of_bridge = Sources(source for source in changed if source.kind is not Kind.HAZARD)
            return evaluate(curves.with_sources(of_bridge), changed.find(Kind.HAZARD))[:, wanted]

        base = result([])
        with_resistance = result(resistance) if resistance else base
        return cls(
            base,
            base[:, shuffle],
            result(exponents) if exponents else base,
            with_resistance,
            result([*resistance, *others.values()]) if others else with_resistance,
            {column: result([source]) for column, source in others.items()},
            curves.mixture.origins(dict.fromkeys(curves.limit_state.components, ""))[curves.picks[some]],
        )

    def effects(self, value: Callable[[np.ndarray], np.ndarray]) -> dict[str, float]:
        """The total effects on the `value` (pairing, draw) of the results."""

        def effect(first: np.ndarray, second: np.ndarray) -> float:
            return float(np.mean((value(first) - value(second)) ** 2) / 2)

        # These two differ in nothing but the demands, which so need not be integrated again.
        of_demands = effect(self.with_all_but_demands, self.of_partners)
        model_means = np.bincount(self.models, value(self.base).mean(axis=0)) / np.maximum(
            np.bincount(self.models), 1
        )
        between_models = (
            min(float(np.var(model_means[self.models])), of_demands) if np.ptp(self.models) else 0.0
        )

        of_resistance = effect(self.base, self.with_resistance)
        of_capacities = effect(self.with_exponents, self.with_resistance)
        of_exponents = effect(self.base, self.with_exponents)
        overlap = of_resistance / (of_capacities + of_exponents) if of_resistance else 0.0
        return {
            DEMAND_PARAMETERS: of_demands - between_models,
            MODEL_FORM: between_models,
            CAPACITIES: of_capacities * overlap,
            EXPONENTS: of_exponents * overlap,
        } | {column: effect(self.base, results) for column, results in self.with_each.items()}


def _shares(
    now: _Redrawn, before_evidence: _Redrawn | None, value: Callable[[np.ndarray], np.ndarray]
) -> dict[str, float]:
    """They sum to 1, or are NaN if nothing is uncertain."""
    effects = now.effects(value)
    if before_evidence:
        # What is left of the tied sources is split as it was before.
        earlier = before_evidence.effects(value)
        tied = {name: own for name, own in earlier.items() if name not in now.with_each}
        left = (effects[DEMAND_PARAMETERS] + effects[MODEL_FORM]) / max(sum(tied.values()), 1e-300)
        effects |= {name: own * left for name, own in tied.items()}
    total = sum(effects.values())
    return {name: own / total if total else np.nan for name, own in effects.items()}


def _shrunk(normal: np.ndarray, of_runs: float, multiple: int, level: float, probability: bool) -> float:
    """The band's width with more records, relative to now, if the new ones resemble the old.

    The runs' share of the variance falls in proportion to the number of records. The rest is taken to stay.
    """
    kept = np.sqrt(1 - of_runs * (1 - 1 / multiple))
    lower, middle, upper = np.quantile(normal, [(1 - level) / 2, 0.5, (1 + level) / 2])
    back = ndtr if probability else np.exp
    now, then = (back(middle + k * (upper - middle)) - back(middle + k * (lower - middle)) for k in (1, kept))
    return float(then / now) if now > 0 else np.nan

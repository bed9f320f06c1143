"""The epistemic budget: which unknowns make the band as wide as it is.

Each source is redrawn in turn, and half the mean square of the change is its total effect (Jansen).
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from bayesfrag.damage_states import SYSTEM
from bayesfrag.reliability.curves.exceedance import Exceedance
from bayesfrag.reliability.curves.labelled import Curves
from bayesfrag.reliability.demands.scope import Condition
from bayesfrag.reliability.risk.quadrature import Events
from bayesfrag.reliability.uncertainty.adjusted import Adjusted

OF_ANALYSIS = ("demand_parameters", "model_form", "capacities", "exponents")
HAZARD, MODEL_ERROR, UNKNOWN = "hazard", "model_error", "unknown_"
MULTIPLES = (2, 4)

type _Results = dict[str, np.ndarray]
type _Evaluate = Callable[[Exceedance, np.ndarray], np.ndarray]


def sources_in(table: pd.DataFrame) -> list[str]:
    columns = list(table.columns)
    return columns[columns.index("mean") + 1 : columns.index(f"band_with_{MULTIPLES[0]}x_records")]


def budget(
    fragility: Curves, events: Events, over: Mapping[str, Mapping[float | str, float]], *, probability: bool
) -> pd.DataFrame:
    """The budget of Σ events × P(system | im), averaged over the covariates in `over`."""
    exceedance = fragility.exceedance
    kept = {name: values for name, values in fragility.covariates.items() if name not in over}
    unknown = [name for name in exceedance.unknown if name not in fragility.covariates]
    redrawing = _Redrawing(exceedance, unknown, events.uncertain)
    rows = []
    for values in product(*kept.values()):
        condition = dict(zip(kept, values, strict=True))
        evaluate = _evaluator(events, condition, over)
        results, before = redrawing.results(evaluate), redrawing.results_before_evidence(evaluate)
        chances = _chances(exceedance, events.im, condition, over)
        for index, state in enumerate(exceedance.limit_state.states):
            own, earlier = ({key: v[:, index] for key, v in found.items()} for found in (results, before))
            shares = redrawing.shares(own, earlier)
            # The posterior is nearly normal on the probit or the log scale.
            scaled = [{key: _scaled(v, probability) for key, v in found.items()} for found in (own, earlier)]
            of_runs = redrawing.shares(*scaled)["demand_parameters"]
            widths = {
                f"band_with_{m}x_records": _shrunk(
                    scaled[0]["base"], of_runs, m, fragility.level, probability
                )
                for m in MULTIPLES
            }
            rows.append(
                {"state": state, "mean": (chances[:, index] @ events.mean).mean()}
                | shares
                | widths
                | condition
            )
    return pd.DataFrame(rows)


def _chances(
    curves: Exceedance, im: np.ndarray, condition: Condition, over: Mapping[str, Mapping[float | str, float]]
) -> np.ndarray:
    total = np.zeros((len(curves.picks), len(curves.limit_state.states), len(im)))
    for choice in product(*(chances.items() for chances in over.values())):
        at = {**condition, **dict(zip(over, (value for value, _ in choice), strict=True))}
        total += np.prod([chance for _, chance in choice]) * curves.curves(SYSTEM, im, at)
    return total


def _evaluator(
    events: Events, condition: Condition, over: Mapping[str, Mapping[float | str, float]]
) -> _Evaluate:
    """The result (draw, state) of any curves, with the hazard of any draws."""
    return lambda curves, draws: events.total(_chances(curves, events.im, condition, over), draws)


@dataclass(frozen=True, eq=False)
class _Redrawing:
    """A source is redrawn by giving each draw the value of another, in one shuffled `order`."""

    exceedance: Exceedance
    unknown: list[str]
    of_hazard: bool

    def results(self, evaluate: _Evaluate) -> _Results:
        """By what was redrawn: nothing ("base"), each source, and "all" but the demands."""
        curves = self.exceedance
        some, order, (new_exponents, new_both) = curves.analysed.redrawn
        if isinstance(curves, Adjusted) and curves.update:
            return self._after_evidence(curves, evaluate, some, order)
        varied = [UNKNOWN + name for name in self.unknown] + [HAZARD] * self.of_hazard
        varied += [MODEL_ERROR] * (isinstance(curves, Adjusted) and bool(curves.unknowns.model_error))

        def result(analysed: Exceedance | None, *redrawn: str) -> np.ndarray:
            def draws(source: str) -> np.ndarray:
                return some[order] if source in redrawn else some

            if isinstance(curves, Adjusted):
                given = curves.unknowns
                covariates = {name: own.take(draws(UNKNOWN + name)) for name, own in given.covariates.items()}
                unknowns = replace(
                    given, log_factor=given.log_factor[draws(MODEL_ERROR)], covariates=covariates
                )
                changed = Adjusted.of(analysed or curves.base, unknowns, None if analysed else some)
                return evaluate(changed, draws(HAZARD))
            return (
                evaluate(analysed, draws(HAZARD))
                if analysed
                else _of_some(curves, evaluate, some, draws(HAZARD))
            )

        found = {"base": result(None)}
        found["exponents"] = result(new_exponents) if new_exponents else found["base"]
        found["capacities"] = result(new_both) if new_both else found["exponents"]
        found["all"] = result(new_both or new_exponents, *varied) if varied else found["capacities"]
        return found | {source: result(None, source) for source in varied}

    def _after_evidence(
        self, curves: Adjusted, evaluate: _Evaluate, some: np.ndarray, order: np.ndarray
    ) -> _Results:
        """Evidence ties the analysis and the model error together, so only the others can be redrawn."""

        def result(*redrawn: str) -> np.ndarray:
            others = np.arange(len(curves.picks))
            others[some] = some[order]
            covariates = {
                name: own.take(others) if UNKNOWN + name in redrawn else own
                for name, own in curves.unknowns.covariates.items()
            }
            same = not any(source.startswith(UNKNOWN) for source in redrawn)
            changed = (
                curves if same else replace(curves, unknowns=replace(curves.unknowns, covariates=covariates))
            )
            return _of_some(changed, evaluate, some, some[order] if HAZARD in redrawn else some)

        varied = [UNKNOWN + name for name in self.unknown] + [HAZARD] * self.of_hazard
        found = dict.fromkeys(("base", "exponents", "capacities"), result()) | {"all": result(*varied)}
        return found | {source: result(source) for source in varied}

    def results_before_evidence(self, evaluate: _Evaluate) -> _Results:
        curves = self.exceedance
        if isinstance(curves, Adjusted) and curves.update:
            return replace(self, exceedance=curves.before_evidence).results(evaluate)
        return {}

    def shares(self, results: _Results, before_evidence: _Results) -> dict[str, float]:
        """They sum to 1, or are NaN if nothing is uncertain."""
        effects = self._effects(results)
        if before_evidence:
            # What is left of the tied sources is split as it was before.
            earlier = self._effects(before_evidence)
            tied = {name: effect for name, effect in earlier.items() if name in (*OF_ANALYSIS, MODEL_ERROR)}
            left = (effects["demand_parameters"] + effects["model_form"]) / max(sum(tied.values()), 1e-300)
            effects |= {name: effect * left for name, effect in tied.items()}
        total = sum(effects.values())
        return {name: effect / total if total else np.nan for name, effect in effects.items()}

    def _effects(self, results: _Results) -> dict[str, float]:
        analysed, base = self.exceedance.analysed, results["base"]
        some, order, _ = analysed.redrawn
        models = analysed.mixture.origins(dict.fromkeys(analysed.limit_state.components, ""))[
            analysed.picks[some]
        ]

        def effect(a: np.ndarray, b: np.ndarray) -> float:
            return float(np.mean((a - b) ** 2) / 2)

        # "all" and base[order] share everything but the demand draw.
        demand, resistance = effect(results["all"], base[order]), effect(base, results["capacities"])
        model_means = np.bincount(models, base) / np.maximum(np.bincount(models), 1)
        form = min(float(np.var(model_means[models])), demand) if np.ptp(models) else 0.0
        split = np.array(
            [effect(results["exponents"], results["capacities"]), effect(base, results["exponents"])]
        )
        parts = [demand - form, form, *(resistance * split / split.sum() if split.any() else split)]
        others = [name for name in results if name not in ("base", "exponents", "capacities", "all")]
        return dict(zip(OF_ANALYSIS, parts, strict=True)) | {
            name: effect(base, results[name]) for name in others
        }


def _of_some(curves: Exceedance, evaluate: _Evaluate, some: np.ndarray, hazard: np.ndarray) -> np.ndarray:
    """The result in `some` draws, which take the hazard of others."""
    draws = np.arange(len(curves.picks))
    draws[some] = hazard
    return evaluate(curves, draws)[some]


def _scaled(values: np.ndarray, probability: bool) -> np.ndarray:
    return np.asarray(
        ndtri(np.clip(values, 1e-15, 1 - 1e-15)) if probability else np.log(np.maximum(values, 1e-300))
    )


def _shrunk(scaled: np.ndarray, of_runs: float, multiple: int, level: float, probability: bool) -> float:
    """The band's width with more records, relative to now, if the new ones resemble the old.

    The runs' share of the variance falls in proportion to the number of records. The rest is taken to stay.
    """
    kept = np.sqrt(1 - of_runs * (1 - 1 / multiple))
    lower, middle, upper = np.quantile(scaled, [(1 - level) / 2, 0.5, (1 + level) / 2])
    back = ndtr if probability else np.exp
    now, then = (back(middle + k * (upper - middle)) - back(middle + k * (lower - middle)) for k in (1, kept))
    return float(then / now) if now > 0 else np.nan

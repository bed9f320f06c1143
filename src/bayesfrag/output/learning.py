"""What to learn next, and what the band leaves out, in words."""

import numpy as np
import pandas as pd

from bayesfrag.damage_states import SYSTEM
from bayesfrag.errors import listing
from bayesfrag.reliability.fragility import Fragility
from bayesfrag.reliability.risk.budget import HAZARD, MODEL_ERROR, UNKNOWN, sources_in

_REMEDIES = {
    "exponents": "observe damage to the whole system, which tells of the exponents",
    HAZARD: "get a better hazard study",
    MODEL_ERROR: "check the structural model against tests or field evidence",
}


def what_to_learn(budget: pd.DataFrame, subject: str, fragility: Fragility, *, from_survey: bool) -> str:
    """One sentence. It is empty if nothing is uncertain."""
    shares = budget[sources_in(budget)].mean()
    if shares.isna().all():
        return ""
    # Runs also tell the candidate models apart.
    of_parameters, of_form = shares["demand_parameters"], shares.pop("model_form")
    shares["demand_parameters"] += of_form
    source = str(shares.idxmax())
    remedy = _REMEDIES.get(source) or f"survey this bridge's {source.removeprefix(UNKNOWN)}"
    if source == "demand_parameters":
        remedy = "survey more structures" if from_survey else "make more runs"
    elif source == "capacities":
        remedy = f"test the capacity of {listing(_capacities_that_matter(fragility))}"
    share = f"that accounts for {shares.max():.0%}"
    if source == "demand_parameters" and of_form >= 0.005:
        share = (
            f"the demand parameters account for {of_parameters:.0%}, and the model form for {of_form:.0%},"
        )
    averaged = ", on average over the rows of the budget" * (len(budget) > 1)
    return f"To narrow the band most, {remedy}: {share} of the variance of the system's {subject}{averaged}."


def _capacities_that_matter(fragility: Fragility) -> list[str]:
    low, high = fragility.scope.im_range
    medians = np.log(fragility.parameters.median_im.sel(component=SYSTEM).clip(low / 20, 20 * high)).values
    medians, names = medians.reshape(len(medians), -1), fragility.limit_state.components
    shifts = fragility.exceedance.resistance.shift
    effects = np.abs((shifts - shifts.mean(axis=0)).T @ medians).mean(axis=1) / (shifts.std(axis=0) + 1e-12)
    return [name for name, effect in zip(names, effects, strict=True) if effect >= effects.max() / 2]


def left_out(budget: pd.DataFrame, subject: str, fragility: Fragility) -> str:
    """One sentence. It is empty if nothing is."""
    limit_state, sources = fragility.limit_state, sources_in(budget)
    certain = [
        name for name in limit_state.components if name not in (*limit_state.uncertain_medians, SYSTEM)
    ]
    absent = {
        "the demand model's coefficients": fragility.exceedance.mixture.size == 1,
        f"the median capacity of {listing(certain)}": bool(certain),
        "error of the structural model": MODEL_ERROR not in sources,
        "the hazard": HAZARD not in sources and subject != "probability",
    }
    names = [name for name, is_absent in absent.items() if is_absent]
    return f"These were taken as known, and are not in the band: {'; '.join(names)}." if names else ""

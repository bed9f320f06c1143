"""Updating with inspections, on nonlinear bridges that are stronger or weaker than their models."""

import default_model
import numpy as np
import pandas as pd
from designs import DESIGNS
from joblib import Parallel, delayed
from populations import DT, LEVELS, STATES, STRIPES, motions, population
from structures import BRIDGES

import bayesfrag as bf

MODEL_ERROR, IM_SD, EVENT_SHARE = 0.25, 0.4, 0.3
_EVENTS, _EACH = 5, 40


def _study(number: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The system's bands before and after, and its truth."""
    name = list(BRIDGES)[number % len(BRIDGES)]
    known, rng = population(name), default_model.generator(name, "evidence", number)
    fit = bf.DemandModel("flexible").fit(
        DESIGNS["cloud"].study(name, rng), draws=500, random_seed=number, progressbar=False
    )

    factor, event = np.exp(MODEL_ERROR * rng.normal()), np.repeat(range(_EVENTS), _EACH)
    stated = np.exp(rng.uniform(np.log(0.1), np.log(0.8), len(event)))
    error = np.sqrt(EVENT_SHARE) * rng.normal(size=_EVENTS)[event] + np.sqrt(1 - EVENT_SHARE) * rng.normal(
        size=len(event)
    )
    felt = stated * np.exp(IM_SD * error) / factor
    bridge, every = BRIDGES[name], motions()
    demand = np.concatenate([bridge.shake(every[rng.integers(len(every))], DT, im) for im in felt[:, None]])
    state = (demand[..., None] > list(known.medians.values())).sum(axis=-1).max(axis=1)
    table = pd.DataFrame({"PGA": stated, "state": state, "event": event})
    inspected = bf.read_survey(table, im="PGA", state="state", states=STATES, event="event", im_sd=IM_SD)

    after = fit.fragility(known.capacities, im=STRIPES, model_error=MODEL_ERROR, evidence=inspected)
    before, now = (
        default_model.band_of(own.probability.values[:, -1]) for own in (after.before_evidence, after)
    )
    # The truth is known only as far as the population was shaken.
    truth = np.where(STRIPES / factor <= LEVELS[-1], known.shares(STRIPES / factor)[-1], np.nan)
    return before, now, truth


def scores(studies: int) -> list[dict[str, float]]:
    *bands, truth = map(np.array, zip(*Parallel(-1)(map(delayed(_study), range(studies))), strict=True))
    points, rows = (truth >= 0.02) & (truth <= 0.98), []
    for mean, lower, upper in (own.swapaxes(0, 1) for own in bands):
        holds = ((lower <= truth) & (truth <= upper)).mean(axis=(1, 2), where=points)
        error, width = np.sqrt(np.mean((mean - truth)[points] ** 2)), (upper - lower)[points].mean()
        rows.append(
            {
                "studies": studies,
                "holds": holds.mean(),
                "standard error": holds.std() / np.sqrt(studies),
                "error": error,
                "width": width,
            }
        )
    return rows

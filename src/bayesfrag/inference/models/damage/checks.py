"""Does the ordered probit describe the counts?"""

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtr

from bayesfrag.errors import caution, listing
from bayesfrag.inference.models.damage.data import Outcomes
from bayesfrag.inference.models.damage.draws import ThresholdDraws
from bayesfrag.inference.sampling.arrays import sum_by
from bayesfrag.inference.scoring.criticism import PRIOR_REPLICATES, REPLICATES, CheckInputs, Criticism
from bayesfrag.numerics import evenly
from bayesfrag.streams import fixed_stream
from bayesfrag.tuning import EXTREME_P_VALUE


def criticise(
    outcomes: Outcomes, posterior: ThresholdDraws, inputs: CheckInputs, *, independent: bool
) -> Criticism:
    """χ² warns only of `independent` structures: those of one earthquake stray together."""
    data, notes = inputs.data, []
    coords = {"run": data.run.values, "state": list(outcomes.states), "im": ("run", data.im.values)}

    def exceedance(source: ThresholdDraws, wanted: int) -> np.ndarray:
        return ndtr(source.of_rows(evenly(source.size, wanted), outcomes))

    def from_prior() -> xr.DataArray:
        return xr.DataArray(
            exceedance(ThresholdDraws(outcomes, inputs.prior()), PRIOR_REPLICATES),
            coords,
            ("draw", "run", "state"),
        )

    chance = exceedance(posterior, int(np.clip(4e6 / outcomes.counts.size, 20, REPLICATES)))
    total = outcomes.counts.sum(axis=1, keepdims=True)
    reached = np.cumsum(outcomes.counts[:, ::-1], axis=1)[:, -2::-1]
    # Single structures are pooled in ten ranges of intensity, where χ² can tell something.
    group = (
        np.argsort(np.argsort(outcomes.x))
        * min(len(total), 10 if total.max() == 1 else len(total))
        // len(total)
    )

    def chi_squared(counts: np.ndarray) -> np.ndarray:
        return np.asarray(
            (
                sum_by(counts - total * chance, group) ** 2
                / (sum_by(total * chance * (1 - chance), group) + 0.05)
            ).sum(axis=1)
        )

    larger = (chi_squared(fixed_stream().binomial(total, chance)) >= chi_squared(reached)).mean(axis=0)
    if misfit := [
        state for state, p in zip(outcomes.states, larger, strict=True) if p < EXTREME_P_VALUE and independent
    ]:
        notes.append(
            caution(
                f"The data for {listing(misfit)} stray further from a lognormal curve than chance allows, so "
                "the bands are too narrow."
            )
        )
    runs = xr.Dataset(
        {
            "observed": (("run", "state"), reached / total),
            "expected": (("run", "state"), chance.mean(axis=0)),
        },
        coords,
    )
    return Criticism(
        pd.DataFrame({"chi_squared": larger}, pd.Index(outcomes.states, name="state")),
        runs,
        notes,
        from_prior,
    )

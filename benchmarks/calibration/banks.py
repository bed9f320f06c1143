"""Banks of the synthetic motions, and studies whose runs are chosen from them."""

from collections.abc import Callable
from functools import cache

import numpy as np
import pandas as pd
import xarray as xr
from populations import DT, kept, motions

import bayesfrag as bf
from bayesfrag.inference.choosing.next_runs import batch_size
from bayesfrag.motions.bank import PERIODS

LONGER = 1.2  # the other site's periods, beside those of the motions
RANGE = (0.1, 1.2)  # of the chosen runs, as of a cloud


@cache
def spectra(stretch: float = 1.0) -> pd.DataFrame:
    """A row for each motion, named by its number, with its time stretched by this factor."""

    def measured() -> np.ndarray:
        records = [bf.Record("", stretch * DT, values) for values in motions()]
        return bf.intensity_measures(records, PERIODS).filter(regex="^(pga|sa_)").to_numpy()

    columns = ["PGA", *(f"Sa({period:g})" for period in PERIODS)]
    table = pd.DataFrame(kept("spectra", (stretch, PERIODS), measured), columns=columns)
    return table.assign(record=table.index)


def meaningless(rng: np.random.Generator) -> pd.DataFrame:
    """Each motion has the shape of another's spectrum."""
    own, other = spectra(), spectra().sample(frac=1, random_state=rng).reset_index(drop=True)
    return own.assign(**other.filter(like="Sa(").mul(own.PGA / other.PGA, axis=0))


def of_longer_site(analysed: np.ndarray) -> pd.DataFrame:
    """The site's records are the other motions, stretched. The analysed ones have no weight."""
    site = spectra(LONGER).drop(index=analysed)
    return pd.concat([spectra().loc[analysed].assign(weight=0), site.assign(weight=1)])


def chosen(
    runs: int,
    bank: pd.DataFrame,
    capacities: dict,
    analyse: Callable[[pd.DataFrame], xr.Dataset],
    seed: int,
) -> xr.Dataset:
    """In the batches of an adaptive campaign. `analyse` gives the responses to all the runs so far."""
    table, responses = pd.DataFrame(), None
    while len(table) < runs:
        count = min(batch_size(len(table)), runs - len(table))
        more = bf.next_runs(
            responses, capacities, bank=bank, im="PGA", im_range=RANGE, count=count, random_seed=seed
        )
        responses = analyse(table := pd.concat([table, more], ignore_index=True))
    return responses

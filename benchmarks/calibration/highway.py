"""Chosen runs against stripes on an OpenSees bridge. The truth is the share of all records that exceed."""

import os
from collections.abc import Iterator
from pathlib import Path

import banks
import default_model
import numpy as np
import pandas as pd
import xarray as xr
from populations import CACHE, STRIPES, Population

import bayesfrag as bf
from bayesfrag.motions.bank import PERIODS

MODEL = Path(__file__).parents[2] / "models/highway_bridge.py"
MEDIANS = {"column": (2.01, 6.03, 11.07, 23.65), "bearing": (28.6, 104, 136, 187)}


def _records() -> list[bf.Record]:
    folder = Path(os.environ["BAYESFRAG_REFERENCE_DATA"]) / "records"
    return bf.read_records([folder / name for name in ("p695", "peer", "peer_search")])


def _run(plan: bf.Plan) -> xr.Dataset:
    return bf.simulate(MODEL, plan, store=CACHE / "highway", progressbar=False)


def _responses(campaign: xr.Dataset) -> xr.Dataset:
    return bf.read_responses(campaign, im="PGA", demands=list(MEDIANS), nonconverged="collapse")


def scores(studies: int) -> Iterator[tuple[str, dict[str, float]]]:
    motions = _records()
    every = _run(bf.Plan(motions, "stripes", STRIPES.tolist()))
    assert (every.status != "failed").all()
    demand = every.demand.sel(component=list(MEDIANS)).fillna(np.inf).values
    known = Population(STRIPES, demand.reshape(len(motions), len(STRIPES), -1), MEDIANS)
    bank = bf.intensity_measures(motions, PERIODS).assign(station=[r.station or r.name for r in motions])

    def stripes(number: int) -> tuple[xr.Dataset, None]:
        some = np.random.default_rng(number).choice(bank.record, 25, replace=False)
        return _responses(every.isel(run=np.isin(every.record, some))), None

    def chosen(number: int) -> tuple[xr.Dataset, pd.DataFrame]:
        def analyse(table: pd.DataFrame) -> xr.Dataset:
            return _responses(_run(bf.Plan(motions, "adaptive", chosen=table)))

        return banks.chosen(40, bank, known.capacities, analyse, number), bank

    for design in (stripes, chosen):
        outcomes = [default_model.of_runs(*design(n), known.capacities, n) for n in range(studies)]
        label = f"{design.__name__}, {len(motions)} real records"
        yield label, default_model.score(outcomes, known.shares(STRIPES))

"""From a study's [structure] and [motions] to its campaign."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import xarray as xr

from bayesfrag.data.bank.bank import Bank
from bayesfrag.data.responses.dataset import responses_table
from bayesfrag.data.storage import write_netcdf
from bayesfrag.errors import InputError, note, suggestion
from bayesfrag.files.csv_tables import write_csv
from bayesfrag.files.paths import PathLike
from bayesfrag.files.writing import replacing_in
from bayesfrag.motions.intensity import IntensityMeasure
from bayesfrag.motions.lists import read_names
from bayesfrag.motions.pairing import pair_records, pairs_of
from bayesfrag.motions.reading import read_records
from bayesfrag.motions.record import RecordPair, RecordSet
from bayesfrag.motions.selection import select_records
from bayesfrag.motions.synthetic import synthetic_records
from bayesfrag.numerics import evenly
from bayesfrag.simulation.planning.plan import Plan, needs_pairs, variants
from bayesfrag.simulation.planning.sampling import latin_hypercube
from bayesfrag.simulation.running.bench import Bench, open_bench
from bayesfrag.simulation.running.campaign import components_taken, prepare, run_plan
from bayesfrag.study.banks import campaign_bank
from bayesfrag.study.schema import Motions, Study


@dataclass(frozen=True)
class Execution:
    """How to run a campaign; none of this belongs in the study file."""

    records: Sequence[PathLike] = ()
    workers: int | None = None
    scheduler: str | None = None

    def __post_init__(self) -> None:
        if isinstance(self.records, str | os.PathLike):
            object.__setattr__(self, "records", [self.records])


def run_campaign(study: Study, out: Path, execution: Execution) -> tuple[xr.Dataset, Bank | None]:
    """Simulate, keeping each run under `out`, and write the whole campaign as simulation.nc and .csv.

    The study's bank, if it has one, is written as bank.csv.
    """
    measures, bank, after = study.motions.measures if study.motions else [], None, None
    with planned(study, out / "runs", execution) as (bench, plan):
        if study.adaptive or (study.data and study.data.bank):
            bank = campaign_bank(study, plan := prepare(bench, plan, measures)[0])
        if bank and study.adaptive:
            from bayesfrag.study.adaptive import Batches  # other campaigns need no fitting

            batches = Batches(study, bench, plan, bank)
            plan, after = replace(plan, chosen=batches.first()), batches.after
        campaign = run_plan(bench, plan, measures, progressbar=True, after=after)
    with replacing_in(out) as stage:
        write_netcdf(campaign, stage / "simulation.nc")
        write_csv(responses_table(campaign), stage / "simulation.csv")
        if bank:
            write_csv(bank.table(), stage / "bank.csv")
    return campaign, bank


@contextmanager
def planned(study: Study, store: Path | None, execution: Execution) -> Iterator[tuple[Bench, Plan]]:
    """The model is built first, because its directions decide which records are read."""
    structure, motions, seed = study.structure, study.motions, study.model.seed
    if structure is None or motions is None:
        raise InputError("This study has no [structure] and [motions], so there is nothing to simulate.")
    measures = list(map(IntensityMeasure.named, [motions.im, *motions.measures]))
    random, samples = {name: spec.frozen() for name, spec in structure.random.items()}, None
    if structure.samples:
        samples = latin_hypercube(
            random, structure.samples, correlations=structure.correlations, random_seed=seed
        )
    where = execution.workers, execution.scheduler
    with open_bench(structure.model, structure.files, store, structure.time_limit, *where) as bench:
        standing = bench.standing(variants(structure.parameters, samples, structure.sweep))
        known = {name for _, inspection in standing for name in inspection.findings["demands"]}
        for column in study.demand_columns.values() if known else ():
            if column.casefold() not in map(str.casefold, known):
                note(
                    f"{bench.model.main} has no demand '{column}', which the study names. "
                    f"{suggestion(column, known)}"
                )
        taken = components_taken(standing)
        components = max(taken, 2 if needs_pairs(taken, motions.angle, measures[0]) else 1)
        read = partial(_records, motions, components, any(m.combination for m in measures), seed)
        paths = execution.records or motions.records
        records: Any
        if motions.stripes:
            if execution.records and any(stripe.records for stripe in motions.stripes):
                raise InputError("Each stripe names its own `records`, so --records cannot replace them.")
            records = {
                stripe.level: read(stripe.records or paths, stripe.names) for stripe in motions.stripes
            }
        else:
            records = read(paths, motions.names)
        scaling = motions.scaling, motions.levels, motions.im
        yield (
            bench,
            Plan(records, *scaling, structure.parameters, samples, structure.sweep, seed, motions.angle),
        )


def _records(
    motions: Motions,
    components: int,
    rotated: bool,
    seed: int,
    paths: Sequence[PathLike],
    listed: Path | None,
) -> RecordSet:
    """With `rotated` measures, single records come with their pairs, whether or not the partners are run."""
    if not paths:
        if listed or motions.select or motions.pairs or not motions.count:
            raise InputError(
                "Say where the records are, with `records` in [motions] or with --records. For synthetic "
                "motions, give only a `count`."
            )
        if components > 1 or not rotated:
            return synthetic_records(motions.count, components=components, random_seed=seed)
        both = synthetic_records(motions.count, components=2, random_seed=seed)
        firsts = RecordSet(both[::2])
        firsts.pairs = pairs_of(firsts, pair_records(both))
        return firsts
    names = read_names(listed) if listed else None
    read = partial(read_records, paths, unit=motions.unit, dt=motions.dt)
    records: RecordSet = read(names=names, verticals=components == 3)
    pairs: Sequence[RecordPair] = ()
    if components > 1 or motions.pairs:
        records = pairs = pair_records(records, motions.pairs)
    elif rotated:
        stations = {record.station for record in records}
        pairs = pair_records(
            [r for r in (read() if names else records) if r.station and r.station in stations] or records
        )
    if components == 1 and motions.pairs:  # the table then serves to say which records share a station
        records = RecordSet(
            (record for pair in records for record in (pair.first, pair.second)), records.notes
        )
    if motions.select:
        records = select_records(records, **dict(motions.select), random_seed=seed)
    if motions.count and motions.count != len(records):
        chosen = [records[index] for index in evenly(len(records), motions.count)]
        told = (
            f"`count` is {motions.count}: {len(chosen)} of the {len(records)} "
            f"{'pairs' if components > 1 else 'records'} are used, evenly spaced in their order."
        )
        records = RecordSet(chosen, [*records.notes, note(told)])
    if components == 1 and rotated:
        records.pairs = pairs_of(records, pairs)
    return records

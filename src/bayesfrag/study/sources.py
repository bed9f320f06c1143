"""From a study's sections to its data: read from a table, or simulated."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import xarray as xr

from bayesfrag import limits
from bayesfrag.data.damage import read_counts, read_observations, read_survey
from bayesfrag.data.responses import read_responses, responses_table
from bayesfrag.data.storage import to_json, write_netcdf
from bayesfrag.data.stripe_summary import read_stripe_summary
from bayesfrag.errors import InputError, note
from bayesfrag.files import PathLike, decodings, read_bytes, write_csv
from bayesfrag.motions.reading import read_records
from bayesfrag.motions.record import RecordSet
from bayesfrag.motions.selection import select_records
from bayesfrag.motions.synthetic import synthetic_records
from bayesfrag.reliability.demands import evenly
from bayesfrag.simulation.campaign import simulate
from bayesfrag.simulation.plan import Plan
from bayesfrag.simulation.sampling import latin_hypercube
from bayesfrag.study.schema import Data, Distribution, Motions, Study


@dataclass(frozen=True)
class Execution:
    """How to run a campaign; none of this belongs in the study file."""

    records: Sequence[PathLike] = ()
    workers: int | None = None
    scheduler: str | None = None


def distribution(spec: Distribution) -> Any:
    from scipy import stats

    if spec.normal:
        return stats.norm(*spec.normal)
    if spec.lognormal:
        return stats.lognorm(spec.lognormal[1], scale=spec.lognormal[0])
    if spec.uniform:
        return stats.uniform(spec.uniform[0], spec.uniform[1] - spec.uniform[0])
    return dict(zip(spec.values or (), spec.probabilities or (), strict=True))


def run_campaign(study: Study, out: Path, execution: Execution) -> xr.Dataset:
    """Simulate, keeping each run under `out`, and write the whole campaign as simulation.nc and .csv."""
    structure, motions, seed = study.structure, study.motions, study.model.seed
    if structure is None or motions is None:
        raise InputError("This study has no [structure] and [motions], so there is nothing to simulate.")
    random = {name: distribution(spec) for name, spec in structure.random.items()}
    samples = latin_hypercube(random, structure.samples, random_seed=seed) if structure.samples else None
    plan = Plan(
        _records(motions, execution.records, seed),
        motions.scaling,
        motions.levels,
        motions.im,
        structure.parameters,
        samples,
        structure.sweep,
        seed,
    )
    campaign = simulate(
        structure.model,
        plan,
        store=out / "runs",
        files=structure.files,
        measures=motions.measures,
        workers=execution.workers,
        scheduler=execution.scheduler,
        time_limit=structure.time_limit,
    )
    write_netcdf(campaign, out / "simulation.nc")
    write_csv(responses_table(campaign), out / "simulation.csv")
    return campaign


def _records(motions: Motions, given: Sequence[PathLike], seed: int) -> RecordSet:
    paths = given or motions.records
    if not paths:
        if motions.names or motions.select or not motions.count:
            raise InputError(
                "Say where the records are, with `records` in [motions] or with --records. For synthetic "
                "motions, give only a `count`."
            )
        return synthetic_records(motions.count, random_seed=seed)
    names = None
    if motions.names:
        text = next(decodings(read_bytes(motions.names, limits.STUDY_BYTES), motions.names))[0]
        names = [line.strip() for line in text.splitlines() if line.strip()]
    records = read_records(paths, unit=motions.unit, dt=motions.dt, names=names)
    if motions.select:
        records = select_records(records, **dict(motions.select), random_seed=seed)
    if motions.count and motions.count != len(records):
        chosen = [records[index] for index in evenly(len(records), motions.count)]
        told = (
            f"`count` is {motions.count}: {len(chosen)} of the {len(records)} records are used, evenly "
            f"spaced in their order."
        )
        records = RecordSet(chosen, [*records.notes, note(told)])
    return records


def read_data(study: Study, campaign: xr.Dataset | None, im: str | None = None) -> xr.Dataset:
    """The study's data, from the campaign if one was run. `im` replaces its intensity measure."""
    if study.counts:
        return read_counts(study.counts.file, **study.counts.model_dump(exclude={"file"}))
    if study.survey:
        return read_survey(study.survey.file, **study.survey.model_dump(exclude={"file"}))
    if study.stripe_summary:
        data = read_stripe_summary(
            study.stripe_summary.file, **study.stripe_summary.model_dump(exclude={"file"})
        )
    else:
        section = study.data or Data()
        options = section.model_dump(exclude={"file", "rank_ims"})
        options["im"] = options["im"] or (study.motions and study.motions.im)
        if im not in (None, options["im"]):
            options |= {"im": im, "im_unit": ""}
        if campaign is not None:
            # These keys describe the stored table; a campaign has columns of its own.
            options |= dict.fromkeys(("record", "collapsed", "converged", "error_code", "status", "censored"))
        for key in ("censored_at", "collapsed_at"):
            options[key] = {name: limit for name, c in study.components.items() if (limit := getattr(c, key))}
        source = campaign if campaign is not None else section.file
        assert source is not None
        data = read_responses(
            source,
            demands=study.demand_columns,
            capacities=study.capacities,
            **options,
        )
    units = json.loads(data.demand.attrs.get("component_units", "{}"))
    data.demand.attrs["component_units"] = to_json(
        units | {name: c.unit for name, c in study.components.items() if c.unit}
    )
    return data


def read_observed(study: Study) -> xr.Dataset | None:
    if not (section := study.system.observations):
        return None
    options = section.model_dump(exclude={"file", "demands"})
    return read_observations(
        section.file, demands=study.demand_columns | section.demands, states=study.states, **options
    )

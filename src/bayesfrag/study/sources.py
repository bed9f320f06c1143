"""From a study's sections to its data, from a table or a campaign."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesfrag.data.damage import read_counts, read_observations, read_survey
from bayesfrag.data.hazard.curve import Hazard
from bayesfrag.data.hazard.reading import measure_among_several, read_hazard
from bayesfrag.data.responses.reading import read_responses
from bayesfrag.data.storage import to_json
from bayesfrag.data.stripe_summary import read_stripe_summary
from bayesfrag.data.table import read_table
from bayesfrag.errors import InputError, listing, note
from bayesfrag.motions.selection import read_metadata
from bayesfrag.reliability.limit_state import LimitState
from bayesfrag.study.schema import Data, Study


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
        options: dict[str, Any] = section.model_dump(exclude={"file", "rank_ims", "metadata", "bank"}) | {
            "im": study.im
        }
        options["layout"] = {
            name: cells.model_dump(exclude_none=True) for name, cells in section.layout.items()
        }
        if im not in (None, options["im"]):
            options |= {"im": im, "im_unit": ""}
        if campaign is not None:
            # These keys describe the stored table; a campaign has columns of its own.
            options |= dict.fromkeys(
                (
                    "record",
                    "station",
                    "structure",
                    "collapsed",
                    "converged",
                    "error_code",
                    "status",
                    "censored",
                    "layout",
                )
            )
        for key in ("censored_at", "collapsed_at"):
            options[key] = {name: limit for name, c in study.components.items() if (limit := getattr(c, key))}
        source = campaign if campaign is not None else section.file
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


def read_circumstances(study: Study, campaign: xr.Dataset | None, data: xr.Dataset) -> dict[str, np.ndarray]:
    """Each run's magnitude, distance and scale factor, as far as its table or the metadata have them."""
    section, found = study.data or Data(), {}
    if campaign is not None:
        found["scale"] = campaign.scale.values[data.run.values - 1]
    elif section.file and section.file.suffix != ".nc" and not section.layout:
        table = read_table(section.file, [study.im], optional=["magnitude", "distance", "scale"])
        rows = np.isin(table.rows, data.run.values)
        found = {
            name: table.numbers(name, needed=rows, allow_missing=True)[rows]
            for name in list(table.columns)[1:]
        }
    selection = study.motions.select if study.motions else None
    if source := section.metadata or (selection and selection.metadata):
        if "record" not in data:
            raise InputError("`metadata` needs to know each run's record. Name that column as `record`.")
        known = read_metadata(source)
        # A pair is named after its station, and the metadata after its components.
        known = (
            pd.concat([known, known.rename(index=lambda name: name.split("_")[0])]).groupby(level=0).first()
        )
        own = known.reindex(data.record.values)
        if len(lacking := own.index[own.magnitude.isna()].unique()):
            note(
                f"{source} has no magnitude for {listing(lacking, 5)}, which the test of sufficiency leaves "
                "out."
            )
        found |= {name: own[name].to_numpy() for name in ("magnitude", "distance")}
    return {name: values for name, values in found.items() if len(np.unique(values[np.isfinite(values)])) > 1}


def hazard_files(study: Study) -> list[Path]:
    """A name with * stands for all the files that match it, in the order of their names."""
    files = []
    for path in study.hazard.file if study.hazard else ():
        if not (matching := sorted(path.parent.glob(path.name)) if "*" in path.name else [path]):
            raise InputError(f"No file matches {path}. Check the hazard's `file`.")
        files += matching
    return files


def read_evidence(study: Study) -> xr.Dataset | None:
    """Columns that are named like the study's covariates give those of each bridge."""
    if not (section := study.evidence):
        return None
    found = read_table(section.file, [section.im, section.state], optional=study.covariates).columns
    options = section.model_dump(exclude={"file", "event_share"})
    covariates = [name for name in study.covariates if name in found]
    return read_survey(section.file, states=study.states, covariates=covariates, **options)


def read_site(study: Study) -> Hazard | None:
    if not (section := study.hazard):
        return None
    files = hazard_files(study)
    imt = section.imt or measure_among_several(files, study.im)
    return read_hazard(files, imt=imt, **section.model_dump(exclude={"file", "imt", "service_life", "over"}))


def limit_state_of(study: Study) -> LimitState:
    """As the study states it, before any observations."""
    system = study.system
    return LimitState.of(
        study.capacities, system.as_interaction(), system.capacity_correlation, system.states
    )


def read_observed(study: Study) -> xr.Dataset | None:
    if not (section := study.system.observations):
        return None
    options = section.model_dump(exclude={"file", "demands"})
    return read_observations(
        section.file, demands=study.demand_columns | section.demands, states=study.states, **options
    )

"""Doing all that a study describes."""

import hashlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from bayesfrag.errors import note
from bayesfrag.files.paths import PathLike
from bayesfrag.files.writing import check_closed, make_folder
from bayesfrag.inference.choosing.narrowing import narrowing
from bayesfrag.inference.fits.comparison import Comparison
from bayesfrag.inference.fits.fit import Fit
from bayesfrag.inference.fits.posterior import Posterior
from bayesfrag.inference.fits.published import Published
from bayesfrag.motions.bank import with_bank
from bayesfrag.output.results import Results
from bayesfrag.progress import if_slow
from bayesfrag.reliability.decision import carried_over
from bayesfrag.reliability.fragility import Fragility
from bayesfrag.study.banks import stated_bank
from bayesfrag.study.campaigns import Execution, run_campaign
from bayesfrag.study.deciding import decision_of, read_alternative
from bayesfrag.study.fitting import Fitting
from bayesfrag.study.reading import read_study
from bayesfrag.study.schema import Study
from bayesfrag.study.sources import (
    hazard_files,
    limit_state_of,
    read_circumstances,
    read_data,
    read_evidence,
    read_observed,
    read_site,
)


def run_study(
    path: PathLike,
    out: PathLike,
    *,
    simulate: bool = False,
    records: Sequence[PathLike] = (),
    workers: int | None = None,
    scheduler: str | None = None,
) -> Results:
    """Run a study file and write its results to the folder `out`.

    A study with both a table and a structure fits the table, unless `simulate` is set or `records`
    replaces its ground motions. `workers` and `scheduler` are those of `bayesfrag.simulate`.

    >>> run_study("study.toml", "out").fragility.summary()
    """
    study, text = read_study(path)
    return execute(study, text, Path(out), Execution(records, workers, scheduler), simulate=simulate)


def execute(
    study: Study,
    text: str,
    out: Path | None,
    execution: Execution,
    *,
    simulate: bool = False,
    before: Fragility | None = None,
) -> Results:
    """`before` has the curves of the bridge that this study is a change to."""
    # Whatever can be refused is read first, before any time is spent.
    hazard, observations, evidence = read_site(study), read_observed(study), read_evidence(study)
    other = read_alternative(study)
    if study.components and not study.published:
        limit_state_of(study)
    if out is not None:
        check_closed([path for path in make_folder(out).glob("*.*") if path.suffix in (".csv", ".nc")])

    fitting = Fitting(study, out and out / "results.nc")
    posterior, ranking = _fitted(study, fitting, out, execution, simulate)
    fragility = _curves(study, posterior, fitting, observations, evidence)
    fragility, alternative = carried_over(before, fragility) if before else fragility, None
    if other:
        note(f"Now the changed bridge, whose own results go in {out and out / 'alternative'}.")
        alternative = (
            other[0],
            execute(
                *other,
                out and out / "alternative",
                execution,
                simulate=simulate and bool(other[0].structure),
                before=fragility,
            ).fragility,
        )

    with if_slow("Computing the curves and the report"):
        risk = overall = None
        if hazard and study.hazard:
            risk = fragility.risk(hazard, service_life=study.hazard.service_life)
            if over := {name: spec.frozen() for name, spec in study.hazard.over.items()}:
                overall = fragility.risk(hazard, service_life=study.hazard.service_life, over=over)
        files = [
            *hazard_files(study),
            *(own.file for own in (study.system.observations, study.evidence) if own),
        ]
        results = Results(
            posterior,
            fragility,
            risk=risk,
            overall_risk=overall,
            im_ranking=ranking,
            narrowing=next(
                (narrowing(fit, fragility.analysed, hazard) for fit in _spectral_fits(posterior)), None
            ),
            consequences=study.consequences,
            decision=decision_of(study, fragility, hazard, alternative)
            if study.decision and hazard
            else None,
            title=study.output.title or Results.title,
            extra_notes=fitting.notes,
            provenance={"study": text, "seed": str(study.model.seed)} | fitting.keys,
            input_hashes={file.name: hashlib.sha256(file.read_bytes()).hexdigest() for file in files},
        )
        if out is not None:
            results.write(out, figures=study.output.figures)
    return results


def _fitted(
    study: Study, fitting: Fitting, out: Path | None, execution: Execution, simulate: bool
) -> tuple[Posterior, pd.DataFrame | None]:
    """The posterior, and the ranking of intensity measures if the study asks for one."""
    if study.published:
        return Published(**study.published.model_dump()), None
    campaign, bank = None, None
    if out is not None and (simulate or execution.records or (study.structure and not study.has_table)):
        campaign, bank = run_campaign(study, out, execution)
    elif study.structure:
        told = (
            "The stored table was fitted; [structure] and [motions] were not run. Use --simulate to run them."
        )
        fitting.notes.append(note(told))
    data = with_bank(read_data(study, campaign), bank or stated_bank(study))
    others = {im: read_data(study, campaign, im) for im in (study.data.rank_ims if study.data else ())}
    posterior = fitting.posterior(data)
    if not others:
        return posterior, None
    return posterior, fitting.ranking(posterior, data, others, read_circumstances(study, campaign, data))


def _curves(
    study: Study,
    posterior: Posterior,
    fitting: Fitting,
    observations: xr.Dataset | None,
    evidence: xr.Dataset | None,
) -> Fragility:
    if isinstance(posterior, Comparison) and study.model.combine == "best":
        posterior = posterior.best_alone()
    options: dict[str, Any] = {
        "im": study.output.im,
        "covariates": study.output.covariates,
        "average_over": study.output.average_over,
        "level": study.output.level,
        "random_seed": study.model.seed,
        "unknown": {name: spec.frozen() for name, spec in study.unknown.items()},
        "model_error": study.system.model_error,
        "evidence": evidence,
        "event_share": study.evidence and study.evidence.event_share,
    }
    if observations is not None:
        return posterior.fragility(fitting.limit_state(observations), **options)
    return posterior.fragility(
        study.capacities,
        system=study.system.as_interaction(),
        capacity_correlation=study.system.capacity_correlation,
        states=study.system.states,
        **options,
    )


def _spectral_fits(posterior: Posterior) -> list[Fit]:
    fits = posterior.fits.values() if isinstance(posterior, Comparison) else [posterior]
    return [fit for fit in fits if isinstance(fit, Fit) and fit.analysis.uses_bank]

"""Doing all that a study describes."""

import hashlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from bayesfrag.errors import note
from bayesfrag.files import PathLike, check_closed, make_folder
from bayesfrag.inference.choosing.narrowing import narrowing
from bayesfrag.inference.fits.comparison import Comparison
from bayesfrag.inference.fits.fit import Fit
from bayesfrag.inference.fits.posterior import Posterior
from bayesfrag.inference.fits.published import Published
from bayesfrag.motions.bank import with_bank
from bayesfrag.output.results import Results
from bayesfrag.progress import if_slow
from bayesfrag.study.banks import stated_bank
from bayesfrag.study.campaigns import Execution, run_campaign
from bayesfrag.study.fitting import Fitting
from bayesfrag.study.reading import read_study
from bayesfrag.study.schema import Study
from bayesfrag.study.sources import limit_state_of, read_data, read_observed, read_site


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
    """
    study, text = read_study(path)
    return execute(study, text, Path(out), Execution(records, workers, scheduler), simulate=simulate)


def execute(
    study: Study, text: str, out: Path | None, execution: Execution, *, simulate: bool = False
) -> Results:
    # Whatever can be refused is read first, before any time is spent.
    hazard, observations, system = read_site(study), read_observed(study), study.system.as_interaction()
    if study.components and not study.published:
        limit_state_of(study)
    if out is not None:
        check_closed([path for path in make_folder(out).glob("*.*") if path.suffix in (".csv", ".nc")])

    seed, notes, ranking = study.model.seed, [], None
    fitting = Fitting(study, out and out / "results.nc")
    posterior: Posterior
    if study.published:
        posterior = Published(**study.published.model_dump())
    else:
        campaign, bank = None, None
        if out is not None and (simulate or execution.records or (study.structure and not study.has_table)):
            campaign, bank = run_campaign(study, out, execution)
        elif study.structure:
            notes.append(
                note(
                    "The stored table was fitted; [structure] and [motions] were not run. Use --simulate to "
                    "run them."
                )
            )
        data = with_bank(read_data(study, campaign), bank or stated_bank(study))
        others = {im: read_data(study, campaign, im) for im in (study.data.rank_ims if study.data else ())}
        posterior = fitted = fitting.posterior(data)
        if others:
            ranking = fitting.ranking(fitted, data, others)

    source: Posterior = posterior
    if isinstance(posterior, Comparison) and study.model.combine == "best":
        source = posterior.best_alone()
    where: dict[str, Any] = {
        "im": study.output.im,
        "covariates": study.output.covariates,
        "average_over": study.output.average_over,
        "level": study.output.level,
        "random_seed": seed,
    }
    correlation = study.system.capacity_correlation
    if observations is None:
        fragility = source.fragility(
            study.capacities,
            system=system,
            capacity_correlation=correlation,
            states=study.system.states,
            **where,
        )
    else:
        fragility = source.fragility(fitting.limit_state(observations), **where)

    with if_slow("Computing the curves and the report"):
        risk = overall = None
        if hazard and study.hazard:
            risk = fragility.risk(hazard, service_life=study.hazard.service_life)
            if over := {name: spec.frozen() for name, spec in study.hazard.over.items()}:
                overall = fragility.risk(hazard, service_life=study.hazard.service_life, over=over)
        files = [section.file for section in (study.hazard, study.system.observations) if section]
        hashes = {file.name: hashlib.sha256(file.read_bytes()).hexdigest() for file in files}
        results = Results(
            posterior,
            fragility,
            risk=risk,
            overall_risk=overall,
            im_ranking=ranking,
            narrowing=next((narrowing(fit, fragility, hazard) for fit in _spectral_fits(posterior)), None),
            title=study.output.title or Results.title,
            extra_notes=[*notes, *fitting.notes],
            provenance={"study": text, "seed": str(seed)} | fitting.keys,
            input_hashes=hashes,
        )
        if out is not None:
            results.write(out, figures=study.output.figures)
    return results


def _spectral_fits(posterior: Posterior) -> list[Fit]:
    fits = posterior.fits.values() if isinstance(posterior, Comparison) else [posterior]
    return [fit for fit in fits if isinstance(fit, Fit) and fit.analysis.uses_bank]

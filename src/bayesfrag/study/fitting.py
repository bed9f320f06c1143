"""Fitting a study's candidate models, or reusing the stored posterior when nothing it depends on changed."""

import hashlib
import json
from contextlib import suppress
from itertools import product
from pathlib import Path

import xarray as xr

from bayesfrag.data.storage import fingerprint, package_versions, read_netcdf, to_json
from bayesfrag.errors import InputError, note
from bayesfrag.inference.comparison import Comparison
from bayesfrag.inference.damage.analysis import DamageModel
from bayesfrag.inference.demand_model import DemandModel
from bayesfrag.inference.fit import Fit, Model
from bayesfrag.inference.loading import from_tree
from bayesfrag.study.schema import Study


def candidates(study: Study, data: xr.Dataset) -> tuple[dict[str, Model], list[str]]:
    """The models to fit, each checked against the data before any is sampled."""
    priors = study.model.as_priors()
    notes: list[str] = []
    if study.counts or study.survey:
        return {DamageModel().name: DamageModel(priors)}, notes
    means = study.model.mean or ["linear"]
    if study.model.mean is None and study.stripe_summary:
        notes.append(note("The mean is linear in ln IM. Set `mean` under [model] for another."))
    elif study.model.mean is None:
        DemandModel()._prepare(data)
        try:
            DemandModel("quadratic")._prepare(data)
            means = ["linear", "quadratic"]
        except InputError as error:
            notes.append(note(f"Only the linear mean was fitted. {error}"))
    models = [
        DemandModel(mean, dispersion, priors) for mean, dispersion in product(means, study.model.dispersion)
    ]
    for model in models:
        model._prepare(data)
    return {model.name: model for model in models}, notes


def posterior_key(study: Study, data: xr.Dataset, models: dict[str, Model]) -> str:
    """A hash of all that the posterior, and what is said about it, depend on."""
    package = Path(__file__).parents[1]
    code = b"".join(path.read_bytes() for path in sorted((package / "inference").rglob("*.py")))
    # Moving the study's folder changes the paths, and nothing else.
    about = {key: value for key, value in data.attrs.items() if key not in ("source", "input_hashes")}
    hashes = {Path(name).name: digest for name, digest in json.loads(data.attrs["input_hashes"]).items()}
    labels = [about, hashes, *(variable.attrs for variable in data.data_vars.values())]
    settings = study.model.model_dump(exclude={"combine"})
    return hashlib.sha256(
        code + to_json([fingerprint(data), labels, repr(models), settings, package_versions()]).encode()
    ).hexdigest()


def stored_posterior(path: Path, key: str) -> Fit | Comparison | None:
    with suppress(InputError, KeyError):
        tree = read_netcdf(path)
        if tree.attrs.get("posterior_key") == key:
            posterior = from_tree(tree)
            note(f"The data and the model are unchanged, so the posterior in {path} is reused.")
            return posterior
    return None


def fit_all(study: Study, data: xr.Dataset, models: dict[str, Model]) -> Fit | Comparison:
    settings = study.model
    fits = {
        name: model.fit(
            data, draws=settings.draws, tune=settings.tune, chains=settings.chains, random_seed=settings.seed
        )
        for name, model in models.items()
    }
    return next(iter(fits.values())) if study.stripe_summary else Comparison(fits)

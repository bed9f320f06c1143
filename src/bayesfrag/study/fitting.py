"""All the sampling that a study needs.

What an earlier run stored is reused while nothing it depends on changes.
"""

import hashlib
import json
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from bayesfrag.data.storage import fingerprint, package_versions, read_netcdf, to_json
from bayesfrag.errors import InputError, note
from bayesfrag.inference.candidates import Candidates
from bayesfrag.inference.choices import DemandModel
from bayesfrag.inference.fits.comparison import Comparison
from bayesfrag.inference.fits.fit import Fit
from bayesfrag.inference.loading import from_tree
from bayesfrag.inference.models.limit_state.fit import LimitStateFit, fit_limit_state
from bayesfrag.inference.models.limit_state.tree import from_tree as limit_state_from_tree
from bayesfrag.inference.ranking import fit_each, ranking
from bayesfrag.inference.sampling.sampler import Settings
from bayesfrag.inference.scoring.weights import table_from_csv
from bayesfrag.study.schema import Study


class Fitting:
    """`keys` holds a hash of all that each result depends on, to be stored beside it."""

    def __init__(self, study: Study, stored: Path | None) -> None:
        self.study, self._path, self._tree = study, stored, xr.DataTree()
        self.keys: dict[str, str] = {}
        self.notes: list[str] = []
        model = study.model
        self._settings = Settings(model.draws, model.tune, model.chains, model.seed)
        with suppress(InputError):
            self._tree = read_netcdf(stored) if stored else self._tree

    def posterior(self, data: xr.Dataset) -> Fit | Comparison:
        model = self.study.model
        candidates = Candidates.of(data, model.as_priors(), model.mean, model.dispersion)
        self.notes += candidates.notes
        if self._unchanged("posterior", [data], model.model_dump(exclude={"combine"})):
            with suppress(InputError, KeyError):
                posterior = from_tree(self._tree)
                note(f"The data and the model are unchanged, so the posterior in {self._path} is reused.")
                return posterior
        return candidates.fit(self._settings)

    def ranking(
        self,
        posterior: Fit | Comparison,
        data: xr.Dataset,
        others: Mapping[str, xr.Dataset],
        against: Mapping[str, np.ndarray],
    ) -> pd.DataFrame:
        if self._unchanged("ranking", [data, *others.values()], [self.keys["posterior_key"], against]):
            with suppress(KeyError):
                return table_from_csv(self._tree["tables/csv"].sel(table="im_ranking").item())
        model, own = DemandModel(priors=self.study.model.as_priors()), posterior.scope.im_name
        fits = posterior.fits.values() if isinstance(posterior, Comparison) else [posterior]
        fitted = next((fit for fit in fits if fit.specification == model), None)
        done = {own: fitted} if fitted else {}
        left = {name: responses for name, responses in {**others, own: data}.items() if name not in done}
        return ranking(done | fit_each(left, model, self._settings), against)

    def limit_state(self, observations: xr.Dataset) -> LimitStateFit:
        study, system = self.study, self.study.system.as_interaction()
        correlation = study.system.capacity_correlation
        sampling = study.model.model_dump(include={"draws", "tune", "chains"}, exclude_unset=True)
        given = [repr(study.capacities), repr(system), correlation, study.model.seed, sampling]
        if self._unchanged("limit_state", [observations], given):
            with suppress(KeyError):
                return limit_state_from_tree(self._tree, observations, study.capacities, system, correlation)
        return fit_limit_state(
            observations,
            study.capacities,
            system=system,
            capacity_correlation=correlation,
            random_seed=study.model.seed,
            **sampling,
        )

    def _unchanged(self, name: str, datasets: list[xr.Dataset], options: object) -> bool:
        package = Path(__file__).parents[1]
        folders = ["inference", "reliability"] if name == "limit_state" else ["inference"]
        paths = [path for folder in folders for path in sorted((package / folder).rglob("*.py"))]
        code = b"".join(
            path.read_bytes()
            for path in [*paths, *(package / f"{name}.py" for name in ("tuning", "numerics", "streams"))]
        )
        content = to_json([*map(_identity, datasets), options, package_versions()])
        self.keys[f"{name}_key"] = key = hashlib.sha256(code + content.encode()).hexdigest()
        return bool(self._tree.attrs.get(f"{name}_key") == key)


def _identity(data: xr.Dataset) -> list[object]:
    """Its values, and all that is said about them.

    Moving the study's folder changes the paths, and nothing else.
    """
    about = {key: value for key, value in data.attrs.items() if key not in ("source", "input_hashes")}
    hashes = {Path(name).name: digest for name, digest in json.loads(data.attrs["input_hashes"]).items()}
    return [fingerprint(data), about, hashes, *(variable.attrs for variable in data.data_vars.values())]

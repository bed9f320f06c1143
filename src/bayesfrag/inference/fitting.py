"""What every model can do: show its PyMC model, and be fitted."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar

import xarray as xr

from bayesfrag.data.bank.bank import has_bank
from bayesfrag.errors import InputError, caution
from bayesfrag.inference.fits.draws import Draws, users_model
from bayesfrag.inference.fits.fit import Fit
from bayesfrag.inference.fits.users_draws import traces_from
from bayesfrag.inference.models.kind import MAIN, Analysis, ModelKind
from bayesfrag.inference.sampling.sampler import Settings, Trace, compile_all, sample
from bayesfrag.motions.bank import BankSource, with_bank
from bayesfrag.progress import if_slow, progress_bar
from bayesfrag.surface import Public

_COMPILING = "Preparing the model. Compiling is slow only the first time"
BANK_UNUSED = (
    "Only the spectral model uses the bank, so these curves are those of the analysed records. If the runs "
    "were chosen by their spectra, the curves are biased. Add the mean 'spectral'."
)


class Model(ModelKind, Public):
    _public = ("fit", "fit_many", "build")
    portable: ClassVar[bool] = True  # whether its problems can be sent to other processes

    def build(self, data: xr.Dataset, *, bank: BankSource | None = None) -> Any:
        """The generative `pm.Model`, whose posterior `fit` samples. Its observed variable is "data".

        `fit` runs on a faster copy of its density, so editing it changes no fit. Sample the edited model
        yourself, and pass the draws to `fit` as `idata`.
        """
        return users_model(self.prepare(with_bank(data, bank)), self.priors)

    def fit(
        self,
        data: xr.Dataset,
        *,
        bank: BankSource | None = None,
        idata: Any = None,
        draws: int = 1000,
        tune: int = 300,
        chains: int = 4,
        random_seed: int = 0,
        progressbar: bool = True,
    ) -> Fit:
        """Sample the posterior, with `draws` in each chain. The same seed gives the same numbers.

        idata: draws that you sampled from `build(data)`, with any sampler, priors and further potentials.
            They take the place of ours, and nothing is sampled.

        >>> model.fit(runs, idata=pm.sample(model=model.build(runs)))
        """
        settings = Settings(draws, tune, chains, random_seed, progressbar)
        analysis = self.prepare(with_bank(data, bank))
        if idata is None:
            (fit,) = fit_together([(self, analysis)], settings)
        else:
            traces, notes = traces_from(idata, analysis, users_model(analysis, self.priors))
            chains, draws = traces[MAIN].stats["diverging"].shape
            fit = Fit(
                Draws(self, analysis, replace(settings, chains=chains, draws=draws, by_user=True), traces)
            )
            fit.notes += notes
        if has_bank(fit.data) and not fit.analysis.uses_bank:
            fit.notes.append(caution(BANK_UNUSED))
        return fit.alone()

    def fit_many(
        self,
        inventory: Mapping[str, xr.Dataset],
        *,
        workers: int | None = None,
        draws: int = 1000,
        tune: int = 300,
        chains: int = 4,
        random_seed: int = 0,
        progressbar: bool = True,
    ) -> dict[str, Fit]:
        """Fit each bridge of an inventory, with the same results as `fit`.

        All data are checked first, the model is compiled once, and `workers` processes (by default one
        for each core) share the sampling.
        """
        from joblib import Parallel, delayed

        settings, analyses = Settings(draws, tune, chains, random_seed, progressbar=False), {}
        for name, data in inventory.items():
            try:
                analyses[name] = self.prepare(data)
            except InputError as error:
                raise InputError(f"'{name}': {error}") from None
        problems = {
            (name, part): problem
            for name, analysis in analyses.items()
            for part, problem in analysis.problems(self.priors, analysis.units >= 0).items()
        }
        with if_slow(_COMPILING, show=progressbar):
            compile_all(problems.values())  # the workers then find them on disk
        jobs = Parallel((workers or -1) if self.portable else 1, return_as="generator")(
            delayed(sample)(p, settings, self.name) for p in problems.values()
        )
        samples: dict[str, dict[str, Trace]] = {name: {} for name in analyses}
        with progress_bar("Fits", len(problems), show=progressbar) as advance:
            for (name, part), drawn in zip(problems, jobs, strict=True):
                samples[name][part] = drawn
                advance(1)
        return {
            name: Fit(Draws(self, analysis, settings, samples[name])).alone()
            for name, analysis in analyses.items()
        }


def fit_together(
    prepared: Sequence[tuple[Model, Analysis]], settings: Settings, subjects: Sequence[str] = ()
) -> list[Fit]:
    """Fit models to their prepared data.

    A part that several have in common, such as collapse, is sampled once. `subjects` tell fits of one model
    apart in what the user is told.
    """
    problems = [analysis.problems(model.priors, analysis.units >= 0) for model, analysis in prepared]
    fits, known = [], {}
    with if_slow(_COMPILING, show=settings.progressbar):
        compile_all(problem for parts in problems for problem in parts.values())
    with if_slow("Fitting", show=settings.progressbar):
        for number, ((model, analysis), parts) in enumerate(zip(prepared, problems, strict=True), 1):
            samples, place = {}, f" (fit {number} of {len(prepared)})" * (len(prepared) > 1)
            for part, problem in parts.items():
                if (key := problem.fingerprint()) not in known:
                    subject = f"the {model.name if part == MAIN else part} model{place}"
                    known[key] = sample(problem, settings, subject)
                samples[part] = known[key]
            fits.append(Fit(Draws(model, analysis, settings, samples, *subjects[number - 1 : number])))
    return fits

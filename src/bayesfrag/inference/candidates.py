"""Which models are fitted when the user names none, and fitting several to the same data."""

from collections.abc import Sequence
from dataclasses import dataclass

import xarray as xr

from bayesfrag.data.bank.bank import has_bank
from bayesfrag.errors import InputError, caution, note
from bayesfrag.inference.choices import SHAPELESS, DamageModel, DemandModel
from bayesfrag.inference.fits.comparison import Comparison
from bayesfrag.inference.fits.fit import Fit
from bayesfrag.inference.fitting import BANK_UNUSED, Model, fit_together
from bayesfrag.inference.models.kind import Analysis
from bayesfrag.inference.prepare.runs import Runs
from bayesfrag.inference.sampling.sampler import Settings
from bayesfrag.motions.bank import BankSource, with_bank
from bayesfrag.priors import Priors

_DEFAULT_MEANS = ("linear", "quadratic", "flexible")


@dataclass(frozen=True, eq=False)
class Candidates:
    """Models with their prepared data. Making them checks each against the data, before any is sampled."""

    prepared: list[tuple[Model, Analysis]]
    notes: list[str]

    @classmethod
    def of(
        cls,
        data: xr.Dataset,
        priors: Priors,
        means: Sequence[str] | None = None,
        dispersions: Sequence[str] = ("constant",),
    ) -> "Candidates":
        if isinstance(data, xr.Dataset) and data.attrs.get("kind") in ("counts", "survey"):
            damage = DamageModel(priors)
            return cls([(damage, damage.prepare(data))], [])
        runs, notes = Runs(data), []
        if means is None and data.attrs["kind"] == "stripe summary":
            means = ["linear"]
            notes.append(note("The mean is linear in ln IM. Set `mean` under [model] for another."))
        prepared: list[tuple[Model, Analysis]] = []
        for mean in dict.fromkeys(means or [*_DEFAULT_MEANS, *["spectral"] * has_bank(data)]):
            if mean in SHAPELESS and list(dispersions) != ["constant"]:
                notes.append(
                    note("`dispersion` applies to the lognormal models. The flexible one finds its own.")
                )
            models = [
                DemandModel(mean, dispersion, priors)  # type: ignore[arg-type]
                for dispersion in (["constant"] if mean in SHAPELESS else dict.fromkeys(dispersions))
            ]
            try:
                prepared += [(model, model.analyse(runs)) for model in models]
            except InputError as error:
                if means or mean != "quadratic":
                    raise
                notes.append(note(f"The quadratic mean was left out. {error}"))
        if has_bank(data) and means and "spectral" not in means:
            notes.append(caution(BANK_UNUSED))
        return cls(prepared, notes)

    def fit(self, settings: Settings) -> Comparison | Fit:
        fits = fit_together(self.prepared, settings)
        if fits[0].data.attrs["kind"] == "stripe summary":
            return fits[0].alone()
        return Comparison({fit.specification.name: fit for fit in fits})


def fit(
    responses: xr.Dataset,
    *,
    bank: BankSource | None = None,
    draws: int = 1000,
    tune: int = 300,
    chains: int = 4,
    random_seed: int = 0,
    progressbar: bool = True,
) -> Comparison | Fit:
    """Fit the linear, quadratic and flexible demand models and compare them, as a study with no [model] does.

    Counts and surveys get the damage model. A stripe summary cannot be cross-validated, so it gets the linear
    model alone, as a `Fit`.

    bank: records, analysed or not, as a table of their spectra, as records, or as a folder of them. It adds
        the spectral model, whose curves are averages over the bank. See docs/bank.md.

    >>> fit(runs, random_seed=1).fragility({"column": {"slight": 2.0, "complete": 12.0}})
    """
    settings, candidates = (
        Settings(draws, tune, chains, random_seed, progressbar),
        Candidates.of(with_bank(responses, bank), Priors()),
    )
    posterior = candidates.fit(settings)
    posterior.notes += candidates.notes
    return posterior

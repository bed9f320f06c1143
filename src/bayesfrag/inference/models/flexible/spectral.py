"""The spectral model: the flexible one, in which each demand also follows a band of the record's spectrum."""

from functools import cached_property

import numpy as np
import xarray as xr

from bayesfrag.data.bank.bank import Bank, has_bank
from bayesfrag.errors import InputError, caution, count, listing, note
from bayesfrag.inference.models.flexible.analysis import FlexibleAnalysis
from bayesfrag.inference.models.flexible.draws import FlexibleDraws
from bayesfrag.inference.models.flexible.over_bank import OverBank, with_site_draws
from bayesfrag.inference.models.flexible.sampled import SampledMargins
from bayesfrag.inference.models.kind import MAIN, Posteriors
from bayesfrag.inference.models.over_capacities import over_capacities
from bayesfrag.inference.prepare.runs import Runs
from bayesfrag.inference.prepare.spectra import Site, Spectra
from bayesfrag.numerics import evenly
from bayesfrag.reliability.demands.base import Demands
from bayesfrag.streams import Streams
from bayesfrag.tuning import MOST_SPECTRA_OUTSIDE


class SpectralAnalysis(FlexibleAnalysis):
    uses_bank = True
    target_accept = 0.9  # a band can narrow sharply, where the usual steps diverge

    def __init__(self, runs: Runs) -> None:
        if not has_bank(runs.given):
            raise InputError("The spectral model needs the records' spectra. Give a `bank`.")
        self._bank = bank = Bank.within(runs.given)
        super().__init__(runs, Spectra.of(bank, runs.given, runs.used))
        self.legend = (
            f"{runs.equation} sums up the median under the "
            "runs' average spectrum. Any curve of collapse is for that spectrum too. Sigma and the "
            "correlations are what the spectra leave unexplained. The periods (s) are the centres of the "
            "bands that drive each demand under the weakest and the strongest shaking."
        )
        analysed = len(np.unique(self.margins.spectra.of_row[runs.used]))
        weighted = ", weighted for the site" * bank.weighted
        told = f"averages over the bank's {count(len(bank.records), 'record')}{weighted}"
        self.notes.append(note(f"The spectral model {told}. {analysed} of them were analysed."))

    @cached_property
    def _site(self) -> Site:
        return Site.of(self._bank, self.margins.spectra, self.data)

    def widen(self, posteriors: Posteriors, demands: SampledMargins, streams: Streams) -> Posteriors:
        widened = super().widen(posteriors, demands, streams)
        return {**widened, MAIN: with_site_draws(widened[MAIN], self._site, streams)}

    def for_curves(self, widened: Posteriors) -> Demands:
        over_bank = OverBank(self._draws(widened), self._bank, self._site, widened[MAIN])
        return over_capacities(over_bank, self._runs, widened[MAIN])

    def interpret(self, widened: Posteriors) -> tuple[dict[str, xr.DataArray], list[str]]:
        demands, (parameters, cautions) = self._draws(widened), super().interpret(widened)
        names = list(self.scope.components)
        centres = np.mean([own.band_centres for own in demands.parameters[: self.levels.size]], axis=0)
        for name, node in (("period_when_weak", 0), ("period_when_strong", -1)):
            periods = np.exp(centres[:, : len(names), node])
            parameters[name] = xr.DataArray(periods, {"component": names}, ("sample", "component"))
        return parameters, [*cautions, *self._of_reach(demands)]

    def _of_reach(self, demands: FlexibleDraws) -> list[str]:
        """A warning if, in the bands that matter, the site's spectra lie outside those that were run."""
        spectra, names, levels = self.margins.spectra, self.scope.components, self._bank.levels
        log_im = np.log(levels if len(levels) else self.scope.im_range)
        weights = self._bank.weights if len(levels) else np.repeat(self._bank.weights, 2, axis=0)
        loadings = demands.loadings(evenly(demands.size, 200), log_im, None, dict.fromkeys(names, ""))
        index = loadings.mean(axis=0) @ spectra.shapes.T  # (intensity, component, record)
        of_runs = index[..., np.unique(spectra.of_row[self._runs.used])]
        outside = (index < of_runs.min(axis=-1)[..., None]) | (index > of_runs.max(axis=-1)[..., None])
        shares = (outside * weights[:, None]).sum(axis=-1).max(axis=0)
        far = shares > MOST_SPECTRA_OUTSIDE + 2 / (of_runs.shape[-1] + 1)
        if not far.any():
            return []
        found = listing(
            f"{share:.0%} for {name}" for name, share, out in zip(names, shares, far, strict=True) if out
        )
        return [
            caution(
                f"Many of the site's spectra lie outside those that were run, at the periods that matter: "
                f"{found}. The curves are extrapolated to them. Analyse some of the site's records; "
                "`next_runs` picks them."
            )
        ]

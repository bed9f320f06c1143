"""From the demand under one spectrum to the demand under all those of the site."""

from collections.abc import Mapping

import numpy as np
import xarray as xr
from scipy.special import log_ndtr, ndtr

from bayesfrag.data.bank.bank import Bank
from bayesfrag.inference.models.clustering import student_factors
from bayesfrag.inference.models.flexible.draws import FlexibleDraws
from bayesfrag.inference.models.normal.density import LOG_TWO_PI
from bayesfrag.inference.prepare.design import hats
from bayesfrag.inference.prepare.spectra import Site
from bayesfrag.inference.sampling.arrays import flat, with_draws
from bayesfrag.numerics import matrix_power
from bayesfrag.reliability.demands.derived import Derived
from bayesfrag.reliability.demands.scope import OF_RECORDS, Condition
from bayesfrag.streams import Streams


def with_site_draws(posterior: xr.Dataset, site: Site, streams: Streams) -> xr.Dataset:
    """With the posterior of the mean and the scale of the site's spectral shapes, at each of its levels."""
    draws = posterior.sizes["chain"] * posterior.sizes["draw"]
    # The levels weigh the same records, so they share their random numbers.
    scales = np.array(
        [student_factors(size - 1, draws, streams("tails of the bank")) for size in site.sizes]
    ).T
    errors = streams("shifts").normal(size=(draws, site.mean.shape[1]))
    moves = np.stack([errors @ matrix_power(cov, 0.5) for cov in site.cov_of_mean], axis=1)
    means = site.mean + scales[..., None] * moves
    return with_draws(
        posterior,
        {},
        {"site_scale": (("site_level",), scales), "site_mean": (("site_level", "period"), means)},
    )


class OverBank(Derived):
    """At one intensity the mean is linear in the shape, so only the shapes' mean and covariance matter.

    The bank is a sample, so each draw has its own.
    """

    base: FlexibleDraws

    def __init__(self, base: FlexibleDraws, bank: Bank, site: Site, widened: xr.Dataset) -> None:
        super().__init__(base)
        self._bank, self._site = bank, site
        self._stretches, self._means = flat(widened, "site_scale"), flat(widened, "site_mean")

    def _from_spectra(
        self, loadings: np.ndarray, draws: np.ndarray, log_im: np.ndarray, condition: Condition
    ) -> tuple[np.ndarray, np.ndarray]:
        """What they add to the mean and the covariance, from `loadings` (draw, point, k, period)."""
        if OF_RECORDS in condition:
            shapes = self.base.margins.spectra.shapes[self._bank.places(np.asarray(condition[OF_RECORDS]))]
            return np.einsum("dpkt,pt->dpk", loadings, shapes), np.zeros((1, 1, 1, 1))
        levels = hats(log_im, self._site.log_levels)
        mean = np.einsum("dpkt,dpt->dpk", loadings, levels @ self._means[draws])
        shapes_cov = np.tensordot(levels, self._site.cov, axes=1)
        spread = np.einsum("dpkt,ptu->dpku", loadings, shapes_cov, optimize=True)
        stretch = self._stretches[draws] @ levels.T
        return mean, np.einsum("dpkt,dplt->dpkl", spread, loadings) * stretch[..., None, None] ** 2

    def moments(
        self, draws: np.ndarray, log_im: np.ndarray, condition: Condition, members: Mapping[str, str]
    ) -> tuple[np.ndarray, np.ndarray]:
        mean, cov = self.base.moments(draws, log_im, condition, members)
        loadings = self.base.loadings(draws, log_im, condition, members)
        if not self.base.collapses or OF_RECORDS in condition:
            more_mean, more_cov = self._from_spectra(loadings, draws, log_im, condition)
            return mean + more_mean, cov + more_cov

        both = np.concatenate([loadings, self.base.collapse_loadings(draws, log_im, condition)], axis=2)
        more_mean, more_cov = self._from_spectra(both, draws, log_im, condition)
        probit, sd = self._collapse_probit(draws, log_im, condition, more_mean, more_cov)
        # The records under which the bridge stands have the weaker spectra: a normal, cut off at collapse.
        with_collapse = more_cov[..., :-1, -1] / sd[..., None]
        shortfall = np.exp(-(probit**2 + LOG_TWO_PI) / 2 - log_ndtr(-probit))
        narrowing = shortfall * (shortfall - probit)
        lost = narrowing[..., None, None] * with_collapse[..., None] * with_collapse[..., None, :]
        return (
            mean + more_mean[..., :-1] - shortfall[..., None] * with_collapse,
            cov + more_cov[..., :-1, :-1] - lost,
        )

    def collapse(self, draws: np.ndarray, log_im: np.ndarray, condition: Condition) -> np.ndarray | float:
        if not self.base.collapses:
            return 0.0
        loadings = self.base.collapse_loadings(draws, log_im, condition)
        more = self._from_spectra(loadings, draws, log_im, condition)
        return np.asarray(ndtr(self._collapse_probit(draws, log_im, condition, *more)[0]))

    def _collapse_probit(
        self, draws: np.ndarray, log_im: np.ndarray, condition: Condition, mean: np.ndarray, cov: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """With its margin's sd. The last of `mean` and `cov` is what the spectra add to that margin."""
        own_mean, own_sd = (values[..., 0] for values in self.base.normal(-1, [0], draws, log_im, condition))
        sd = np.sqrt(own_sd**2 + cov[..., -1, -1])
        return ((own_mean + mean[..., -1]) / sd).clip(-30, 30), sd

    def kinks(self) -> np.ndarray:
        levels = self._site.log_levels
        return np.union1d(self.base.kinks(), levels) if len(levels) > 1 else self.base.kinks()

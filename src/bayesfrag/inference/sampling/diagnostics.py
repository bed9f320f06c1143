"""Whether the sampler's draws can be trusted."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from bayesfrag.errors import caution, count
from bayesfrag.tuning import LEAST_ESS, MOST_R_HAT


@dataclass(frozen=True)
class Diagnostics:
    """The worst values over all parameters."""

    r_hat: float
    ess_bulk: float
    ess_tail: float
    divergences: int
    draws: int

    @classmethod
    def of(cls, posterior: xr.Dataset, stats: xr.Dataset) -> "Diagnostics":
        from arviz_stats.base import array_stats

        flat = [
            variable.values.reshape(*variable.shape[:2], -1)
            for variable in posterior.data_vars.values()
            if variable.size
        ]
        chains = np.moveaxis(np.concatenate(flat, axis=-1), -1, 0)
        # A deterministic variable can have entries that never change. Chains that are stuck still differ.
        chains = chains[np.ptp(chains, axis=(1, 2)) > 1e-12 * np.abs(chains[:, 0, 0])]
        return cls(
            float(np.max(array_stats.rhat(chains))),
            float(np.min(array_stats.ess(chains))),
            float(np.min(array_stats.ess(chains, method="tail", prob=(0.05, 0.95)))),
            int(stats.diverging.sum()),
            stats.diverging.size,
        )

    def worst(self, other: "Diagnostics") -> "Diagnostics":
        return Diagnostics(
            float(np.max([self.r_hat, other.r_hat])),
            float(np.min([self.ess_bulk, other.ess_bulk])),
            float(np.min([self.ess_tail, other.ess_tail])),
            self.divergences + other.divergences,
            self.draws,
        )

    @property
    def faults(self) -> list[str]:
        # Written so that NaN counts as a fault.
        ess = np.min([self.ess_bulk, self.ess_tail])
        checks = {
            f"the chains disagree (R-hat {self.r_hat:.3f}, above {MOST_R_HAT})": self.r_hat <= MOST_R_HAT,
            f"there are too few effective draws ({ess:.0f}, under {LEAST_ESS})": ess >= LEAST_ESS,
            f"the sampler had {count(self.divergences, 'divergence')}": not self.divergences,
        }
        return [fault for fault, passed in checks.items() if not passed]

    @property
    def trustworthy(self) -> bool:
        return not self.faults

    @property
    def worth_retrying(self) -> bool:
        """A run that was asked to be short is not lengthened for being short."""
        return (
            bool(self.divergences)
            or not self.r_hat < 1.05
            or (self.draws >= 5 * LEAST_ESS and not self.trustworthy)
        )

    def notes(self, subject: str) -> list[str]:
        if self.trustworthy:
            return []
        return [
            caution(
                f"Do not trust {subject}: {'; '.join(self.faults)}. Raise `draws` and `tune`, or fit a "
                "simpler model."
            )
        ]

"""Whether the sampler's draws can be trusted."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from bayesfrag.errors import caution, count
from bayesfrag.tuning import (
    LEAST_EFFICIENCY,
    LEAST_ESS,
    MARGIN_ON_DRAWS,
    MOST_R_HAT,
    R_HAT_BY_CHANCE,
    R_HAT_OF_FAILURE,
)

_USUAL_DRAWS = 4000  # in all chains, by default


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
            f"R-hat is {self.r_hat:.3f}, above {MOST_R_HAT}": self.r_hat <= MOST_R_HAT,
            f"there are too few effective draws ({ess:.0f}, under {LEAST_ESS})": ess >= LEAST_ESS,
            f"the sampler had {count(self.divergences, 'divergence')}": not self.divergences,
        }
        return [fault for fault, passed in checks.items() if not passed]

    @property
    def trustworthy(self) -> bool:
        return not self.faults

    @property
    def failed(self) -> bool:
        """Whether anything is wrong that more draws of the same kind would not mend."""
        ess = np.min([self.ess_bulk, self.ess_tail])
        # Short chains differ by chance alone, by more the fewer they are.
        by_chance = max(R_HAT_OF_FAILURE, 1 + R_HAT_BY_CHANCE / self.draws)
        mixing = self.r_hat < by_chance and ess >= LEAST_EFFICIENCY * self.draws
        return not self.trustworthy and not (mixing and not self.divergences)

    @property
    def worth_retrying(self) -> bool:
        """A run that was asked to be short is not lengthened for being short."""
        return self.failed or (self.draws >= _USUAL_DRAWS and not self.trustworthy)

    def draws_needed(self, chains: int) -> int:
        """In each chain. The effective draws grow, and R-hat's excess falls, in proportion to them."""
        short_by = max(LEAST_ESS / min(self.ess_bulk, self.ess_tail), (self.r_hat - 1) / (MOST_R_HAT - 1))
        return int(np.ceil(MARGIN_ON_DRAWS * short_by * self.draws / chains / 500) * 500)

    def notes(self, subject: str, chains: int) -> list[str]:
        if self.trustworthy:
            return []
        faults = "; ".join(self.faults)
        if self.failed:
            return [
                caution(
                    f"Do not trust {subject}: {faults}. Raise `draws` and `tune`, or fit a simpler model."
                )
            ]
        return [
            caution(
                f"The chains of {subject} are short: {faults}. Nothing suggests that sampling failed, but "
                f"the bands' edges are rough. With {chains} chains, `draws` = {self.draws_needed(chains)} "
                "should do."
            )
        ]

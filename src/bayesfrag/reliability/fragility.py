"""The one result type: posterior fragility curves of the components and the system."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from bayesfrag.damage_states import SYSTEM
from bayesfrag.data.hazard.curve import Hazard
from bayesfrag.errors import InputError, caution, hushed, listing, note, suggestion
from bayesfrag.reliability.curves.bands import STATISTICS, band, long_table
from bayesfrag.reliability.curves.exceedance import Exceedance
from bayesfrag.reliability.curves.labelled import Curves
from bayesfrag.reliability.curves.lognormal import best_lognormal
from bayesfrag.reliability.curves.series import governing_shares, mean_bounds
from bayesfrag.reliability.demands.scope import Condition
from bayesfrag.reliability.integrals.system import BOUNDS
from bayesfrag.reliability.risk.budget import budget
from bayesfrag.reliability.risk.loss import Consequences, Loss, expected_loss
from bayesfrag.reliability.risk.quadrature import Events
from bayesfrag.reliability.risk.rates import Risk, assess_risk
from bayesfrag.reliability.sources.distributions import StatedDistribution
from bayesfrag.surface import Public

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Fragility(Curves, Public):
    """Curves for each posterior draw, computed when first asked for.

    Arrays are labelled by component, state, im and each covariate. The whole bridge is the component
    "system". A state that a component lacks is NaN in arrays and absent from tables. `source` says which
    model the curves come from, and `notes` holds every assumption and warning behind them.

    `counts` sets the share of runs that exceed beside each curve, by stripe or bin of intensity. It is None
    for published coefficients and stripe summaries, which have no runs. For a class of bridges,
    `importance` says how much each of the averaged covariates matters.

    `evidence` sets the inspected bridges beside the curves, if any updated them. `before_evidence` and
    `analysed` are the curves without those, and without model error or unknown covariates either.

    >>> fragility = fitted.fragility(capacities, im=[0.2, 0.4])
    >>> fragility.table(), fragility.risk(hazard).table()
    """

    _public = (
        "probability",
        "parameters",
        "curves",
        "counts",
        "importance",
        "table",
        "summary",
        "plot",
        "at",
        "states",
        "difference",
        "bounds",
        "governing",
        "lognormal",
        "budget",
        "risk",
        "loss",
        "evidence",
        "before_evidence",
        "analysed",
        "sources",
        "notes",
    )

    @cached_property
    def analysed(self) -> "Fragility":
        return self.with_exceedance(self.exceedance.analysed)

    @cached_property
    def before_evidence(self) -> "Fragility":
        return self.with_exceedance(self.exceedance.before_evidence)

    @property
    def sources(self) -> pd.DataFrame:
        """What varies between draws: each `source`, its `scope`, and its `distribution` before evidence."""
        return self.exceedance.prior.table()

    def with_exceedance(self, exceedance: Exceedance) -> "Fragility":
        if exceedance is self.exceedance:
            return self
        with hushed():
            other = self.of(exceedance)
        other.counts, other.importance = self.counts, self.importance
        return other

    def __repr__(self) -> str:
        summary = self.summary().to_string(index=False, float_format="{:.3g}".format)
        return f"Fragility from {self.source}\n{summary}"

    def summary(self) -> pd.DataFrame:
        """The posterior median and interval of each curve's median intensity and dispersion."""
        columns: dict[str, xr.DataArray] = {}
        for name, draws in self.parameters.items():
            bands = band(draws, self.level)
            columns |= {
                str(name): bands["median"],
                f"{name}_lower": bands["lower"],
                f"{name}_upper": bands["upper"],
            }
        return long_table(xr.Dataset(columns), list(self.covariates))

    def extrapolation_notes(self) -> list[str]:
        """For a report: where the medians and the intensities asked for lie outside the data."""
        low, high = self.scope.im_range
        medians = self.parameters.median_im.sel(component=SYSTEM).median("draw")
        outside = ((medians < low) | (medians > high)).any(list(self.covariates))
        span = f"the data ({low:.3g} to {high:.3g} {self.scope.im_unit})"
        notes = []
        if outside.any():
            notes.append(
                caution(
                    f"The system's median intensity for {listing(outside.state.values[outside.values])} lies "
                    f"outside {span}, so it is extrapolated. Add data there before relying on it."
                )
            )
        if beyond := [f"{im:g}" for im in self.im if im and not low * (1 - 1e-9) <= im <= high * (1 + 1e-9)]:
            notes.append(
                note(
                    f"The requested intensities {listing(beyond)} lie outside {span}: the curves are "
                    "extrapolated there."
                )
            )
        return notes

    def difference(self, first: Condition, second: Condition) -> xr.Dataset:
        """The posterior of P(first) − P(second), with `probability_positive` that it is above 0."""
        if not self.covariates:
            raise InputError("A difference between conditions needs a model with covariates.")
        draws = []
        for condition in (first, second):
            if open_names := [
                name for name, values in self.covariates.items() if name not in condition and len(values) > 1
            ]:
                raise InputError(f"Each condition must give a value for {listing(open_names)}.")
            draws.append(
                self.at(covariates=condition).probability.isel(dict.fromkeys(self.covariates, 0), drop=True)
            )
        change = draws[0] - draws[1]
        return band(change, self.level).assign(
            probability_positive=(change > 0).mean("draw").where(change.notnull().all("draw"))
        )

    def bounds(self) -> xr.DataArray:
        """Posterior means of the classical bounds on the series system (state, im, bound, covariates…)."""
        return self._by_state(mean_bounds, "bound", BOUNDS)

    def governing(self) -> xr.DataArray:
        """The probability that each component is the likeliest to fail (state, im, component, …)."""
        return self._by_state(governing_shares, "component", self.limit_state.components)

    def _by_state(
        self,
        compute: Callable[[Exceedance, np.ndarray, Condition], np.ndarray],
        last: str,
        labels: Sequence[str],
    ) -> xr.DataArray:
        if last not in self._computed:
            im = self.im[self.im > 0]
            values = [compute(self.exceedance, im, condition) for condition in self.conditions()]
            self._computed[last] = self.label(values, {"state": self.states(), "im": im, last: list(labels)})
        return self._computed[last]

    @cached_property
    def whole(self) -> "Fragility":
        """The curves on a grid that runs from near 0 to near 1, from a fiftieth of the data to 20 times."""
        typical = self.parameters.median("draw")
        reach = np.exp(3.5 * typical.dispersion.clip(max=2))
        low, high = self.scope.im_range
        start = np.clip(float((typical.median_im / reach).min()), low / 20, high)
        end = np.clip(float((typical.median_im * reach).max()), 2 * start, high * 20)
        # Weak shaking is so frequent that the foot of a curve can matter to a rate, even far under 0.001.
        foot = start / 1.2 ** np.arange(1, np.clip(np.log(50 * start / low) / np.log(1.2), 1, 25))
        return self.at(np.append(foot, np.geomspace(start, end, 60)))

    def lognormal(self, curve: str = "mean") -> pd.DataFrame:
        """The lognormal nearest to each mean (or lower, median, upper) curve, and its `largest_error`."""
        if curve not in STATISTICS:
            raise InputError(f"There is no curve '{curve}'. {suggestion(curve, STATISTICS)}")
        values = self.whole.curves[curve]
        fitted = xr.apply_ufunc(
            best_lognormal,
            values.im,
            values,
            input_core_dims=[["im"], ["im"]],
            output_core_dims=[[], [], []],
            vectorize=True,
            keep_attrs=False,
        )
        return long_table(
            xr.Dataset(dict(zip(("median_im", "dispersion", "largest_error"), fitted, strict=True))),
            list(self.covariates),
        )

    def risk(
        self,
        hazard: Hazard,
        *,
        service_life: float = 50.0,
        over: Mapping[str, StatedDistribution] | None = None,
    ) -> Risk:
        """Annual rates of reaching each state at a site.

        `over` averages over covariates: a frozen `scipy.stats` distribution or {value: probability} for each.
        """
        return assess_risk(self, hazard, service_life, over or {})

    def budget(self, im: float) -> pd.DataFrame:
        """The sources of uncertainty in the system's probability at one intensity. See `Risk.budget`."""
        return budget(self, Events.at_one(im), {}, probability=True)

    def loss(self, values: Consequences) -> Loss:
        """The expected loss at each intensity, from the loss if the bridge ends in each state."""
        return expected_loss(self.probability, self.curves["mean"], values, self.level)

    def plot(
        self, component: str = SYSTEM, *, covariates: Condition | None = None, ax: "Axes | None" = None
    ) -> "Axes":
        """Draw a component's curves with their bands."""
        from bayesfrag.output.figures.curve_plots import plot_fragility

        return plot_fragility(self, component, covariates=covariates, ax=ax)

"""The one result type: posterior fragility curves of the components and the system."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from itertools import product
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from scipy.special import ndtr

from bayesfrag import limits
from bayesfrag.capacity import SYSTEM
from bayesfrag.data.hazard import Hazard
from bayesfrag.errors import InputError, caution, listing, note, suggestion
from bayesfrag.reliability.bands import STATISTICS, band, check_level, long_table
from bayesfrag.reliability.budget import budget
from bayesfrag.reliability.demands import Condition, Scope
from bayesfrag.reliability.exceedance import Exceedance
from bayesfrag.reliability.lognormal import best_lognormal
from bayesfrag.reliability.risk import Distribution, Risk, assess_risk
from bayesfrag.reliability.series import governing_shares, mean_bounds
from bayesfrag.reliability.system import BOUNDS

if TYPE_CHECKING:
    from matplotlib.axes import Axes

type CovariateValues = Mapping[str, float | str | Sequence[float | str]]


class Fragility:
    """Curves for each posterior draw, computed when first asked for.

    Arrays are labelled by component, state, im and each covariate. The whole bridge is the component
    "system". A state that a component lacks is NaN in arrays and absent from tables. `source` says which
    model the curves come from, and `notes` holds every assumption and warning behind them.

    `counts` sets the share of runs that exceed beside each curve, by stripe or bin of intensity. It is None
    for published coefficients and stripe summaries, which have no runs.
    """

    counts: pd.DataFrame | None = None

    def __init__(
        self,
        exceedance: Exceedance,
        *,
        source: str,
        notes: Sequence[str],
        im: ArrayLike | None = None,
        covariates: CovariateValues | None = None,
        level: float = 0.9,
    ) -> None:
        check_level(level)
        self._exceedance, self.scope, self.limit_state = exceedance, exceedance.scope, exceedance.limit_state
        self.source, self.level, self.notes = source, level, list(notes)
        self._computed: dict[str, xr.DataArray] = {}
        low, high = self.scope.im_range
        self.im = np.geomspace(low, high, 50) if im is None else np.unique(np.asarray(im, dtype=float))
        if not len(self.im) or not (np.isfinite(self.im) & (self.im >= 0)).all():
            raise InputError("`im` must hold finite intensities, none negative.")
        self.covariates = _covariate_grid(self.scope, covariates or {})
        for name, values in self.covariates.items():
            if name not in self.scope.categorical:
                least, most = float(self.scope.covariates[name][0]), float(self.scope.covariates[name][-1])
                if beyond := [f"{value:.3g}" for value in values if not least <= float(value) <= most]:
                    self.notes.append(
                        caution(
                            f"{name} = {listing(beyond)} lies outside the data ({least:g} to {most:g}): "
                            "those results are extrapolated."
                        )
                    )

    def __repr__(self) -> str:
        summary = self.summary().to_string(index=False, float_format="{:.3g}".format)
        return f"Fragility from {self.source}\n{summary}"

    def at(self, im: ArrayLike | None = None, covariates: CovariateValues | None = None) -> "Fragility":
        """The same draws at other intensities or covariate values."""
        other = Fragility(
            self._exceedance,
            source=self.source,
            notes=self.notes,
            im=self.im if im is None else im,
            covariates={**self.covariates, **(covariates or {})},
            level=self.level,
        )
        other.notes, other.counts = list(dict.fromkeys(other.notes)), self.counts
        if not covariates and "parameters" in vars(self):
            other.parameters = self.parameters
        return other

    @property
    def components(self) -> list[str]:
        return self._exceedance.components

    def states(self, component: str = SYSTEM) -> list[str]:
        """A component's damage states, mildest first."""
        if component not in self.components:
            raise InputError(f"There is no component '{component}'. {suggestion(component, self.components)}")
        return self._exceedance.states(component)

    def _conditions(self) -> list[Condition]:
        return [
            dict(zip(self.covariates, values, strict=True)) for values in product(*self.covariates.values())
        ]

    def _label(self, by_condition: Sequence[np.ndarray], coords: Mapping[str, object]) -> xr.DataArray:
        values = np.stack(by_condition, axis=-1)
        values = values.reshape(*values.shape[:-1], *map(len, self.covariates.values()))
        labelled = xr.DataArray(
            values, coords={**coords, **self.covariates}, dims=[*coords, *self.covariates]
        )
        if "im" in coords:
            labelled.im.attrs = {"long_name": self.scope.im_name, "units": self.scope.im_unit}
        return labelled

    def _gather(
        self,
        compute: Callable[[str, Condition], np.ndarray],
        last: str,
        values: np.ndarray,
        components: Sequence[str],
    ) -> xr.DataArray:
        states, draws = self.states(), range(len(self._exceedance.picks))

        def one(condition: Condition) -> np.ndarray:
            result = np.full((len(draws), len(components), len(states), len(values)), np.nan)
            for index, name in enumerate(components):
                result[:, index, [states.index(state) for state in self.states(name)]] = compute(
                    name, condition
                )
            return result

        return self._label(
            list(map(one, self._conditions())),
            {"draw": draws, "component": list(components), "state": states, last: values},
        )

    @cached_property
    def probability(self) -> xr.DataArray:
        """Exceedance probabilities (draw, component, state, im, covariates…)."""
        values = self._gather(
            lambda name, c: self._exceedance.curves(name, self.im, c), "im", self.im, self.components
        )
        if len(self.components) > 1:
            # Exact in theory; the ordering rules can lift a component's curve by a hair more.
            values.values[:, -1] = np.fmax.reduce(values.values, axis=1)
        low, high = self.scope.im_range
        outside = (self.im < low * (1 - 1e-9)) | (self.im > high * (1 + 1e-9))
        return values.assign_coords(extrapolated=("im", outside)).rename("probability")

    @cached_property
    def curves(self) -> xr.Dataset:
        """The `mean` curve, and the band's `lower`, `median` and `upper` curves."""
        return band(self.probability, self.level)

    def table(self) -> pd.DataFrame:
        """`curves` with one row a point."""
        return long_table(self.curves, list(self.covariates))

    @cached_property
    def parameters(self) -> xr.Dataset:
        """Draws of `median_im` (the IM at 50%) and `dispersion`, half of ln(IM at 84% / IM at 16%)."""
        levels = ndtr(np.array([-1.0, 0.0, 1.0]))
        logs = self._gather(
            lambda name, c: self._exceedance.log_intensities(name, levels, c),
            "level",
            levels,
            self.components,
        )
        low, middle, high = (logs.isel(level=i, drop=True) for i in range(3))
        with np.errstate(invalid="ignore"):
            dispersion = ((high - low) / 2).where(~np.isinf(high) & ~np.isinf(low), np.inf)
        return xr.Dataset({"median_im": np.exp(middle), "dispersion": dispersion})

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

    def _extrapolation_notes(self) -> list[str]:
        low, high = self.scope.im_range
        medians = self.parameters.median_im.sel(component=SYSTEM).median("draw")
        outside = ((medians < low) | (medians > high)).any(list(self.covariates))
        span = f"the data ({low:.3g} to {high:.3g} {self.scope.im_unit})"
        notes = []
        if outside.any():
            notes.append(
                caution(
                    f"The system's median intensity for {listing(outside.state.values[outside.values])} lies "
                    f"outside {span}, so it is extrapolated."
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
            values = [compute(self._exceedance, im, condition) for condition in self._conditions()]
            self._computed[last] = self._label(values, {"state": self.states(), "im": im, last: list(labels)})
        return self._computed[last]

    @cached_property
    def _whole(self) -> "Fragility":
        """The curves on a grid that runs from near 0 to near 1, within a factor of 20 of the data."""
        typical = self.parameters.median("draw")
        reach = np.exp(3.5 * typical.dispersion.clip(max=2))
        low, high = self.scope.im_range
        start = np.clip(float((typical.median_im / reach).min()), low / 20, high)
        end = np.clip(float((typical.median_im * reach).max()), 2 * start, high * 20)
        return self.at(np.geomspace(start, end, 60))

    def lognormal(self, curve: str = "mean") -> pd.DataFrame:
        """The lognormal nearest to each mean (or lower, median, upper) curve, and its `largest_error`."""
        if curve not in STATISTICS:
            raise InputError(f"There is no curve '{curve}'. {suggestion(curve, STATISTICS)}")
        values = self._whole.curves[curve]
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
        self, hazard: Hazard, *, service_life: float = 50.0, over: Mapping[str, Distribution] | None = None
    ) -> Risk:
        """Annual rates of reaching each state at a site.

        `over` averages over covariates: a frozen `scipy.stats` distribution or {value: probability} for each.
        """
        return assess_risk(self, hazard, service_life, over or {})

    def budget(self, im: float) -> pd.DataFrame:
        """The sources of uncertainty in the system's probability at one intensity. See `Risk.budget`."""
        return budget(self, np.array([float(im)]), np.ones(1), {}, probability=True)

    def plot(
        self, component: str = SYSTEM, *, covariates: Condition | None = None, ax: "Axes | None" = None
    ) -> "Axes":
        """Draw a component's curves with their bands."""
        from bayesfrag.output.curve_plots import plot_fragility

        return plot_fragility(self, component, covariates=covariates, ax=ax)


def _covariate_grid(scope: Scope, given: CovariateValues) -> dict[str, list[float | str]]:
    for name in given:
        if name not in scope.covariates:
            raise InputError(f"'{name}' is not a covariate of this fit. {suggestion(name, scope.covariates)}")
    grid = {}
    for name, seen in scope.covariates.items():
        grouped = name in scope.categorical
        if name not in given:
            grid[name] = (
                list(seen) if grouped or len(seen) <= 5 else [seen[0], seen[len(seen) // 2], seen[-1]]
            )
            continue
        values = np.atleast_1d(given[name])
        grid[name] = list(
            dict.fromkeys((values.astype(str) if grouped and values.dtype == bool else values).tolist())
        )
        for value in grid[name]:
            if grouped and value not in seen:
                raise InputError(f"'{name}' has no group {value!r}. Choose from: {listing(seen, 20)}.")
            if not grouped and (isinstance(value, str) or not np.isfinite(value)):
                raise InputError(f"'{name}' takes numbers, not {value!r}.")
    if not 0 < np.prod([len(values) for values in grid.values()]) <= limits.CONDITIONS:
        raise InputError(
            f"Ask for 1 to {limits.CONDITIONS} combinations of covariate values at a time, with `covariates`."
        )
    return grid

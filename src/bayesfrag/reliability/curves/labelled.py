"""Fragility curves in every posterior draw, labelled."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from itertools import product
from typing import Self

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from scipy.special import ndtr

from bayesfrag import limits
from bayesfrag.damage_states import SYSTEM
from bayesfrag.errors import InputError, caution, listing, suggestion
from bayesfrag.reliability.curves.bands import band, check_level, long_table
from bayesfrag.reliability.curves.exceedance import Exceedance
from bayesfrag.reliability.demands.scope import Condition, Scope

type CovariateValues = Mapping[str, float | str | Sequence[float | str]]


class Curves:
    """Draws of every curve on one grid of intensities and covariates. `exceedance` computes them."""

    counts: pd.DataFrame | None = None
    importance: pd.DataFrame | None = None
    evidence: pd.DataFrame | None = None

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
        self.exceedance, self.scope, self.limit_state = exceedance, exceedance.scope, exceedance.limit_state
        self.source, self.level, self.notes = source, level, list(notes)
        self._computed: dict[str, xr.DataArray] = {}
        low, high = self.scope.im_range
        self.im = np.geomspace(low, high, 50) if im is None else np.unique(np.asarray(im, dtype=float))
        if not len(self.im) or not (np.isfinite(self.im) & (self.im >= 0)).all():
            raise InputError("`im` must hold finite intensities, none negative.")
        grid, given = covariate_grid(self.scope, covariates or {}), covariates or {}
        self.covariates = {
            name: v for name, v in grid.items() if name in given or name not in exceedance.unknown
        }
        if (
            not 0
            < np.prod([len(values) for values in self.covariates.values()], dtype=float)
            <= limits.CONDITIONS
        ):
            raise InputError(
                f"Ask for 1 to {limits.CONDITIONS} combinations of covariate values at a time, with "
                "`covariates`."
            )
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

    def at(self, im: ArrayLike | None = None, covariates: CovariateValues | None = None) -> Self:
        """The same draws at other intensities or covariate values. An unknown covariate may be given one."""
        other = self.of(self.exceedance, im, covariates)
        other.notes, other.counts = list(dict.fromkeys(other.notes)), self.counts
        other.importance, other.evidence = self.importance, self.evidence
        if not covariates and "parameters" in vars(self):
            other.parameters = self.parameters
        on_grid = all(set(v) <= set(self.covariates.get(name, ())) for name, v in other.covariates.items())
        if im is None and on_grid and "probability" in vars(self):
            places = {name: list(map(self.covariates[name].index, v)) for name, v in other.covariates.items()}
            other.probability = self.probability.isel(places)
        return other

    def of(
        self, exceedance: Exceedance, im: ArrayLike | None = None, covariates: CovariateValues | None = None
    ) -> Self:
        """The curves of `exceedance`, on this grid unless another is given."""
        return type(self)(
            exceedance,
            source=self.source,
            notes=self.notes,
            im=self.im if im is None else im,
            covariates={**self.covariates, **(covariates or {})},
            level=self.level,
        )

    @property
    def components(self) -> list[str]:
        return self.exceedance.components

    def states(self, component: str = SYSTEM) -> list[str]:
        """A component's damage states, mildest first."""
        if component not in self.components:
            raise InputError(f"There is no component '{component}'. {suggestion(component, self.components)}")
        return self.exceedance.states(component)

    def conditions(self) -> list[Condition]:
        """Every combination of the covariates' values."""
        return [
            dict(zip(self.covariates, values, strict=True)) for values in product(*self.covariates.values())
        ]

    def label(self, by_condition: Sequence[np.ndarray], coords: Mapping[str, object]) -> xr.DataArray:
        """One array with a dimension for each covariate, from an array for each of `conditions()`."""
        values = np.stack(by_condition, axis=-1)
        values = values.reshape(*values.shape[:-1], *map(len, self.covariates.values()))
        labelled = xr.DataArray(
            values, coords={**coords, **self.covariates}, dims=[*coords, *self.covariates]
        )
        if "im" in coords:
            labelled.im.attrs = {"long_name": self.scope.im_name, "units": self.scope.im_unit}
        return labelled

    def gather(
        self,
        compute: Callable[[str, Condition], np.ndarray],
        last: str,
        values: np.ndarray,
        components: Sequence[str],
    ) -> xr.DataArray:
        """Labels what `compute(component, condition)` gives: arrays (draw, state, `last`)."""
        states, draws = self.states(), range(self.exceedance.size)

        def one(condition: Condition) -> np.ndarray:
            result = np.full((len(draws), len(components), len(states), len(values)), np.nan)
            for index, name in enumerate(components):
                result[:, index, [states.index(state) for state in self.states(name)]] = compute(
                    name, condition
                )
            return result

        return self.label(
            list(map(one, self.conditions())),
            {"draw": draws, "component": list(components), "state": states, last: values},
        )

    @cached_property
    def probability(self) -> xr.DataArray:
        """Exceedance probabilities (draw, component, state, im, covariates…)."""
        values = self.gather(
            lambda name, c: self.exceedance.curves(name, self.im, c), "im", self.im, self.components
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
        logs = self.gather(
            lambda name, c: self.exceedance.log_intensities(name, levels, c),
            "level",
            levels,
            self.components,
        )
        low, middle, high = (logs.isel(level=i, drop=True) for i in range(3))
        with np.errstate(invalid="ignore"):
            dispersion = ((high - low) / 2).where(~np.isinf(high) & ~np.isinf(low), np.inf)
        return xr.Dataset({"median_im": np.exp(middle), "dispersion": dispersion})


def covariate_grid(scope: Scope, given: CovariateValues) -> dict[str, list[float | str]]:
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
    return grid

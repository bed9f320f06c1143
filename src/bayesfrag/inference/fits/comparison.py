"""Comparing fits of the same data, and averaging their curves."""

from collections.abc import Mapping
from copy import copy
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from bayesfrag.data.storage import to_json, write_netcdf
from bayesfrag.errors import InputError, note
from bayesfrag.files import PathLike
from bayesfrag.inference.fits.fit import Fit
from bayesfrag.inference.fits.posterior import Posterior
from bayesfrag.inference.scoring.weights import comparison_table, verdict
from bayesfrag.reliability.demands import Mixture

_LEAST_WEIGHT = 0.005


class Comparison(Posterior):
    """`table` is ArviZ's comparison and `verdict` says what it shows. `fits` are in order of rank.

    `fragility()` averages the models with their stacking weights; `best.fragility()` uses one.
    """

    def __init__(self, fits: Mapping[str, Fit]) -> None:
        check_same_observations(fits)
        self.table: pd.DataFrame = comparison_table({name: fit.loo() for name, fit in fits.items()})
        self.fits = {name: fits[name] for name in self.table.index}
        self.best = next(iter(self.fits.values()))
        self.verdict, self.scope = verdict(self.table), self.best.scope
        if any(not np.array_equal(fit.data.im, self.best.data.im) for fit in fits.values()):
            raise InputError(
                "These fits use different intensity measures. Use rank_intensity_measures for that."
            )

        self.progressbar = self.best.progressbar
        self.counted = max(fits.values(), key=lambda fit: len(fit.scope.covariates)).data
        self.advice = min(self.fits.values(), key=lambda fit: fit.analysis.assumes_shape).advice

        weights = self.table.weight[self.table.weight >= _LEAST_WEIGHT]
        weights /= weights.sum()
        used = [self.fits[name] for name in weights.index]
        # A fit that lacks a covariate simply ignores it, so the mixture has those of all.
        self.scope = replace(
            self.scope,
            covariates={
                name: values for fit in fits.values() for name, values in fit.scope.covariates.items()
            },
            categorical=tuple({name: None for fit in fits.values() for name in fit.scope.categorical}),
        )
        self.mixture = Mixture([fit.draws.demands for fit in used], weights.tolist())
        self.source = (
            used[0].source
            if len(used) == 1
            else "a stacked mixture of "
            + " and ".join(f"{name} ({weight:.0%})" for name, weight in weights.items())
        )
        notes = [text for fit in self.fits.values() for text in (*fit.notes, *fit.scores.loo()[1])]
        self.notes = list(dict.fromkeys([*notes, *([note(self.verdict)] if len(fits) > 1 else [])]))

    def __repr__(self) -> str:
        return f"{self.table.to_string(float_format='{:.2f}'.format)}\n{self.verdict}"

    def best_alone(self) -> Posterior:
        """The first in rank, knowing what else was fitted."""
        best = copy(self.best)
        if best.advice != self.advice:
            best.advice = "Remove `combine`, so that the curves draw on all the models that were fitted."
        return best

    def save(self, path: PathLike) -> None:
        """Write plain netCDF: the best fit at the root, and the others under `alternatives`."""
        write_netcdf(self.tree(), path)

    def tree(self) -> xr.DataTree:
        """What `save` writes."""
        tree, *others = (fit.tree() for fit in self.fits.values())
        for rank, other in enumerate(others, 1):
            tree[f"alternatives/{rank}"] = other
        tree.attrs["compared"] = to_json(list(self.fits))
        return tree


def compare(fits: Mapping[str, Fit]) -> Comparison:
    """Rank fits of the same data by cross-validation, leaving out whole records where they repeat."""
    return Comparison(fits)


def check_same_observations(fits: Mapping[str, Fit]) -> None:
    if not isinstance(fits, Mapping) or not fits or not all(isinstance(fit, Fit) for fit in fits.values()):
        raise InputError("Give the fits by name, such as {'linear': fit, 'quadratic': other}.")
    (first, reference), *others = fits.items()
    for name, fit in others:
        if fit.scores.observations != reference.scores.observations:
            raise InputError(
                f"'{first}' and '{name}' were fitted to different data, so their scores cannot be compared. "
                "The runs, demands, units, records and treatment of collapses must be the same."
            )

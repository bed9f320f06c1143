"""Comparing fits of the same data, and averaging their curves."""

from collections.abc import Mapping
from copy import copy
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from bayesfrag.data.bank.bank import Bank
from bayesfrag.data.storage import to_json, write_netcdf
from bayesfrag.errors import InputError, caution, listing, note
from bayesfrag.files.paths import PathLike
from bayesfrag.inference.fits.fit import Fit
from bayesfrag.inference.fits.posterior import Posterior
from bayesfrag.inference.scoring.weights import comparison_table, stacking_weights, verdict
from bayesfrag.reliability.demands.base import OF_COLLAPSE
from bayesfrag.reliability.demands.mixture import Mixture
from bayesfrag.reliability.demands.stacking import in_steps, stacked
from bayesfrag.streams import identity_of

_LEAST_WEIGHT = 0.005


class Comparison(Posterior):
    """`table` is ArviZ's comparison and `verdict` says what it shows. `fits` are in order of rank.

    `fragility()` averages the models, with stacking weights for each component; `best.fragility()` uses one.

    >>> fit(runs).fragility(capacities).summary()
    >>> fit(runs).table
    """

    _public = ("fragility", "table", "verdict", "best", "fits", "save", "notes")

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
        self.advice = min(self.fits.values(), key=lambda fit: fit.analysis.assumes_shape).advice
        self._gather_covariates()
        of_bank: list[str] = []
        if any(fit.analysis.as_released for fit in fits.values()):
            weights = self.table.weight[self.table.weight >= _LEAST_WEIGHT]
            self.mixture = Mixture(
                [self.fits[name].mixture.parts[0] for name in weights.index], weights.tolist()
            )
            self.source, used = self._described(weights.to_frame().T / weights.sum()), list(weights.index)
        else:
            by_component = self._stack_each_component()
            of_bank, used = self._of_bank(by_component), list(by_component.columns[by_component.any()])
        owners = [self.fits[name].identity for name in used]
        self.identity = owners[0] if len(owners) == 1 else identity_of(sorted(owners))
        self.streams = self.fits[used[0]].streams
        notes = [text for name in self.fits for text in self._notes_of(name, has_weight=name in used)]
        self.notes = list(dict.fromkeys([*notes, *of_bank, *([note(self.verdict)] if len(fits) > 1 else [])]))

    def _notes_of(self, name: str, *, has_weight: bool) -> list[str]:
        fit = self.fits[name]
        if has_weight:
            return [*fit.alone().notes, *fit.scores.loo()[1]]
        notes = [*(text for text in fit.notes if text not in fit.of_sampling), *fit.scores.loo()[1]]
        if not fit.diagnostics.failed:
            return notes
        told = f"Sampling failed for {fit.source}, which has no weight in the curves. Its rank may be wrong."
        return [*notes, note(told)]

    def _gather_covariates(self) -> None:
        """A fit that lacks a covariate simply ignores it, so the mixture has those of all."""
        with_bank = (fit.data for fit in self.fits.values() if fit.analysis.uses_bank)
        self.counted, covariates = next(with_bank, self.best.data), {}
        groups: dict[str, bool] = {}
        for fit in self.fits.values():
            for name, values in fit.scope.covariates.items():
                grouped = name in fit.scope.categorical
                if name in covariates and not np.array_equal(
                    self.counted[name].values, fit.data[name].values
                ):
                    raise InputError(f"The fits give the covariate '{name}' different values. Rename one.")
                covariates[name], groups[name] = values, groups.get(name) or grouped
                self.counted = self.counted.assign({name: ("run", fit.data[name].values)})
        self.scope = replace(self.scope, covariates=covariates, categorical=tuple(filter(groups.get, groups)))

    def _stack_each_component(self) -> pd.DataFrame:
        """By its own scores, so that no component moves the curves of another."""
        # The order must not follow the ranks, which all the components decide together.
        names = sorted(self.fits, key=lambda name: (not self.fits[name].analysis.assumes_shape, name))
        weights = pd.DataFrame(1.0, list(self.scope.components), names)
        if len(names) > 1:
            units = self.best.analysis.units
            scores = xr.concat([self.fits[name].scores.margins() for name in names], "model", join="outer")
            by_margin = {
                str(margin): stacking_weights(
                    scores.sel(margin=margin).values.T[units >= 0], units[units >= 0]
                )
                for margin in scores.margin.values
            }
            weights = in_steps(self._for_or_against_bank(pd.DataFrame(by_margin, names).T))
            self.table["weight"] = weights.loc[list(self.scope.components)].mean()
            for margin, row in weights.iterrows() if len(weights) > 1 else ():
                self.table[f"weight[{margin}]"] = row
        self.mixture = stacked([self.fits[name].mixture.parts[0] for name in names], weights, self.scope)
        self.source = self._described(weights[self.table.index])
        return weights

    @property
    def _spectral(self) -> list[str]:
        return [name for name, fit in self.fits.items() if fit.analysis.uses_bank]

    def _for_or_against_bank(self, weights: pd.DataFrame) -> pd.DataFrame:
        """The models without a bank describe other records, so their odds against it are squared.

        A small weight would otherwise come of a few odd runs, and put biased draws in the band's edges.
        """
        if not 0 < len(self._spectral) < len(self.fits):
            return weights
        own = weights[self._spectral].sum(axis=1).clip(1e-9, 1 - 1e-9)
        share = own**2 / (own**2 + (1 - own) ** 2)
        if OF_COLLAPSE in share.index:
            # A few collapses cannot tell models apart. Spectra that explain a demand explain collapse too.
            share[OF_COLLAPSE] = share.max()
        weights = weights + 1e-12
        for group, total in ((self._spectral, share), (weights.columns.drop(self._spectral), 1 - share)):
            weights[group] = weights[group].mul(total / weights[group].sum(axis=1), axis=0)
        return weights

    def _of_bank(self, weights: pd.DataFrame) -> list[str]:
        shares = weights.loc[list(self.scope.components), self._spectral].sum(axis=1)
        if not self._spectral or not (names := listing(shares.index[shares < 0.5])):
            return []
        told = (
            f"The spectra explain little of {names}, so those curves are mostly the analysed records', and "
            "not the bank's."
        )
        if Bank.within(self.fits[self._spectral[0]].data).weighted:
            return [caution(f"{told} Analyse the site's own records, or add periods to the bank.")]
        return [note(told)]

    def _described(self, weights: pd.DataFrame) -> str:
        """From a row of weights for each component."""
        used = weights.loc[:, weights.any()]
        if used.shape[1] == 1:
            return self.fits[used.columns[0]].source
        spans = {
            name: dict.fromkeys(f"{w:.0%}" for w in (own.min(), own.max())) for name, own in used.items()
        }
        shares = " and ".join(f"{name} ({' to '.join(span)})" for name, span in spans.items())
        return f"a stacked mixture of {shares}" + ", by component" * (len(used.drop_duplicates()) > 1)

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
    """Rank fits of the same data by cross-validation, leaving out whole records where they repeat.

    >>> compare({mean: DemandModel(mean).fit(runs) for mean in ("linear", "flexible")})
    """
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

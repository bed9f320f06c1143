"""The curves checked against the share of runs that exceed, by stripe or by bin of intensity."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import betainc, ndtr

from bayesfrag.damage_states import SYSTEM
from bayesfrag.data.bank.bank import has_bank
from bayesfrag.data.columns import groupings
from bayesfrag.data.flags import COLLAPSED, OK
from bayesfrag.data.responses.dataset import resolved_status
from bayesfrag.data.stripes import stripe_starts
from bayesfrag.errors import caution, listing, note
from bayesfrag.numerics import evenly
from bayesfrag.reliability.curves.exceedance import Exceedance
from bayesfrag.reliability.demands.scope import OF_RECORDS, Condition
from bayesfrag.streams import fixed_stream
from bayesfrag.tuning import FALSE_ALARMS_OF_COUNTS

_LEAST_AT_STRIPE, _PER_BIN, _MOST_BINS, _MOST_STRIPES = 8, 16, 10, 40
_MOST_APART, _MOST_CONDITIONS = 12, 200


def column_of(covariate: str) -> str:
    """Its name, unless the table has a column of that name already."""
    taken = ("im_from", "im_to", "runs", "observed", "observed_at_most", "p_value", "disagrees")
    return f"{covariate}_covariate" if covariate in taken else covariate


def check_counts(
    exceedance: Exceedance, data: xr.Dataset, level: float, advice: str
) -> tuple[pd.DataFrame, list[str]]:
    """A table with a row for each component, state and stripe or bin; and what the user must be told of it.

    Where the covariates take few values, each combination has rows of its own. Otherwise they are pooled.
    With a bank, the runs need be no sample of it, so each is set beside the chance under its own spectrum.
    """
    names, notes = list(exceedance.scope.covariates), []
    if "status" in data:
        data = data.isel(run=np.isin(resolved_status(data), (OK, COLLAPSED)))
    group = np.zeros(data.sizes["run"], dtype=int)
    if names:
        group = pd.DataFrame({name: data[name].values for name in names}).groupby(names).ngroup().to_numpy()
    groups = int(group.max()) + 1
    if groups == 1 or groups <= min(_MOST_APART, _sizes(data).sum() / (2 * _PER_BIN)):
        rows = [
            row for g in range(groups) for row in _rows(exceedance, data.isel(run=group == g), None, level)
        ]
    else:
        kept = np.isin(group, evenly(groups, _MOST_CONDITIONS))
        rows = list(_rows(exceedance, data.isel(run=kept), group[kept], level))
        if not kept.all():
            notes.append(note(f"The check against the counts uses {kept.sum()} of the {len(kept)} rows."))

    table = pd.DataFrame(rows)
    # A lone component is its own system, and is not looked at twice.
    distinct = (table.component != SYSTEM) | (len(exceedance.components) != 2)
    # Bonferroni's rule, over the points at which the curve leaves any room for chance.
    looks = (distinct & (table.runs * table["mean"] * (1 - table["mean"]) > 0.05)).sum()
    table.insert(
        table.columns.size - len(names), "disagrees", table.p_value < FALSE_ALARMS_OF_COUNTS / max(looks, 5)
    )
    return table, notes + _warning(table[distinct & table.disagrees], exceedance, advice)


def _rows(exceedance: Exceedance, runs: xr.Dataset, group: np.ndarray | None, level: float) -> Iterator[dict]:
    """For runs that all have the same covariates; or else whose combinations are numbered by `group`."""
    im, bins, sizes, names = runs.im.values, _bins(runs), _sizes(runs), list(exceedance.scope.covariates)
    shared = [np.unique(labels, return_inverse=True)[1] for labels in groupings(runs).values()]
    standing = resolved_status(runs) == OK if "status" in runs else np.ones(len(im), dtype=bool)
    condition = _condition(runs, names, 0) if group is None else dict.fromkeys(names, np.nan)
    if group is None and (has_bank(runs) or ("im_sd" in runs and "count" in runs)):
        group = np.zeros(len(im), dtype=int)
    for component in exceedance.components:
        curves = (
            _curves(exceedance, component, im, condition)
            if group is None
            else _own_curves(exceedance, component, runs, group)
        )
        for state, (chance, place) in zip(exceedance.states(component), curves, strict=True):
            least, most = _outcomes(exceedance, runs, exceedance.members(component, state))
            for number in np.unique(bins[np.isfinite(least)]):
                inside, stood = (bins == number) & np.isfinite(least), (bins == number) & standing
                # Only runs that stood can lack a demand, so the others of them make up for those.
                made_up = stood.sum() / max((stood & inside).sum(), 1)
                weights = (sizes * np.where(standing, made_up, 1))[inside]
                weights, total = weights / weights.sum(), sizes[inside].sum()
                expected = chance @ np.bincount(place[inside], weights, chance.shape[1])
                shares = least[inside] @ weights, most[inside] @ weights
                # Runs of one record or structure are taken to agree wholly, which errs toward silence.
                independent = min(
                    [total, *(1 / (np.bincount(own[inside], weights) ** 2).sum() for own in shared)]
                )
                band = np.quantile(expected, [(1 - level) / 2, (1 + level) / 2])
                yield {
                    "component": component,
                    "state": state,
                    "im": float(f"{np.exp(np.log(im[inside]) @ weights):.12g}"),
                    "im_from": im[inside].min(),
                    "im_to": im[inside].max(),
                    "runs": total,
                    "observed": shares[0],
                    "observed_at_most": shares[1],
                    "mean": expected.mean(),
                    "lower": band[0] if group is None else np.nan,
                    "upper": band[1] if group is None else np.nan,
                    "p_value": _p_value(*shares, expected.mean(), independent),
                } | {column_of(name): value for name, value in condition.items()}


def _warning(found: pd.DataFrame, exceedance: Exceedance, advice: str) -> list[str]:
    found = found.sort_values("p_value", kind="stable")
    if found.empty:
        return []

    def describe(row: pd.Series) -> str:
        im = f"{row.im:.3g}" if row.im_to < 1.011 * row.im_from else f"{row.im_from:.3g} to {row.im_to:.3g}"
        values = {name: row[column_of(name)] for name in exceedance.scope.covariates}
        where = "".join(f", {name} = {value}" for name, value in values.items() if pd.notna(value))
        share = row.observed if row.observed > row["mean"] else row.observed_at_most
        return (
            f"for {row.component}, {row.state}, at {exceedance.scope.im_name} {im}{where}, {share:.0%} of "
            f"{row.runs} exceed where the curve gives {row['mean']:.0%}"
        )

    places = "; ".join(describe(row) for _, row in found.head(3).iterrows())
    rest = found.iloc[3:]
    more = f"; and at {len(rest)} more (of {listing(rest.component.unique())})" if len(rest) else ""
    return [
        caution(f"The curves disagree with the counts by more than chance allows: {places}{more}. {advice}")
    ]


def _sizes(runs: xr.Dataset) -> np.ndarray:
    """How many structures each row stands for."""
    return runs["count"].sum("level").values if "count" in runs else np.ones(runs.sizes["run"], dtype=int)


def _condition(runs: xr.Dataset, names: list[str], row: int) -> Condition:
    return {name: runs[name].values[[row]].tolist()[0] for name in names}


def _bins(runs: xr.Dataset) -> np.ndarray:
    """Stripes if the runs lie in stripes.

    Otherwise ranges that hold about as many runs each, and split none.
    """
    log_im = np.log(runs.im.values)
    stripe = np.searchsorted(stripe_starts(log_im), log_im, side="right") - 1
    held = np.bincount(stripe, _sizes(runs))
    if len(held) <= _MOST_STRIPES and np.median(held) >= _LEAST_AT_STRIPE:
        return np.asarray(stripe)
    bins = np.clip(held.sum() // _PER_BIN, 2, _MOST_BINS)
    return np.asarray(((np.cumsum(held) - held / 2) / held.sum() * bins).astype(int)[stripe])


def _curves(
    exceedance: Exceedance, component: str, im: np.ndarray, condition: Condition
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """For each state, the reported probabilities (draw, point), and each run's point."""
    points, place = np.unique(im, return_inverse=True)
    if len(points) > 100:  # close neighbours share one
        place = pd.factorize(np.round(100 * np.log(im / im.min()) / np.log(im.max() / im.min())))[0]
        points = np.exp(np.bincount(place, np.log(im)) / np.bincount(place))
    return ((chance, place) for chance in exceedance.curves(component, points, condition).swapaxes(0, 1))


def _own_curves(
    exceedance: Exceedance, component: str, runs: xr.Dataset, group: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """As `_curves`, with each run at its own covariates, under its own record, or with its own error in IM.

    Each group takes a few draws, whose errors average out.
    """
    names, size, groups = list(exceedance.scope.covariates), exceedance.size, np.unique(group)
    some = evenly(
        size,
        max(
            16, min(2000 // len(groups), 40_000 // len(group) if len(groups) == 1 or has_bank(runs) else size)
        ),
    )
    by_model, uncertain = exceedance.some(size), "im_sd" in runs and "count" in runs
    error = runs.im_sd.values if uncertain else np.zeros(len(group))
    offsets, weights = np.polynomial.hermite_e.hermegauss(7 if uncertain else 1)
    for state in exceedance.states(component):
        chance = np.zeros((1, len(group)))
        for turn, number in enumerate(groups):
            own, rows = np.flatnonzero(group == number), by_model[np.sort((some + turn) % size)]
            records = {OF_RECORDS: runs.record.values[own]} if has_bank(runs) else {}
            where, members = (
                {**_condition(runs, names, own[0]), **records},
                exceedance.members(component, state),
            )
            for offset, weight in zip(offsets, weights / weights.sum(), strict=True):
                log_im = np.log(runs.im.values[own]) + offset * error[own]
                for integrand in exceedance.integrands(members, log_im, where, rows):
                    chance[0, own] += weight * ndtr(integrand.probits(64)).sum(axis=0) / len(rows)
        yield chance, np.arange(len(group))


def _outcomes(
    exceedance: Exceedance, runs: xr.Dataset, members: Mapping[str, str]
) -> tuple[np.ndarray, np.ndarray]:
    """The least and the most that each run can have exceeded, from 0 to 1; NaN if a demand is missing.

    They differ for a censored run. Where capacities scatter or are uncertain, a run exceeds a share of them.
    """
    if "count" in runs:
        first = exceedance.states(SYSTEM).index(members[SYSTEM]) + 1
        share = runs["count"].values[:, first:].sum(axis=1) / _sizes(runs)
        return share, share
    limit_state, chosen = exceedance.limit_state, runs.sel(component=list(members))
    log_demand = np.log(np.maximum(chosen.demand.values, 1e-300))
    for index, (name, state) in enumerate(members.items()):
        if limit_state.capacities[name].per_run:
            log_demand[:, index] -= np.log(runs.capacity.sel(component=name, state=state).values)
    capacity, cov, exponents = limit_state.of_members(members, exceedance.resistance)
    certain = not (cov.any() or limit_state.uncertain_medians or limit_state.unknown_exponents)
    shape = (1 if certain else int(np.clip(400_000 // log_demand.size, 1, 1000)), len(log_demand))
    rng = fixed_stream()
    draws = rng.integers(len(capacity), size=shape)
    margin = (
        log_demand - capacity[draws] - rng.multivariate_normal(np.zeros(len(cov)), cov, shape, method="eigh")
    )
    failed = margin.max(axis=-1) > 0
    if exponents is not None and len(members) > 1:
        failed |= np.exp(np.minimum(margin, 0) * exponents[draws]).sum(axis=-1) > 1
    least = np.where(np.isnan(log_demand).any(axis=1), np.nan, failed.mean(axis=0))
    least[resolved_status(runs) == COLLAPSED] = 1
    return least, np.where(chosen.censored.values.any(axis=1), 1, least) if "censored" in runs else least


def _p_value(least: float, most: float, chance: float, runs: float) -> float:
    """Twice the smaller binomial tail, at the share between the least and the most that is nearest."""
    least, most, chance = np.clip([least, most, chance], 0, 1)
    too_many = betainc(least * runs, (1 - least) * runs + 1, chance) if least > 0 else 1
    too_few = betainc((1 - most) * runs, most * runs + 1, 1 - chance) if most < 1 else 1
    return float(min(1, 2 * too_many, 2 * too_few))

"""The report's tables and sentences, in an engineer's words."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayesfrag.damage_states import SYSTEM
from bayesfrag.errors import listing
from bayesfrag.inference.fits.comparison import Comparison
from bayesfrag.inference.fits.fit import Fit
from bayesfrag.interaction import Exponent
from bayesfrag.output.findings import Findings
from bayesfrag.output.report.wording import number, percent
from bayesfrag.reliability.curves.counts import column_of
from bayesfrag.reliability.demands.scope import Scope
from bayesfrag.reliability.fragility import Fragility
from bayesfrag.reliability.limit_state import LimitState
from bayesfrag.reliability.risk.budget import MULTIPLES, sources_in
from bayesfrag.reliability.risk.rates import Risk


def _intervals(table: pd.DataFrame, centre: str, prefix: str = "", write: Any = number) -> list[str]:
    columns = table[[centre, f"{prefix}lower", f"{prefix}upper"]].to_numpy()
    return [
        write(mid) if low == high else f"{write(mid)} ({write(low)} to {write(high)})"
        for mid, low, high in columns
    ]


def medians(results: Findings, components: Sequence[str]) -> pd.DataFrame:
    fragility = results.fragility
    rows = results.tables["summary"].component.isin(components)
    summary, nearest = results.tables["summary"][rows], results.tables["lognormal"][rows]
    table = summary[
        [*(["component"] if SYSTEM not in components else []), "state", *fragility.covariates]
    ].copy()
    low, high = fragility.scope.im_range
    marks = ["" if low <= value <= high else ", extrapolated" for value in summary.median_im]
    table[f"Median {fragility.scope.im_label}"] = [
        text + mark for text, mark in zip(_intervals(summary, "median_im", "median_im_"), marks, strict=True)
    ]
    table["Dispersion"] = _intervals(summary, "dispersion", "dispersion_")
    if SYSTEM in components and len(fragility.limit_state.capacities) > 1:
        at = summary.median_im.clip(low / 20, 20 * high)
        shares = fragility.at(at).governing()
        leaders = [
            shares.sel(state=row["state"], im=im)
            .sel({name: row[name] for name in fragility.covariates})
            .to_series()
            for im, (_, row) in zip(at, summary.iterrows(), strict=True)
        ]
        table["Governs at the median (probability)"] = [
            f"{leader.idxmax()} ({leader.max():.0%})" for leader in leaders
        ]
    if SYSTEM in components:
        table["Nearest lognormal (largest error)"] = [
            f"{m:.3g}, {d:.2f} ({e:.3f})"
            for m, d, e in nearest[["median_im", "dispersion", "largest_error"]].to_numpy()
        ]
    return table


def probabilities(results: Findings) -> pd.DataFrame:
    fragility = results.fragility
    rows = results.tables["fragility"]
    rows = rows[rows.component == SYSTEM]
    cells = rows.assign(mean=_intervals(rows, "mean", write="{:.3f}".format))
    table = cells.pivot(index=[*fragility.covariates, "im"], columns="state", values="mean")
    return table[fragility.states()].rename_axis(index={"im": fragility.scope.im_label}).reset_index()


def risk(result: Risk) -> pd.DataFrame:
    rate, period, life = (
        t[t.component == SYSTEM]
        for t in map(result.table, ("annual_rate", "return_period", "service_life_probability"))
    )
    table = rate.drop(columns=["component", "mean", "lower", "median", "upper"])
    table["Annual rate"] = _intervals(rate, "mean", write="{:.1e}".format)
    table["Return period (years)"] = _intervals(period, "mean")
    table[f"Probability in {result.service_life:g} years"] = _intervals(life, "mean", write=percent)
    return table


def parameters(table: pd.DataFrame) -> pd.DataFrame:
    """Without a mean that a few draws decide, as for the median of collapse where almost no run fell."""
    shown = table.copy()
    shown.loc[table["mean"] > table.upper + 1e-9, ["mean", "sd"]] = np.nan
    return shown


def losses(results: Findings) -> pd.DataFrame:
    suffix, risk = ("_overall", results.overall_risk) if results.overall_risk else ("", results.risk)
    assert risk is not None
    annual, life = results.tables[f"loss{suffix}"], results.tables[f"loss_life{suffix}"]
    table = annual.drop(columns=["mean", "lower", "median", "upper"])
    table["Expected in a year"] = _intervals(annual, "mean")
    table[f"In {risk.service_life:g} years, not discounted"] = _intervals(life, "mean")
    return table


def decision(table: pd.DataFrame) -> pd.DataFrame:
    return pd.DataFrame(
        {"": table.quantity.str.replace("_", " "), "Present value": _intervals(table, "mean")}
    )


def evidence(table: pd.DataFrame) -> pd.DataFrame:
    shown = table[["state"]].assign(**{"Bridges that reached it": table.reached})
    shown["Expected before"] = _intervals(table, "expected")
    shown["Expected after"] = table.expected_after
    shown["Contradicts the model"] = np.where(table.contradicts, "YES", "no")
    return shown


def capacities(fragility: Fragility) -> pd.DataFrame:
    rows = []
    for name, capacity in fragility.limit_state.capacities.items():
        row = {"component": name, "unit": fragility.scope.demand_units.get(name, "–")}
        for state in fragility.states():
            median = capacity.medians.get(state)
            value = f"{median:g}" if isinstance(median, int | float) else "per run"
            row[state] = "–" if median is None else f"{value} ({capacity.dispersion_of(state):g})"
        rows.append(row | {"uncertainty of the median": f"{capacity.median_uncertainty:g}"})
    return pd.DataFrame(rows)


def limit_state_sentence(limit_state: LimitState) -> str:
    rule = "any component does (a series system)"
    if limit_state.system:
        powers = (
            f"{'unknown' if isinstance(n, Exponent) else format(n, 'g')} for {name}"
            for name, n in limit_state.system.exponents.items()
        )
        rule = f"the sum of (demand / capacity) to the power N exceeds 1, where N is {', '.join(powers)}"
    return f"The system reaches a state when {rule}. Median capacities, with their dispersions in brackets:"


def data_sentence(fit: Fit) -> str:
    data, scope = fit.data, fit.scope
    amount = {
        "responses": f"{(fit.analysis.units >= 0).sum()} of its {data.sizes['run']} runs",
        "stripe summary": f"summaries of {data.sizes['run']} runs",
        "counts": f"{data.sizes['run']} stripes",
        "survey": f"{data.sizes['run']} surveyed structures",
    }[data.attrs["kind"]]
    return (
        f"{Path(data.attrs['source']).name}: {amount} were fitted, with {scope.im_label} from "
        f"{scope.im_range[0]:.3g} to {scope.im_range[1]:.3g}."
    )


def narrowing_sentence(table: pd.DataFrame) -> str:
    widest = table.groupby("runs").width.max()
    (first, last), (before, now) = widest.index[[0, -1]], widest.iloc[[0, -1]]
    return (
        f"The spectral model was fitted again to the first runs alone. At its widest, the system's band was "
        f"{before:.2f} after {first} runs, and is {now:.2f} after {last}. More runs help while these lines "
        "are falling; what remains once they level off comes from the capacities, or from a small bank."
    )


def counts_sentence(fragility: Fragility, has_bank: bool) -> str:
    counts = fragility.counts
    assert counts is not None
    shown = (
        "Points are the share that exceed, by stripe or range of intensity. They scatter more widely than "
        "the band"
    )
    if counts["lower"].isna().all():
        own = (
            "under its own spectrum, as the runs need not be typical" if has_bank else "at its own covariates"
        )
        shown = (
            "The curves were checked against the share that exceed in each range of intensity, with every "
            f"run {own}"
        )
    odd = counts.disagrees.sum()
    verdict = f"{odd} {'is' if odd == 1 else 'are'}" if odd else "none is"
    return (
        f"{shown}. Of the {len(counts)} shares in counts.csv, {verdict} further from its curve than chance "
        f"allows{':' if odd else '.'}"
    )


def disagreeing(fragility: Fragility) -> pd.DataFrame:
    assert fragility.counts is not None
    rows = fragility.counts[fragility.counts.disagrees].nsmallest(12, "p_value").sort_index()
    columns = ["component", "state", *map(column_of, fragility.covariates), "im", "runs", "observed", "mean"]
    names = {"im": fragility.scope.im_label, "observed": "share that exceed", "mean": "curve"}
    return rows[columns].rename(columns=names)


def comparison(table: pd.DataFrame) -> pd.DataFrame:
    shown = pd.DataFrame({"ELPD": table.elpd.map("{:.1f}".format)})
    shown["Behind the best"] = [
        f"{abs(d):.1f} ± {e:.1f}" if d else "–" for d, e in zip(table.elpd_diff, table.dse, strict=True)
    ]
    shown["Effective parameters"] = table["p"].map("{:.1f}".format)
    by_component = table.filter(like="weight[")
    for name, weights in (table.filter(["weight"]) if by_component.empty else by_component).items():
        shown[f"Stacking {name}".replace("[", ", ").removesuffix("]")] = weights.map("{:.0%}".format)
    shown["High Pareto k (refitted)"] = table.diag_elpd.replace("", "none")
    if len((tests := table.filter(regex=r"^p_\w+\[")).columns):
        failed = tests < 0.05 / len(tests.columns)
        names = [name[2:].replace("[", " (").replace("]", ")") for name in tests]
        shown["Residuals depend on"] = [listing(np.array(names)[row]) or "none" for row in failed.to_numpy()]
    return shown.join(table.filter(like="sigma[")).reset_index()


def sufficiency_sentence(ranking: pd.DataFrame) -> str:
    tested = dict.fromkeys(name[2:].partition("[")[0] for name in ranking.filter(regex=r"^p_\w+\["))
    if not tested:
        return " To test their sufficiency, give the columns magnitude, distance and scale, or `metadata`."
    return (
        f" The residuals were tested against {listing(tested)}. Where they depend on one, the measure is not "
        "sufficient, and the curves change with the choice of records."
    )


def importance(table: pd.DataFrame) -> pd.DataFrame:
    shown = table[["component", "covariate"]].copy()
    shown["Share of the variance"] = table.share.map("{:.0%}".format)
    shown["Effect"] = _intervals(table, "effect", write="{:+.2f}".format)
    shown["Matters"] = np.where(table.matters, "yes", "–")
    return shown


def budget(table: pd.DataFrame, subject: str, scope: Scope) -> pd.DataFrame:
    shown = table.copy()
    for column in [*sources_in(table), *(f"band_with_{m}x_records" for m in MULTIPLES)]:
        shown[column] = ["–" if np.isnan(share) else f"{share:.0%}" for share in table[column]]
    names = {source: source.replace("_", " ") for source in sources_in(table)} | {
        f"band_with_{m}x_records": f"band with {m}× records" for m in MULTIPLES
    }
    covariates = [name for name in scope.covariates if name in shown]
    return shown[["state", *covariates, *shown.columns.drop(["state", *covariates])]].rename(
        columns=names | {"mean": subject, "im": scope.im_label}
    )


def diagnostics(results: Findings) -> pd.DataFrame:
    posterior = results.posterior
    fits = posterior.fits.values() if isinstance(posterior, Comparison) else [results.best_fit]
    found = {fit.specification.name: fit.diagnostics for fit in fits if fit}
    if (limit_state := results.limit_state_fit) and limit_state.diagnostics:
        found["limit state"] = limit_state.diagnostics
    return pd.DataFrame(
        {
            "model": name,
            "R-hat": f"{d.r_hat:.3f}",
            "bulk ESS": d.ess_bulk,
            "tail ESS": d.ess_tail,
            "divergences": d.divergences,
            "trusted": "yes" if d.trustworthy else "NO" if d.failed else "short chains",
        }
        for name, d in found.items()
    )


def checks(table: pd.DataFrame) -> pd.DataFrame:
    shown = pd.DataFrame(index=table.index)
    if "r2" in table:
        shown["Bayesian R² (90% interval)"] = _intervals(table, "r2", "r2_", "{:.2f}".format)
    if "loo_coverage_90" in table:
        shown["Runs within the 90% LOO range"] = table.loo_coverage_90.map(percent)
    for name in table.columns.difference(["r2", "r2_lower", "r2_upper", "loo_coverage_90"], sort=False):
        shown[f"p, {name.replace('_', ' ')}"] = table[name]
    return shown.reset_index()

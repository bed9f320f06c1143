"""The PyMC models of demand and of damage thresholds.

Every size and number enters as data, so one compiled graph serves all studies of the same kind. A
dimension has length zero where a study does not use it.
"""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesfrag.inference.formulas import MOST_RECORD_SHARE, NUGGET, correlation_factor, log_between
from bayesfrag.inference.matrix_op import inverse_and_log_det
from bayesfrag.inference.problem import Problem

type Tensor = Any
type Data = dict[str, Tensor]


def build(problem: Problem, name: str = "") -> pm.Model:
    """The model of a problem. With a `name`, it becomes part of the enclosing model."""
    with pm.Model(name, coords=problem.coords) as model:
        data = {key: pm.Data(key, value) for key, value in problem.data.items()}
        if problem.kind == "thresholds":
            likelihood = _thresholds(data)
        else:
            likelihood = _demand(data, by_run="runs" in problem.kind, records="records" in problem.kind)
        pm.Potential("likelihood", likelihood)
    return model


def _pooled_scales(data: Data, dims: str) -> Tensor:
    """1 for an unpooled term, followed by the spread of each set of groups."""
    spread = pm.LogNormal(
        "group_scale", pt.log(data["prior_group_scale"][0]), data["prior_group_scale"][1], dims=dims
    )
    return pt.concatenate([pt.ones(1), spread])


def _gram(factor: Tensor) -> Tensor:
    return (factor[..., :, None, :] * factor[..., None, :, :]).sum(axis=-1)


def _uniform_margins(correlation: Tensor, data: Data) -> Tensor:
    """Turns the LKJ prior into that of Barnard, McCulloch and Meng (2000). They agree for two components.

    LKJ all but rules out many components being highly correlated, as those of a bridge are, and it
    would shrink their dispersions to avoid that. This prior treats each pair alike, however many there are.
    """
    identity = data["identity"]
    inverse, log_det = inverse_and_log_det(correlation + 1e-10 * identity)
    freedom = data["prior_correlation_freedom"]
    return -freedom * (log_det.sum() + pt.log((inverse * identity).sum(axis=-1)).sum() / 2)


def _demand(data: Data, *, by_run: bool, records: bool) -> Tensor:
    """ln demand = mean + sigma × (record effect + run effect), both effects jointly normal."""
    identity = data["identity"]
    term_sd = data["prior_term_sd"]
    if by_run:
        scales = _pooled_scales(data, "pool")
        term_sd = term_sd * scales[data["term_pool"]]
    coefficient = pm.Normal(
        "coefficient", data["prior_term_mean"][:, None], term_sd[:, None], dims=("term", "component")
    )
    sigma = pm.LogNormal("sigma", pt.log(data["prior_sigma"][0]), data["prior_sigma"][1], dims="component")

    change = pt.zeros((1, 1))
    if by_run:
        scatter_sd = data["prior_scatter_sd"] * scales[data["scatter_pool"]]
        sigma_change = pm.Normal("sigma_change", 0, scatter_sd[:, None], dims=("scatter_term", "component"))
        effects = pm.Normal(
            "correlation_change", 0, data["prior_scatter_change"], dims=("intensity_term", "pair")
        )
        change = data["pattern_basis"] @ effects

    def factor(name: str) -> Tensor:
        partial = pm.Beta(name, data["prior_partial"], data["prior_partial"], dims="pair")
        varying = correlation_factor(pt, partial[None], change, data["pair_places"], identity)
        central = (
            correlation_factor(pt, partial[None], 0, data["pair_places"], identity) if by_run else varying
        )
        pm.Potential(f"{name}_prior", _uniform_margins(_gram(central), data))
        return varying

    within, between = factor("run_partial"), None
    if records:
        share = pm.Beta(
            "record_share", data["prior_record_share"][0], data["prior_record_share"][1], dims="component"
        )
        within, between = (
            within * pt.sqrt(1 - share)[:, None],
            factor("record_partial") * pt.sqrt(share)[:, None],
        )
    within = _gram(within) + identity * NUGGET / sigma**2

    if by_run:
        return _by_run(
            data, coefficient, pt.log(sigma) + data["scatter_design"] @ sigma_change, within, between
        )
    return _by_scatter_matrices(data, coefficient, sigma, within, between)


def _by_scatter_matrices(
    data: Data, coefficient: Tensor, sigma: Tensor, within: Tensor, between: Tensor
) -> Tensor:
    """The likelihood from sufficient statistics, whose cost does not grow with the number of runs.

    One block holds the deviations of runs from their record's mean. Each other block holds the means of
    the records that have n runs, times √n, whose covariance is within + n × between.
    """
    to_residual = pt.concatenate([-coefficient, data["identity"]]) / sigma
    residual = (data["block_roots"][:, :, :, None] * to_residual).sum(axis=2)
    scatter = _gram(residual.mT)
    cov = within if between is None else within + data["block_runs"][:, None, None] * _gram(between)
    precision, log_det = inverse_and_log_det(cov)
    size, k = data["block_sizes"], sigma.shape[0]
    return -0.5 * (
        (precision * scatter).sum()
        + (size * (log_det + 2 * pt.log(sigma).sum() + k * np.log(2 * np.pi))).sum()
    )


def _by_run(data: Data, coefficient: Tensor, log_sigma: Tensor, within: Tensor, between: Tensor) -> Tensor:
    """The likelihood run by run, for changing scatter and for missing or censored demands.

    Runs with the same correlation and the same missing components share a pattern. The record effect is
    integrated out with Woodbury's identity. A censored demand is its limit plus an unknown excess.
    """
    identity, pattern, seen = data["identity"], data["run_pattern"], data["pattern_seen"]
    excess = pm.HalfFlat("excess", dims="censored")
    log_demand = data["log_demand"] + pt.concatenate([pt.zeros(1), excess])[data["censored_place"]]
    residual = data["seen"] * (log_demand - data["design"] @ coefficient) * pt.exp(-log_sigma)

    precision, log_det = inverse_and_log_det(
        within * seen[:, :, None] * seen[:, None, :] + identity * (1 - seen[:, None, :])
    )
    weighted = (precision[pattern] * residual[:, None, :]).sum(axis=-1)
    total = (
        (weighted * residual).sum()
        + data["pattern_sizes"] @ log_det
        + (data["seen"] * (2 * log_sigma + np.log(2 * np.pi))).sum()
    )
    if between is not None:
        loading = between * seen[:, :, None]
        projected = (precision[:, :, :, None] * loading[:, None, :, :]).sum(axis=2)
        gain = (loading[:, :, :, None] * projected[:, :, None, :]).sum(axis=1)
        # Records that ran through the same patterns share one matrix.
        inner, inner_log_det = inverse_and_log_det(
            identity + pt.tensordot(data["schedule_patterns"], gain, axes=1)
        )
        schedule = data["record_schedule"]
        pull = pt.zeros((schedule.shape[0], identity.shape[0]))[data["run_record"]].inc(
            (loading[pattern] * weighted[:, :, None]).sum(axis=1)
        )
        total += inner_log_det[schedule].sum() - (inner[schedule] * pull[:, :, None] * pull[:, None, :]).sum()
    return -0.5 * total


def _thresholds(data: Data) -> Tensor:
    """Ordered probit in ln IM, with one slope for all states so that their curves never cross.

    Intensity is measured from a pivot among the damaged runs. There the probit is known best, and nearly
    independently of the slope, even if damage is rare. The prior is still that of the median.
    """
    scales = _pooled_scales(data, "damage_pool")
    dispersion = pm.LogNormal("dispersion", pt.log(data["prior_dispersion"][0]), data["prior_dispersion"][1])
    first = pm.Normal("first_cut", -data["pivot"] / dispersion, data["prior_median_im"] / dispersion)
    gaps = pm.LogNormal(
        "state_gap", pt.log(data["prior_state_gap"][0]), data["prior_state_gap"][1], dims="step"
    )
    shift = pm.Normal(
        "probit_change", 0, data["prior_probit_sd"] * scales[data["probit_pool"]], dims="covariate"
    )
    widening = pm.Normal(
        "dispersion_change", 0, data["prior_scatter_sd"] * scales[data["scatter_pool"]], dims="covariate"
    )
    share = pm.Beta(
        "record_share", data["prior_record_share"][0], data["prior_record_share"][1], dims="record_effect"
    )

    # A cell is one intensity, set of covariates and outcome.
    cuts = first + (data["cut_gaps"] * gaps).sum(axis=1) / dispersion
    probit = (
        data["cell_covariates"] @ shift
        + data["cell_x"] * pt.exp(-(data["cell_covariates"] @ widening)) / dispersion
    )
    between = (
        probit[data["inner_cell"]] - cuts[data["inner_cut"]],
        probit[data["inner_cell"]] - cuts[data["inner_cut"] + 1],
    )
    inner = data["inner_count"] @ log_between(pt, pt.erfc, *between)

    # The mildest and worst outcomes have one bound. Collapse has only these, so only they need the record
    # effect, which is summed out over the nodes, once for all records with the same history.
    offset = pt.sqrt(MOST_RECORD_SHARE * share).sum() * data["nodes"]
    scale = data["outer_side"] / pt.sqrt(2 * (1 - MOST_RECORD_SHARE * share.sum()))
    margin = (probit[data["outer_cell"]] - cuts[data["outer_cut"]])[:, None] + offset
    log_cell = pt.log(pt.erfc(scale[:, None] * margin) / 2 + 1e-300)
    counted = data["entry_count"][:, None] * log_cell[data["entry_cell"]]
    histories = pt.zeros((data["history_size"].shape[0], data["nodes"].shape[0]))[data["entry_history"]].inc(
        counted
    )
    return inner + data["history_size"] @ pt.logsumexp(histories + data["node_log_weights"], axis=1)

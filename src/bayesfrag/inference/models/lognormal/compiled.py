"""The posterior of `model.py`, arranged so that one compiled graph serves every study of a kind."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesfrag.inference.models.normal.bounds_op import censored_runs
from bayesfrag.inference.models.normal.formulas import NUGGET, correlation_factor
from bayesfrag.inference.models.normal.matrix_op import inverse_and_log_det
from bayesfrag.inference.models.pooling import pooled_scales
from bayesfrag.inference.sampling.template import Data, Tensor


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


def define(kind: str, data: Data) -> None:
    pm.Potential("likelihood", _likelihood(kind, data))


def _likelihood(kind: str, data: Data) -> Tensor:
    """ln demand = mean + sigma × (record effect + run effect), both effects jointly normal."""
    identity, by_run, records = data["identity"], "runs" in kind, "records" in kind
    term_sd = data["prior_term_sd"]
    if by_run:
        scales = pooled_scales(data, "pool")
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
    integrated out with Woodbury's identity. Runs with a censored demand come last, through a filter.
    """
    identity, pattern, seen = data["identity"], data["run_pattern"], data["pattern_seen"]
    standardised = (data["log_demand"] - data["design"] @ coefficient) * pt.exp(-log_sigma)
    residual = data["plain"] * standardised

    precision, log_det = inverse_and_log_det(
        within * seen[:, :, None] * seen[:, None, :] + identity * (1 - seen[:, None, :])
    )
    weighted = (precision[pattern] * residual[:, None, :]).sum(axis=-1)
    total = (
        (weighted * residual).sum()
        + data["pattern_sizes"] @ log_det
        + (data["exact"] * 2 * log_sigma + data["plain"] * np.log(2 * np.pi)).sum()
    )
    records = data["censored_starts"].shape[0] - 1
    means, covs, loading = pt.zeros((records, 0)), pt.zeros((records, 0, 0)), pt.zeros((*seen.shape, 0))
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
        covs = inner[schedule[data["censored_record"]]]
        means = (covs * pull[data["censored_record"]][:, None, :]).sum(axis=-1)
    grid = (data[f"censored_{name}"] for name in ("kinds", "pattern", "starts"))
    return (
        censored_runs(standardised[data["censored_run"]], means, covs, within, loading, *grid)[0].sum()
        - total / 2
    )

"""The log density of `model.py` and its gradient, written out. The tests hold the two equal.

ln demand = mean + sigma × (record effect + run effect), both effects jointly normal. Runs with the same
correlation and the same missing components share a pattern, and so one matrix.
"""

import math

import numpy as np

from bayesfrag.inference.models.normal.density import compiled_filter
from bayesfrag.inference.models.normal.formulas import NUGGET
from bayesfrag.inference.sampling.packed import BETA, LOGNORMAL, NORMAL, SPREADS, PackedDensity, Prior
from bayesfrag.inference.sampling.problem import Problem
from bayesfrag.reliability.integrals.compiled import kernel

_LOG_TWO_PI = math.log(2 * math.pi)
_OF_RUNS = ("design", "scatter_design", "log_demand", "plain", "exact", "run_pattern", "run_record")
_OF_PATTERNS = ("pattern_seen", "pattern_basis", "pattern_sizes", "pattern_records")
_OF_BOUNDS = ("run", "record", "kinds", "pattern", "starts")
_filter_runs = compiled_filter()


def density(problem: Problem) -> PackedDensity:
    data = problem.data
    by_term = (data[name][:, None] for name in ("prior_term_mean", "prior_term_sd", "term_pool"))
    by_scatter_term = (data[name][:, None] for name in ("prior_scatter_sd", "scatter_pool"))
    partial = Prior(BETA, ("pair",), data["prior_partial"], data["prior_partial"])
    priors = {
        "coefficient": Prior(NORMAL, ("term", "component"), *by_term),
        "sigma": Prior(LOGNORMAL, ("component",), *data["prior_sigma"]),
        "sigma_change": Prior(NORMAL, ("scatter_term", "component"), 0, *by_scatter_term),
        "correlation_change": Prior(NORMAL, ("intensity_term", "pair"), 0, data["prior_scatter_change"]),
        "run_partial": partial,
    }
    if reused := bool(data["reused"]):
        priors["record_partial"] = partial
        priors["record_share"] = Prior(BETA, ("component",), *data["prior_record_share"])
    priors[SPREADS] = Prior(LOGNORMAL, ("pool",), *data["prior_group_scale"])
    # Without bounds, their filter is never compiled.
    bounds = tuple(data[f"censored_{name}"] for name in _OF_BOUNDS) if len(data["censored_run"]) else None
    arrays = (data[name] for name in (*_OF_RUNS, *_OF_PATTERNS, "schedule_patterns", "record_schedule"))
    return PackedDensity(problem, priors, _regression, reused, float(data["prior_freedom"]), *arrays, bounds)


@kernel
def _regression(
    point: np.ndarray,
    gradient: np.ndarray,
    reused: bool,
    freedom: float,
    design: np.ndarray,
    scatter_design: np.ndarray,
    log_demand: np.ndarray,
    plain: np.ndarray,
    exact: np.ndarray,
    run_pattern: np.ndarray,
    run_record: np.ndarray,
    seen: np.ndarray,
    basis: np.ndarray,
    sizes: np.ndarray,
    pattern_records: np.ndarray,
    schedules: np.ndarray,
    record_schedule: np.ndarray,
    bounds: tuple | None,
) -> tuple[float, float]:
    """`exact` counts each value's sigma in the Jacobian, and `plain` marks those of runs with no bound."""
    (runs, terms), k, patterns = design.shape, log_demand.shape[1], len(seen)
    pairs = k * (k - 1) // 2
    sigma = terms * k
    change = sigma + k + scatter_design.shape[1] * k
    partial = change + basis.shape[1] * pairs
    share = partial + 2 * pairs

    # The correlations' factors (run or record effect, pattern, k, k), scaled by each effect's share.
    prior, factors, roots = 0.0, np.zeros((2, patterns, k, k)), np.ones((2, k))
    for effect in range(1 + reused):
        prior += _uniform_margins(point, gradient, partial + effect * pairs, k, freedom)
        for i in range(k * reused):
            roots[effect, i] = math.sqrt(1 / (1 + math.exp((1 - 2 * effect) * point[share + i])))
        for p in range(patterns):
            _fill_factor(point, partial + effect * pairs, change, basis[p], factors[effect, p])
    within, loading = np.zeros((patterns, k, k)), np.zeros((patterns, k, k * (len(record_schedule) > 0)))
    for p in range(patterns):
        for i in range(k):
            for j in range(k):
                for a in range(min(i, j) + 1):
                    within[p, i, j] += roots[0, i] * factors[0, p, i, a] * factors[0, p, j, a] * roots[0, j]
                    of_record = roots[1, i] * factors[1, p, i, a] * factors[1, p, j, a] * roots[1, j]
                    within[p, i, j] += pattern_records[p] * of_record
                within[p, i, j] *= seen[p, i] * seen[p, j]
            within[p, i, i] += NUGGET * math.exp(-2 * point[sigma + i]) if seen[p, i] else 1.0
            for a in range(loading.shape[2]):
                loading[p, i, a] = seen[p, i] * roots[1, i] * factors[1, p, i, a]

    likelihood, z, precisions = 0.0, np.empty((runs, k)), np.empty((runs, k))
    for run in range(runs):
        for i in range(k):
            residual, log_sd = log_demand[run, i], point[sigma + i]
            for t in range(terms):
                residual -= design[run, t] * point[t * k + i]
            for t in range(scatter_design.shape[1]):
                log_sd += scatter_design[run, t] * point[sigma + (1 + t) * k + i]
            precisions[run, i] = math.exp(-log_sd)
            z[run, i] = residual * precisions[run, i]
            likelihood -= exact[run, i] * log_sd

    joint, d_z, d_within, d_loading = _records(
        z, plain, run_pattern, run_record, within, loading, seen, sizes, schedules, record_schedule, bounds
    )

    for run in range(runs):
        for i in range(k):
            for t in range(terms):
                gradient[t * k + i] -= d_z[run, i] * precisions[run, i] * design[run, t]
            d_log_sd = -d_z[run, i] * z[run, i] - exact[run, i]
            gradient[sigma + i] += d_log_sd
            for t in range(scatter_design.shape[1]):
                gradient[sigma + (1 + t) * k + i] += d_log_sd * scatter_design[run, t]
    d_factor = np.empty((k, k))
    for p in range(patterns):
        for i in range(k):
            gradient[sigma + i] -= (
                2 * seen[p, i] * d_within[p, i, i] * NUGGET * math.exp(-2 * point[sigma + i])
            )
        for effect in range(1 + reused):
            for i in range(k):
                d_root = 0.0
                for a in range(i + 1):
                    d_scaled = seen[p, i] * d_loading[p, i, a] if effect and loading.shape[2] else 0.0
                    for j in range(k):
                        d_entry = seen[p, i] * seen[p, j] * (d_within[p, i, j] + d_within[p, j, i])
                        times = pattern_records[p] if effect else 1.0
                        d_scaled += times * d_entry * roots[effect, j] * factors[effect, p, j, a]
                    d_factor[i, a] = d_scaled * roots[effect, i]
                    d_root += d_scaled * factors[effect, p, i, a]
                if reused:
                    gradient[share + i] += (
                        (effect - 0.5) * d_root * roots[effect, i] * roots[1 - effect, i] ** 2
                    )
            _through_factor(
                gradient, partial + effect * pairs, change, basis[p], factors[effect, p], d_factor
            )
    return prior, likelihood + joint


@kernel
def _records(
    z: np.ndarray,
    plain: np.ndarray,
    pattern: np.ndarray,
    record: np.ndarray,
    within: np.ndarray,
    loading: np.ndarray,
    seen: np.ndarray,
    sizes: np.ndarray,
    schedules: np.ndarray,
    record_schedule: np.ndarray,
    bounds: tuple | None,
) -> tuple[float, np.ndarray, np.ndarray, np.ndarray]:
    """The log density of `z`, and its gradient in `z`, `within` and `loading`.

    The record effect is integrated out with Woodbury's identity. Records that ran through the same patterns
    have one schedule, and share the effect's covariance. Runs with a bound come last, through a filter.
    """
    (runs, k), (patterns, _, r), records = z.shape, loading.shape, len(record_schedule)
    total, precision, projected = 0.0, within.copy(), np.zeros(loading.shape)
    for p in range(patterns):
        total -= sizes[p] * _invert(precision[p]) / 2
        for i in range(k):
            total -= sizes[p] * seen[p, i] * _LOG_TWO_PI / 2
        _add_product(projected[p], 1.0, precision[p], False, loading[p], False)
    covs, log_dets = np.zeros((len(schedules), r, r)), np.zeros(len(schedules))
    for s in range(len(schedules)):
        for a in range(r):
            covs[s, a, a] = 1.0
        for p in range(patterns):
            _add_product(covs[s], schedules[s, p], loading[p], True, projected[p], False)
        log_dets[s] = _invert(covs[s])

    weighted, scores, means = np.zeros((runs, k)), np.zeros((records, r)), np.zeros((records, r))
    for run in range(runs):
        for i in range(k):
            for j in range(k):
                weighted[run, i] += precision[pattern[run], i, j] * plain[run, j] * z[run, j]
            total -= weighted[run, i] * plain[run, i] * z[run, i] / 2
            for a in range(r):
                scores[record[run], a] += loading[pattern[run], i, a] * weighted[run, i]
    for g in range(records):
        total -= log_dets[record_schedule[g]] / 2
        for a in range(r):
            for b in range(r):
                means[g, a] += covs[record_schedule[g], a, b] * scores[g, b]
            total += means[g, a] * scores[g, a] / 2

    d_z, d_within, d_loading = np.zeros((runs, k)), np.zeros(within.shape), np.zeros(loading.shape)
    d_pulls, d_inner = means.copy(), np.zeros(covs.shape)
    if bounds is not None:
        bounded, owners, kinds, bounded_pattern, starts = bounds
        own_z, own_means = np.empty((len(bounded), k)), np.empty((len(owners), r))
        own_covs, half = np.empty((len(owners), r, r)), np.empty((r, r))
        for place in range(len(bounded)):
            for i in range(k):
                own_z[place, i] = z[bounded[place], i]
        for place in range(len(owners)):
            for a in range(r):
                own_means[place, a] = means[owners[place], a]
                for b in range(r):
                    own_covs[place, a, b] = covs[record_schedule[owners[place]], a, b]
        # Its last argument is always true. A constant would have the filter compiled once more.
        filtered, d_own_z, d_means, d_covs, d_within, d_loading = _filter_runs(
            own_z, own_means, own_covs, within, loading, kinds, bounded_pattern, starts, runs > 0
        )
        for place in range(len(bounded)):
            for i in range(k):
                d_z[bounded[place], i] = d_own_z[place, i]
        for place in range(len(owners)):
            total += filtered[place]
            if r:
                g, half[:] = owners[place], 0.0
                _add_product(half, 1.0, own_covs[place], False, d_covs[place], False)
                _add_product(d_inner[record_schedule[g]], -1.0, half, False, own_covs[place], False)
                for a in range(r):
                    for b in range(r):
                        d_pulls[g, a] += own_covs[place, a, b] * d_means[place, b]

    for g in range(records):
        for a in range(r):
            for b in range(r):
                scatter = covs[record_schedule[g], a, b] / 2 + (d_pulls[g, a] - means[g, a] / 2) * means[g, b]
                d_inner[record_schedule[g], a, b] -= scatter
    for run in range(runs):
        p = pattern[run]
        for i in range(k):
            explained = 0.0
            for a in range(r):
                explained += projected[p, i, a] * d_pulls[record[run], a]
                d_loading[p, i, a] += weighted[run, i] * d_pulls[record[run], a]
            d_z[run, i] += plain[run, i] * (explained - weighted[run, i])
            for j in range(k):
                d_within[p, i, j] += (weighted[run, i] / 2 - explained) * weighted[run, j]
    d_gain, pushed = np.empty((r, r)), np.empty((k, r))
    for p in range(patterns):
        d_gain[:], pushed[:] = 0.0, 0.0
        for s in range(len(schedules)):
            for a in range(r if schedules[s, p] else 0):
                for b in range(r):
                    d_gain[a, b] += schedules[s, p] * (d_inner[s, a, b] + d_inner[s, b, a])
        _add_product(pushed, 1.0, projected[p], False, d_gain, False)
        _add_product(d_within[p], -0.5, pushed, False, projected[p], True)
        for i in range(k):
            for a in range(r):
                d_loading[p, i, a] += pushed[i, a]
            for j in range(k):
                d_within[p, i, j] -= sizes[p] * precision[p, i, j] / 2
    return total, d_z, d_within, d_loading


@kernel
def _fill_factor(point: np.ndarray, partial: int, change: int, basis: np.ndarray, factor: np.ndarray) -> None:
    """`formulas.correlation_factor`, from the log odds at `partial` and their changes at `change`."""
    k, pair = len(factor), 0
    for i in range(k):
        left = 1.0
        for j in range(i):
            fisher = point[partial + pair] / 2
            for t in range(len(basis)):
                fisher += basis[t] * point[change + t * (k * (k - 1) // 2) + pair]
            factor[i, j] = left * math.tanh(fisher)
            left /= math.cosh(fisher)
            pair += 1
        factor[i, i] = left


@kernel
def _through_factor(
    gradient: np.ndarray,
    partial: int,
    change: int,
    basis: np.ndarray,
    factor: np.ndarray,
    d_factor: np.ndarray,
) -> None:
    k = len(factor)
    for i in range(k):
        later, left = d_factor[i, i] * factor[i, i], factor[i, i] ** 2
        for j in range(i - 1, -1, -1):
            before = left + factor[i, j] ** 2  # what was left of the row's square before this column
            d_fisher = (d_factor[i, j] * left - factor[i, j] * later) / math.sqrt(before)
            later, left, pair = later + d_factor[i, j] * factor[i, j], before, i * (i - 1) // 2 + j
            gradient[partial + pair] += d_fisher / 2
            for t in range(len(basis)):
                gradient[change + t * (k * (k - 1) // 2) + pair] += d_fisher * basis[t]


@kernel
def _uniform_margins(point: np.ndarray, gradient: np.ndarray, partial: int, k: int, freedom: float) -> float:
    """Turns the LKJ prior into that of Barnard, McCulloch and Meng (2000). They agree for two components.

    LKJ all but rules out many components being highly correlated, as those of a bridge are, and it
    would shrink their dispersions to avoid that. This prior treats each pair alike, however many there are.
    """
    factor, inverse, unchanged = np.zeros((k, k)), np.zeros((k, k)), np.zeros(0)
    d_correlation, d_factor = np.zeros((k, k)), np.zeros((k, k))
    _fill_factor(point, partial, partial, unchanged, factor)
    _add_product(inverse, 1.0, factor, False, factor, True)
    for i in range(k):
        inverse[i, i] += 1e-10
    total = _invert(inverse)
    for i in range(k):
        total += math.log(inverse[i, i]) / 2
        for j in range(k):
            d_correlation[i, j] = inverse[i, j]
            for a in range(k):
                d_correlation[i, j] -= inverse[i, a] * inverse[a, j] / inverse[a, a] / 2
    _add_product(d_factor, -2 * freedom, d_correlation, False, factor, False)
    _through_factor(gradient, partial, partial, unchanged, factor, d_factor)
    return -freedom * total


@kernel
def _invert(matrix: np.ndarray) -> float:
    """In place, returning the log of its determinant. It is positive definite, and needs no pivoting."""
    k, log_det = len(matrix), 0.0
    for p in range(k):
        pivot = matrix[p, p] if matrix[p, p] > 0 else np.nan
        log_det += math.log(pivot)
        matrix[p, p] = 1.0
        for j in range(k):
            matrix[p, j] /= pivot
        for i in range(k):
            if i != p:
                multiple, matrix[i, p] = matrix[i, p], 0.0
                for j in range(k):
                    matrix[i, j] -= multiple * matrix[p, j]
    return log_det


@kernel
def _add_product(
    out: np.ndarray, times: float, a: np.ndarray, a_turned: bool, b: np.ndarray, b_turned: bool
) -> None:
    """out += times × a @ b, with either transposed. These are too small for a library's routine to pay."""
    for i in range(out.shape[0] if times else 0):
        for n in range(a.shape[0] if a_turned else a.shape[1]):
            left = times * (a[n, i] if a_turned else a[i, n])
            for j in range(out.shape[1]):
                out[i, j] += left * (b[j, n] if b_turned else b[n, j])

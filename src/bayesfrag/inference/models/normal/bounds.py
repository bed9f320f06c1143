"""The likelihood of runs in which some normal residuals are known only to lie beyond a bound.

A record's runs pass through a Kalman filter whose state is the record effect. An exact value updates it
exactly. A bound updates it by matching moments (Mendell and Elston, 1974), which is exact for one bound in
a record. The cost is linear in the number of runs, and no unknown is added to the posterior.
"""

import math

import numpy as np

from bayesfrag.inference.prepare.values import BOUND, EXACT, ZERO


def arrange(kinds: np.ndarray, record: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The runs that hold a bound, in the filter's order, and where each record's runs start and end.

    The weakest shaking comes first: its bounds say most, and matching moments errs least in that order.
    """
    runs = np.flatnonzero((kinds >= BOUND).any(axis=1))
    runs = runs[np.lexsort((x[runs], record[runs]))]
    return runs, np.append(np.unique(record[runs], return_index=True)[1], len(runs))


def filter_runs(
    z: np.ndarray,
    means: np.ndarray,
    covs: np.ndarray,
    within: np.ndarray,
    loading: np.ndarray,
    kinds: np.ndarray,
    pattern: np.ndarray,
    starts: np.ndarray,
    differentiate: bool,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Each record's log likelihood, and the gradient of their sum in the first five arguments.

    A run's `z` is `loading[pattern]` times its record's effect, plus noise of covariance `within[pattern]`.
    `means` and `covs` describe each record's effect before these runs. Written in loops, for numba.
    """
    k, r, longest = z.shape[1], means.shape[1], 1
    for g in range(len(means)):
        longest = max(longest, starts[g + 1] - starts[g])
    total = np.zeros(len(means))
    d_z, d_means, d_covs = np.zeros(z.shape), np.zeros(means.shape), np.zeros(covs.shape)
    d_within, d_loading = np.zeros(within.shape), np.zeros(loading.shape)
    # For each run: the joint normal of its residuals and the effect, of which the lower triangle is used.
    m, v = np.zeros((longest, k + r)), np.zeros((longest, k + r, k + r))
    mean, cov = np.zeros((longest + 1, r)), np.zeros((longest + 1, r, r))
    order, sizes, hazards = (
        np.zeros((longest, k), np.int64),
        np.zeros(longest, np.int64),
        np.zeros((longest, k)),
    )
    d_m, d_v, d_mean, d_cov = np.zeros(k + r), np.zeros((k + r, k + r)), np.zeros(r), np.zeros((r, r))

    for g in range(len(means)):
        for a in range(r):
            mean[0, a], d_mean[a] = means[g, a], 0.0
            for b in range(r):
                cov[0, a, b], d_cov[a, b] = covs[g, a, b], 0.0
        for t in range(starts[g + 1] - starts[g]):
            run, p, s = starts[g] + t, pattern[starts[g] + t], 0
            for kind in (EXACT, BOUND, ZERO):
                for c in range(k):
                    if kinds[run, c] == kind:
                        order[t, s] = c
                        s += 1
            sizes[t] = s
            for i in range(s):
                c = order[t, i]
                m[t, i] = -z[run, c]
                for a in range(r):
                    m[t, i] += loading[p, c, a] * mean[t, a]
                    v[t, s + a, i] = 0.0
                    for b in range(r):
                        v[t, s + a, i] += loading[p, c, b] * cov[t, a, b]
                for j in range(i + 1):
                    v[t, i, j] = within[p, c, order[t, j]]
                    for a in range(r):
                        v[t, i, j] += v[t, s + a, i] * loading[p, order[t, j], a]
            for a in range(r):
                m[t, s + a] = mean[t, a]
                for b in range(a + 1):
                    v[t, s + a, s + b] = cov[t, a, b]
            for i in range(s):
                variance = v[t, i, i] if v[t, i, i] > 0 else np.nan
                sd = math.sqrt(variance)
                side = -1.0 if kinds[run, order[t, i]] == ZERO else 1.0
                u = side * m[t, i] / sd
                if kinds[run, order[t, i]] == EXACT:
                    hazard, shrink = -u, 1.0
                    total[g] -= 0.5 * (u * u + math.log(2 * math.pi * variance))
                else:
                    if u > -30:
                        chance = 0.5 * math.erfc(-u / math.sqrt(2))
                        hazard = math.exp(-0.5 * u * u) / math.sqrt(2 * math.pi) / chance
                        total[g] += math.log(chance)
                    else:
                        hazard = -u - 1 / (u + 2 / u)
                        total[g] -= 0.5 * u * u + math.log(math.sqrt(2 * math.pi) * hazard)
                    shrink = hazard * (hazard + u)
                hazards[t, i] = hazard
                for j in range(i + 1, s + r):
                    m[t, j] += v[t, j, i] * side * hazard / sd
                    step = v[t, j, i] * shrink / variance
                    for c in range(i + 1, j + 1):
                        v[t, j, c] -= step * v[t, c, i]
            for a in range(r):
                mean[t + 1, a] = m[t, s + a]
                for b in range(a + 1):
                    cov[t + 1, a, b] = cov[t + 1, b, a] = v[t, s + a, s + b]
        if not differentiate:
            continue

        # The same steps backward. Each column of `v` still holds what its own step read.
        for t in range(starts[g + 1] - starts[g] - 1, -1, -1):
            run, p, s = starts[g] + t, pattern[starts[g] + t], sizes[t]
            for a in range(r):
                d_m[s + a] = d_mean[a]
                for b in range(a + 1):
                    d_v[s + a, s + b] = d_cov[a, b] + (d_cov[b, a] if b < a else 0.0)
            for i in range(s - 1, -1, -1):
                variance, hazard = v[t, i, i], hazards[t, i]
                sd = math.sqrt(variance)
                side = -1.0 if kinds[run, order[t, i]] == ZERO else 1.0
                u, exact = side * m[t, i] / sd, kinds[run, order[t, i]] == EXACT
                shrink = 1.0 if exact else hazard * (hazard + u)
                push, gain, d_push, d_gain = side * hazard / sd, shrink / variance, 0.0, 0.0
                for j in range(i + 1, s + r):
                    d_push += d_m[j] * v[t, j, i]
                    d_v[j, i] = d_m[j] * push
                    for c in range(i + 1, j + 1):
                        d_gain -= d_v[j, c] * v[t, j, i] * v[t, c, i]
                        d_v[j, i] -= d_v[j, c] * v[t, c, i] * gain
                        d_v[c, i] -= d_v[j, c] * v[t, j, i] * gain
                d_u = hazard - side * d_push * shrink / sd
                if not exact:
                    d_u += d_gain * (hazard - shrink * (2 * hazard + u)) / variance
                d_m[i] = side * d_u / sd
                d_v[i, i] = -((d_u * u + d_push * push + exact) / 2 + d_gain * gain) / variance
            for a in range(r):
                d_mean[a] = d_m[s + a]
                for b in range(r):
                    d_cov[a, b] = d_v[s + a, s + b] if b <= a else 0.0
            for i in range(s):
                c = order[t, i]
                d_z[run, c] = -d_m[i]
                for j in range(i + 1):
                    d_within[p, c, order[t, j]] += d_v[i, j]
                for a in range(r):
                    d_mean[a] += d_m[i] * loading[p, c, a]
                    d_loading[p, c, a] += d_m[i] * mean[t, a]
                    d_product, product = d_v[s + a, i], 0.0
                    for j in range(i + 1):
                        d_product += d_v[i, j] * loading[p, order[t, j], a]
                    for b in range(r):
                        product += loading[p, c, b] * cov[t, a, b]
                        d_loading[p, c, b] += d_product * cov[t, a, b]
                        d_cov[a, b] += d_product * loading[p, c, b]
                    for j in range(i + 1):
                        d_loading[p, order[t, j], a] += d_v[i, j] * product
        for a in range(r):
            d_means[g, a] = d_mean[a]
            for b in range(r):
                d_covs[g, a, b] = d_cov[a, b]
    return total, d_z, d_means, d_covs, d_within, d_loading

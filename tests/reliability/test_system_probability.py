import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracles import brute_force, covariance, random_correlation, two_component_quadrature
from scipy import integrate, stats
from scipy.special import ndtr

import bayesfrag as bf
from bayesfrag.reliability.integrals.system import BOUNDS, series_bounds

seeds = st.integers(0, 10**6)


def random_system(seed, k):
    rng = np.random.default_rng(seed)
    sds = rng.uniform(0.1, 1.2, k)
    return rng.uniform(-3, 0, k) * sds, covariance(sds, random_correlation(rng, k))


@pytest.mark.filterwarnings("ignore::scipy.integrate.IntegrationWarning")
def test_two_components_match_adaptive_quadrature_into_the_tail():
    rng, rare = np.random.default_rng(0), 0
    for _ in range(600):
        # The corners of the range are the hard cases.
        sds = rng.choice([0.1, 1.2, rng.uniform(0.1, 1.2)], 2)
        powers = rng.choice([0.5, 10, np.exp(rng.uniform(np.log(0.5), np.log(10)))], 2)
        rho = rng.choice([-0.5, 0.99, rng.uniform(-0.5, 0.99)])
        mean = rng.uniform(-6, 1, 2) * sds - rng.uniform(0, 0.7) / powers
        exact = two_component_quadrature(mean, sds, rho, powers)
        found = bf.failure_probability(mean, covariance(sds, rho), powers)
        assert found == pytest.approx(exact, abs=1e-4)
        if exact > 1e-6:
            assert found == pytest.approx(exact, rel=0.05)
        rare += 1e-6 < exact < 1e-4
    assert rare > 15


@pytest.mark.parametrize("k", [2, 3, 4, 5, 8, 12])
def test_many_components_match_brute_force(k):
    for seed in range(3):
        mean, cov = random_system(seed, k)
        powers = np.random.default_rng(seed).choice([0.5, 1, 2, 5, 10], k)
        assert bf.failure_probability(mean, cov) == pytest.approx(brute_force(mean, cov, power=20), abs=1e-3)
        mean = mean - 0.7 * np.log(k) / powers
        assert bf.failure_probability(mean, cov, powers) == pytest.approx(
            brute_force(mean, cov, powers, 20), abs=1e-3
        )


@pytest.mark.parametrize(("k", "tolerance"), [(2, 1e-9), (3, 2e-5), (4, 2e-5), (12, 1e-3)])
@pytest.mark.parametrize("rho", [0.0, 0.5, 0.95])
def test_equicorrelated_series_matches_its_one_dimensional_integral(k, tolerance, rho):
    z = np.linspace(-2, -0.5, k)
    safe = integrate.quad(
        lambda u: stats.norm.pdf(u) * ndtr((-z - np.sqrt(rho) * u) / np.sqrt(1 - rho)).prod(), -9, 9
    )[0]
    assert bf.failure_probability(z, covariance(np.ones(k), rho)) == pytest.approx(1 - safe, abs=tolerance)


@pytest.mark.parametrize("k", [2, 3, 4, 7])
def test_perfect_correlation_has_a_closed_form(k):
    mean, cov = np.linspace(-1.5, -0.6, k), covariance(np.full(k, 0.5), 1.0)
    assert bf.failure_probability(mean, cov) == pytest.approx(ndtr(-0.6 / 0.5), abs=1e-4)
    combined = np.log(np.exp(2 * mean).sum()) / 2
    assert bf.failure_probability(mean, cov, [2] * k) == pytest.approx(ndtr(combined / 0.5), abs=1e-4)


def test_opposed_and_certain_components():
    opposed = covariance([0.5, 0.5], -1.0)
    assert bf.failure_probability([-1, -1], opposed) == pytest.approx(2 * ndtr(-2), abs=1e-6)
    assert bf.failure_probability([-1, -1], opposed, [1, 1]) == pytest.approx(
        2 * ndtr(-np.arccosh(np.e / 2) / 0.5), abs=1e-4
    )
    half_used = bf.failure_probability([-1, np.log(0.5)], np.diag([0.25, 0]), [1, 1])
    assert half_used == pytest.approx(ndtr((-1 - np.log(0.5)) / 0.5), abs=1e-4)
    assert bf.failure_probability([[-1, -1], [-1, 0.1], [-np.inf, -1]], np.zeros((2, 2))).tolist() == [
        0,
        1,
        0,
    ]


@given(seeds, st.integers(2, 6))
def test_exact_lies_within_second_order_bounds_within_first_order_bounds(seed, k):
    mean, cov = random_system(seed, k)
    bounds = dict(zip(BOUNDS, series_bounds(mean, cov), strict=True))
    chain = [
        bounds["first_order_lower"],
        bounds["second_order_lower"],
        bf.failure_probability(mean, cov),
        bounds["second_order_upper"],
        bounds["first_order_upper"],
    ]
    assert (np.diff(chain) > -1e-12).all()


def test_bounds_follow_ditlevsen_and_zhou():
    z, rho = np.array([-0.5, -0.8, -1.2]), np.array([[1, 0.2, 0.3], [0.2, 1, 0.9], [0.3, 0.9, 1]])
    p = ndtr(z)
    p12, p13, p23 = (
        stats.multivariate_normal.cdf(z[[i, j]], cov=rho[np.ix_([i, j], [i, j])])
        for i, j in [(0, 1), (0, 2), (1, 2)]
    )
    bounds = dict(zip(BOUNDS, series_bounds(z, rho), strict=True))
    assert bounds["second_order_lower"] == pytest.approx(p[0] + p[1] - p12 + max(0, p[2] - p13 - p23))
    assert bounds["second_order_upper"] == pytest.approx(p.sum() - p12 - max(p13, p23))
    assert bounds["second_order_estimate"] == pytest.approx(p.sum() - p23)
    assert bounds["independent"] == pytest.approx(1 - np.prod(1 - p))


@given(seeds, st.integers(2, 5))
def test_probability_falls_with_the_exponent_toward_the_series_value(seed, k):
    mean, cov = random_system(seed, k)
    series = bf.failure_probability(mean, cov)
    values = bf.failure_probability(mean, cov, np.array([0.5, 1, 2, 4, 10, 2000])[:, None] * np.ones(k))
    assert (np.diff(values) < 1e-5).all()
    assert values[-1] == pytest.approx(series, abs=1e-3)
    assert values.min() >= series - (1e-12 if k < 5 else 1e-3)
    assert min(series, values.min()) >= ndtr(mean / np.sqrt(np.diag(cov))).max() - 1e-12


def test_batches_broadcast_and_repeat_exactly():
    mean, cov = random_system(1, 3)
    means = mean + np.linspace(0, 1, 6).reshape(2, 3, 1)
    batch = bf.failure_probability(means, np.stack([cov, 2 * cov])[:, None], [1, 2, 3])
    assert batch.shape == (2, 3)
    assert batch[1, 2] == bf.failure_probability(means[1, 2], 2 * cov, [1, 2, 3])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([0, 0], np.eye(3)), "shape"),
        (([0, np.nan], np.eye(2)), "NaN"),
        (([0, 0], [[1, 2], [2, 1]]), "semi-definite"),
        (([0, 0], [[1, 0.5], [0, 1]]), "symmetric"),
        (([0, 0], np.eye(2), [1, 0]), "positive"),
    ],
)
def test_impossible_input_is_refused(arguments, message):
    with pytest.raises(bf.InputError, match=message):
        bf.failure_probability(*arguments)

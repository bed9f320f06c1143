"""The censoring filter, against independent forms."""

import numpy as np
import pytest
from scipy import stats

from bayesfrag.inference.models.normal.bounds import arrange, filter_runs
from bayesfrag.inference.models.normal.density import record_log_density
from bayesfrag.inference.prepare.values import BOUND, EXACT


def covariances(rng, k):
    noise, effect = rng.normal(size=(2, k, k)) + 1
    return 0.1 * noise @ noise.T + 0.05 * np.eye(k), 0.4 * effect


@pytest.mark.parametrize(("k", "bounds", "within"), [(1, 1, 1e-9), (3, 1, 1e-9), (1, 7, 0.03), (2, 4, 0.05)])
def test_a_record_with_bounds_matches_the_dense_normal(k, bounds, within):
    rng = np.random.default_rng(k)
    noise, effect = covariances(rng, k)
    cov = np.kron(np.eye(9), noise) + np.kron(np.ones((9, 9)), effect @ effect.T)
    z, kinds = rng.multivariate_normal(np.zeros(9 * k), cov).reshape(9, k), np.full((9, k), EXACT)
    kinds[-bounds:, 0], z[-bounds:, 0] = BOUND, z[-bounds:, 0] - 0.15 * np.arange(bounds)
    first = np.zeros(9, dtype=int)
    ours = record_log_density(
        z[None], kinds, np.arange(9.0), first, first, noise[None, None], effect[None, None]
    )

    exact, z = kinds.ravel() == EXACT, z.ravel()
    gain = cov[~exact][:, exact] @ np.linalg.inv(cov[exact][:, exact])
    rest = cov[~exact][:, ~exact] - gain @ cov[exact][:, ~exact]
    expected = stats.multivariate_normal.logpdf(z[exact], cov=cov[exact][:, exact])
    expected += np.log(stats.multivariate_normal.cdf(gain @ z[exact] - z[~exact], cov=rest, rng=0))
    assert ours.item() == pytest.approx(expected, abs=within)


def test_the_filters_gradient_is_that_of_its_value():
    rng = np.random.default_rng(0)
    kinds, record = rng.integers(3, size=(12, 3)), rng.integers(3, size=12)
    runs, starts = arrange(kinds, record, rng.normal(size=12))
    (noise, effect), (other, _) = covariances(rng, 3), covariances(rng, 3)
    arrays = [
        rng.normal(size=(len(runs), 3)),
        rng.normal(size=(3, 3)),
        np.array([other] * 3),
        noise[None],
        effect[None],
    ]
    layout = kinds[runs], np.zeros(len(runs), dtype=int), starts, True
    for index, gradient in enumerate(filter_runs(*arrays, *layout)[1:]):
        step = rng.normal(size=gradient.shape)
        step = step + step.mT if index in (2, 3) else step
        ahead, behind = (
            filter_runs(*arrays[:index], arrays[index] + h * step, *arrays[index + 1 :], *layout)[0].sum()
            for h in (1e-7, -1e-7)
        )
        assert (gradient * step).sum() == pytest.approx((ahead - behind) / 2e-7, rel=1e-4)

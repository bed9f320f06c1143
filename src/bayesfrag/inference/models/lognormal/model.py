"""The PyMC model of lognormal demands. NUTS runs on `density.py`, which a test holds equal to it."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import LogOddsTransform
from scipy.stats import invwishart

from bayesfrag.inference.models.damage.data import Outcomes
from bayesfrag.inference.models.damage.model import collapse_model
from bayesfrag.inference.models.lognormal.data import Regression
from bayesfrag.inference.models.lognormal.observing import observe_normal
from bayesfrag.inference.models.lognormal.summary import of_covariates, of_the_mean
from bayesfrag.inference.models.normal.formulas import NUGGET, correlation_factor, pair_places
from bayesfrag.inference.models.pooling import group_scales
from bayesfrag.inference.models.summarising import show_by_component, show_correlation
from bayesfrag.inference.prepare.units import UnitGrid
from bayesfrag.inference.sampling.graphs import Tensor
from bayesfrag.priors import Priors


def build(regression: Regression, grid: UnitGrid, collapses: Outcomes | None, priors: Priors) -> pm.Model:
    """ln D = design @ coefficient + σ ⊙ (u + e), with u the record's effect and e the run's."""
    runs, k = regression.at(grid), len(grid.components)
    with pm.Model(coords=grid.coords | {dim: names for dim, names in runs.coords.items() if names}) as model:
        # The terms are 1, x, any bends, and each covariate alone and times x.
        design = pm.Data("design", grid.by_unit(runs.matrix), dims=("unit", "repeat", "term"))
        scales, (term_pool, scatter_pool) = group_scales(priors, "pool"), runs.pools
        centre, width = runs.term_priors(priors)
        coefficient = pm.Normal(
            "coefficient", centre[:, None], (width * scales[term_pool])[:, None], dims=("term", "component")
        )
        mean = runs.offset + design @ coefficient

        sigma = sd = pm.LogNormal("sigma", np.log(priors.sigma[0]), priors.sigma[1], dims="component")
        sigma_change = None
        if runs.scatter_matrix.size:
            width = runs.scatter_priors(priors) * scales[scatter_pool]
            sigma_change = pm.Normal("sigma_change", 0, width[:, None], dims=("scatter_term", "component"))
            sd = sigma * pt.exp(grid.by_unit(runs.scatter_matrix) @ sigma_change)

        change = 0
        if runs.intensity_basis.size and k > 1:
            effects = pm.Normal(
                "correlation_change", 0, priors.scatter_change, dims=("intensity_term", "pair")
            )
            change = grid.by_unit(runs.intensity_basis) @ effects
        of_run = _correlation_factor("run_partial", k, priors)
        if runs.reused:
            share = pm.Beta("record_share", *priors.record_share, dims="component")[:, None]
            of_record = _correlation_factor("record_partial", k, priors)

        def scatter(change: Tensor) -> tuple[Tensor, Tensor]:
            """The standardised covariance within a record, and the factor of that between records."""
            run, record = of_run(change), pt.zeros((k, 0))
            if runs.reused:
                run, record = pt.sqrt(1 - share) * run, pt.sqrt(share) * of_record(change)
            return run @ run.mT + np.eye(k) * NUGGET / sigma**2, record

        observe_normal(grid, mean, sd, *scatter(change), collapse_model(collapses, grid, priors))

        show_by_component(of_the_mean(runs, coefficient) | of_covariates(runs, coefficient, sigma_change))
        within, between = scatter(0)
        show_correlation(within + between @ between.mT if runs.reused else within)
    return model


def _correlation_factor(name: str, k: int, priors: Priors) -> Callable[[Tensor], Tensor]:
    """The Cholesky factor of a correlation matrix with the prior of Barnard, McCulloch and Meng (2000).

    That is the correlation of an inverse-Wishart matrix. The variable holds its partial correlations,
    mapped to (0, 1). The result takes their `change` with intensity.
    """
    if k == 1:
        return lambda change: pt.ones((1, 1))
    (later, earlier), freedom = np.tril_indices(k, -1), k - 1 + 2 * priors.correlation

    def factor(partial: Tensor, change: Tensor = 0) -> Tensor:
        return correlation_factor(pt, partial, change, pair_places(k), np.eye(k))

    def logp(partial: Tensor, shape: Tensor) -> Tensor:
        root = factor(partial)
        precision = (pt.linalg.solve_triangular(root, np.eye(k), lower=True) ** 2).sum(axis=0)
        lkj = pm.logp(pm.Beta.dist(shape, shape), partial).sum()
        return lkj - freedom * (2 * pt.log(pt.diagonal(root)).sum() + pt.log(precision).sum() / 2)

    def random(shape: np.ndarray, rng: np.random.Generator, size: Any) -> np.ndarray:
        root = np.linalg.cholesky(
            invwishart(freedom, np.eye(k)).rvs(size or (), rng).reshape(*(size or ()), k, k)
        )
        left = np.sqrt(np.cumsum(root[..., ::-1] ** 2, axis=-1)[..., ::-1])
        return np.asarray(1 + root[..., later, earlier] / left[..., later, earlier]) / 2

    partial = pm.CustomDist(
        name,
        priors.correlation + (k - 2 - earlier) / 2,
        logp=logp,
        random=random,
        support_point=lambda rv, size, shape: pt.full_like(shape, 0.5),
        signature="(pair)->(pair)",
        default_transform=_EachLogOdds(),
        dims="pair",
    )
    return lambda change: factor(partial, change)


class _EachLogOdds(LogOddsTransform):
    """For a vector that has one density."""

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return super().log_jac_det(value, *inputs).sum(axis=-1)

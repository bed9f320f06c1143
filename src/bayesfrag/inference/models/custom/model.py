"""The user's function, completed to a PyMC model and compiled."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.pytensorf import rewrite_pregrad
from pytensor.graph import ancestors, graph_replace

from bayesfrag.errors import InputError, listing
from bayesfrag.inference.models.damage.data import Outcomes
from bayesfrag.inference.models.damage.model import collapse_model
from bayesfrag.inference.models.lognormal.observing import observe_normal
from bayesfrag.inference.models.normal.formulas import NUGGET
from bayesfrag.inference.prepare.units import UnitGrid
from bayesfrag.inference.sampling.graphs import Tensor, from_prior
from bayesfrag.priors import Priors


@dataclass(frozen=True, eq=False)
class Completed:
    """`moments` are the mean, covariance and record's covariance of ln demand at the `inputs`."""

    model: pm.Model
    inputs: list[Tensor]
    moments: list[Tensor]
    added_share: bool

    @cached_property
    def reported(self) -> list[Tensor]:
        """The free variables, and the deterministic ones that do not depend on the run."""
        fixed = [v for v in self.model.deterministics if not set(self.inputs) & set(ancestors([v]))]
        return [*self.model.free_RVs, *fixed]

    @cached_property
    def evaluate(self) -> Callable[..., list[np.ndarray]]:
        """`moments`, from values of the free variables and then of the inputs."""
        given = {old: old.type() for old in self.model.free_RVs} | {
            old: old.type.clone(shape=(None,))() for old in self.inputs
        }
        outputs = graph_replace(self.moments, given, strict=False)
        return pytensor.function(list(given.values()), outputs, on_unused_input="ignore")

    @cached_property
    def differentiated(self) -> tuple[Callable[..., list[np.ndarray]], np.ndarray, list[np.ndarray]]:
        """A function of the unconstrained point and of the likelihood's derivatives in the `moments`.

        It gives the log prior, the whole gradient, the values to report, and the moments. With it come the
        point to start from, and derivatives of zero.
        """
        model, point = self.model, pt.dvector("point")
        starts, swaps, used = model.initial_point(random_seed=0), {}, 0
        for value in model.value_vars:
            start = starts[value.name]
            swaps[value] = point[used : used + start.size].reshape(start.shape)
            used += start.size
        priors = [*model.free_RVs, *model.potentials]
        values = [value.ravel() for value in model.replace_rvs_by_values(self.reported)]
        report = pt.concatenate([model.logp(vars=priors, jacobian=False)[None], *values])
        mean, *covariances = model.replace_rvs_by_values(self.moments)
        prior, report, *moments = graph_replace(
            [model.logp(vars=priors), report, mean, *pt.broadcast_arrays(*covariances)], swaps, strict=False
        )
        derivatives = [moment.type() for moment in moments]
        linearised = prior + sum(
            (derivative * moment).sum() for derivative, moment in zip(derivatives, moments, strict=True)
        )
        gradient = pytensor.grad(rewrite_pregrad(linearised), point)
        first = np.concatenate([starts[value.name].ravel() for value in model.value_vars])
        mean, *covariances = from_prior(self.moments)
        zeros = [np.zeros_like(value) for value in (mean, *np.broadcast_arrays(*covariances))]
        outputs = [prior, gradient, report, *moments]
        return pm.compile([point, *derivatives], outputs, on_unused_input="ignore"), first, zeros


def complete(
    function: Callable[..., Any],
    inputs: Mapping[str, np.ndarray],
    coords: Mapping[str, Any],
    grid: UnitGrid,
    reused: bool,
    collapses: Outcomes | None,
    priors: Priors,
) -> Completed:
    """`inputs` holds ln IM and then each covariate, at the places of the grid."""
    k, name = len(grid.components), getattr(function, "__name__", "The function")
    with pm.Model(coords=grid.coords | dict(coords)) as model:
        log_im, *others = data = [pm.Data(f"{key}_of_run", values) for key, values in inputs.items()]
        returned = function(log_im, **dict(zip(list(inputs)[1:], others, strict=True)))
        if not isinstance(returned, tuple) or len(returned) not in (2, 3):
            raise InputError(f"{name} must return the mean and the covariance of ln demand, as a tuple.")
        if model.observed_RVs:
            raise InputError(
                f"{name} observes {listing(model.observed_RVs)}. Leave the likelihood out: it is added."
            )
        if not model.free_RVs or model.discrete_value_vars:
            raise InputError(f"{name} needs random variables, and all must be continuous.")
        returned = [pt.as_tensor(value).astype("float64") for value in returned]
        shapes = [value.shape for value in from_prior(returned)]
        if shapes[0] != (grid.x.size, k) or any(
            shape not in ((k, k), (grid.x.size, k, k)) for shape in shapes[1:]
        ):
            raise InputError(
                f"{name} returned the shapes {listing(shapes)} for {grid.x.size} values of ln IM. With {k} "
                f"components, the mean must be (n, {k}), and a covariance ({k}, {k}) or (n, {k}, {k})."
            )
        mean, cov, *given = returned
        added = reused and not given
        shared = (
            pm.Beta("record_share", *priors.record_share) * cov if added else given[0] if reused else 0 * cov
        )
        cov, shared = pt.atleast_3d(cov + NUGGET * np.eye(k), left=True), pt.atleast_3d(shared, left=True)

        def by_unit(values: Tensor) -> Tensor:
            return (
                values[None]
                if values.type.shape[0] == 1
                else values.reshape((*grid.x.shape, *[k] * (values.ndim - 1)))
            )

        sd = pt.sqrt((cov * np.eye(k)).sum(axis=-1))
        scale = sd[:, :, None] * sd[:, None, :]
        between = (
            by_unit(pt.linalg.cholesky(shared / scale + 1e-12 * np.eye(k))) if reused else pt.zeros((k, 0))
        )
        collapse = collapse_model(collapses, grid, priors)
        observe_normal(grid, by_unit(mean), by_unit(sd), by_unit((cov - shared) / scale), between, collapse)
    return Completed(model, data, [mean, cov, shared], added)

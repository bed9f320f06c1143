"""The lognormal model's parameters in the user's terms, from NumPy draws or from the PyMC model's tensors."""

from typing import Any

from bayesfrag.inference.models.lognormal.data import Regression


def of_the_mean(regression: Regression, coefficient: Any) -> dict[str, Any]:
    """Against ln IM itself, from `coefficient` (…, term, component), which is against the centred one."""
    a, b = coefficient[..., 0, :] + regression.offset, coefficient[..., 1, :]
    centre = regression.design.centre
    if regression.mean != "quadratic":
        return {"intercept": a - b * centre, "slope": b}
    c = coefficient[..., 2, :]
    return {"intercept": a - b * centre + c * centre**2, "slope": b - 2 * c * centre, "curvature": c}


def of_covariates(regression: Regression, coefficient: Any, sigma_change: Any) -> dict[str, Any]:
    """For one unit of each numeric covariate."""
    design, found = regression.design, {}
    for covariate in (own for own in design.covariates if not own.grouped):
        name = covariate.name
        on_intercept, on_slope = (
            coefficient[..., regression.terms.index(f"{name}: {role}"), :] / covariate.scale
            for role in ("intercept", "slope")
        )
        place = regression.intensity_basis.shape[1] + design.covariate_labels.index(name)
        found[f"intercept_per_{name}"] = on_intercept - on_slope * design.centre
        found[f"slope_per_{name}"] = on_slope
        found[f"log_sigma_per_{name}"] = sigma_change[..., place, :] / covariate.scale
    return found

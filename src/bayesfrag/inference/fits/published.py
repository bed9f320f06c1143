"""Regression coefficients from a paper, ready for the same propagation as a fit."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from bayesfrag.arguments import check_number
from bayesfrag.data.responses.demands import demand_columns
from bayesfrag.errors import InputError, caution
from bayesfrag.inference.fits.posterior import Posterior
from bayesfrag.reliability.demands.base import Demands, rising_parabola
from bayesfrag.reliability.demands.mixture import Mixture
from bayesfrag.reliability.demands.scope import Condition, Scope
from bayesfrag.reliability.limit_state import correlation_matrix
from bayesfrag.streams import identity_of, streams_of
from bayesfrag.tuning import LEAST_SLOPE

type Coefficients = Sequence[float]


class Published(Posterior):
    """ln demand = a + b ln IM + c (ln IM)², with known coefficients.

    coefficients: by component, [a, b] or [a, b, c]. Or these by damage state, mildest first, for a
        regression of ln(demand/capacity), which needs no capacities.
    sigma: by component, the dispersion about the regression.
    correlation: between the components' residuals; one number or a matrix. Required for several.
    im_range: the intensities that the regression was fitted over. Beyond them it continues straight.

    >>> Published({"pier": [2.1, 1.1]}, sigma={"pier": 0.5}, im_range=(0.1, 1.0))
    """

    _public = ("fragility", "notes")

    def __init__(
        self,
        coefficients: Mapping[str, Coefficients | Mapping[str, Coefficients]],
        *,
        sigma: Mapping[str, float],
        im_range: Sequence[float],
        correlation: ArrayLike | None = None,
        im: str = "PGA",
        im_unit: str = "g",
    ) -> None:
        names = list(demand_columns(list(coefficients)))
        if len(im_range) != 2 or not 0 < im_range[0] < im_range[1] < np.inf:
            raise InputError("`im_range` must be the lowest and the highest intensity, both positive.")
        if correlation is None and len(names) > 1:
            raise InputError(
                "Give the `correlation` between the components' residuals: the system depends on it."
            )
        for name in names:
            check_number(sigma.get(name), f"`sigma` of '{name}'")
        sds = np.array([sigma[name] for name in names])
        cov = np.outer(sds, sds) * correlation_matrix(
            0.0 if correlation is None else correlation, names, "correlation"
        )
        ratios = {
            name: {state: state for state in given}
            for name, given in coefficients.items()
            if isinstance(given, Mapping)
        }
        self.scope = Scope(im, im_unit, (im_range[0], im_range[1]), tuple(names), ratio_states=ratios)
        regressions = _Regressions(coefficients, cov, np.log(im_range))
        self.mixture = Mixture([regressions], [1.0])
        self.source = "published coefficients"
        numbers = np.array([*regressions.coefficients.values()]), cov, np.log(im_range)
        self.identity = identity_of(names, im, im_unit, *numbers)
        self.streams = streams_of(self.identity)
        self.notes = [
            caution(
                "Published coefficients carry no uncertainty, so the bands leave out that of the demand "
                "model."
            )
        ]


class _Regressions(Demands):
    size = 1

    def __init__(
        self,
        given: Mapping[str, Coefficients | Mapping[str, Coefficients]],
        cov: np.ndarray,
        log_range: np.ndarray,
    ) -> None:
        self.names, self.cov, self.log_range = list(given), cov, log_range
        self.coefficients: dict[tuple[str, str | None], np.ndarray] = {}
        for name, entry in given.items():
            for state, values in entry.items() if isinstance(entry, Mapping) else [(None, entry)]:
                if len(values) not in (2, 3) or not np.isfinite(values).all():
                    raise InputError(
                        f"The coefficients of '{name}' must be [a, b] or [a, b, c], the constant first."
                    )
                _, b, c = self.coefficients[name, state] = np.array([*values, 0.0][:3])
                if (b + 2 * c * log_range).max() < LEAST_SLOPE:
                    raise InputError(
                        f"With {list(values)}, the demand of '{name}' never rises with intensity. The "
                        "constant comes first."
                    )

    def moments(
        self, draws: np.ndarray, log_im: np.ndarray, condition: Condition, members: Mapping[str, str]
    ) -> tuple[np.ndarray, np.ndarray]:
        rows = [
            self.coefficients[name, state if (name, state) in self.coefficients else None]
            for name, state in members.items()
        ]
        a, b, c = np.transpose(rows)
        mean = rising_parabola(a, b, c, log_im[None, :, None], *self.log_range)
        index = [self.names.index(name) for name in members]
        return np.broadcast_to(mean, (len(draws), *mean.shape[1:])), self.cov[np.ix_(index, index)][
            None, None
        ]

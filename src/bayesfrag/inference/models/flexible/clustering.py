"""Giving the draws the spread that the records call for.

Each margin is fitted as if all its values were independent. A joint likelihood would let any misfit in the
dependence bend the margins, and with them every curve. But the values of one record, across intensities
and components, err together. So the draws are stretched until their covariance includes the cross-products
of those values' pulls on the posterior, as in a sandwich estimate clustered by record.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.special import log_ndtr

from bayesfrag.inference.models.flexible.data import Margins
from bayesfrag.inference.models.flexible.dependence import collapse_share
from bayesfrag.inference.models.flexible.parameters import Parameters
from bayesfrag.inference.models.normal.density import LOG_TWO_PI
from bayesfrag.inference.sampling.arrays import sum_by

_STEP = 0.1  # posterior standard deviations
_LEAST_VARIANCE = 0.25  # of the unclustered one, in any direction
_FEW_UNITS, _UNITS_AT_ONCE, _SIMULATED_UNITS = 400, 2000, 2000
_MOST_LEVERAGE = 0.7


def clustered(fitted: Sequence[Parameters], units: int) -> list[Parameters]:
    """The same draws, moved linearly. They stay as they are for one margin and no reused record."""
    centres = [parameters.theta.mean(axis=0) for parameters in fitted]
    deviations = [(p.theta - centre).swapaxes(0, 1) for p, centre in zip(fitted, centres, strict=True)]
    roots = [_power(d.mT @ d / d.shape[1], 0.5, 1e-12) for d in deviations]
    white = np.hstack([np.hstack(d @ np.linalg.inv(root)) for d, root in zip(deviations, roots, strict=True)])
    products = _cross_products(fitted, roots, units)
    if len(fitted) > 1 and len(fitted[1].margins.record) > units:
        # Where every record has collapsed, or none, the counts show no scatter, though the runs still repeat
        # each other. So collapse gets at least the cross-products that its own fit would lead one to expect.
        own = slice(-centres[1].size, None)
        products[own, own] += _power(_expected(fitted[1], roots[1], units) - products[own, own], 1, 0)
    moved = white @ _power(np.eye(len(products)) + products, 0.5, _LEAST_VARIANCE)
    parts = np.split(moved, np.cumsum([centre.size for centre in centres])[:-1], axis=1)
    return [
        replace(p, theta=centre + (part.reshape(p.theta.shape).swapaxes(0, 1) @ root).swapaxes(0, 1))
        for p, centre, root, part in zip(fitted, centres, roots, parts, strict=True)
    ]


def _cross_products(fitted: Sequence[Parameters], roots: Sequence[np.ndarray], units: int) -> np.ndarray:
    """The scatter of the units' pulls, less what it would be if their values were independent."""
    by_unit, by_value = _Scatter(), [[_Scatter() for _ in root] for root in roots]
    probes = [
        replace(p, theta=p.theta.mean(axis=0) + _STEP * np.concatenate([root, -root], axis=1).swapaxes(0, 1))
        for p, root in zip(fitted, roots, strict=True)
    ]
    for start in range(0, units, _UNITS_AT_ONCE):
        sums = []
        for probe, scatters in zip(probes, by_value, strict=True):
            runs = probe.margins.subset(probe.margins.record // _UNITS_AT_ONCE == start // _UNITS_AT_ONCE)
            pulls = _pulls(probe, runs, jackknife=units <= _FEW_UNITS)
            for margin, scatter in enumerate(scatters):
                scatter.add(pulls[..., margin].T)
            total = np.zeros((min(_UNITS_AT_ONCE, units - start), pulls.shape[2], len(pulls)))
            total[np.unique(runs.record) - start] = np.moveaxis(sum_by(pulls, runs.record), 0, -1)
            sums.append(total.reshape(len(total), -1))
        by_unit.add(np.hstack(sums))
    products, start = by_unit.total(), 0
    for scatter in (scatter for scatters in by_value for scatter in scatters):
        own = slice(start, start := start + len(scatter.total()))
        products[own, own] -= scatter.total()
    return products


def _pulls(probes: Parameters, runs: Margins, *, jackknife: bool) -> np.ndarray:
    """How far each value moves the posterior mean, in its standard deviations (parameter, run, margin).

    The fit has moved toward each record, most where few others have a say. The `jackknife` undoes that.
    """

    def gradient(values: np.ndarray) -> np.ndarray:
        ahead, behind = np.split(np.nan_to_num(values), 2)
        return np.asarray((ahead - behind) / (2 * _STEP))

    pulls = gradient(probes.log_likelihood(runs))
    if not jackknife or len(np.unique(runs.record)) == len(runs.record):
        return pulls
    z, log_derivative = probes.standardised(runs)
    # The information in each value is the sum of the squares of these, as in the Gauss–Newton method.
    short = np.nan_to_num(z.mean(axis=0)) * runs.side
    hazard = np.exp(-(short**2 + LOG_TWO_PI) / 2 - log_ndtr(-short))
    by_score = gradient(z) * np.where(runs.side, np.sqrt(hazard * (hazard - short)), 1)
    by_slope = gradient(log_derivative) * (np.isfinite(runs.y) & (runs.side == 0))
    for record in np.unique(runs.record):
        own = runs.record == record
        roots = np.concatenate([by_score[:, own], by_slope[:, own]], axis=1).transpose(2, 0, 1)
        axes, sizes, _ = np.linalg.svd(roots, full_matrices=False)
        gain = 1 / (1 - np.minimum(sizes**2, _MOST_LEVERAGE)) - 1
        pulls[:, own] += (axes * gain[:, None] @ (axes.mT @ pulls[:, own].transpose(2, 0, 1))).transpose(
            1, 2, 0
        )
    return pulls


def _expected(collapse: Parameters, root: np.ndarray, units: int) -> np.ndarray:
    """`_cross_products` of collapses simulated from the fit, with the record's share of their scatter."""
    runs, rng, copies = collapse.margins, np.random.default_rng(4), max(1, _SIMULATED_UNITS // units)
    scores = collapse.average().standardised(runs)[0][0]
    share = collapse_share(runs, scores)
    latent = np.sqrt(share) * rng.normal(size=(copies, units))[:, runs.record]
    latent += np.sqrt(1 - share) * rng.normal(size=latent.shape)
    simulated = replace(
        runs.subset(np.tile(np.arange(len(runs.rows)), copies)),
        side=np.where(latent > scores[:, 0], 1, -1).reshape(-1, 1),
        record=(runs.record + units * np.arange(copies)[:, None]).ravel(),
    )
    return _cross_products([replace(collapse, margins=simulated)], [root], units * copies) / copies


class _Scatter:
    """Sums of squares and products about the mean, of rows given in batches."""

    def __init__(self) -> None:
        self.rows, self.sums, self.products = 0, np.zeros(()), np.zeros(())

    def add(self, rows: np.ndarray) -> None:
        self.rows += len(rows)
        self.sums, self.products = self.sums + rows.sum(axis=0), self.products + rows.T @ rows

    def total(self) -> np.ndarray:
        return np.asarray(self.products - np.outer(self.sums, self.sums) / self.rows)


def _power(matrices: np.ndarray, power: float, least: float) -> np.ndarray:
    values, vectors = np.linalg.eigh(matrices)
    return np.asarray(vectors * np.maximum(values, least)[..., None, :] ** power @ vectors.mT)

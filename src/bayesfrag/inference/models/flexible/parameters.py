"""Draws of the margins' parameters, and the distributions that they stand for."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import xarray as xr
from scipy.special import log_ndtr

from bayesfrag.inference.models.flexible.bands import BROADENING, LENGTHENING, along_nodes, bells
from bayesfrag.inference.models.flexible.bases import waves
from bayesfrag.inference.models.flexible.data import POSITIVE, Margins, variables
from bayesfrag.inference.models.normal.density import LOG_TWO_PI
from bayesfrag.inference.prepare.design import hats
from bayesfrag.inference.sampling.arrays import flat


@dataclass(frozen=True, eq=False)
class Parameters:
    """`theta` is (draw, margin, parameter), with logarithms of the positive ones.

    `places` names its parts.
    """

    margins: Margins
    theta: np.ndarray
    places: dict[str, slice]

    @classmethod
    def of(cls, margins: Margins, posterior: xr.Dataset) -> "Parameters":
        parts, places, start = [], {}, 0
        for name in variables(margins.kind):
            values = np.atleast_3d(flat(posterior, name, (len(margins.names), 0)))
            parts.append(np.log(values) if name in POSITIVE else values)
            places[name] = slice(start, start := start + values.shape[-1])
        return cls(margins, np.concatenate(parts, axis=-1), places)

    def variables(self) -> dict[str, np.ndarray]:
        """`theta` as the PyMC model has it."""
        return {name: np.exp(self[name]) if name in POSITIVE else self[name] for name in self.places}

    def __getitem__(self, name: str) -> np.ndarray:
        return self.theta[..., self.places[name]]

    def take(self, draws: np.ndarray) -> "Parameters":
        return replace(self, theta=self.theta[draws])

    def average(self) -> "Parameters":
        return replace(self, theta=self.theta.mean(axis=0, keepdims=True))

    @cached_property
    def log_slopes(self) -> np.ndarray:
        """Of the transformation (draw, margin, piece)."""
        wave = self["shape"] @ waves(self.margins.knots.shape[1] - 1).T
        return np.asarray(wave - np.minimum(wave, 0) ** 2 / 2).clip(-25, 25)

    @cached_property
    def heights(self) -> np.ndarray:
        """The transformation at its knots (draw, margin, knot)."""
        return heights_of(self.margins.knots, np.exp(self.log_slopes))

    @cached_property
    def mean_slopes(self) -> np.ndarray:
        """Of the mean against ln IM (draw, margin, node), with the covariates at their averages."""
        return np.exp(self["rise"] + self["trend"] @ waves(len(self.margins.trend_nodes)).T)

    @property
    def band_centres(self) -> np.ndarray:
        """Their ln periods (draw, margin, node)."""
        nodes = len(self.margins.trend_nodes)
        return np.asarray(along_nodes(self["band_period"], self["period_drift"], LENGTHENING, nodes))

    @cached_property
    def node_loadings(self) -> np.ndarray:
        """The rise of the mean with the spectrum's shape (draw, margin, node, period)."""
        widths = along_nodes(
            self["band_width"], self["width_drift"], BROADENING, len(self.margins.trend_nodes)
        )
        weights = bells(np, self.margins.spectra.log_periods, self.band_centres, widths)
        return np.asarray((self["band_strength"] * self.mean_slopes)[..., None] * weights)

    def loadings(self, x: np.ndarray, covariates: np.ndarray) -> np.ndarray:
        """The same between the nodes (draw, point, margin, period), for one row of covariates."""
        at_nodes = self.node_loadings
        if covariates.size:
            at_nodes = at_nodes * np.exp(_times(self["tilt"], covariates))[..., None]
        return np.asarray(hats(x, self.margins.trend_nodes) @ at_nodes).swapaxes(1, 2)

    def of_runs(self, runs: Margins) -> tuple[np.ndarray, np.ndarray]:
        """`mean_and_log_sd`, with each run under its own spectrum."""
        return self.mean_and_log_sd(runs.x, runs.covariates, self.from_spectra(runs.x, runs.rows))

    def from_spectra(self, x: np.ndarray, rows: np.ndarray) -> np.ndarray | float:
        """What the spectra of these rows of the dataset add to the mean (draw, margin, point)."""
        if not self.margins.has_band:
            return 0.0
        basis = hats(x, self.margins.trend_nodes)[..., None] * self.margins.spectra.at(rows)[:, None]
        return np.tensordot(self.node_loadings, basis, axes=((2, 3), (1, 2)))

    def mean_and_log_sd(
        self, x: np.ndarray, covariates: np.ndarray, further: np.ndarray | float = 0.0
    ) -> tuple[np.ndarray, np.ndarray]:
        """Of the transformed demand (draw, margin, point).

        `further` is what the mean gains outside the data, or from a spectrum.
        """
        climb = _times(self.mean_slopes, self.margins.trend_basis(x)) + further
        mean = self["level"] * np.exp(self["scale"])
        log_sd = self["scale"] + _times(self["spread"], self.margins.spread_basis(x))
        if covariates.size:
            climb = climb * np.exp(_times(self["tilt"], covariates))
            mean = mean + _times(self["shift"], covariates) * np.exp(self["scale"])
        if covariates.size and self["widening"].size:
            log_sd = log_sd + _times(self["widening"], covariates)
        return mean + climb, log_sd

    def standardised(self, runs: Margins) -> tuple[np.ndarray, np.ndarray]:
        """Normal scores (draw, run, margin), and the logs of their derivatives in ln demand."""
        (piece, offset), margin = runs.places, np.arange(len(runs.names))
        mean, log_sd = (values.mT for values in self.of_runs(runs))
        h = self.heights[:, margin, piece] + np.exp(self.log_slopes)[:, margin, piece] * offset
        return (h - mean) * np.exp(-log_sd), self.log_slopes[:, margin, piece] - log_sd

    def log_likelihood(self, runs: Margins) -> np.ndarray:
        """(draw, run, margin), and 0 where the demand is missing."""
        z, log_derivative = self.standardised(runs)
        values, bounded = log_derivative - (z**2 + LOG_TWO_PI) / 2, runs.side != 0
        values[:, bounded] = log_ndtr(-runs.side[bounded] * z[:, bounded])
        values[:, np.isnan(runs.y)] = 0
        return np.asarray(values)


def heights_of(knots: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """A transformation at its knots (draw, margin, knot), which is 0 at the middle one."""
    heights = np.pad(np.cumsum(slopes * np.diff(knots), axis=-1), ((0, 0), (0, 0), (1, 0)))
    return np.asarray(heights - heights[..., [slopes.shape[-1] // 2]])


def _times(values: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """One product for all draws and margins, which is much faster than a stack of them."""
    return np.tensordot(values, basis, axes=(-1, -1))

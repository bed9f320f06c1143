"""Responses arranged for the flexible model."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from bayesfrag.inference.models.damage.data import dividing_intensity
from bayesfrag.inference.models.flexible.bases import demand_knots, intensity_nodes, ramps, wave_sds, waves
from bayesfrag.inference.prepare.capacities import log_capacities
from bayesfrag.inference.prepare.design import Design, hats, pooling
from bayesfrag.inference.prepare.runs import Runs
from bayesfrag.inference.prepare.spectra import Spectra
from bayesfrag.inference.prepare.values import side
from bayesfrag.inference.sampling.problem import Density, Problem
from bayesfrag.priors import Priors
from bayesfrag.tuning import LEAST_SLOPE

DEMAND, COLLAPSE = "flexible demand", "flexible collapse"
_TERMS = {
    "level": None,
    "scale": None,
    "rise": None,
    "shape": "shape_wave",
    "trend": "trend_wave",
    "spread": "spread_wave",
    "widening": "scatter_covariate",
    "shift": "covariate",
    "tilt": "covariate",
    "band_period": "band",
    "band_width": "band",
    "band_strength": "band",
    "period_drift": "band_wave",
    "width_drift": "band_wave",
    "group_scale": "pool",
}
LOGNORMAL = ("scale", "band_period", "band_width", "group_scale")
POSITIVE = (*LOGNORMAL, "rise")  # sampled as logarithms


def variables(kind: str) -> dict[str, tuple[str, ...]]:
    """The model's variables with their dimensions, in the order in which a margin's parameters are packed."""
    prefix = "collapse_" * (kind == COLLAPSE)
    return {name: tuple(prefix + dim for dim in ("margin", term) if dim) for name, term in _TERMS.items()}


@dataclass(frozen=True, eq=False)
class Margins:
    """Quantities that are each fitted by themselves: the demands, or collapse.

    `y` (run, margin) is ln demand, NaN where missing. `side` is 0 where that is exact, 1 where the truth lies
    above it and −1 where below. Collapse is a demand known only to lie above or below zero.
    The trend is measured from the intensity `origin`. `rows` are the runs' places in the dataset.
    """

    kind: str
    names: tuple[str, ...]
    design: Design
    spectra: Spectra
    origin: float
    knots: np.ndarray
    trend_nodes: np.ndarray
    spread_nodes: np.ndarray
    rows: np.ndarray
    x: np.ndarray
    covariates: np.ndarray
    y: np.ndarray
    side: np.ndarray
    record: np.ndarray

    @classmethod
    def of_demands(cls, runs: Runs, spectra: Spectra) -> "Margins":
        """One margin for each component, followed by one for each later state of per-run capacities."""
        names, columns, places = list(runs.components), list(runs.y.T), list(range(len(runs.components)))
        normal = runs.data.isel(run=runs.ok)
        for name, states in runs.scope.ratio_states.items():
            place = runs.components.index(name)
            for state in list(states)[1:]:
                names.append(margin_name(name, state))
                columns.append((runs.log_demand - log_capacities(normal, {name: state}))[:, place])
                places.append(place)
        y, sides = np.column_stack(columns), side(runs.kinds[:, places])
        nodes = intensity_nodes(runs.x, _nodes_for(len(y)))
        return cls(
            DEMAND,
            tuple(names),
            runs.design,
            spectra,
            0.0,
            _knots(y, sides, len(y)),
            nodes,
            nodes,
            runs.ok,
            runs.x,
            runs.covariates,
            y,
            sides,
            runs.units[runs.ok],
        )

    def by_level(self, of_row: np.ndarray) -> list["Margins"]:
        """Each level's runs, with no covariates. All get as many knots and nodes, to be interpolated."""
        levels, level = [], of_row[self.rows]
        size = len(level) // (level.max() + 1)
        for number in range(level.max() + 1):
            own = self.subset(level == number)
            nodes = intensity_nodes(own.x, _nodes_for(size))
            shaped = replace(own, knots=_knots(own.y, own.side, size), trend_nodes=nodes, spread_nodes=nodes)
            levels.append(
                replace(shaped, design=replace(self.design, covariates=()), covariates=own.covariates[:, :0])
            )
        return levels

    def only(self, margin: int) -> "Margins":
        one = slice(margin, margin + 1)
        return replace(
            self, names=self.names[one], knots=self.knots[one], y=self.y[:, one], side=self.side[:, one]
        )

    @classmethod
    def of_collapse(cls, runs: Runs, spectra: Spectra) -> "Margins":
        used = runs.data.isel(run=runs.used)
        x = np.log(used.im.values) - runs.design.centre
        return cls(
            COLLAPSE,
            ("collapse",),
            runs.design,
            spectra,
            dividing_intensity(x, np.eye(2)[1 * runs.collapsed]),
            np.array([[0.0, 1.0]]),
            intensity_nodes(x, _nodes_for(len(x))),
            np.zeros(1),
            runs.used,
            x,
            runs.design.covariate_columns(used, len(x)),
            np.zeros((len(x), 1)),
            np.where(runs.collapsed, 1, -1)[:, None],
            runs.units[runs.used],
        )

    def subset(self, keep: np.ndarray) -> "Margins":
        by_run = ("rows", "x", "covariates", "y", "side", "record")
        return replace(self, **{name: getattr(self, name)[keep] for name in by_run})

    @cached_property
    def places(self) -> tuple[np.ndarray, np.ndarray]:
        """The piece that each value falls in, and how far it lies above that piece's lower knot."""
        piece = np.column_stack(
            [np.searchsorted(k[1:-1], y, side="right") for k, y in zip(self.knots, self.y.T, strict=True)]
        )
        return piece, self.y - self.knots[np.arange(len(self.names)), piece]

    def trend_basis(self, x: np.ndarray) -> np.ndarray:
        """Turns slopes at the nodes into the rise of the mean from the origin."""
        return ramps(x, self.trend_nodes) - ramps(np.array(self.origin), self.trend_nodes)

    def end_slopes(self, xp: Any, slopes: Any) -> Any:
        """Of `slopes` (…, node), those that go on beyond the data (…, 2): at least half the chord's."""
        ends = self.trend_nodes[[0, -1]]
        chord = slopes @ np.diff(self.trend_basis(ends), axis=0).T / np.ptp(ends)
        return xp.maximum(xp.maximum(slopes[..., [0, -1]], chord / 2), LEAST_SLOPE)

    def spread_basis(self, x: np.ndarray) -> np.ndarray:
        """Turns `spread` into the change of ln sd from the origin."""
        weights = hats(x, self.spread_nodes) - hats(np.array(self.origin), self.spread_nodes)
        return np.asarray(weights @ waves(len(self.spread_nodes)))

    @property
    def has_band(self) -> bool:
        return bool(len(self.spectra.log_periods))

    @property
    def _pooling(self) -> dict[str, list[str | None]]:
        # A covariate steepens the curve of collapse by its tilt alone, which then has the dispersion's prior.
        widening = [] if self.kind == COLLAPSE else self.design.pools("dispersion")
        return {
            "widening": widening,
            "shift": self.design.pools("intercept"),
            "tilt": self.design.pools("slope"),
        }

    @property
    def pools(self) -> dict[str, np.ndarray]:
        """For each covariate's effect of each kind: 0, or the number from 1 of the spread that it shares."""
        own = self._pooling
        numbers = pooling([pool for pools in own.values() for pool in pools])[1]
        return dict(zip(own, np.split(numbers, np.cumsum(list(map(len, own.values())))), strict=False))

    @property
    def coords(self) -> dict[str, list]:
        labels = [
            self.names,
            *(
                range(1, size)
                for size in (self.knots.shape[1] - 1, len(self.trend_nodes), len(self.spread_nodes))
            ),
            self.design.covariate_labels[: len(self._pooling["widening"])],
            self.design.covariate_labels,
            ["band"] * self.has_band,
            range(1, len(self.trend_nodes) * self.has_band),
            pooling([pool for pools in self._pooling.values() for pool in pools])[0],
        ]
        dims = dict.fromkeys(dim for dims in variables(self.kind).values() for dim in dims)
        return dict(zip(dims, map(list, labels), strict=True))

    def _scalar_priors(self, priors: Priors) -> dict[str, tuple[float, float]]:
        # Collapse has no scale of its own: a rise of about 1 makes `scale` its dispersion.
        collapse = self.kind == COLLAPSE
        return {
            "level": (self.origin, priors.median_im) if collapse else (0, priors.intercept),
            "scale": priors.dispersion if collapse else priors.sigma,
            "rise": (1, 0.1) if collapse else priors.slope,
            "band_period": priors.band_period,
            "band_width": priors.band_width,
            "band_strength": priors.band_strength,
            "group_scale": priors.group_scale,
        }

    def prior_centres(self, priors: Priors) -> dict[str, float]:
        """Of the variables whose priors are not centred on zero."""
        return {name: centre for name, (centre, _) in self._scalar_priors(priors).items()}

    def prior_sds(self, priors: Priors) -> dict[str, Any]:
        """Of every variable. A pooled effect's is in units of its spread."""
        tilt = priors.scatter_change if self.kind == COLLAPSE else priors.covariate
        drift = wave_sds(len(self.trend_nodes), priors.band_drift) if self.has_band else np.empty(0)
        effects = {"widening": priors.scatter_change, "shift": priors.covariate, "tilt": tilt}
        return {name: sd for name, (_, sd) in self._scalar_priors(priors).items()} | {
            "shape": wave_sds(self.knots.shape[1] - 1, *priors.shape),
            "trend": wave_sds(len(self.trend_nodes), priors.trend),
            "spread": wave_sds(len(self.spread_nodes), priors.scatter_change),
            **dict.fromkeys(("period_drift", "width_drift"), drift),
            **{name: np.where(self.pools[name], 1, sd) for name, sd in effects.items()},
        }

    def problem(self, priors: Priors) -> Problem:
        """The numbers that `density.py` takes."""
        inputs = np.column_stack([self.x, self.covariates, self.spectra.at(self.rows)])
        cells, cell = np.unique(inputs, axis=0, return_inverse=True)
        cells, shapes = np.split(cells, [1 + self.covariates.shape[1]], axis=1)
        piece, offset = self.places
        return Problem.of(
            self.kind,
            _density,
            self.coords,
            indices={
                "piece": np.where(np.isnan(self.y), -1, piece).T,
                "side": self.side.T,
                "cell": cell.ravel(),
                **{f"{name}_pool": place for name, place in self.pools.items()},
            },
            knots=self.knots,
            offset=np.nan_to_num(offset.T),
            shape_waves=waves(self.knots.shape[1] - 1),
            trend_waves=waves(len(self.trend_nodes)),
            trend_basis=self.trend_basis(cells[:, 0]),
            spread_basis=np.hstack(
                [self.spread_basis(cells[:, 0]), cells[:, 1 : 1 + len(self.pools["widening"])]]
            ),
            covariates=cells[:, 1:],
            shapes=shapes,
            node_weights=hats(cells[:, 0], self.trend_nodes),
            log_periods=self.spectra.log_periods,
            **{
                f"prior_{name}": value
                for name, value in (self.prior_sds(priors) | self._scalar_priors(priors)).items()
            },
        )


def _density(problem: Problem) -> Density:
    from bayesfrag.inference.models.flexible.density import FlexibleDensity  # loads numba

    return FlexibleDensity(problem, variables(problem.kind), LOGNORMAL)


def margin_name(component: str, state: str) -> str:
    return f"{component} / {state}"


def _knots(y: np.ndarray, sides: np.ndarray, runs: int) -> np.ndarray:
    """(margin, knot), from the exact values and each distinct bound."""
    pieces = int(np.clip(2.7 * np.sqrt(runs), 12, 40))
    known = zip(y.T, sides.T, strict=True)
    return np.array(
        [
            demand_knots(np.append(v[np.isfinite(v) & (s == 0)], np.unique(v[s != 0])), pieces)
            for v, s in known
        ]
    )


def _nodes_for(runs: int) -> int:
    return int(np.clip(1.3 * runs ** (1 / 3), 5, 12))

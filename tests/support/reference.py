"""A plain Monte Carlo from a linear model's draws to curves, rates and losses. It uses none of bayesfrag.

It has two levels. A *world* is one value of everything that is not known: a draw of the fit, a model error,
a branch of the hazard, and so on. Bands are the spread between worlds. Within each world, many *trials*
differ by what merely scatters: the record, the capacities, the bridge of a class.

Demand rises with intensity, so each trial has a *threshold*: the ln IM at which it reaches a state. A curve
is then the share of thresholds under an intensity, and an annual rate is the mean rate at which they are
exceeded. No probability of failure is ever integrated, which keeps this method apart from the toolkit's.

Arrays are (world, trial), or (world, 1) for what all the trials of a world share.
"""

from dataclasses import dataclass, field
from functools import cache

import numpy as np
from scipy.special import ndtr, ndtri
from scipy.stats import qmc

WORLDS, TRIALS = 2000, 256
SEED = 0
LEAST_SLOPE = 0.05  # of ln demand on ln IM, as docs/methods.md has it
# What scatters between trials. Each has a dimension of the random numbers; the covariates take the rest.
DEMAND, COLLAPSE, CAPACITY, COVARIATES, DIMENSIONS = (0, 1), 2, (3, 4), 5, 12


@dataclass
class Draws:
    """A fit's draws, for two components. Covariates are measured from their means in the runs.

    ln demand = intercept + slope × ln IM + sigma × a normal, and a covariate moves all three linearly (the
    last in its logarithm). The probit of collapse is (ln IM − pivot) / dispersion + shift, and a covariate
    moves the shift and ln dispersion.
    """

    components: list
    values: dict  # by parameter: (draw, component), or (draw,) for the correlation and for collapse
    effects: dict = field(default_factory=dict)  # by parameter, then by covariate: the change for one unit
    runs: dict = field(default_factory=dict)  # by covariate: its value in each run


@dataclass
class Hazard:
    """Annual rates of exceeding `im`, as power laws between its points, which must reach past the damage."""

    im: np.ndarray
    branches: list  # of (weight, rates)
    log_sd: np.ndarray | None = None  # at each point, if the rates are the medians of a lognormal hazard


@dataclass
class Inspections:
    """An entry for each bridge. `level` is 0 for no damage, 1 for the first state, and so on."""

    im: np.ndarray
    level: np.ndarray
    event: np.ndarray
    im_sd: float
    event_share: float
    covariates: dict = field(default_factory=dict)


@dataclass
class Study:
    """All that is said of a bridge and its site, beside the fit."""

    capacities: dict  # by component, then by state, mildest first
    hazard: Hazard
    scatter: dict = field(default_factory=dict)  # log sd of the capacity, by component
    scatter_correlation: float = 0.0
    median_uncertainty: dict = field(default_factory=dict)  # log sd, by component
    exponents: dict = field(default_factory=dict)  # (median, log sd), by component; none for a series system
    known: dict = field(default_factory=dict)  # covariate: its value
    unknown: dict = field(default_factory=dict)  # covariate: its distribution, of which this bridge has one
    over: dict = field(default_factory=dict)  # covariate: its distribution from one earthquake to the next
    average_over: list = field(default_factory=list)  # covariates that vary across the class, as in the runs
    model_error: float = 0.0
    inspections: Inspections | None = None


@cache
def uniforms(dimension, seed):
    """Sobol' points, whose binary digits each world flips at random, so that their error averages out."""
    points = qmc.Sobol(DIMENSIONS, bits=30, rng=seed).random(TRIALS)[:, dimension]
    flips = np.random.default_rng([seed, dimension]).integers(2**30, size=(WORLDS, 1))
    return (((points * 2**30).astype(int) ^ flips) + 0.5) / 2**30


@cache
def normals(dimension, seed):
    return ndtri(uniforms(dimension, seed)).astype(np.float32)


def quantiles(distribution):
    """One for each world, equally likely, of a frozen scipy distribution or {value: probability}."""
    places = (np.arange(WORLDS) + 0.5) / WORLDS
    if isinstance(distribution, dict):
        chosen = np.searchsorted(np.cumsum(list(distribution.values())), places)
        return np.array(list(distribution))[chosen]
    return distribution.ppf(places)


def column(values):
    """One value for each world. Single precision is ample, and twice as fast."""
    return np.asarray(values, dtype=np.float32).reshape(-1, 1)


def correlated(first, second, correlation):
    return first, correlation * first + (1 - correlation**2) ** 0.5 * second


class Reference:
    """The worlds of one study. Results have a last axis of worlds, whose probabilities are `weights`."""

    def __init__(self, draws, study):
        self.draws, self.study, self.seed = draws, study, SEED
        self.states = list(next(iter(study.capacities.values())))
        rng = np.random.default_rng(self.seed)

        def normal():
            # Every source is shuffled anew, which makes it independent of all the others.
            return column(rng.permutation(ndtri((np.arange(WORLDS) + 0.5) / WORLDS)))

        self.draw = np.arange(WORLDS) % len(draws.values["correlation"])
        self.log_model_factor = study.model_error * normal()
        self.log_capacity_factor = {
            name: study.median_uncertainty.get(name, 0.0) * normal() for name in draws.components
        }
        self.exponent = {
            name: median * np.exp(log_sd * normal()) for name, (median, log_sd) in study.exponents.items()
        }
        self.unknown = {name: column(rng.permutation(quantiles(d))) for name, d in study.unknown.items()}
        self.branch = rng.permutation(quantiles({i: w for i, (w, _) in enumerate(study.hazard.branches)}))
        self.hazard_score = normal()
        self.of_the_class = self.bridges_of_the_class(rng) if study.average_over else {}

        self.this_bridge = study.known | self.unknown | self.of_the_class
        self.weights = np.full(WORLDS, 1 / WORLDS)
        if study.inspections:
            self.weights = self.weights_after(study.inspections)

    # From a world to the thresholds of its trials

    def bridges_of_the_class(self, rng):
        """Each trial is one of the analysed bridges. They are only a sample, so each world reweights them."""
        names = self.study.average_over
        bridges = np.unique(np.column_stack([self.draws.runs[name] for name in names]), axis=0)
        shares = np.cumsum(rng.dirichlet(np.ones(len(bridges)), WORLDS), axis=1)
        places = uniforms(COVARIATES, self.seed)
        rows = np.array([np.searchsorted(shares[world, :-1], places[world]) for world in range(WORLDS)])
        return {name: values.astype(np.float32)[rows] for name, values in zip(names, bridges.T, strict=True)}

    def varying(self, distributions):
        """Covariates that take another value in each trial."""
        values = {}
        for dimension, (name, distribution) in enumerate(distributions.items(), COVARIATES + 1):
            places = (uniforms(dimension, self.seed) * WORLDS).astype(int)
            values[name] = quantiles(distribution).astype(np.float32)[places]
        return values

    def parameter(self, name, covariates, component=...):
        value = column(self.draws.values[name][self.draw, component])
        # Those that vary between trials come last, since they make the sum large.
        for covariate in sorted(covariates, key=lambda own: np.size(covariates[own])):
            if covariate in self.draws.effects.get(name, {}):
                effect = column(self.draws.effects[name][covariate][self.draw, component])
                value = value + effect * (covariates[covariate] - float(self.draws.runs[covariate].mean()))
        return value

    def collapse_threshold(self, covariates):
        if "collapse_pivot" not in self.draws.values:
            return np.float32(np.inf)
        pivot, shift, log_dispersion = (
            self.parameter(f"collapse_{name}", covariates) for name in ("pivot", "shift", "log_dispersion")
        )
        return pivot + self.log_model_factor + np.exp(log_dispersion) * (normals(COLLAPSE, self.seed) - shift)

    def standing_thresholds(self, covariates, capacities):
        """By state, then by component and for the system: where a trial would reach it, collapse aside."""
        study, names = self.study, self.draws.components
        of_record = correlated(*(normals(d, self.seed) for d in DEMAND), self.parameter("correlation", {}))
        of_capacity = correlated(*(normals(d, self.seed) for d in CAPACITY), study.scatter_correlation)
        thresholds, slopes = {state: {} for state in self.states}, {}
        for k, name in enumerate(names):
            slopes[name] = np.maximum(self.parameter("slope", covariates, k), LEAST_SLOPE)
            sigma = np.exp(self.parameter("log_sigma", covariates, k))
            log_demand_at_1g = self.parameter("intercept", covariates, k) + sigma * of_record[k]
            log_strength = self.log_capacity_factor[name] + study.scatter.get(name, 0.0) * of_capacity[k]
            for state, median in capacities[name].items():
                to_go = float(np.log(median)) + log_strength - log_demand_at_1g
                thresholds[state][name] = to_go / slopes[name] + self.log_model_factor
        for own in thresholds.values():
            own["system"] = self.system_threshold(own, slopes)
        return thresholds

    def system_threshold(self, thresholds, slopes):
        """In series, the first component's. With exponents, where Σ (demand/capacity)^N reaches 1."""
        x = np.minimum(*thresholds.values())
        if self.exponent:
            powers = {name: self.exponent[name] * slopes[name] for name in thresholds}
            for _ in range(3):  # Newton's method on the logarithm of the sum, which is nearly straight
                terms = {name: np.exp(powers[name] * (x - thresholds[name])) for name in thresholds}
                total = sum(terms.values())
                x = x - np.log(total) * total / sum(powers[name] * terms[name] for name in terms)
        return x

    def thresholds(self, covariates, capacities, names):
        """By (component, state). A collapse reaches every state of every component."""
        standing = self.standing_thresholds(covariates, capacities)
        collapse = self.collapse_threshold(covariates)
        return {(n, state): np.minimum(standing[state][n], collapse) for n in names for state in self.states}

    # Evidence

    def weights_after(self, seen):
        """Bayes' rule: each world counts by the probability that it gives to what the inspectors found."""
        shifts = np.linspace(-4, 4, 17)  # of one earthquake's shaking from the map's, in standard deviations
        chance_of_shift = np.exp(-(shifts**2) / 2) / np.exp(-(shifts**2) / 2).sum()
        shared_sd, own_sd = seen.im_sd * np.sqrt([seen.event_share, 1 - seen.event_share])
        grid = np.arange(-7, 4, 0.05)  # thresholds are tallied on it, so that each bridge is one product

        tallies, given_shift = {}, {event: np.ones((WORLDS, len(shifts))) for event in set(seen.event)}
        for bridge, (im, level, event) in enumerate(zip(seen.im, seen.level, seen.event, strict=True)):
            stated = tuple((name, float(values[bridge])) for name, values in seen.covariates.items())
            if stated not in tallies:
                # Another bridge has unknown covariates of its own, which say nothing of this one's.
                covariates = self.this_bridge | self.varying(self.study.unknown) | dict(stated)
                found = self.thresholds(covariates, self.study.capacities, ["system"])
                tallies[stated] = [tally(own, grid) for own in found.values()]
            shaken_past = ndtr((np.log(im) + shared_sd * shifts - grid[:, None]) / own_sd)
            reached = tallies[stated][level - 1] @ shaken_past if level else 1
            went_further = tallies[stated][level] @ shaken_past if level < len(self.states) else 0
            given_shift[event] *= reached - went_further
        likelihood = np.prod([own @ chance_of_shift for own in given_shift.values()], axis=0).clip(min=0)
        return likelihood / likelihood.sum()

    # Results

    def curves(self, im):
        """The probabilities by (component, state), and the first-order bounds. Each is (im, world)."""
        standing = self.standing_thresholds(self.this_bridge, self.study.capacities)
        collapse, log_im = self.collapse_threshold(self.this_bridge), np.log(im).tolist()

        def share_under(thresholds):
            return np.array([(thresholds < x).sum(axis=1, dtype=np.int16) / TRIALS for x in log_im])

        collapsed = share_under(collapse) if np.ndim(collapse) else 0
        probability, bounds = {}, {}
        for state, own in standing.items():
            for name, thresholds in own.items():
                probability[name, state] = share_under(np.minimum(thresholds, collapse))
            first, second = (probability[name, state] for name in self.draws.components)
            bounds["first_order_lower", state] = np.maximum(first, second)
            bounds["first_order_upper", state] = np.minimum(first + second - collapsed, 1)  # collapse once
        return probability, bounds

    def rates(self, capacities=None, names=None):
        """The annual rates (world), by (component, state). Other `capacities` meet the very same worlds."""
        covariates = self.this_bridge | self.varying(self.study.over)
        names = names or [*self.draws.components, "system"]
        found = self.thresholds(covariates, capacities or self.study.capacities, names)
        return {key: self.rate_of_exceeding(own).mean(axis=1, dtype=float) for key, own in found.items()}

    def rate_of_exceeding(self, thresholds):
        """Under the hazard's first point this holds its first rate, since weaker events are not counted."""
        hazard, log_rate = self.study.hazard, np.empty_like(thresholds)
        for branch, (_, rates) in enumerate(hazard.branches):
            worlds = self.branch == branch
            log_rate[worlds] = np.interp(thresholds[worlds], np.log(hazard.im), np.log(rates))
        if hazard.log_sd is not None:
            log_rate += self.hazard_score * np.interp(thresholds, np.log(hazard.im), hazard.log_sd)
        return np.exp(log_rate)

    def loss(self, reaching, costs):
        """From the system's probabilities or rates of reaching each state. It ends in just one of them."""
        total, went_further = 0, 0
        for state in reversed(self.states):
            total = total + costs[state] * (reaching["system", state] - went_further)
            went_further = reaching["system", state]
        return total


def tally(thresholds, grid):
    """The share of each world's trials that lies nearest to each point of an even grid (world, point)."""
    point = np.rint((thresholds - grid[0]) / (grid[1] - grid[0])).clip(0, len(grid) - 1).astype(int)
    cells = point + len(grid) * np.arange(WORLDS)[:, None]
    return np.bincount(cells.ravel(), minlength=WORLDS * len(grid)).reshape(WORLDS, -1) / TRIALS


def probability_in(years, rate):
    return 1 - np.exp(-rate * years)


def present_value(annual, years, discount_rate):
    return annual * (1 - (1 + discount_rate) ** -years) / np.log(1 + discount_rate)

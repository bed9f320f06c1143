"""Features that are each right alone can go wrong together, so every pair is set beside `reference`.

A feature is a function that changes a `Case`. To add one, write it under `@feature`, and teach the reference
and `curves_of` what it means. It is then run with every other.

The two sides draw their unknowns apart, so only distributions are compared, never single draws.
"""

from dataclasses import dataclass
from functools import cache
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
import reference
from scipy import stats
from scipy.special import ndtr, ndtri

import bayesfrag as bf

# The bridge, its site and its retrofit. Intensities are in g and demands in m.

COMPONENTS, STATES = ["pier", "bearing"], ["slight", "severe"]
CAPACITIES = {"pier": {"slight": 0.03, "severe": 0.07}, "bearing": {"slight": 0.07, "severe": 0.14}}
RETROFITTED = {"pier": {"slight": 0.048, "severe": 0.11}, "bearing": {"slight": 0.09, "severe": 0.18}}
IM = [0.2, 0.3, 0.45, 0.7]
COSTS, LIFE, DISCOUNT_RATE = {"slight": 1e5, "severe": 1e6}, 75, 0.03
HAZARD_IM = np.geomspace(0.04, 5, 5)

# Each covariate's usual value, and what one unit of it adds to ln demand of the pier and of the bearing.
COVARIATES = {
    "span": (30.0, [0.02, 0.01]),
    "height": (8.0, [0.12, 0.12]),
    "scour": (1.5, [0.3, -0.3]),
    "gap": (0.5, [0.6, 0.5]),
    "angle": (0.5, [-0.6, -0.4]),
    "water": (2.0, [0.15, 0.05]),
}


def hazard_rates(at_half_g=2e-3, slope=2.0):
    """A curve that steepens, as real ones do."""
    x = np.log(HAZARD_IM / 0.5)
    return at_half_g * np.exp(-slope * x - 0.12 * x**2)


@cache
def runs_table(bridges=12, size=144):
    """The toolkit's work grows with the number of different bridges, so a few are each run many times."""
    rng, places = np.random.default_rng(1), (np.arange(bridges) + 0.5) / bridges
    # The toolkit takes the demands of a class as normal, so the class's covariate is.
    values = {"span": 15 + 30 * places, "height": 8 + 1.5 * ndtri(places), "scour": 8 * places}
    values |= {"gap": places.round(), "angle": places.round(), "water": 4 * places}
    designs = [pd.DataFrame({name: rng.permutation(own) for name, own in values.items()}) for _ in range(200)]
    # Of these, the one whose covariates are the least alike, so that the fit can tell their effects apart.
    design = max(designs, key=lambda own: np.linalg.det(own.corr()))
    table = design.iloc[np.arange(size) % bridges].reset_index(drop=True)
    table["PGA"] = np.geomspace(0.1, 1.2, size)
    scatter = rng.multivariate_normal([0, 0], [[1, 0.5], [0.5, 1]], size)
    for bridge in range(bridges):  # so that chance gives no covariate an effect on the median or the scatter
        scatter[bridge::bridges] = stats.zscore(scatter[bridge::bridges])
    scatter *= np.outer(np.exp(0.01 * (table.span - 30)), [0.3, 0.4])
    plain = np.log([0.1, 0.18]) + np.outer(np.log(table.PGA), [1.1, 0.9]) + scatter
    moved = sum(np.outer(table[name] - usual, effect) for name, (usual, effect) in COVARIATES.items())
    strength = 0.8 * np.exp(0.4 * rng.normal(size=size))
    return table, plain, moved, strength


def inspections(case):
    """Thirty bridges in three earthquakes, which did rather better than the model says."""
    rng = np.random.default_rng(2)
    im = np.geomspace(0.15, 1.0, 30)
    shaking = im * np.exp(0.4 * rng.normal(size=30))
    level = (shaking > 0.33).astype(int) + (shaking > 0.66)
    stated = {name: np.resize(values, 30) for name, values in case.of_inspected.items()}
    return reference.Inspections(im, level, np.arange(30) % 3, 0.35, 0.4, stated)


# The features


@dataclass
class Case(reference.Study):
    """A study, and how it is put to the toolkit."""

    collapse: bool = False
    other_units: bool = False
    saved: bool = False
    inspected: bool = False
    of_inspected: dict | None = None  # by covariate, the values that the inspected bridges have in turn


FEATURES = {}
CANNOT_BE_STATED = [{"branches", "fractiles"}]
# These leave the curves as they are. To save time, they join the cases of other pairs.
PASSENGERS = [{"branches", "other_units"}, {"fractiles", "saved"}]


def feature(change):
    FEATURES[change.__name__] = change
    return change


@feature
def capacity_scatter(case):
    case.scatter, case.scatter_correlation = {"pier": 0.35, "bearing": 0.25}, 0.6


@feature
def uncertain_medians(case):
    case.median_uncertainty = {"pier": 0.25, "bearing": 0.15}


@feature
def exponents(case):
    case.exponents = {"pier": (1.5, 0.0), "bearing": (2.0, 0.5)}


@feature
def collapse(case):
    case.collapse = True


@feature
def known_covariate(case):
    case.known["span"] = 40.0
    case.of_inspected["span"] = [20.0, 32.0]


@feature
def class_of_bridges(case):
    case.average_over.append("height")
    case.of_inspected["height"] = [5.5, 7.0]


@feature
def skewed_unknown(case):
    # It loads the pier and relieves the bearing, so the system's curve has a corner where they change places.
    case.unknown["scour"] = stats.beta(1, 5, scale=8)


@feature
def two_unknowns(case):
    # They act oppositely, so any correlation between them shows in the band.
    case.unknown |= {"gap": {0.2: 0.6, 0.9: 0.4}, "angle": {0.1: 0.3, 0.8: 0.7}}


@feature
def over(case):
    case.over["water"] = {0.5: 0.7, 3.5: 0.3}
    case.known["water"] = 0.5  # where the curves are compared
    case.of_inspected["water"] = [0.5, 3.5]


@feature
def model_error(case):
    case.model_error = 0.25


@feature
def evidence(case):
    case.inspected = True


@feature
def branches(case):
    case.hazard.branches = [
        (0.3, hazard_rates(1e-3, 2.3)),
        (0.5, hazard_rates(2e-3, 2.0)),
        (0.2, hazard_rates(4e-3, 1.7)),
    ]


@feature
def fractiles(case):
    case.hazard.log_sd = np.linspace(0.25, 0.75, len(HAZARD_IM))


@feature
def other_units(case):
    case.other_units = True  # demands in mm, the hazard in cm/s2, and the inspections in m/s2


@feature
def saved(case):
    case.saved = True


def case_with(names):
    case = Case(CAPACITIES, reference.Hazard(HAZARD_IM, [(1.0, hazard_rates())]), of_inspected={})
    for name in names:
        FEATURES[name](case)
    if named := [*case.known, *case.unknown, *case.average_over]:
        # One fit has all the covariates, so that few fits are needed.
        case.known |= {name: usual for name, (usual, _) in COVARIATES.items() if name not in named}
    if case.inspected:
        case.inspections = inspections(case)
    return case


def combinations_of_features():
    """Lists of features, such that every pair that can be stated is in one of them."""
    main = [name for name in FEATURES if name not in set().union(*PASSENGERS)]
    found = [set(pair) for pair in combinations(main, 2)]
    for passengers in PASSENGERS:
        not_met = set(main)
        for names in found:
            if names <= not_met:
                not_met -= names
                names |= passengers
        found += [{name, *passengers} for name in main if name in not_met]
    for pair in map(set, combinations(FEATURES, 2)):
        if pair not in CANNOT_BE_STATED and not any(pair <= names for names in found):
            found.append(pair)
    # Without a model error, evidence moves the curves too little to show most faults. Two cases do without.
    found = [names | {"model_error"} if "evidence" in names else names for names in found]
    found += [set(), {"evidence"}, {"uncertain_medians", "evidence"}]
    return [[name for name in FEATURES if name in names] for names in found]


# A case, as the toolkit takes it

DRAWS = 1000
GRAVITY = 9.80665


@cache
def fitted(with_collapse, with_covariates, demand_unit):
    table, plain, moved, strength = runs_table()
    table = table.copy()
    table[COMPONENTS] = demand_unit * np.exp(plain + with_covariates * moved)
    table["fell"] = strength < table.PGA * np.exp(with_covariates * moved.mean(axis=1) / 2)
    runs = bf.read_responses(
        table,
        im="PGA",
        im_unit="g",
        demands=COMPONENTS,
        covariates=list(COVARIATES) if with_covariates else [],
        collapsed="fell" if with_collapse else None,
    )
    return bf.DemandModel().fit(runs, draws=DRAWS // 2, chains=2, random_seed=1, progressbar=False)


def demand_unit_of(case):
    return 1000 if case.other_units else 1


def hazard_of(case):
    heading, per_g = ("PGA (cm/s2)", 100 * GRAVITY) if case.other_units else ("PGA (g)", 1)
    im, (weights, rates) = {heading: per_g * case.hazard.im}, zip(*case.hazard.branches, strict=True)
    if (log_sd := case.hazard.log_sd) is not None:
        columns = {"annual rate mean": rates[0] * np.exp(log_sd**2 / 2)}
        for chance in (0.05, 0.16, 0.5, 0.84, 0.95):
            columns[f"annual rate quantile {chance}"] = rates[0] * np.exp(log_sd * ndtri(chance))
        return bf.read_hazard(pd.DataFrame(im | columns), statistic="all")
    tables = [pd.DataFrame(im | {"annual rate": own}) for own in rates]
    return bf.read_hazard(tables, weights=list(weights)) if len(tables) > 1 else bf.read_hazard(tables[0])


def evidence_of(case):
    if not (seen := case.inspections):
        return {}
    unit, per_g = ("m/s2", GRAVITY) if case.other_units else ("g", 1)
    columns = {"PGA": per_g * seen.im, "damage": seen.level, "earthquake": seen.event}
    survey = bf.read_survey(
        pd.DataFrame(columns | seen.covariates),
        im="PGA",
        im_unit=unit,
        state="damage",
        states=STATES,
        covariates=list(seen.covariates),
        im_sd=seen.im_sd,
        event="earthquake",
    )
    return {"evidence": survey, "event_share": seen.event_share}


def curves_of(fit, case, medians, **evidence):
    capacities = {
        name: bf.Capacity(
            {state: demand_unit_of(case) * median for state, median in medians[name].items()},
            dispersion=case.scatter.get(name, 0.0),
            median_uncertainty=case.median_uncertainty.get(name, 0.0),
        )
        for name in COMPONENTS
    }
    powers = {name: bf.Exponent(n, log_sd) if log_sd else n for name, (n, log_sd) in case.exponents.items()}
    return fit.fragility(
        capacities,
        system=bf.Interaction(**powers) if powers else None,
        capacity_correlation=case.scatter_correlation,
        im=IM,
        # `decide` averages only over a covariate of which the curves have several values.
        covariates=case.known | {name: list(values) for name, values in case.over.items()} or None,
        average_over=case.average_over,
        unknown=case.unknown or None,
        model_error=case.model_error,
        **evidence,
    )


# The fit, as the reference takes it


def draws_of(fit, case):
    def flat(name, **labels):
        variable = fit.posterior[name].sel(labels)
        return variable.stack(sample=("chain", "draw")).transpose("sample", ...).values

    runs = {name: runs_table()[0][name].to_numpy() for name in COVARIATES if case.known}
    values = {
        "intercept": flat("intercept") - np.log(demand_unit_of(case)),
        "slope": flat("slope"),
        "log_sigma": np.log(flat("sigma")),
        "correlation": flat("correlation", component="pier", other_component="bearing"),
    }
    effects = {
        parameter: {name: flat(f"{parameter}_per_{name}") for name in runs}
        for parameter in ("intercept", "slope", "log_sigma")
    }
    if case.collapse:
        dispersion, cut = flat("collapse_dispersion"), flat("collapse::first_cut")
        values["collapse_log_dispersion"], values["collapse_shift"] = np.log(dispersion), -cut
        values["collapse_pivot"] = np.log(flat("collapse_median_im")) - cut * dispersion
        for parameter, variable in (("shift", "probit_change"), ("log_dispersion", "dispersion_change")):
            # These are for one standard deviation of the covariate.
            effects[f"collapse_{parameter}"] = {
                name: flat(f"collapse::{variable}", covariate=name) / runs[name].std() for name in runs
            }
    return reference.Draws(COMPONENTS, values, effects, runs)


# How near is near enough

# Of the difference between the two sides, as if each drew all its unknowns purely at random. Both spread them
# more evenly than that, so chance alone fails no case, however the draws are paired.
STANDARD_ERRORS = 4
# For the trials of a world, which are few: a probability moves in steps of 0.004, and its noise widens a
# narrow band by about as much.
OF_PROBABILITY, OF_RATE = 0.006, 0.01
# The fewest draws that the toolkit may take for these.
FOR_BOUNDS, FOR_GOVERNING = 200, 1000
BAND = {"lower": 0.05, "upper": 0.95}


class Judge:
    """Sets the toolkit's figures beside the reference's worlds, and keeps a line for each that is off."""

    def __init__(self, weights):
        self.weights, self.faults = weights, []
        # Evidence leaves some worlds little weight, and costs the toolkit's draws as much.
        self.kept = 1 / (weights @ weights) / len(weights)
        # In rank, a sample's quantile has a beta distribution, whatever the distribution of the values.
        size, self.ranks = self.worth(DRAWS), {}
        for edge, chance in BAND.items():
            low, high = stats.beta.ppf(
                ndtr([-STANDARD_ERRORS, STANDARD_ERRORS]), chance * size, (1 - chance) * size
            )
            self.ranks[edge] = [low, chance, high]

    def worth(self, draws):
        """So many independent values would have the error of both sides together."""
        return self.kept / (1 / draws + 1 / reference.WORLDS)

    def error(self, sd, draws=DRAWS):
        return STANDARD_ERRORS * sd / np.sqrt(self.worth(draws))

    def sd(self, worlds):
        return np.sqrt(self.weights @ (worlds - self.weights @ worlds) ** 2)

    def quantile(self, worlds, chances):
        order = np.argsort(worlds)
        return np.interp(chances, np.cumsum(self.weights[order]) - self.weights[order] / 2, worlds[order])

    def within(self, label, got, right, low, high):
        if not low <= got <= high:
            self.faults.append(f"{label}: got {got:.4g}, right {right:.4g} ({low:.4g} to {high:.4g})")

    def mean(self, label, got, worlds, slack, draws=DRAWS):
        right, room = self.weights @ worlds, self.error(self.sd(worlds), draws) + slack
        self.within(label, float(got), right, right - room, right + room)

    def mean_and_band(self, label, got, worlds, absolute=0.0, relative=0.0):
        self.mean(f"{label}, mean", got["mean"], worlds, absolute + relative * abs(self.weights @ worlds))
        for edge, ranks in self.ranks.items():
            low, right, high = self.quantile(worlds, ranks)
            slack = absolute + relative * abs(right)
            self.within(f"{label}, {edge}", float(got[edge]), right, low - slack, high + slack)

    def chance_over(self, label, got, worlds, limit, slack, draws=DRAWS):
        """The probability of lying over a limit, of which the reference is sure only to within `slack`."""
        low, high = self.weights @ (worlds > limit + slack), self.weights @ (worlds > limit - slack)
        # The least sd keeps room for a few draws on the other side where the reference has none.
        below, above = (self.error(np.sqrt(max(p * (1 - p), 0.005)), draws) for p in (low, high))
        self.within(label, float(got), (low + high) / 2, low - below, high + above)


def check_curves(judge, curves, truth):
    def here(labelled):
        return labelled.sel({name: at for name, at in truth.study.known.items() if name in labelled.dims})

    probability, bounds = truth.curves(IM)
    got = here(curves.curves).to_dataframe(["component", "state", "im"])
    got_bounds, got_governs = here(curves.bounds()), here(curves.governing())
    losses = curves.loss(COSTS).table()
    for name, at in truth.study.known.items():
        losses = losses[losses[name] == at] if name in losses else losses
    for i, im in enumerate(IM):
        for (name, state), worlds in probability.items():
            label = f"curve of {name}, {state}, {im} g"
            judge.mean_and_band(label, got.loc[name, state, im], worlds[i], absolute=OF_PROBABILITY)
        for (bound, state), worlds in bounds.items():
            # Their distance from the system's curve comes from fewer draws than the curve itself.
            slack = judge.error(judge.sd(worlds[i] - probability["system", state][i]), FOR_BOUNDS)
            value = got_bounds.sel(bound=bound, state=state, im=im)
            judge.mean(f"bound {bound}, {state}, {im} g", value, worlds[i], slack + OF_PROBABILITY)
        for state in STATES:
            for name, other in (COMPONENTS, COMPONENTS[::-1]):
                lead = probability[name, state][i] - probability[other, state][i]
                value = got_governs.sel(component=name, state=state, im=im)
                # Where the two differ by one trial or none, the reference cannot tell which is the likelier.
                unclear = 1.5 / reference.TRIALS
                judge.chance_over(
                    f"governing {name}, {state}, {im} g", value, lead, 0, unclear, FOR_GOVERNING
                )
        worlds, slack = truth.loss(probability, COSTS)[i], OF_PROBABILITY * COSTS["severe"]
        judge.mean_and_band(f"loss at {im} g", losses.iloc[i], worlds, absolute=slack)


def check_risk(judge, risk, truth, rates):
    annual, in_life = (
        risk.table(measure).set_index(["component", "state"])
        for measure in ("annual_rate", "service_life_probability")
    )
    for key, worlds in rates.items():
        label = f"of {key[0]}, {key[1]}"
        judge.mean_and_band(f"rate {label}", annual.loc[key], worlds, relative=OF_RATE)
        worlds = reference.probability_in(LIFE, worlds)
        judge.mean_and_band(f"life probability {label}", in_life.loc[key], worlds, relative=OF_RATE)
    worlds = truth.loss(rates, COSTS)
    judge.mean_and_band("annual loss", risk.loss(COSTS).table().iloc[0], worlds, relative=OF_RATE)
    got = risk.loss(COSTS, over_life=True, discount_rate=DISCOUNT_RATE).table().iloc[0]
    worlds = reference.present_value(worlds, LIFE, DISCOUNT_RATE)
    judge.mean_and_band("life loss", got, worlds, relative=OF_RATE)


def check_decision(judge, label, before, after, case, avoided):
    # A cost inside the band, so that the probability of paying says something.
    cost = float(judge.quantile(avoided, 0.25))
    decision = bf.decide(
        before,
        after,
        hazard_of(case),
        COSTS,
        cost=cost,
        discount_rate=DISCOUNT_RATE,
        service_life=LIFE,
        over=case.over,
    )
    judge.mean_and_band(f"{label}: avoided", decision.avoided.table().iloc[0], avoided, relative=OF_RATE)
    judge.chance_over(f"{label}: pays", decision.probability_pays, avoided, cost, OF_RATE * cost)


def faults_of(case, folder):
    fit = fitted(case.collapse, bool(case.known), demand_unit_of(case))
    truth = reference.Reference(draws_of(fit, case), case)
    rates, judge = truth.rates(), Judge(truth.weights)
    saving = truth.loss(rates, COSTS) - truth.loss(truth.rates(RETROFITTED, ["system"]), COSTS)
    avoided = reference.present_value(saving, LIFE, DISCOUNT_RATE)

    if case.saved:
        fit.save(folder / "fit.nc")
        fit = bf.load(folder / "fit.nc")
    curves = curves_of(fit, case, CAPACITIES, **evidence_of(case))
    check_curves(judge, curves, truth)
    check_risk(judge, curves.risk(hazard_of(case), service_life=LIFE, over=case.over), truth, rates)
    check_decision(judge, "retrofit", curves, curves_of(fit, case, RETROFITTED), case, avoided)
    if case.inspections:
        # The inspections are of bridges as they were, even where a copied study repeats them.
        copied = curves_of(fit, case, RETROFITTED, **evidence_of(case))
        check_decision(judge, "copied study", curves, copied, case, avoided)
    return judge.faults


@pytest.mark.slow
@pytest.mark.parametrize("names", combinations_of_features(), ids=lambda names: "+".join(names) or "plain")
def test_features_together_agree_with_the_reference(names, tmp_path):
    if faults := faults_of(case_with(names), tmp_path):
        pytest.fail("\n".join(faults), pytrace=False)


# The reference itself


def exact_draws():
    """Demand equals intensity for both components, with independent scatters of 0.3 and 0.4."""
    values = {"intercept": [[0, 0]], "slope": [[1, 1]], "log_sigma": np.log([[0.3, 0.4]]), "correlation": [0]}
    return reference.Draws(COMPONENTS, {name: np.array(value) for name, value in values.items()})


def exact_study(bearing=0.6, **more):
    hazard = reference.Hazard(HAZARD_IM, [(1.0, 1e-4 * HAZARD_IM**-2.0)])
    return reference.Study({"pier": {"slight": 0.5}, "bearing": {"slight": bearing}}, hazard, **more)


def test_the_reference_gives_the_curve_of_independent_components_in_series():
    probability, _ = reference.Reference(exact_draws(), exact_study(scatter={"pier": 0.4})).curves(IM)
    pier, bearing = ndtr(np.log(np.divide(IM, 0.5)) / 0.5), ndtr(np.log(np.divide(IM, 0.6)) / 0.4)
    assert probability["system", "slight"].mean(axis=1) == pytest.approx(
        1 - (1 - pier) * (1 - bearing), abs=1e-3
    )


def test_the_reference_gives_the_rate_under_a_power_law_with_a_model_error():
    rates = reference.Reference(exact_draws(), exact_study(model_error=0.25)).rates()["pier", "slight"]
    median = 1e-4 * 0.5**-2 * np.exp(2**2 * 0.3**2 / 2)
    assert rates.mean() == pytest.approx(median * np.exp(2**2 * 0.25**2 / 2), rel=0.002)
    assert np.quantile(rates, 0.95) == pytest.approx(median * np.exp(2 * 0.25 * ndtri(0.95)), rel=0.005)


def test_the_reference_gives_the_curve_after_one_damaged_bridge():
    seen = reference.Inspections([0.5], [1], [0], im_sd=0.35, event_share=0.4)
    truth = reference.Reference(exact_draws(), exact_study(bearing=1e3, model_error=0.4, inspections=seen))
    # Both bridges are at their median, and share only the model error: Sheppard's formula for a quadrant.
    correlation = 0.4**2 / np.sqrt((0.4**2 + 0.3**2) * (0.4**2 + 0.3**2 + 0.35**2))
    after = truth.curves([0.5])[0]["system", "slight"][0] @ truth.weights
    assert after == pytest.approx(0.5 + np.arcsin(correlation) / np.pi, abs=1e-3)

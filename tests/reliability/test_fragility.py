"""Propagation, checked on known coefficients where the answer has a closed form or can be simulated."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracles import brute_force, covariance
from scipy.special import ndtr
from synthetic import CAPACITIES, told

import bayesfrag as bf
from bayesfrag.reliability.demands.base import rising_parabola

KNOWN = bf.Published(
    {"a": [0.0, 1.0], "b": [0.0, 1.0]}, sigma={"a": 0.3, "b": 0.4}, correlation=0.5, im_range=(0.1, 2)
)


def system(fragility, state):
    return fragility.curves["mean"].sel(component="system", state=state).values


def test_capacity_scatter_flattens_the_curve_and_median_uncertainty_widens_the_band():
    scattered = KNOWN.fragility({"a": bf.Capacity({"s": 0.5}, dispersion=0.4)}).summary().iloc[0]
    assert [scattered.median_im_lower, scattered.median_im_upper, scattered.dispersion] == pytest.approx(
        [0.5, 0.5, 0.5], abs=1e-4
    )
    unsure = KNOWN.fragility({"a": bf.Capacity({"s": 0.5}, median_uncertainty=0.4)}, im=[0.8])
    row = unsure.summary().iloc[0]
    assert [row.median_im_lower, row.median_im_upper, row.dispersion] == pytest.approx(
        [0.5 * np.exp(-0.658), 0.5 * np.exp(0.658), 0.3], rel=2e-3
    )
    assert system(unsure, "s") == pytest.approx(ndtr(np.log(0.8 / 0.5) / 0.5), abs=1e-3)


def test_correlated_capacity_scatter_enters_the_interaction():
    capacities = {"a": bf.Capacity({"s": 1.0}, 0.3), "b": bf.Capacity({"s": 0.8}, 0.5)}
    fragility = KNOWN.fragility(
        capacities, system=bf.Interaction(b=2, a=1), capacity_correlation=0.8, im=[0.4]
    )
    cov = covariance([0.3, 0.4], 0.5) + covariance([0.3, 0.5], 0.8)
    assert system(fragility, "s") == pytest.approx(brute_force(np.log([0.4, 0.5]), cov, [1, 2], 18), abs=1e-3)


def test_a_component_joins_a_state_it_lacks_only_through_a_worse_one():
    capacities = {
        "a": {"slight": 0.3, "moderate": 0.6, "complete": 1.5, "collapse": 2},
        "b": {"slight": 0.4, "complete": 0.7},
    }
    fragility = KNOWN.fragility(capacities, im=[0.6])
    either = brute_force(np.log([1, 0.6 / 0.7]), covariance([0.3, 0.4], 0.5), power=18)
    assert system(fragility, "moderate") == pytest.approx(either, abs=1e-3)
    assert system(fragility, "collapse") == pytest.approx(ndtr(np.log(0.3) / 0.3))
    assert fragility.table().query("component == 'b'").state.tolist() == ["slight", "complete"]


@given(
    st.lists(st.floats(0, 1.2), min_size=3, max_size=3), st.floats(-0.8, 0.8), st.sampled_from([None, 1, 3])
)
def test_curves_rise_never_cross_and_the_system_is_highest(scatter, curvature, power):
    published = bf.Published(
        {"a": [0, 1, curvature], "b": [0.2, 0.8]},
        sigma={"a": 0.3, "b": 0.4},
        correlation=0.3,
        im_range=(0.05, 3),
    )
    states = ["slight", "moderate", "complete"]
    capacities = {
        "a": bf.Capacity(
            dict(zip(states, [0.4, 0.45, 1], strict=True)), dict(zip(states, scatter, strict=True))
        ),
        "b": {"slight": 0.5, "moderate": 0.7, "complete": 0.8},
    }
    fragility = published.fragility(
        capacities, system=power and bf.Interaction(a=1, b=power), im=[0, *np.geomspace(1e-3, 30, 30)]
    )
    p = fragility.probability
    assert (p.sel(im=0) == 0).all() and (p.diff("im") >= 0).all() and (p.diff("state") <= 0).all()
    assert (p.sel(component="system") >= p).all()


@given(st.floats(-2, 3), st.floats(-1, 1))
def test_the_median_demand_rises_and_keeps_the_parabola_where_that_rises(b, c):
    x = np.linspace(-6, 6, 241)
    y = rising_parabola(np.zeros(1), np.array([b]), np.array([c]), x, -1.5, 1.0)
    assert np.diff(y).min() >= 0.05 * 0.05 - 1e-9
    rising = (x >= -1.5) & (x <= 1) & (b + 2 * c * x > 0.05)
    assert y[rising] == pytest.approx((b * x + c * x**2)[rising])


def test_summary_and_nearest_lognormal_describe_the_curve():
    fragility = KNOWN.fragility({"a": {"s": 0.5}, "b": {"s": 0.55}}, system=bf.Interaction(a=1, b=4))
    row, nearest = fragility.summary().iloc[-1], fragility.lognormal().set_index("component")
    assert system(fragility.at([row.median_im]), "s") == pytest.approx(0.5, abs=1e-4)
    assert nearest.loc["a"].tolist()[1:] == pytest.approx([0.5, 0.3, 0], abs=1e-4)
    dense, best = fragility.at(np.geomspace(0.02, 5, 500)), nearest.loc["system"]
    error = np.abs(ndtr(np.log(dense.im / best.median_im) / best.dispersion) - system(dense, "s")).max()
    assert best.largest_error == pytest.approx(error, rel=0.05)


def test_the_governing_component_changes_where_the_curves_cross():
    governing = KNOWN.fragility({"a": {"s": 0.5}, "b": {"s": 0.5}}, im=[0.3, 0.8]).governing()
    assert governing.sel(state="s", component="a").values.tolist() == [0, 1]


def test_an_exponent_without_observations_is_prior_only_and_widens_the_band():
    capacities = {"a": {"s": 1.0}, "b": {"s": 0.7}}
    fragility = KNOWN.fragility(capacities, system=bf.Interaction(a=1, b=bf.Exponent(2, 0.5)), im=[0.45])
    at_upper_n = KNOWN.fragility(capacities, system=bf.Interaction(a=1, b=2 * np.exp(1.645 * 0.5)), im=[0.45])
    assert fragility.curves["lower"].sel(component="system").item() == pytest.approx(
        system(at_upper_n, "s").item(), abs=1e-3
    )
    assert told(fragility, "prior only")


def test_capacities_in_other_units_are_pointed_out(cloud_fit):
    assert not told(cloud_fit.fragility(CAPACITIES), "same units")
    assert told(cloud_fit.fragility(CAPACITIES | {"pier": {"slight": 0.6, "severe": 2.0}}), "same units")
    assert told(cloud_fit.fragility(CAPACITIES | {"bearing": {"slight": 0.05, "severe": 0.14}}), "same units")


@pytest.mark.parametrize(
    ("capacities", "options", "message"),
    [
        ({"a": {"slight": 2, "moderate": 1}}, {}, "Component 'a'.*must increase"),
        ({"a": {"slight": -1}}, {}, "positive"),
        ({"A": {"slight": 1}}, {}, "Did you mean 'a'"),
        ({"a": {"x": 1, "y": 2}, "b": {"y": 1, "x": 2}}, {}, "conflicting"),
        ({"a": {"yield": 1}, "b": {"unseating": 1}}, {}, "which of the states"),
        ({"a": {"s": 1}, "b": {"s": 1}}, {"system": bf.Interaction(a=1)}, "No exponent is given for b"),
        ({"a": {"s": 1}, "b": {"s": 1}}, {"capacity_correlation": 1.5}, "capacity_correlation"),
        ({"a": {"s": 1}}, {"level": 90}, "between 0 and 1"),
    ],
)
def test_bad_capacities_and_options(capacities, options, message):
    with pytest.raises(bf.InputError, match=message):
        KNOWN.fragility(capacities, **options)

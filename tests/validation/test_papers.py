"""Values recomputed independently from the tables of the three papers."""

import numpy as np
import pandas as pd
import pytest
from oracles import covariance
from synthetic import ROOT, told

import bayesfrag as bf

STATES = ["slight", "moderate", "extensive", "complete"]
WANG_CAPACITIES = np.array([[2.01, 28.6], [6.03, 104], [11.07, 136], [23.65, 187]])
# The four states with N = 2, then extensive damage with N = 1 and N = 5.
WANG = [
    [0.92550, 0.00286, 0.00001, 0.00000, 0.00013, 0.00000],
    [0.99895, 0.62722, 0.21548, 0.01596, 0.38640, 0.12463],
    [1.00000, 0.96447, 0.58382, 0.06843, 0.82347, 0.33114],
    [1.00000, 0.99647, 0.86451, 0.26742, 0.96521, 0.68115],
    [1.00000, 0.99995, 0.98255, 0.58529, 0.99806, 0.92318],
]
# By state, the coefficients of (ln PGA)², ln PGA and 1, as printed, and the median PGA.
ZHOU = {
    "pier": [
        (0.3632, 2.4430, 1.8915, 0.4095),
        (0.3592, 2.4314, 1.6756, 0.4590),
        (0.3608, 2.4892, 0.5018, 0.8123),
        (0.3712, 2.5567, -0.5469, 1.2308),
    ],
    "fixed": [
        (0.5616, 4.0247, 2.0120, 0.5823),
        (0.5592, 4.0239, 1.3012, 0.7122),
        (0.5521, 3.9965, 0.0690, 0.9828),
        (0.5568, 4.0251, -0.2995, 1.0764),
    ],
    "sliding": [
        (0.5128, 3.2067, 2.2076, 0.4549),
        (0.5152, 3.2475, 1.7183, 0.5582),
        (0.5171, 3.2761, 1.2269, 0.6705),
        (0.5104, 3.2655, 0.4962, 0.8558),
    ],
    "abutment": [(0.5696, 3.2639, 2.2480, 0.4491), (0.5649, 3.2824, 0.9265, 0.7427)],
}


def test_wang_system_probabilities():
    stripes = pd.read_csv(ROOT / "examples/wang_summary/stripes.csv")
    for row, expected in zip(stripes.itertuples(), WANG, strict=True):
        margins = [row.column_log_mean, row.bearing_log_mean] - np.log(WANG_CAPACITIES[[0, 1, 2, 3, 2, 2]])
        cov = covariance([row.column_log_sd, row.bearing_log_sd], row.correlation)
        assert bf.failure_probability(margins, cov, [[1, n] for n in (2, 2, 2, 2, 1, 5)]) == pytest.approx(
            expected, abs=1e-4
        )


@pytest.fixture(scope="module")
def zhou():
    coefficients = {
        name: {state: row[2::-1] for state, row in zip(STATES, rows, strict=False)}
        for name, rows in ZHOU.items()
    }
    return bf.Published(
        coefficients, sigma=dict.fromkeys(ZHOU, 0.35), correlation=0.6, im_range=(0.01, 1.5)
    ).fragility()


def test_zhou_medians(zhou):
    medians = zhou.summary().set_index("component").median_im
    for name, rows in ZHOU.items():
        assert medians[name].tolist() == pytest.approx([row[3] for row in rows], abs=1e-4)
    assert told(zhou, "carry no uncertainty")


def test_zhou_curves_rise_from_zero_though_the_parabolas_turn_up(zhou):
    curves = np.array(
        [zhou.at([im]).probability.sel(component="system").values.ravel() for im in np.geomspace(1e-6, 3, 40)]
    )
    assert curves[0].max() < 1e-12 and curves[:27].max() < 1e-6
    assert (np.diff(curves, axis=0) >= -1e-15).all()
    assert (np.diff(curves, axis=1) <= 0).all()


@pytest.mark.parametrize(
    ("a", "b", "sigma", "expected"),
    [
        (-0.3108, 0.7890, 0.3825, [0.0310, 0.0057, 0.0000, 0.0000]),
        (0.3979, 0.8446, 0.4199, [0.4682, 0.2463, 0.0128, 0.0000]),
        (1.0063, 1.0519, 0.6116, [0.7784, 0.6370, 0.2383, 0.0066]),
    ],
)
def test_liang_probabilities(a, b, sigma, expected):
    published = bf.Published({"pile": [a, b]}, sigma={"pile": sigma}, im_range=(0.1, 1.5))
    table = published.fragility(
        {"pile": dict(zip(STATES, [1, 1.29, 2.47, 7.27], strict=True))}, im=[0.6]
    ).table()
    assert table[table.component == "pile"]["mean"].tolist() == pytest.approx(expected, abs=1e-4)

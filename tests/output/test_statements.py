"""What the report and the workbook say is true, and says what it is about."""

import html
import re

import numpy as np
import openpyxl
import pandas as pd
import pytest
from power_laws import BRIDGE, MEDIANS, law
from synthetic import QUICK

import bayesfrag as bf
from bayesfrag.output.learning import what_to_learn


def text_of(folder, *results, **options):
    bf.Results(*results, **options).write(folder)
    page = (folder / "report.html").read_text("utf-8")
    return html.unescape(re.sub(r"\s+", " ", re.sub(r"<[^>]+>", " ", page)))


def test_a_name_that_looks_like_a_number_stays_text_in_the_workbook(tmp_path):
    fragility = BRIDGE.fragility({"pier": MEDIANS})
    risk, consequences = fragility.risk(bf.read_hazard(law(1e-4, 2))), {"007": {"slight": 1, "severe": 2}}
    bf.Results(BRIDGE, fragility, risk=risk, consequences=consequences).write(tmp_path)
    sheet = openpyxl.load_workbook(bf.export(tmp_path, ["xlsx"])[0])["loss"]
    assert sheet["A2"].value == "007" and isinstance(sheet["B2"].value, float)


@pytest.mark.parametrize("mean", ["linear", "flexible"])
def test_an_equation_of_a_ratio_says_so(mean):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"PGA": np.exp(rng.uniform(-3, 0, 80)), "buckling": rng.uniform(0.03, 0.05, 80)})
    table["strain"] = 0.05 * table.PGA * np.exp(0.3 * rng.normal(size=80))
    capacities = {"strain": {"slight": 0.015, "severe": "buckling"}}
    runs = bf.read_responses(table, im="PGA", demands=["strain"], capacities=capacities)
    fit = bf.DemandModel(mean).fit(runs, chains=2, draws=100, tune=150)
    assert "ln(demand / capacity), where the capacity is that of strain for slight," in fit.analysis.legend
    assert "ln demand =" not in fit.analysis.legend
    assert fit.summary()["mean"]["intercept[strain]"] == pytest.approx(np.log(0.05 / 0.015), abs=0.2)


def test_a_component_is_said_to_govern_only_where_it_does(tmp_path):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"PGA": np.tile(np.geomspace(0.1, 2, 40), 2), "age": np.repeat([0, 50], 40)})
    table["concrete"] = table.PGA * np.exp(0.3 * rng.normal(size=80))
    table["steel"] = table.PGA * np.exp(0.02 * table.age - 0.5 + 0.3 * rng.normal(size=80))
    runs = bf.read_responses(table, im="PGA", demands=["concrete", "steel"], covariates=["age"])
    fit, capacities = bf.DemandModel().fit(runs, **QUICK), {"concrete": {"a": 0.6}, "steel": {"a": 0.6}}
    assert "governs these states" not in text_of(tmp_path, fit, fit.fragility(capacities))
    old = fit.fragility(capacities, covariates={"age": 50})
    assert "Throughout the data, at age = 50, steel governs these states" in text_of(tmp_path, fit, old)


def test_what_to_learn_quotes_the_budgets_own_shares():
    shares = {"demand_parameters": 0.49, "model_form": 0.51, "capacities": 0.0, "exponents": 0.0}
    budget = pd.DataFrame([{"state": "a", "mean": 0.5} | shares | {"band_with_2x_records": 0.8}])
    words = what_to_learn(budget, "probability", BRIDGE.fragility({"pier": MEDIANS}), from_survey=False)
    assert "make more runs: the demand parameters account for 49%, and the model form for 51%" in words

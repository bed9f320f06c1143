"""Exports that are right in the other program, and folders that stay whole."""

import os
import warnings
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesfrag as bf
from bayesfrag.files import paths, writing
from bayesfrag.output.exports.exchange import identifiers
from bayesfrag.simulation.running import worker

NRML = {"": "http://openquake.org/xmlns/nrml/0.5"}


def results(capacities, im="PGA", sigma=0.3, **more):
    published = bf.Published(
        {name: [0, 1] for name in ("a", *more)},
        sigma=dict.fromkeys(("a", *more), sigma),
        im_range=(0.02, 5),
        im=im,
        correlation=0.5,
    )
    return bf.Results(published, published.fragility({"a": capacities} | more))


@pytest.mark.parametrize(
    ("capacities", "sigma", "warned"),
    [({"s": 0.5}, 0.3, False), ({"s": 0.5}, 0.15, True), ({"s": 0.1, "c": 2}, 0.6, True)],
)
def test_twenty_even_points_give_the_rates_or_a_warning(tmp_path, capacities, sigma, warned):
    results(capacities, sigma=sigma).write(tmp_path)
    with warnings.catch_warnings(record=True, action="always") as caught:
        bf.export(tmp_path, ["openquake"])
    limits = ElementTree.parse(tmp_path / "exports/openquake_continuous.xml").find(".//imls", NRML).attrib
    levels = np.linspace(float(limits["minIML"]), float(limits["maxIML"]), 20)
    events = -np.gradient(levels**-2.0) * np.r_[0.5, np.ones(18), 0.5]
    errors = []
    for median in capacities.values():
        chance = stats.lognorm(sigma, scale=median).cdf(levels) * (levels > float(limits["noDamageLimit"]))
        errors.append(events @ chance / (median**-2 * np.exp(2 * sigma**2)) - 1)
    assert chance[-1] > 0.997 and float(limits["maxIML"]) < median * np.exp(6 * sigma)
    assert any("steps_per_interval" in str(w.message) for w in caught) == warned
    assert (np.abs(errors).max() > 0.1) == warned


def test_each_curve_of_the_band_has_a_mapping_of_its_own(tmp_path):
    results({"s": 0.5}, im="AvgSA(1.0)").write(tmp_path)
    bf.export(tmp_path, ["openquake"])
    for suffix in ("", "_lower", "_median", "_upper"):
        mapping = pd.read_csv(tmp_path / f"exports/openquake_taxonomy_mapping{suffix}.csv")
        assert mapping.to_numpy().tolist() == [["system", f"system{suffix}", 1]]
    assert 'imt="AvgSA(1.0)"' in (tmp_path / "exports/openquake_discrete.xml").read_text()


def test_no_group_takes_the_id_of_another_groups_band():
    ids = identifiers(["deck", "deck upper"], "bridge", ["_lower", "_upper"])
    assert len({name + suffix for name in ids for suffix in ("", "_lower", "_upper")}) == 6


@pytest.mark.parametrize("from_move", [1, 20])
def test_a_file_that_is_open_leaves_the_folder_whole(tmp_path, monkeypatch, from_move):
    results({"s": 0.5}).write(tmp_path)
    before, replace, moves = {path: path.read_bytes() for path in tmp_path.iterdir()}, os.replace, []

    def as_on_windows(source, target):
        moves.append(source)
        if len(moves) >= from_move and Path(source) == tmp_path / "summary.csv":
            raise PermissionError(13, "The process cannot access the file")
        replace(source, target)

    monkeypatch.setattr(os, "replace", as_on_windows)
    monkeypatch.setattr(
        writing, "check_closed", writing.check_closed if from_move == 1 else lambda _: moves.extend([0] * 20)
    )
    with pytest.raises(bf.InputError, match=r"summary.csv cannot be replaced.*open in Excel"):
        results({"s": 0.7}).write(tmp_path)
    assert before == {path: path.read_bytes() for path in tmp_path.iterdir()}


def test_results_are_made_in_an_ordinary_folder(tmp_path):
    (tmp_path / "usual").mkdir()
    with writing.replacing_in(tmp_path) as stage:
        assert stage.stat().st_mode == stage.parent.stat().st_mode == (tmp_path / "usual").stat().st_mode


def test_commands_for_cmd_exe(monkeypatch):
    monkeypatch.setattr(paths, "os", type("os", (), {"name": "nt"}))
    assert (
        paths.command_line(["bayesfrag", r"my bridge\a.toml", r"C:\out", "a&b"])
        == r'bayesfrag "my bridge\a.toml" C:\out "a&b"'
    )


@pytest.mark.parametrize(
    ("system", "machine", "words"),
    [
        ("Windows", "AMD64", "only on Python 3.12"),
        ("Darwin", "x86_64", "no build"),
        ("Linux", "x86_64", "libblas3"),
    ],
)
def test_advice_when_opensees_cannot_load(monkeypatch, system, machine, words):
    monkeypatch.setattr(worker.platform, "system", lambda: system)
    monkeypatch.setattr(worker.platform, "machine", lambda: machine)
    monkeypatch.setattr(worker, "sys", type("sys", (), {"version_info": (3, 13)}))
    assert words in worker.loading_advice()


def test_the_report_has_a_sentence_where_a_figure_would_show_nothing(tmp_path):
    results({"s": 0.3}, b={"s": 3.0}).write(tmp_path)
    page = (tmp_path / "report.html").read_text("utf-8")
    assert (
        "a governs these states" in page
        and "all the bounds lie within" in page
        and "Figure: governing" not in page
    )

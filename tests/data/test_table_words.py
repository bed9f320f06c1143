"""Tables that say things in words of their own, leave states open, or hold logarithms."""

import numpy as np
import pandas as pd
import pytest
from synthetic import ROOT

import bayesfrag as bf
from bayesfrag.data.storage import notes_of
from bayesfrag.study.flags import as_flag
from bayesfrag.study.reading import read_study
from bayesfrag.study.sources import read_data

CASES = ROOT / "tests/cases/tables"
SURVEY = {"im": "PGA", "state": "damage", "states": ["slight", "severe"]}


def data_of(study):
    return read_data(read_study(study)[0], None)


def said(data, words):
    return any(words in text for text in notes_of(data))


def test_the_user_says_which_words_mean_collapse(tmp_path):
    with pytest.raises(bf.InputError, match=r'collapsed = \{ outcome = \["…"\] \}.*Standing, DriftLimit'):
        data_of(CASES / "collapse_words.toml")
    text = (CASES / "collapse_words.toml").read_text().replace('"outcome"', '{ outcome = ["driftlimit"] }')
    (study := tmp_path / "study.toml").write_text(text.replace('file="', f'file="{CASES.as_posix()}/'))
    data = data_of(study)
    assert (data.status == "collapsed").sum() == 5 and said(data, "The others: Standing (25)")


def test_words_serve_every_flag_and_a_misspelt_one_is_refused():
    frame = pd.DataFrame(
        {"PGA": [0.1, 0.2, 0.3, 0.4], "d": [1, 2, 3, 4], "end": ["ok", "cut", "lost", "fell"]}
    )
    options = {"im": "PGA", "demands": ["d"], "nonconverged": "exclude"}
    flags = {"collapsed": as_flag("end=fell"), "converged": as_flag("end=ok,cut"), "censored": {"end": "cut"}}
    data = bf.read_responses(frame, **options, **flags)
    assert data.status.values.tolist() == ["ok", "ok", "nonconverged", "collapsed"]
    assert data.censored.values.ravel().tolist() == [False, True, False, False]
    with pytest.raises(bf.InputError, match="Did you mean 'fell'"):
        bf.read_responses(frame, **options, collapsed={"end": "fel"})


def test_uninspected_rows_are_left_out_with_a_warning():
    data = data_of(CASES / "survey.toml")
    assert data["count"].sum("run").values.tolist() == [29, 30, 18] and said(
        data, "Warning: 'damage' gives no"
    )
    listed = bf.read_survey(CASES / "survey.csv", **SURVEY, where={"damage": ["none", "slight", "severe"]})
    assert listed["count"].equals(data["count"]) and not said(listed, "Warning")


def test_blanks_that_may_mean_no_damage_are_refused():
    frame = pd.read_csv(CASES / "survey.csv").replace("none", "")
    with pytest.raises(bf.InputError, match="could mean no damage"):
        bf.read_survey(frame, **SURVEY)


def test_logarithms_are_named_as_the_cause():
    with pytest.raises(bf.InputError, match=r"'lnPGA'.*logarithms") as refusal:
        data_of(CASES / "survey_logs.toml")
    assert "zero_im" not in str(refusal.value)
    frame = pd.DataFrame(
        {"PGA": np.linspace(0.1, 1, 9), "x": np.linspace(-2, 1, 9), "ln_d": np.linspace(-5, -3, 9)}
    )
    for options in ({"im": "x", "demands": ["PGA"]}, {"im": "PGA", "demands": ["ln_d"], "magnitudes": True}):
        with pytest.raises(bf.InputError, match="logarithms"):
            bf.read_responses(frame, **options)
    assert said(
        bf.read_responses(frame.assign(ln_d=3 + frame.x), im="PGA", demands=["ln_d"]), "holds logarithms"
    )

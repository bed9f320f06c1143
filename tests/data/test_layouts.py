"""Result tables that are not one run a row under a header."""

import shutil
import tomllib

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import savemat
from synthetic import ROOT

import bayesfrag as bf
from bayesfrag.files.csv_tables import write_csv
from bayesfrag.study.reading import read_study
from bayesfrag.study.sources import read_data

CASES = ROOT / "tests/cases"
STUDY = '[data]\nfile = "{}"\nim = "Sa"\n[components.drift]\ncapacity = {{ s = 0.01 }}\n'


def as_advised(folder, file):
    """Reads a study that fails, after adding to it the lines that its error shows."""
    (study := folder / "study.toml").write_text(STUDY.format(file))
    with pytest.raises(bf.InputError, match=r"\[data\.layout\]") as refusal:
        read_data(read_study(study)[0], None)
    lines = str(refusal.value).rpartition("\n\n")[2]
    assert tomllib.loads(lines) and "Rename" not in str(refusal.value)
    study.write_text(STUDY.format(file) + lines)
    return read_data(read_study(study)[0], None)


def by_record(runs):
    table = pd.DataFrame({"record": runs.record, "im": runs.im, "drift": runs.demand[:, 0]})
    return table.pivot(index="record", columns="im", values="drift")


def test_the_cases(tmp_path):
    for name in ("wide.csv", "pairs.csv"):
        shutil.copy(CASES / name, tmp_path)
    wide, pairs = (by_record(as_advised(tmp_path, name)) for name in ("wide.csv", "pairs.csv"))
    assert wide.to_numpy().tolist() == pd.read_csv(CASES / "wide.csv", index_col=0).to_numpy().tolist()
    assert wide.index.tolist() == ["r1", "r2", "r3"] and wide.columns.tolist() == [0.2, 0.4, 0.8]
    assert (
        pairs[0.2].tolist() == [0.00182, 0.00278, 0.00327]
        and pairs.count().sum() == pd.read_csv(CASES / "pairs.csv").filter(like="drift").count().sum()
    )


def test_blank_flags_mean_no_where_the_run_has_its_demand(tmp_path):
    options = {"im": "Sa", "demands": ["drift"], "record": "record", "collapsed": "collapsed"}
    runs, table = (
        bf.read_responses(CASES / "blank_flags.csv", **options),
        pd.read_csv(CASES / "blank_flags.csv"),
    )
    assert (runs.status == "collapsed").values.tolist() == table.collapsed.eq(True).tolist()
    assert "which is read as no" in runs.attrs["notes"]
    with pytest.raises(bf.InputError, match=r"row 1, column 'collapsed'.*no demand"):
        bf.read_responses(table.assign(drift=table.drift.mask(table.index == 0)), **options)


def test_a_campaigns_status_column_needs_no_naming():
    table = pd.DataFrame({"PGA": [0.1, 0.2, 0.3], "d": [1, 2, None], "status": ["ok", "ok", "collapsed"]})
    runs = bf.read_responses(table, im="PGA", demands=["d"])
    assert runs.status.values.tolist() == table.status.tolist() and "'status' is taken" in runs.attrs["notes"]


@given(
    st.integers(3, 6),
    st.integers(3, 5),
    st.sampled_from([(",", "."), (";", ","), ("\t", "."), (" ", ".")]),
    st.sampled_from(
        ["no header", "apart", "apart in a row", "by stripe", "matrix", "labelled matrix", "turned", "pairs"]
    ),
)
def test_every_layout_gives_the_same_runs_by_the_lines_that_its_error_shows(
    tmp_path_factory, records, stripes, marks, kind
):
    folder, levels = tmp_path_factory.mktemp("layout"), np.round(0.15 * 2.5 ** np.arange(stripes), 3)
    drift = np.round(np.random.default_rng(records).lognormal(-4, 1, (records, stripes)), 6)

    def write(name, *rows):
        (folder / name).write_text(
            "\n".join(marks[0].join(str(cell).replace(".", marks[1]) for cell in row) for row in rows)
        )

    long, names, file = (
        np.column_stack([np.tile(levels, records), drift.ravel()]),
        [f"r{i}" for i in range(records)],
        "runs.txt",
    )
    if kind == "no header":
        write(file, *long)
    elif kind.startswith("apart"):
        write(file, *long[:, 1:])
        write("Sa.txt", *(long[:, :1].T if "row" in kind else long[:, :1]))
    elif kind == "by stripe":
        for level, column in zip(levels, drift.T, strict=True):
            write(file := f"stripe_{level}g.txt", ["drift"], *column[:, None])
    elif kind.endswith("matrix"):
        heading = levels if kind == "matrix" else [f"Sa={level}g" for level in levels]
        write(file, ["record", *heading], *([name, *row] for name, row in zip(names, drift, strict=True)))
    elif kind == "turned":
        write(file, ["Sa", *names], *np.column_stack([levels, drift.T]))
    else:
        write(
            file,
            [f"{name}_{i}" for i in range(records) for name in ("Sa", "drift")],
            *long.reshape(records, stripes, 2).swapaxes(0, 1).reshape(stripes, -1),
        )
    runs = as_advised(folder, file)
    assert sorted(zip(runs.im.values, runs.demand.values[:, 0], strict=True)) == sorted(map(tuple, long))
    assert kind in ("no header", "apart", "apart in a row") or np.array_equal(by_record(runs), drift)


def test_components_in_files_of_their_own_must_match(tmp_path):
    for name, text in {"im": "0.1\n0.2\n0.3", "a": "pier\n1\n2\n3", "b": "4\n5\noops", "c": "4\n5"}.items():
        (tmp_path / name).write_text(text)

    def read(second):
        layout = {
            name: {"file": tmp_path / file} for name, file in (("PGA", "im"), ("a", "a"), ("b", second))
        }
        return bf.read_responses(None, im="PGA", demands=["a", "b"], layout=layout)

    assert read("im").demand.values.tolist() == [[1, 0.1], [2, 0.2], [3, 0.3]]
    with pytest.raises(bf.InputError, match=r"b, row 3, column 1 \('b'\): 'oops'"):
        read("b")
    with pytest.raises(bf.InputError, match="'b' has 1 × 2 × 1 cells"):
        read("c")


def test_empty_places_are_warned_of(tmp_path):
    (tmp_path / "m.csv").write_text("1,2,3\n2,4,\n")
    layout = {"PGA": {"along": "column", "values": [0.1, 0.2, 0.3]}, "d": {}, "record": {"along": "row"}}
    runs = bf.read_responses(tmp_path / "m.csv", im="PGA", demands=["d"], layout=layout)
    assert (
        runs.record.values.tolist() == list("11122")
        and "row 2, column 3. If those runs collapsed" in runs.attrs["notes"]
    )


@pytest.mark.parametrize("version", ["4", "5"])
def test_formats_that_are_not_read_are_named(tmp_path, version):
    savemat(tmp_path / "runs.mat", {"drift": np.ones(5)}, format=version)
    np.save(tmp_path / "runs.npy", np.ones(5))
    for name, kind in (("runs.mat", "MATLAB"), ("runs.npy", "NumPy")):
        for read in (
            bf.read_hazard,
            bf.read_records,
            lambda path: bf.read_responses(path, im="a", demands=["b"]),
        ):
            with pytest.raises(bf.InputError, match=f"is a {kind} file, which is not read"):
                read(tmp_path / name)


def test_names_like_formulas_stay_text_and_read_back(tmp_path):
    names = ["=1+1", "+a", "-b", "@c"]
    write_csv(
        pd.DataFrame({"record": names, "PGA": [0.1, 0.2, 0.3, 0.4], "=x": [-1.0, 2, 3, 4]}),
        tmp_path / "t.csv",
    )
    assert (tmp_path / "t.csv").read_text().splitlines()[:2] == ["record,PGA,'=x", "'=1+1,0.1,-1"]
    runs = bf.read_responses(tmp_path / "t.csv", im="PGA", demands=["=x"], record="record", magnitudes=True)
    assert runs.record.values.tolist() == names

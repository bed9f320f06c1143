import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bayesfrag as bf
from bayesfrag import limits

CLEAN = "PGA,drift,record,collapsed\n0.1,0.0025,A,0\n0.25,0.011,B,0\n1.5,0.125,C,1\n0.4,0.02,D,0\n"
OPTIONS = {"im": "PGA", "demands": ["drift"], "record": "record", "collapsed": "collapsed"}


def read(tmp_path, content, **options):
    path = tmp_path / "runs.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return bf.read_responses(path, **OPTIONS | options)


def assert_clean(runs):
    assert runs.im.values.tolist() == [0.1, 0.25, 1.5, 0.4]
    assert runs.demand.values.ravel() == pytest.approx([0.0025, 0.011, np.nan, 0.02], nan_ok=True)
    assert runs.status.values.tolist() == ["ok", "ok", "collapsed", "ok"]


SAVED_AS = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16 with tabs": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 with no mark": CLEAN.encode("utf-16-be"),
    "Windows code page": CLEAN.replace("A,", "Düzce,").replace("PGDüzce", "PGA").encode("cp1252"),
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    "semicolons and decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": "\n".join(
        ",".join(f'"{c.replace(".", ",")}"' for c in row.split(",")) for row in CLEAN.split()
    ),
    "whitespace under a comment mark": "% " + CLEAN.replace(",", "   "),
    "title": "sep=,\nResults for PGA, drift and more\n\n" + CLEAN,
    "units row": CLEAN.replace("collapsed\n", "collapsed\ng,rad,Text,\n"),
    "units in the header": CLEAN.replace("PGA,drift", "PGA (g),drift [-]"),
    "blank rows": CLEAN.replace("\n", "\n\n,,,\n"),
    "stray spaces": CLEAN.replace(",", " ,\u00a0"),
    "other case": CLEAN.swapcase(),
    "trailing separators": CLEAN.replace("\n", ",,\n"),
    "Fortran exponents": CLEAN.replace("0.0025", "2.5D-03").replace("0.011", ".11E-01"),
    "percent": CLEAN.replace("0.0025", "0.25%")
    .replace("0.011", "1.1 %")
    .replace("0.125", "12.5%")
    .replace("0.02,", "2%,"),
    "word flags": CLEAN.replace("A,0", "A,No")
    .replace("B,0", "B,FALSE")
    .replace("C,1", "C,是")
    .replace("D,0", "D,0.0"),
    "no demand after collapse": CLEAN.replace("0.125", "Inf"),
}


@pytest.mark.parametrize("content", SAVED_AS.values(), ids=SAVED_AS)
def test_resaved_tables_read_like_the_clean_one(tmp_path, content):
    assert_clean(read(tmp_path, content))


@pytest.mark.parametrize("encoding", ["gbk", "utf-8", "utf-16"])
def test_chinese_headers(tmp_path, encoding):
    content = CLEAN.replace("PGA,drift", "峰值加速度（g）,墩顶位移角").encode(encoding)
    assert_clean(read(tmp_path, content, im="峰值加速度", demands={"drift": "墩顶位移角"}))


def test_workbooks_frames_and_datasets(tmp_path):
    frame = pd.DataFrame(
        {
            "PGA": [0.1, 0.25, 1.5, 0.4],
            "drift": [0.0025, 0.011, None, 0.02],
            "record": list("ABCD"),
            "collapsed": [False, False, True, False],
        }
    )
    with pd.ExcelWriter(path := tmp_path / "runs.xlsx") as book:
        pd.DataFrame({"about": ["notes"]}).to_excel(book, sheet_name="Cover")
        frame.to_excel(book, sheet_name="Runs", startrow=3, startcol=1, index=False)
    for source in (path, frame, frame.set_index("record"), frame.to_xarray()):
        assert_clean(bf.read_responses(source, **OPTIONS))

    book = openpyxl.load_workbook(path)
    book["Runs"]["C6"] = "=1/100"
    book.save(path)
    with pytest.raises(bf.InputError, match="sheet 'Runs', row 6, column 'drift': '=1/100'"):
        bf.read_responses(path, **OPTIONS)
    book.copy_worksheet(book["Runs"])
    book.save(path)
    with pytest.raises(bf.InputError, match="several sheets"):
        bf.read_responses(path, **OPTIONS)


@pytest.mark.parametrize("spelling", ["", "NA", "n/a", "NaN", "#N/A", "-", "null"])
def test_a_missing_demand_is_kept_and_reported(tmp_path, spelling):
    runs = read(
        tmp_path, f"PGA,a,b\n0.1,{spelling},2\n0.2,3,4\n", demands=["a", "b"], record=None, collapsed=None
    )
    assert np.isnan(runs.demand[0, 0]) and "'a' is missing in 1 run (rows 2)" in runs.attrs["notes"]


REFUSED = [
    (CLEAN.replace("drift", "drfit"), "no column 'drift'. Did you mean 'drfit'"),
    (CLEAN.replace("0.011", "abc"), "runs.csv, row 3, column 'drift': 'abc' is not a finite number"),
    (CLEAN.replace("0.1,0.0025", "x,0.0025"), "row 2, column 'PGA'"),
    (CLEAN.replace("0.011", "-0.011"), "signed peaks, set `magnitudes`"),
    (CLEAN.replace("0.25,", "-0.25,"), "row 3, column 'PGA'.*not positive"),
    (CLEAN.replace("0.011", ""), "row 3.*no demand at all"),
    (CLEAN.replace("0.011", '"1,234"'), "ambiguous"),
    (CLEAN.replace("0.011", "1.1%"), "no percent sign"),
    (CLEAN.replace("B,0", "B,maybe"), "not a flag"),
    (CLEAN.replace(".", ","), "row 2 has 6 cells"),
    (CLEAN.replace("0.011,", ""), "row 3 has 3 cells"),
    (CLEAN.replace("record", "drift,record"), "2 columns called 'drift'"),
    (CLEAN.replace("\n0", "\nlabel,0").replace("\n1", "\nlabel,1"), "row 2 has 5 cells"),
    ("0.1,0.2\n0.3,0.4\n", "no header row"),
    (CLEAN.split()[0], "no rows"),
    ("", "empty"),
    (b"\xd0\xcf\x11\xe0 old", r"\.xls"),
    (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(1, 200)), "not a text file"),
]


@pytest.mark.parametrize(("content", "message"), REFUSED)
def test_faulty_tables_get_their_true_reason(tmp_path, content, message):
    with pytest.raises(bf.InputError, match=message):
        read(tmp_path, content)


def test_options_that_must_be_explicit(tmp_path):
    assert_clean(read(tmp_path, CLEAN.replace("0.011", "-0.011"), magnitudes=True))
    with pytest.raises(bf.InputError, match=r"3 runs did not converge.*nonconverged"):
        read(tmp_path, CLEAN, collapsed=None, converged="collapsed")
    assert "flags 1 run, which" in read(tmp_path, CLEAN, collapsed=None).attrs["notes"]
    in_metres = CLEAN.replace("PGA", "PGA (m/s^2)")
    assert read(tmp_path, in_metres).im.units == "m/s^2"
    with pytest.raises(bf.InputError, match="`im_unit` is g"):
        read(tmp_path, in_metres, im_unit="g")
    with pytest.raises(bf.InputError, match="row 3: the capacity of 'drift' for 'b'"):
        read(tmp_path, CLEAN, capacities={"drift": {"a": "PGA", "b": 0.2}})


@pytest.mark.parametrize("name", ["Sa(1.0)", "Sa(T1)", "Sa(0.5 s) (g)"])
def test_a_period_in_brackets_is_not_a_unit(tmp_path, name):
    assert read(tmp_path, CLEAN.replace("PGA", name), im=name).im.units == "g"


def test_limits_refuse_before_reading(tmp_path, monkeypatch):
    with (huge := tmp_path / "huge.csv").open("wb") as file:
        file.truncate(limits.TABLE_BYTES + 2**20)
    with pytest.raises(bf.InputError, match="over the limit of 256 MB"):
        bf.read_responses(huge, **OPTIONS)
    with pytest.raises(bf.InputError, match="1,000,000 rows"):
        read(tmp_path, CLEAN + "1\n" * 1_100_000)
    with pytest.raises(bf.InputError, match="1 to 24 components"):
        read(tmp_path, CLEAN, demands=list(map(str, range(25))))
    monkeypatch.setattr(limits, "ARCHIVE_BYTES", 2**20)
    with zipfile.ZipFile(bomb := tmp_path / "bomb.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("sheet.xml", bytes(2**22))
    with pytest.raises(bf.InputError, match="once expanded"):
        bf.read_responses(bomb, **OPTIONS)


@given(
    st.lists(st.tuples(*[st.floats(1e-6, 1e6)] * 2), min_size=1, max_size=12),
    st.sampled_from([(",", "."), (";", ","), (";", "."), ("\t", ","), (" ", "."), ("|", ".")]),
    st.sampled_from(["{!r}", "{:.6E}", "{:.8f}", "{:+.5e}"]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "gbk"]),
)
def test_any_numbers_survive_any_dialect(tmp_path_factory, rows, marks, style, encoding):
    delimiter, decimal = marks
    lines = [
        "结果",
        delimiter.join(["im", "d"]),
        *(delimiter.join(style.format(v).replace(".", decimal) for v in row) for row in rows),
    ]
    (path := tmp_path_factory.mktemp("table") / "t.txt").write_bytes("\r\n".join(lines).encode(encoding))
    expected = [[float(style.format(v)) for v in row] for row in rows]
    try:
        runs = bf.read_responses(path, im="im", demands=["d"])
    except bf.InputError as error:
        assert decimal == "," and "ambiguous" in str(error)
    else:
        assert np.column_stack([runs.im, runs.demand]).tolist() == expected


@given(st.integers(0, len(CLEAN)), st.binary(max_size=6))
def test_damaged_tables_never_crash_a_reader(tmp_path_factory, place, junk):
    (path := tmp_path_factory.mktemp("table") / "t.csv").write_bytes(
        CLEAN.encode()[:place] + junk + CLEAN.encode()[place + 2 :]
    )
    with pytest.raises(bf.InputError):
        bf.read_hazard(path)
    try:
        runs = bf.read_responses(path, **OPTIONS)
    except bf.InputError as error:
        assert "t.csv" in str(error)
    else:
        assert (runs.im > 0).all()


def test_reference_tables_are_read_or_refused_for_their_true_reason(reference):
    folder = reference / "responses"
    corroded = bf.read_responses(
        folder / "PosprocData_ALR0.10.csv", im="pga_(g)", demands=["Steel_Strain"], record="earthquake"
    )
    assert corroded.sizes["run"] == 4073 and len(set(corroded.record.values)) == 32
    frame = bf.read_responses(
        folder / "ida_baseline.csv",
        im="GMSTm",
        demands=["driftMax1"],
        error_code="runFailed",
        nonconverged="exclude",
    )
    assert (frame.status == "nonconverged").sum() == 51
    ida = {"im": "IM", "record": "EQRecord_X", "converged": "Iffinish", "nonconverged": "collapse"}
    with pytest.raises(bf.InputError, match=r"row 2, column 'MaxDrift_X'.*is a list"):
        bf.read_responses(folder / "IDA_results.csv", demands=["MaxDrift_X"], **ida)
    assert bf.read_responses(folder / "IDA_results.csv", demands=["ResDrift_X"], **ida).sizes["run"] == 220
    pelicun = bf.read_responses(folder / "demands_s4.csv", im="1-SA_1.13-0-1", demands=["1-PID-1-1"])
    assert pelicun.demand[0, 0] == 0.027729369 and pelicun.im.units == "g"
    with pytest.raises(bf.InputError, match="single intensity level"):
        bf.DemandModel().fit(pelicun)

import csv
import io
import re
import shutil

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from record_files import VALUES, at2, columns, read
from scipy import signal
from synthetic import command, told

import bayesfrag as bf
from bayesfrag.motions import intensity
from bayesfrag.motions.intensity import IntensityMeasure, response_spectrum


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (at2(), {}),
        (at2(style="{:.6E}"), {}),
        (at2(np.append(VALUES, [0, 0, 0]), count=7), {}),
        (at2(VALUES * 980.665, kind="ACCELERATION TIME HISTORY IN UNITS OF CM/SEC/SEC"), {}),
        (columns(), {}),
        ("Time (s),Acc (m/s^2)\n" + columns(VALUES * 9.80665, ","), {}),
        (columns(VALUES * 980.665, ";").replace(".", ","), {"unit": "gal"}),
        ("\n".join(map(str, VALUES)), {"dt": 0.01}),
        ("# dt = 0.01\n" + "\n".join(map(str, VALUES)).replace("0.", "0,"), {}),
    ],
)
def test_dialects_give_the_same_motion(tmp_path, text, options):
    (record,) = read(tmp_path, text, **options)
    assert record.dt == 0.01 and record.acceleration == pytest.approx(VALUES, abs=1e-7)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (at2(count=9), "7 values.*NPTS = 9"),
        (at2(count=5), "7 values.*NPTS = 5"),
        (at2(kind="VELOCITY TIME SERIES IN UNITS OF CM/S"), "holds velocity"),
        ("time displacement\n" + columns(), "holds displacement"),
        ("time (s), value (cm/s)\n" + columns(), "holds velocity"),
        (columns().replace("0.03", "0.035"), "line 4: the time steps are uneven"),
        (columns().replace("-3.0000000e-03", "oops"), "line 4"),
        ("\n".join(map(str, VALUES)), "time step"),
        (columns(VALUES * 981), "Give its `unit`"),
        ("0 0.1 -0.2\n0.01 -0.1 0.2\n", "3 columns"),
        ("Dear colleague,\nno data here.", "not in a known record format"),
    ],
)
def test_faulty_records_are_refused_by_name(tmp_path, text, message):
    with pytest.raises(bf.InputError, match=f"motion.txt.*{message}"):
        read(tmp_path, text)


@given(
    st.lists(st.floats(-2, 2).map(lambda v: round(v, 5)), min_size=2, max_size=40),
    st.sampled_from(["{:15.7E}", "{:.7E}", "{:10.5f}"]),
    st.sampled_from(["utf-8-sig", "utf-16"]),
)
def test_any_motion_survives_both_formats(tmp_path_factory, values, style, encoding):
    values = np.array([0.1, -0.1, *values])
    for text in (at2(values, style=style), columns(values, "\t")):
        (record,) = read(tmp_path_factory.mktemp("record"), text.replace("\n", "\r\n"), encoding=encoding)
        assert record.acceleration == pytest.approx(values, abs=1e-9)


@given(st.integers(1, len(at2()) - 16))
def test_a_truncated_at2_is_never_accepted(tmp_path_factory, length):
    with pytest.raises(bf.InputError):
        read(tmp_path_factory.mktemp("record"), at2()[:length], "motion.AT2")


def test_a_download_gives_its_horizontal_accelerations_only(tmp_path):
    (folder := tmp_path / "下载 1").mkdir()
    files = {
        "a090.AT2": at2(),
        "a-UP.AT2": at2(component="UP"),
        "b.AT2": at2(component="V"),
        "a090.VT2": at2(),
        "notes.txt": "read me",
    }
    for name, text in files.items():
        (folder / name).write_text(text)
    for source in (folder, shutil.make_archive(tmp_path / "download", "zip", folder)):
        records = bf.read_records(source)
        assert [record.name for record in records] == ["a090"]
        assert told(records, "2 files left out as vertical") and told(records, "notes.txt")


def test_reference_at2_dialects_match_their_headers(reference):
    paths = [path for path in (reference / "records").rglob("*") if path.suffix.upper() == ".AT2"]
    assert len(paths) == 69
    for path in paths:
        lines = path.read_text(errors="replace").splitlines()
        header = next((i for i, line in enumerate(lines) if "NPTS" in line), None)
        if header is None:
            with pytest.raises(bf.InputError, match="time step"):
                bf.read_records(path)
            continue
        count, dt = re.findall(r"[\d.]+", lines[header])[:2]
        (record,) = bf.read_records(path)
        assert (len(record.acceleration), record.dt, record.acceleration[0]) == (
            int(count),
            float(dt),
            float(" ".join(lines[header + 1 :]).split()[0]),
        )


def test_other_reference_records_match_their_stated_peaks(reference):
    folder = reference / "records"
    for pattern, key in (("esm/*", r"PGA_CM/S\^2: (\S+)"), ("knet/*", r"Max. Acc. \(gal\) +(\S+)")):
        for path in folder.glob(pattern):
            peak = np.abs(bf.read_records(path)[0].acceleration).max() * 980.665
            assert peak == pytest.approx(abs(float(re.search(key, path.read_text())[1])), rel=1e-3)
    stated = pd.read_csv(folder / "p695/MetaData.txt")
    peaks = bf.intensity_measures(bf.read_records(folder / "p695")).set_index("record").pga
    for axis in "XY":
        assert peaks[stated[f"Accel{axis}file"].str.removesuffix(".txt")].tolist() == pytest.approx(
            stated[f"PGA{axis}"].tolist(), rel=1e-3
        )
    assert [record.dt for record in bf.read_records(folder / "two_column")] == [0.01, 0.02]
    assert bf.read_records(folder / "one_column/12.out", dt=0.01)[0].acceleration[0] == -0.1259993e-02
    refusals = {
        "*/*.smc": "USGS SMC",
        "*/*.V2A": "GeoNet",
        "*/*.VT2": "velocity",
        "*/*.DT2": "displacement",
        "*/14.out": "time step",
        "*/deltaT.txt": "not an acceleration",
    }
    for pattern, message in refusals.items():
        with pytest.raises(bf.InputError, match=message):
            bf.read_records(next(folder.glob(pattern)))


@pytest.mark.parametrize("period", [0.03, 0.1, 0.2, 0.31, 1.0, 4.0])
def test_spectra_are_exact_at_a_coarse_step(period):
    coarse = bf.Record("r", 0.02, bf.synthetic_records(1)[0].acceleration[:1200:2] * np.hanning(600))
    time, w = np.arange(0, 12 + period, 0.0004), 2 * np.pi / period
    ground = np.interp(time, coarse.time, coarse.acceleration)
    exact = np.abs(signal.lsim(([w**2], [1, 0.1 * w, w**2]), ground, time)[1]).max()
    assert response_spectrum(coarse, period)[0] == pytest.approx(exact, rel=1e-3)


def test_spectra_match_peer(reference, monkeypatch):
    folder = reference / "records/peer_search"
    records, checked = bf.read_records(folder), set()
    for report in folder.glob("_Search*.csv"):
        text = report.read_text()
        files = {
            row[2]: row[19:21]
            for row in csv.reader(io.StringIO(text), skipinitialspace=True)
            if len(row) == 22
        }
        block = text.split("as recorded --")[-1]
        spectra = pd.read_csv(
            io.StringIO(block[block.index("Period") :]), index_col=0, skipinitialspace=True
        ).loc[0.1:5]
        for record in records:
            number = record.name[3:].split("_")[0]
            if number in files:
                component = [name.strip() for name in files[number]].index(record.name + ".AT2") + 1
                theirs = spectra.filter(regex=f"RSN-{number} Horizontal-{component}").iloc[:, 0]
                # PEER looks at a period ten times, and so misses a peak between those by up to 4.9%.
                with monkeypatch.context() as coarsely:
                    coarsely.setattr(intensity, "_STEPS_A_PERIOD", 10)
                    coarsely.setattr(intensity, "_LONGEST_STEP", record.dt)
                    error = np.abs(response_spectrum(record, theirs.index) / theirs - 1)
                assert error.loc[0.15:].max() < 0.01 and error.loc[0.1] < 0.02, record.name
                excess = (response_spectrum(record, theirs.index) / theirs - 1).loc[0.15:]
                missed = 1 / np.cos(np.pi * np.minimum(record.dt / excess.index, 0.1)) - 1
                assert (excess > -0.01).all() and (excess < 0.01 + missed).all(), record.name
                checked.add(record.name)
    assert len(checked) == 24


def test_measures_of_a_sine_wave():
    time = np.arange(0, 60.001, 0.005)
    record = bf.Record("sine", 0.005, 0.2 * np.cos(2 * np.pi * time))
    row = bf.intensity_measures([record], [0.01, 1]).iloc[0]
    expected = [0.2, 196.133 / (2 * np.pi), np.pi * 9.80665 / 2 * 0.02 * 60, 54, 0.2 / (2 * 0.05)]
    assert row[["pga", "pgv", "arias", "d5_95", "sa_1"]].tolist() == pytest.approx(expected, rel=2e-3)
    assert IntensityMeasure.named("AvgSa(0.999, 1.001)").of(record) == pytest.approx(2, rel=2e-3)


def test_synthetic_records_are_seeded_and_end_at_rest():
    few, more = bf.synthetic_records(2, random_seed=3), bf.synthetic_records(3, random_seed=3)
    assert np.array_equal(few[1].acceleration, more[1].acceleration) and few[0].name.startswith("synthetic")
    velocity = np.cumsum(few[0].acceleration)
    assert abs(velocity[-1]) < 1e-6 * np.abs(velocity).max()


def test_synthetic_spectra_resemble_real_ones(reference):
    real, made = (
        np.log(
            [response_spectrum(r, [0.1, 0.2, 0.5, 1, 2, 3]) / np.abs(r.acceleration).max() for r in records]
        )
        for records in (bf.read_records(reference / "records/p695"), bf.synthetic_records(44))
    )
    assert made.mean(axis=0) == pytest.approx(real.mean(axis=0), abs=0.25)
    assert made.std(axis=0) == pytest.approx(real.std(axis=0), rel=0.4)


def test_selection_by_bins():
    records = [bf.Record(f"r{i}", 0.01, VALUES) for i in range(9)]
    metadata = pd.DataFrame(
        {
            "record": [f"r{i}" for i in range(8)],
            "magnitude": [6, 6, 6.5, 7] * 2,
            "distance": [20] * 4 + [60] * 4,
            "vs30": [300, 900, 300, 200] * 2,
        }
    )
    options = {"magnitude": [5.5, 6.5, 7.5], "distance": [15, 30, 60], "vs30": [260, 510]}
    chosen = bf.select_records(records, metadata, per_bin=1, **options)
    assert [record.name for record in chosen] == ["r0", "r4", "r2", "r6"] and told(
        chosen, "lack of metadata: r8"
    )
    with pytest.raises(bf.InputError, match="has 1 record, fewer than"):
        bf.select_records(records, metadata, per_bin=2, **options)


def test_selection_from_a_peer_report(reference):
    folder = reference / "records/peer_search"
    chosen = bf.select_records(
        bf.read_records(folder),
        folder / "_SearchResults.csv",
        magnitude=[5.7, 5.8],
        distance=[20, 30],
        per_bin=2,
    )
    assert [record.name[-6:] for record in chosen] == ["BEN270", "BEN360"]


def test_records_command(tmp_path):
    (tmp_path / "a.AT2").write_text(at2())
    result = command("records", tmp_path, "--csv", "--periods", "0.5,1", "--plot", tmp_path / "spectra.pdf")
    table = pd.read_csv(io.StringIO(result.stdout))
    assert table.iloc[0, :4].to_dict() == {"record": "a", "npts": 7, "dt": 0.01, "pga": 0.2}
    assert table.columns[-2:].tolist() == ["sa_0.5", "sa_1"] and (
        tmp_path / "spectra.pdf"
    ).read_bytes().startswith(b"%PDF")

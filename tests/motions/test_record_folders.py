"""Folders of records as they come: with lists, stray files, odd names, and components that differ."""

import shutil

import numpy as np
import pandas as pd
import pytest
from campaigns import MODEL, records
from record_files import VALUES, at2, columns, motions, write
from synthetic import ROOT, command, told

import bayesfrag as bf

CASES = ROOT / "tests/cases/records"


def pair_in(folder, **options):
    pairs = bf.pair_records(bf.read_records(folder, verticals=True, **options))
    assert len(pairs) == 1
    return pairs[0], pairs


def test_a_downward_vertical_is_turned_upward():
    pair, pairs = pair_in(CASES / "vertical_dn")
    filed = [np.loadtxt(path, skiprows=4).ravel() for path in sorted(CASES.glob("vertical_dn/*"))]
    assert pair.aligned() == pytest.approx(np.array([filed[1], -filed[2], -filed[0]]))
    assert told(pairs, "turned upward") and told(pairs, "sign of RSN90001_MADEUP_HIL270 is turned")
    assert len(bf.read_records(CASES / "vertical_dn")) == 2


@pytest.mark.parametrize(
    ("name", "label", "sign"),
    [
        ("a.AT2", "DWN", -1),
        ("a-DWN.AT2", "UP", 1),
        ("aDWN.AT2", "V", -1),
        ("a_down.txt", "", -1),
        ("RSN1_A-DN_SF_1.250.txt", "", -1),
        ("a-UP_scaled.txt", "", 1),
    ],
)
def test_verticals_by_header_and_name(tmp_path, name, label, sign):
    (record,) = write(tmp_path, {name: label})
    assert record.vertical and record.acceleration == pytest.approx(sign * VALUES)


def test_names_settle_a_header_that_was_cut_short():
    pair, pairs = pair_in(CASES / "short_azimuth")
    assert pair.second.orientation == "090" and told(pairs, "Their names do")


@pytest.mark.parametrize("ending", ["_SF_1.250", "_sf0.9", "_x2", "_1.250", "_scaled", ".AT2", "_dt0.005"])
def test_what_follows_the_direction_in_a_name_is_no_azimuth(tmp_path, ending):
    (pair,) = bf.pair_records(write(tmp_path, {f"HIL{angle}{ending}.txt": "" for angle in ("000", "090")}))
    assert [record.orientation for record in pair.components] == ["000", "090"]


def test_scaled_names_pair():
    assert pair_in(CASES / "scaled_names", dt=0.01)[0].station == "RSN90003"


def test_a_late_component_is_aligned_in_time(tmp_path):
    pair, pairs = pair_in(CASES / "late_start")
    late = np.abs(pair.aligned()[1])
    assert not late[:500].any() and late[500:][:9] == pytest.approx(np.abs(pair.second.acceleration[:9]))
    assert told(pairs, "(5 s) start apart")
    for start, name in ((0, "a_X.txt"), (0.03, "a_Y.txt")):
        np.savetxt(tmp_path / name, np.column_stack([start + 0.01 * np.arange(7), VALUES * (1 + start)]))
    assert pair_in(tmp_path)[0].aligned()[1] == pytest.approx([0, 0, 0, *1.03 * VALUES])
    np.savetxt(tmp_path / "a_Y.txt", np.column_stack([60 + 0.01 * np.arange(7), 2 * VALUES]))
    with pytest.raises(bf.InputError, match="start 60 s apart"):
        pair_in(tmp_path)


def test_time_steps_come_from_a_list_and_the_message_says_how(tmp_path):
    folder = CASES / "dt_per_record"
    refused = command("records", folder)
    assert refused.returncode == 2 and f"--dt {folder / 'dts.txt'}" in refused.stderr
    listed = command("records", folder, "--dt", folder / "dts.txt", "--periods", "0.5", "--csv").stdout
    assert float(listed.splitlines()[2].split(",")[-1]) == pytest.approx(0.480, abs=0.003)
    assert told(bf.read_records(folder, dt=0.005), "Warning: 2 records took the time step 0.005 s")
    (tmp_path / "study.toml").write_text(
        f'[structure]\nmodel = "{MODEL.as_posix()}"\n[motions]\nrecords = "motions"\nscaling = "cloud"\n'
        'names = "motions/names.txt"\ndt = "motions/dts.txt"\nim = "Sa(0.5)"\n'
        "[components.sway]\ncapacity = { s = 1 }\n"
    )
    shutil.copytree(folder, tmp_path / "motions")
    assert command("simulate", tmp_path / "study.toml", "--out", tmp_path).returncode == 0
    assert pd.read_csv(tmp_path / "simulation.csv")["Sa(0.5)"][1] == pytest.approx(0.480, abs=0.003)


@pytest.mark.parametrize(
    ("text", "names", "message"),
    [
        ("record;dt\nb.txt;0,02\na;0,005\n", None, None),
        ("File NPTS DT\nGMs\\b.txt 7 0.02\nGMs\\a.txt 7 0.005\n", None, None),
        ("0.02 0.005", ["b", "a.txt"], None),
        ("0.005\n0.02\n", None, "no list gives their records"),
        ("0.005\n0.02\n0.01\n", ["a", "b"], "3 time steps, but `names` has 2"),
        ("a,0.005\n", None, "b.txt does not state its time step. It is not in the list"),
        ("a,5\nb,20\n", None, "line 1.*in seconds"),
    ],
)
def test_lists_of_steps(tmp_path, text, names, message):
    (folder := tmp_path / "records").mkdir()
    for name in "ab":
        np.savetxt(folder / f"{name}.txt", np.tile(VALUES, 20))
    (tmp_path / "steps.csv").write_text(text)
    if message:
        with pytest.raises(bf.InputError, match=message):
            bf.read_records(folder, dt=tmp_path / "steps.csv", names=names)
    else:
        found = bf.read_records(folder, dt=tmp_path / "steps.csv", names=names)
        assert {record.name: record.dt for record in found} == {"a": 0.005, "b": 0.02}


def test_stray_files_are_listed_but_a_damaged_record_stops_the_reading(tmp_path):
    folder = shutil.copytree(CASES / "spectrum_in_folder", tmp_path / "records")
    (folder / "stations.csv").write_text("lon,lat,vs30\n-118.2,34.1,300\n-117.9,33.8,760\n")
    (folder / "Thumbs.bin").write_bytes(bytes(range(256)))
    (folder / "run.tcl").write_text("set dt 0.01\n")
    found = bf.read_records(folder, dt=0.01)
    assert [record.name for record in found] == ["quake"] and told(found, "4 files left out")
    assert told(found, "quake_summary.csv")
    (folder / "cut.txt").write_text(columns(np.tile(VALUES, 20)).replace("0.50 ", "0.50 x"))
    with pytest.raises(bf.InputError, match=r"cut\.txt, line 51"):
        bf.read_records(folder, dt=0.01)


@pytest.mark.parametrize(
    ("second", "message"), [("HIL045", "not at right angles"), ("HIL-UP", "row 1.*is a vertical component")]
)
def test_a_table_cannot_make_a_pair_of_what_is_none(tmp_path, second, message):
    found = write(tmp_path, {"HIL000.txt": "", f"{second}.txt": ""})
    with pytest.raises(bf.InputError, match=message):
        bf.pair_records(found, pd.DataFrame({"first": ["HIL000"], "second": [second]}))


def test_numbers_that_count_files_are_no_azimuths(tmp_path):
    found = write(tmp_path, dict.fromkeys(["gm001.txt", "gm002.txt", "gm003.txt", "gm273.txt"], ""))
    pairs = bf.pair_records(found, pd.DataFrame({"first": ["gm001", "gm003"], "second": ["gm002", "gm273"]}))
    assert pairs[1].aligned()[1] == pytest.approx(4 * VALUES)


def test_a_record_is_known_by_its_motion_and_not_by_its_name():
    a, b, c = (record.acceleration for record in records(3))
    low = [bf.Record("gm1", 0.01, a), bf.Record("gm2", 0.01, b)]
    high = [bf.Record("gm1", 0.01, c), bf.Record("gm2", 0.01, 2 * b), bf.Record("gm3", 0.01, 3 * a)]
    runs = bf.simulate(MODEL, bf.Plan({0.2: low, 0.4: high}, "stripes"))
    assert runs.record.values.tolist() == ["gm1", "gm2", "gm1 at 0.4", "gm2", "gm3"]
    assert runs.station.values.tolist() == ["gm1", "gm2", "gm1 at 0.4", "gm2", "gm1"]


def test_a_measure_of_pairs_changes_no_run_of_a_campaign_along_one_direction(tmp_path):
    singles = motions(2, size=100)
    plain, measured = (bf.simulate(MODEL, bf.Plan(singles), measures=m) for m in ([], ["RotD50(1.0)"]))
    assert measured.demand.equals(plain.demand) and len(plain.run) == 4
    expected = bf.intensity_measures(bf.pair_records(singles), [1.0]).rotd50_1
    assert measured["RotD50(1.0)"].values == pytest.approx(np.repeat(expected, 2))
    for name, label, record in zip(["RSN1_A", "RSN1_B"], ["0", "90"], singles, strict=False):
        (tmp_path / f"{name}.AT2").write_text(at2(record.acceleration, component=label))
    (tmp_path / "one.lst").write_text("RSN1_B")
    (tmp_path / "study.toml").write_text(
        f'[structure]\nmodel = "{MODEL.as_posix()}"\n[motions]\nrecords = "."\nnames = "one.lst"\n'
        'scaling = "cloud"\nmeasures = "RotD50(1.0)"\n[components.sway]\ncapacity = { s = 1 }\n'
    )
    command("simulate", tmp_path / "study.toml", "--out", tmp_path / "out")
    table = pd.read_csv(tmp_path / "out/simulation.csv")
    assert table[["sway", "RotD50(1.0)"]].to_numpy() == pytest.approx(
        np.array([[plain.demand[1, 0], expected[0]]]), rel=1e-5
    )

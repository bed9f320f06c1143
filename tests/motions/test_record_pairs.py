"""Pairs of records: finding them, measuring them, and shaking a model with them."""

import io
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from record_files import VALUES, columns, motions, write
from scipy import signal
from synthetic import ROOT, command, told

import bayesfrag as bf
from bayesfrag.motions.intensity import IntensityMeasure

MODEL, G, PERIODS = ROOT / "tests/support/swaying_model.py", 9.80665, (0.5, 1.1, 0.25)


def exact(acceleration, period, dt=0.01):
    """Displacement by the matrix exponential, on a grid five times as fine."""
    w, time = 2 * np.pi / period, np.arange(5 * len(acceleration) - 4) * dt / 5
    ground = np.interp(time, np.arange(len(acceleration)) * dt, acceleration)
    return signal.lsim(([-G], [1, 0.1 * w, w**2]), ground, time)[1]


def notes(runs):
    return runs.attrs["notes"]


def test_an_elastic_oscillator_matches_the_exact_solution_in_three_directions():
    records = motions(1, 3)
    runs = bf.simulate(MODEL, bf.Plan(records, "stripes", [0.4], parameters={"components": 3}))
    scale = 0.4 / np.sqrt(np.prod([np.abs(record.acceleration).max() for record in records[:2]]))
    x, y, z = (scale * exact(r.acceleration, period) for r, period in zip(records, PERIODS, strict=True))
    expected = [abs(x).max(), abs(y).max(), x.max(), -x.min(), np.hypot(x, y).max(), abs(z).max()]
    assert runs.demand.values[0] == pytest.approx(expected, rel=0.01)
    assert runs.scale.item() == pytest.approx(scale) and "geometric means" in notes(runs)


def test_turning_the_model_and_the_motion_together_changes_nothing():
    plan = bf.Plan(motions(1), parameters={"strength": 0.4}, sweep={"heading": [0.0, 37.0]}, angle=[0, 37])
    runs = bf.simulate(MODEL, plan)
    straight, crossed, _, turned = runs.demand.values
    assert turned == pytest.approx(straight, rel=1e-6) and crossed != pytest.approx(straight, rel=0.02)
    assert runs.angle.values.tolist() == [0, 37, 0, 37] and "angle" in runs.attrs["categorical"]


def test_random_angles_are_even_and_stay_as_records_are_added():
    def angles(count):
        plan = bf.Plan(bf.pair_records(motions(count, size=20)), "stripes", [0.1, 0.2], angle="random")
        return np.reshape([run.angle for (run,) in plan.series()], (-1, 2))

    many = angles(200)
    assert (many[:, 0] == many[:, 1]).all() and (many[:5] == angles(5)).all()
    assert np.histogram(many[:, 0], 4, (0, 360))[0].min() > 35


def test_rotd_matches_spectra_of_each_rotated_motion():
    (pair,) = bf.pair_records(motions(1))
    first, second = (np.append(record.acceleration, np.zeros(100)) for record in pair.components)
    peaks = [
        np.abs(exact(np.cos(angle) * first + np.sin(angle) * second, 1.0)).max() * (2 * np.pi) ** 2 / G
        for angle in np.radians(np.arange(0, 180, 3))
    ]
    found = [IntensityMeasure.named(f"{name}(1.0)").of(pair) for name in ("RotD50", "RotD100", "GeoMean")]
    assert found == pytest.approx([np.median(peaks), max(peaks), np.sqrt(peaks[0] * peaks[30])], rel=0.005)


def test_rotd50_of_a_motion_along_one_line_is_its_peak_over_root_two():
    pair = bf.RecordPair("line", bf.Record("a", 0.01, 0.6 * VALUES), bf.Record("b", 0.01, 0.8 * VALUES))
    assert IntensityMeasure.named("RotD100(PGA)").of(pair) == pytest.approx(0.2, rel=1e-4)
    assert IntensityMeasure.named("RotD50(PGA)").of(pair) == pytest.approx(0.2 / np.sqrt(2), rel=0.005)


def test_unequal_components_are_padded_and_resampled():
    short = bf.Record("a", 0.02, [0, 1, -1], station="s")
    pairs = bf.pair_records([short, bf.Record("b", 0.01, VALUES, station="s")])
    assert pairs[0].aligned()[0] == pytest.approx([0, 0.5, 1, 0, -1, 0, 0])
    assert told(pairs, "differ in length") and told(pairs, "differ in time step")


@pytest.mark.parametrize(
    "files",
    [
        {"RSN7_A_B000.AT2": "0", "RSN7_A_B090.AT2": "90", "RSN7_A_BHLZ.AT2": "HLZ"},
        {"one.AT2": "196", "two.AT2": "286", "zed.AT2": "UP"},
        {"gm_EW.txt": "", "gm_NS.txt": "", "gm_UD.txt": ""},
        {"IV.ABC.HNE.txt": "", "IV.ABC.HNN.txt": "", "IV.ABC.HNZ.txt": ""},
        {"ELC180.txt": "", "ELC270.txt": "", "ELC_UP.txt": ""},
    ],
)
def test_components_are_found_by_names_and_headers(tmp_path, files):
    (pair,) = bf.pair_records(write(tmp_path, files))
    assert [record.name for record in pair.components] == [Path(name).stem for name in files]


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"RSN7_A000.txt": "", "RSN7_A090.txt": "", "RSN7_A_FN.txt": ""}, "too many components"),
        ({"RSN7_A000.txt": "", "RSN7_A045.txt": ""}, "not at right angles"),
        ({"RSN7_A000.txt": "", "RSN7_A090.txt": "", "RSN8_A000.txt": ""}, "No second.*RSN8_A000"),
        ({"gm001.txt": "", "gm002.txt": "", "gm091.txt": ""}, "No second"),
        ({"a.AT2": "90", "b.AT2": "90"}, "No second"),
    ],
)
def test_an_ambiguous_folder_is_refused(tmp_path, files, message):
    with pytest.raises(bf.InputError, match=message):
        bf.pair_records(write(tmp_path, files))


def test_a_table_settles_the_pairs(tmp_path):
    records = write(tmp_path, dict.fromkeys(["1.txt", "2.txt", "3.txt", "4.txt"], ""))
    pairs = bf.pair_records(records, pd.DataFrame({"first": ["3.txt"], "second": ["1"], "vertical": ["2"]}))
    assert [record.name for record in pairs[0].components] == ["3", "1", "2"] and told(pairs, "left out: 4")
    for second, message in ((["2", "5"], "row 2.*not among"), (["2", "1"], "row 2.*used twice")):
        with pytest.raises(bf.InputError, match=message):
            bf.pair_records(records, pd.DataFrame({"first": ["1", "3"], "second": second}))


def test_the_first_row_of_a_file_of_pairs_is_a_pair(tmp_path):
    records = write(tmp_path, dict.fromkeys(["a.txt", "b.txt", "c.txt", "d.txt"], ""))
    (table := tmp_path / "pairs.csv").write_bytes(
        "first;second;station\nb.txt;a.txt;Düzce\nc.txt;d.txt;Bolu\n".encode("cp1252")
    )
    pairs = bf.pair_records(records, table)
    assert [(pair.name, pair.first.name) for pair in pairs] == [("Düzce", "b"), ("Bolu", "c")]
    assert told(pairs, "not UTF-8")


def test_real_downloads_pair_as_their_own_lists_say(reference, tmp_path):
    folder = reference / "records"
    listed = pd.read_csv(folder / "p695/MetaData.txt")
    table = pd.read_csv(io.StringIO(command("records", folder / "p695", "--pairs", "--csv").stdout))
    assert set(zip(table["first"] + ".txt", table.second + ".txt", strict=True)) == set(
        zip(listed.AccelXfile, listed.AccelYfile, strict=True)
    )
    records = bf.read_records(folder / "peer_search")
    by_name, by_report = (
        {frozenset(r.name for r in pair.components) for pair in bf.pair_records(records, report)}
        for report in (None, folder / "peer_search/_SearchResults.csv")
    )
    assert len(by_name) == 12 and by_report and by_report <= by_name
    # The other components of an ESM and a K-NET recording, made by editing the one that there is.
    for source, labels, suffixes in (
        (next(folder.glob("esm/*HNE*")), ("HNE", "HNN", "HNZ"), None),
        (next(folder.glob("knet/*.EW")), ("E-W", "N-S", "U-D"), ("EW", "NS", "UD")),
    ):
        for index, label in enumerate(labels):
            head, _, last = (
                source.read_text().replace(labels[0], label).rstrip().rpartition(" " if suffixes else "\n")
            )
            name = f"{source.stem}.{suffixes[index]}" if suffixes else source.name.replace(labels[0], label)
            (tmp_path / name).write_text(f"{head}{' ' if suffixes else chr(10)}{float(last) + index}\n")
    assert [len(pair.components) for pair in bf.pair_records(bf.read_records(tmp_path, verticals=True))] == [
        3,
        3,
    ]


def test_synthetic_pairs_share_a_station_and_keep_the_first_component():
    first, second, up = bf.synthetic_records(1, components=3)
    assert np.array_equal(first.acceleration, bf.synthetic_records(1)[0].acceleration)
    assert abs(np.corrcoef(first.acceleration, second.acceleration)[0, 1]) < 0.3
    assert up.vertical and first.station == second.station == up.station


def test_a_model_says_what_its_records_lack():
    with pytest.raises(bf.InputError, match="components=2"):
        bf.simulate(MODEL, bf.Plan(bf.synthetic_records(1)))
    with pytest.raises(bf.InputError, match="takes the vertical"):
        bf.simulate(MODEL, bf.Plan(motions(1), parameters={"components": 3}))


def test_components_of_one_station_are_left_out_together():
    runs = bf.simulate(MODEL, bf.Plan(motions(6, size=100), "cloud", [0.1, 1], parameters={"components": 1}))
    assert "one horizontal direction only" in notes(runs)
    fit = bf.DemandModel().fit(bf.read_responses(runs, im="PGA", demands=["along"]), draws=200, chains=2)
    assert fit.loo().n_data_points == 6 and told(fit, "12 runs share 6 stations")
    assert "record_share" in fit.posterior


def test_the_railway_examples_records_come_from_46_stations():
    options = {"im": "PGA", "demands": ["pier"], "record": "record"}
    table = ROOT / "examples/railway_bridge/responses.csv"
    assert len(set(bf.read_responses(table, station="station", **options).station.values)) == 46
    assert "name it as `station`" in notes(bf.read_responses(table, **options))


def test_a_residual_is_the_plastic_offset():
    pulse = bf.Record("a", 0.01, np.append(np.full(30, 0.3), 0))
    pair = bf.RecordPair("pulse", pulse, bf.Record("b", 0.01, 1e-3 * pulse.acceleration))
    runs = bf.simulate(MODEL, bf.Plan([pair], parameters={"strength": 2.0}, sweep={"rest": [5.0, 0.6]}))
    found = runs.demand[0].to_series()
    # After one excursion, an elastic-plastic spring rests at its peak less its yield displacement.
    assert found.left == pytest.approx(found.behind - 2.0 / (4 * np.pi) ** 2, rel=0.01)
    assert "too short to find the residual of 'left'" in notes(runs)


def test_a_study_with_records_for_each_stripe_and_a_swept_flag(tmp_path):
    shutil.copy(MODEL, tmp_path)
    for index, record in enumerate(motions(3, size=100)):
        (folder := tmp_path / ("low" if index < 4 else "high")).mkdir(exist_ok=True)
        (folder / f"{record.name}.txt").write_text(columns(record.acceleration))
    (tmp_path / "study.toml").write_text(
        '[structure]\nmodel = "swaying_model.py"\nsweep = { stiff = [false, true] }\n'
        '[motions]\nscaling = "stripes"\nim = "RotD50(1.0)"\n'
        'stripes = [{ level = 0.1, records = "low" }, { level = 0.4, records = "high" }]\n'
        "[components.along]\ncapacity = { s = 0.02 }\n"
    )
    assert "6 ok" in command("simulate", tmp_path / "study.toml", "--out", tmp_path / "out").stdout
    table = pd.read_csv(tmp_path / "out/simulation.csv")
    assert table.groupby("record")["RotD50(1.0)"].max().to_dict() == {"r0": 0.1, "r1": 0.1, "r2": 0.4}
    runs = bf.read_responses(tmp_path / "out/simulation.nc", im="RotD50(1.0)", demands=["along"])
    assert runs.stiff.values.tolist() == ["False", "True"] * 3 and runs.im.attrs["units"] == "g"

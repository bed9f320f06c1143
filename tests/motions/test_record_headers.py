"""A record's unit and time step come from what describes its data."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from record_files import at2, columns, read
from synthetic import ROOT, told

import bayesfrag as bf

CASES = ROOT / "tests/cases"
TIME = np.arange(300) * 0.01
MOTION = 0.3 * np.sin(9 * TIME) * np.sin(TIME)
SIZES = {"g": 1, "m/s2": 9.80665, "cm/s^2": 980.665, "gal": 980.665, "in/sec/sec": 386.0886, "mg": 1000}
FIGURES = [
    "PGA (g): 0.71",
    "Peak acceleration = 123.4 cm/s2 at 5.2 s",
    "Max. acc. (gal)  88.1",
    "Shear wave velocity: 360 m/s",
    "PGV (cm/s) = 31, PGD (cm) = 9",
    "Sa(1.0) 0.45 g; depth 12 m",
    "Near-fault velocity pulse, duration 40 seconds",
    "Scaled to a target of 0.4g",
    "Station G, Vs30 (m/s): 420",
    "g = 9.81 m/s2",
]


@pytest.mark.parametrize(
    ("file", "options", "peak"),
    [
        ("pga_in_g.txt", {}, 0.030),
        ("vs30_header.txt", {}, 0.299),
        ("dt_ms.txt", {}, 0.299),
        ("five_a_line.dat", {"dt": 0.01}, 0.299),
    ],
)
def test_the_cases(file, options, peak):
    (record,) = bf.read_records(CASES / file, **options)
    assert (record.dt, len(record.acceleration)) == (0.01, 2000)
    assert np.abs(record.acceleration).max() == pytest.approx(peak, abs=5e-4)


@given(
    st.sampled_from(list(SIZES)),
    st.lists(st.sampled_from(FIGURES), max_size=4),
    st.sampled_from(
        [
            "Time (s)  Acceleration ({})",
            "Units: {}",
            "t[s]\ta[{}]",
            "ACCELERATION IN UNITS OF {}",
            "time_s,acc_{}",
        ]
    ),
    st.integers(0, 4),
)
def test_figures_in_a_header_never_set_the_unit(tmp_path_factory, unit, figures, description, place):
    lines = [*figures[:place], description.format(unit), *figures[place:]]
    (record,) = read(tmp_path_factory.mktemp("record"), "\n".join([*lines, columns(MOTION * SIZES[unit])]))
    assert record.acceleration == pytest.approx(MOTION, abs=1e-6)


@given(st.integers(2, 10), st.integers(200, 300), st.sampled_from(["{:15.6E}", "{:.6f},"]))
def test_a_wrapped_series_is_read_whole(tmp_path_factory, width, size, style):
    lines = ["".join(map(style.format, MOTION[:size][i : i + width])) for i in range(0, size, width)]
    (record,) = read(tmp_path_factory.mktemp("record"), "\n".join(lines), dt=0.01)
    assert record.acceleration == pytest.approx(MOTION[:size], abs=1e-6)


@pytest.mark.parametrize(
    "header",
    [
        "dt (ms): 10",
        "Time step = 0.01 sec",
        "Sampling rate: 100 Hz",
        "100 samples per second",
        "NPT 300, Delta t 10 msec",
        "fs = 100",
        "Sampling interval (s) = 0,01",
    ],
)
def test_ways_to_state_the_step(tmp_path, header):
    assert read(tmp_path, "\n".join([header, *map(str, MOTION)]))[0].dt == 0.01


def table(heading, *series):
    return "\n".join(
        [heading, *(" ".join(f"{value:.7g}" for value in row) for row in zip(*series, strict=True))]
    )


@pytest.mark.parametrize(
    "text",
    [
        table("Time (ms)  Acc (g)", 1000 * TIME, MOTION),
        table("dt = 0.01\nNo  acc", np.arange(300), MOTION),
        table("t(s) vel(cm/s) acc(m/s2) disp(cm)", TIME, TIME, 9.80665 * MOTION, TIME),
        table("Acceleration in units of 0.01 g", TIME, 100 * MOTION),
        table("Units are seconds and g", TIME, MOTION),
        table(f"Peak: {980.665 * np.abs(MOTION).max():.1f} cm/s2", TIME, 980.665 * MOTION),
        table("", TIME[::2], MOTION[::2], TIME[1::2], MOTION[1::2]),
        at2(MOTION).replace(".0100 SEC", "10 MSEC"),
    ],
)
def test_other_descriptions(tmp_path, text):
    (record,) = read(tmp_path, text)
    assert record.dt == 0.01 and record.acceleration == pytest.approx(MOTION, abs=1e-6)


@pytest.mark.parametrize(
    ("header", "message", "settled"),
    [
        ("dt = 0.01\nConverted from units of cm/s2 to g", "could be in cm/s2 or g", {"unit": "g"}),
        ("dt = 10\nunits: g", "too long to be in seconds", {"dt": 0.01}),
        ("Original dt = 0.005\ndt = 0.01", "several time steps", {"dt": 0.01}),
    ],
)
def test_two_readings_are_settled_by_the_user(tmp_path, header, message, settled):
    with pytest.raises(bf.InputError, match=message):
        read(tmp_path, table(header, MOTION))
    (record,) = read(tmp_path, table(header, MOTION), **settled)
    assert record.dt == 0.01 and record.acceleration == pytest.approx(MOTION, abs=1e-6)


def test_components_side_by_side_are_not_one_series(tmp_path):
    for others in ([np.roll(MOTION, 40), 0.5 * np.roll(MOTION, 90)], [1.01 * MOTION, 0.99 * MOTION]):
        with pytest.raises(bf.InputError, match="3 columns"):
            read(tmp_path, table("", MOTION, *others), dt=0.01)


@pytest.mark.parametrize(
    ("values", "options", "words"),
    [
        (981 * MOTION, {"dt": 0.01}, "peak"),
        (MOTION, {"dt": 1}, "time step"),
        (MOTION, {"dt": 0.001}, "duration"),
    ],
)
def test_what_no_earthquake_has_is_warned_of(tmp_path, values, options, words):
    assert told(
        read(tmp_path, table("", values), unit="g", **options),
        f"Warning: No record of an earthquake has the {words}",
    )

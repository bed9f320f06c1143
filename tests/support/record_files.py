"""Synthetic ground motions, and the files that hold them."""

import numpy as np

import bayesfrag as bf

VALUES = np.array([0.01, -0.2, 0.15, -0.003, 0.0, 0.04, -0.07])


def at2(
    values=VALUES, count=None, kind="ACCELERATION TIME SERIES IN UNITS OF G", component="90", style="{:15.7E}"
):
    rows = ["".join(map(style.format, values[i : i + 5])) for i in range(0, len(values), 5)]
    return "\n".join(
        [
            "PEER NGA",
            f"Quake, 1/1/2000, Station, {component}",
            kind,
            f"NPTS= {count or len(values)}, DT= .0100 SEC",
            *rows,
        ]
    )


def columns(values=VALUES, delimiter=" "):
    return "\n".join(f"{0.01 * i:.2f}{delimiter}{value:.7e}" for i, value in enumerate(values))


def read(tmp_path, text, name="motion.txt", encoding="utf-8", **options):
    (tmp_path / name).write_bytes(text.encode(encoding))
    return bf.read_records(tmp_path / name, **options)


def motions(count, components=2, size=500):
    rng, records = np.random.default_rng(0), []
    for i in range(count):
        for label in ("000", "090", "UP")[:components]:
            values = np.convolve(rng.normal(size=size), np.hanning(9), "same") * np.hanning(size) / 20
            records.append(bf.Record(f"r{i}-{label}", 0.01, values, label == "UP", station=f"r{i}"))
    return records


def write(folder, files):
    for index, (name, component) in enumerate(files.items()):
        values = VALUES * (1 + index)
        (folder / name).write_text(at2(values, component=component) if component else columns(values))
    return bf.read_records(folder, verticals=True)

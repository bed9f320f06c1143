"""Synthetic ground motions, for trying a model when no records are at hand."""

from collections.abc import Iterator

import numpy as np
from scipy.special import gammaincinv

from bayesfrag.errors import InputError
from bayesfrag.motions.record import Record, RecordSet
from bayesfrag.progress import if_slow

_DT = 0.01


def synthetic_records(
    count: int, *, components: int = 1, random_seed: int = 0, progressbar: bool = True
) -> RecordSet[Record]:
    """Synthetic far-field motions on firm soil, nonstationary in amplitude and frequency.

    Each has a duration, site frequency, bandwidth, long-period corner and peak of its own. They stand
    for no particular site. With 2 `components`, each is followed by a second horizontal of its station, and
    with 3 also by a vertical. Asking for more motions or components leaves the first ones unchanged.

    >>> synthetic_records(20, components=2, random_seed=1)
    """
    if count < 1:
        raise InputError("The number of synthetic records must be at least 1.")
    if components not in (1, 2, 3):
        raise InputError(f"A motion has 1, 2 or 3 `components`, not {components}.")
    streams = np.random.default_rng(random_seed).spawn(count)
    records = RecordSet[Record]()
    with if_slow("Generating synthetic motions", count, "motions", show=progressbar) as advance:
        for number, stream in enumerate(streams, 1):
            station = f"synthetic-{number:03d}"
            for label, values in zip(("H1", "H2", "UP")[:components], _motion(stream), strict=False):
                name = station if label == "H1" else f"{station}-{label}"
                records.append(Record(name, _DT, values, label == "UP", True, station, label))
            advance(1)
    return records


def _motion(rng: np.random.Generator) -> Iterator[np.ndarray]:
    """Its components, which share an envelope and differ in their phases."""

    def lognormal(median: float, dispersion: float) -> float:
        return float(median * np.exp(dispersion * np.clip(rng.normal(), -2.5, 2.5)))

    duration, shape = lognormal(12.0, 0.35), rng.uniform(2.5, 5.0)
    site_frequency, site_damping = lognormal(2.2, 0.45), rng.uniform(0.35, 0.75)
    corner, peak = lognormal(0.2, 0.5), lognormal(0.3, 0.45)

    # The energy arrives as a gamma density whose 5–95% span is the significant duration.
    early, middle, late, end = gammaincinv(shape, [0.05, 0.45, 0.95, 0.9995])
    time_scale = duration / (late - early)
    time = np.arange(0, end * time_scale, _DT)
    envelope = np.sqrt((time / time_scale) ** (shape - 1) * np.exp(-time / time_scale))

    # A Clough–Penzien spectrum whose site frequency falls as the slower waves arrive.
    spacing = 0.8 / time[-1]
    frequency = np.arange(spacing, 25, spacing)
    current = site_frequency * np.exp(-0.5 * np.clip((time - middle * time_scale) / duration, -1, 1.5))

    low = (frequency / corner) ** 2
    passed = low**2 / (1 + low) ** 2 / (1 + (frequency / 12) ** 4)

    def waves(times: np.ndarray, site_frequencies: np.ndarray, offsets: np.ndarray) -> np.ndarray:
        site = (frequency / site_frequencies[:, None]) ** 2
        power = (1 + 4 * site_damping**2 * site) / ((1 - site) ** 2 + 4 * site_damping**2 * site) * passed
        amplitude = np.sqrt(power / power.sum(axis=1, keepdims=True))
        return np.asarray(
            (amplitude * np.cos(2 * np.pi * (np.outer(times, frequency) + offsets))).sum(axis=1)
        )

    def component(site_frequencies: np.ndarray, peak: float) -> np.ndarray:
        offsets = rng.uniform(size=len(frequency))
        # A few steps at a time, which stay in the processor's cache.
        pieces = np.array_split(np.arange(len(time)), len(time) * len(frequency) // 12_000 + 1)
        acceleration = envelope * np.concatenate(
            [waves(time[i], site_frequencies[i], offsets) for i in pieces]
        )

        # Bring the ground to rest where it started: no net velocity and no net displacement.
        moments = np.stack([np.ones_like(time), time])
        corrections = moments * envelope
        acceleration -= np.linalg.solve(moments @ corrections.T, moments @ acceleration) @ corrections
        return np.asarray(peak * acceleration / np.abs(acceleration).max())

    yield component(current, peak)
    yield component(current, lognormal(peak, 0.25))
    # Vertical motion is weaker, and carried by faster waves.
    yield component(2.5 * current, lognormal(0.6 * peak, 0.3))

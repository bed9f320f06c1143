"""Synthetic ground motions, for trying a model when no records are at hand."""

import numpy as np
from scipy.special import gammaincinv

from bayesfrag.errors import InputError
from bayesfrag.motions.record import Record, RecordSet
from bayesfrag.progress import if_slow

_DT = 0.01


def synthetic_records(count: int, *, random_seed: int = 0, progressbar: bool = True) -> RecordSet:
    """Synthetic far-field motions on firm soil, nonstationary in amplitude and frequency.

    Each has a duration, site frequency, bandwidth, long-period corner and peak of its own. They stand
    for no particular site. Asking for more records leaves the first ones unchanged.
    """
    if count < 1:
        raise InputError("The number of synthetic records must be at least 1.")
    streams = np.random.default_rng(random_seed).spawn(count)
    records = []
    with if_slow("Generating synthetic motions", count, "motions", show=progressbar) as advance:
        for number, stream in enumerate(streams, 1):
            records.append(Record(f"synthetic-{number:03d}", _DT, _motion(stream), synthetic=True))
            advance(1)
    return RecordSet(records)


def _motion(rng: np.random.Generator) -> np.ndarray:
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
    site, low = (frequency / current[:, None]) ** 2, (frequency / corner) ** 2
    power = (1 + 4 * site_damping**2 * site) / ((1 - site) ** 2 + 4 * site_damping**2 * site)
    power *= low**2 / (1 + low) ** 2 / (1 + (frequency / 12) ** 4)
    amplitude = np.sqrt(power / power.sum(axis=1, keepdims=True))
    phase = 2 * np.pi * (np.outer(time, frequency) + rng.uniform(size=len(frequency)))
    acceleration = envelope * (amplitude * np.cos(phase)).sum(axis=1)

    # Bring the ground to rest where it started: no net velocity and no net displacement.
    moments = np.stack([np.ones_like(time), time])
    corrections = moments * envelope
    acceleration -= np.linalg.solve(moments @ corrections.T, moments @ acceleration) @ corrections
    return peak * acceleration / np.abs(acceleration).max()

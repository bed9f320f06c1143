"""Intensity measures and response spectra."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.integrate import cumulative_trapezoid

from bayesfrag.errors import InputError
from bayesfrag.motions.record import Record
from bayesfrag.units import GRAVITY

_PERIOD = r"\s*(\d+\.?\d*|\.\d+)\s*"


def response_spectrum(record: Record, periods: ArrayLike, damping: float = 0.05) -> np.ndarray:
    """Pseudo-spectral acceleration (g) at each period (s), exact for piecewise-linear motion."""
    from scipy.signal import cont2discrete, lfilter  # slow to import, and most campaigns need no spectrum

    periods = np.atleast_1d(np.asarray(periods, dtype=float))
    if not (np.isfinite(periods) & (periods > 0)).all():
        raise InputError("Spectral periods must be positive numbers of seconds.")
    peaks = []
    for period in periods:
        # The peak may come between samples, or in free vibration after the record ends.
        substeps = min(int(np.ceil(10 * record.dt / period - 1e-9)), 50)
        dt = record.dt / substeps
        time = np.arange((len(record.acceleration) - 1) * substeps + int(min(period, 100) / dt) + 2) * dt
        ground = np.interp(time, record.time, record.acceleration, right=0.0)
        turn = 2 * np.pi / period * dt
        numerator, denominator, _ = cont2discrete(([turn**2], [1, 2 * damping * turn, turn**2]), 1, "foh")
        peaks.append(np.abs(lfilter(numerator.ravel(), denominator, ground)).max())
    return np.array(peaks)


def _arias_history(record: Record) -> np.ndarray:
    return np.pi * GRAVITY / 2 * cumulative_trapezoid(record.acceleration**2, dx=record.dt, initial=0)


@dataclass(frozen=True)
class IntensityMeasure:
    """A measure by name. Scaling a record by s multiplies it by s to the `power`."""

    name: str
    unit: str
    power: int
    periods: tuple[float, ...] = ()

    @classmethod
    def named(cls, name: str) -> "IntensityMeasure":
        text = name.strip().casefold()
        for measure in BASIC_MEASURES:
            if measure.name.casefold() == text:
                return measure
        if (match := re.fullmatch(rf"sa\({_PERIOD}\)", text)) and float(match[1]) > 0:
            return cls(name, "g", 1, (float(match[1]),))
        if (match := re.fullmatch(rf"avgsa\({_PERIOD},{_PERIOD}\)", text)) and 0 < float(match[1]) < float(
            match[2]
        ):
            return cls(name, "g", 1, tuple(np.linspace(float(match[1]), float(match[2]), 20)))
        raise InputError(
            f"'{name}' is not an intensity measure. Use PGA, PGV, Sa(1.0), AvgSa(0.2,3), Arias or D5_95."
        )

    def of(self, record: Record) -> float:
        if self.periods:
            return float(np.exp(np.log(response_spectrum(record, self.periods)).mean()))
        if self.name == "PGA":
            return float(np.abs(record.acceleration).max())
        if self.name == "PGV":
            return float(
                100 * GRAVITY * np.abs(cumulative_trapezoid(record.acceleration, dx=record.dt)).max()
            )
        history = _arias_history(record)
        if self.name == "Arias":
            return float(history[-1])
        start, end = np.interp([0.05, 0.95], history / history[-1], record.time)
        return float(end - start)


BASIC_MEASURES = (
    IntensityMeasure("PGA", "g", 1),
    IntensityMeasure("PGV", "cm/s", 1),
    IntensityMeasure("Arias", "m/s", 2),
    IntensityMeasure("D5_95", "s", 0),
)


def intensity_measures(records: Sequence[Record], periods: Sequence[float] = ()) -> pd.DataFrame:
    """One row per record: npts, dt (s), pga (g), pgv (cm/s), arias (m/s), d5_95 (s) and sa_T (g)."""
    return pd.DataFrame(
        {"record": record.name, "npts": len(record.acceleration), "dt": record.dt}
        | {measure.name.lower(): measure.of(record) for measure in BASIC_MEASURES}
        | {f"sa_{period:g}": response_spectrum(record, period)[0] for period in periods}
        for record in records
    )

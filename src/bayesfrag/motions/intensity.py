"""Intensity measures and response spectra."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.integrate import cumulative_trapezoid

from bayesfrag.errors import InputError
from bayesfrag.motions.record import Motion, Record, RecordPair
from bayesfrag.units import GRAVITY

_PERIOD = r"\s*(\d+\.?\d*|\.\d+)\s*"
_ANGLES = np.radians(np.arange(180))
# A peak between steps is then missed by 0.05% at most. Long periods also carry the ground's own jolts.
_STEPS_A_PERIOD, _LONGEST_STEP = 100, 0.01
_PERCENTILES = {"rotd50": 50, "rotd100": 100}


def response_spectrum(record: Record, periods: ArrayLike, damping: float = 0.05) -> np.ndarray:
    """Pseudo-spectral acceleration (g) at each period (s), exact for piecewise-linear motion."""
    periods = _checked(periods)
    return np.array([np.abs(_oscillator(record.acceleration, record.dt, t, damping)).max() for t in periods])


def _checked(periods: ArrayLike) -> np.ndarray:
    periods = np.atleast_1d(np.asarray(periods, dtype=float))
    if not (np.isfinite(periods) & (periods > 0)).all():
        raise InputError("Spectral periods must be positive numbers of seconds.")
    return periods


def _oscillator(acceleration: np.ndarray, dt: float, period: float, damping: float = 0.05) -> np.ndarray:
    """Its pseudo-acceleration through time."""
    from scipy.signal import lfilter  # slow to import, and most campaigns need no spectrum

    # The peak may come between samples, or in free vibration after the record ends.
    substeps = min(int(np.ceil(max(_STEPS_A_PERIOD * dt / period, dt / _LONGEST_STEP) - 1e-9)), 100)
    step = dt / substeps
    time = np.arange((len(acceleration) - 1) * substeps + int(min(period, 100) / step) + 2) * step
    ground = np.interp(time, np.arange(len(acceleration)) * dt, acceleration, right=0.0)
    return np.asarray(lfilter(*_filter(2 * np.pi / period * step, damping), ground))


@lru_cache(maxsize=1024)
def _filter(turn: float, damping: float) -> tuple[np.ndarray, np.ndarray]:
    """Of an oscillator that turns by so many radians in a step."""
    from scipy.signal import cont2discrete

    numerator, denominator, _ = cont2discrete(([turn**2], [1, 2 * damping * turn, turn**2]), 1, "foh")
    return numerator.ravel(), denominator


def _peaks_by_angle(along: np.ndarray, across: np.ndarray) -> np.ndarray:
    def peaks(chosen: np.ndarray | slice) -> np.ndarray:
        x, y = along[chosen], across[chosen]
        return np.array([np.abs(np.cos(angle) * x + np.sin(angle) * y).max() for angle in _ANGLES])

    # A point nearer the centre than the least peak of a sample is the peak in no direction.
    least = peaks(slice(None, None, 1 + len(along) // 500)).min()
    return peaks(np.hypot(along, across) >= 0.999 * least)


@dataclass(frozen=True)
class IntensityMeasure:
    """A measure by name. Scaling a record by s multiplies it by s to the `power`.

    Of a pair it is the geometric mean of the two components, unless `combination` is rotd50 or rotd100:
    the median or the largest over all horizontal directions. One that has a `combination` needs a pair.
    """

    name: str
    unit: str
    power: int
    periods: tuple[float, ...] = ()
    combination: str | None = None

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
        match = re.fullmatch(rf"(rotd50|rotd100|geomean)\((?:\s*(pg[av])\s*|{_PERIOD})\)", text)
        if match and (match[2] or float(match[3]) > 0):
            return replace(cls.named(match[2] or f"Sa({match[3]})"), name=name, combination=match[1])
        raise InputError(
            f"'{name}' is not an intensity measure. Use PGA, PGV, Sa(1.0), AvgSa(0.2,3), Arias or D5_95; or, "
            "for pairs, RotD50, RotD100 or GeoMean of a period, PGA or PGV, as in RotD50(1.0)."
        )

    def of(self, motion: Motion) -> float:
        if isinstance(motion, Record):
            if self.combination:
                raise InputError(f"{self.name} needs pairs of records, but {motion.name} is one component.")
            return self._of_component(motion)
        if self.combination not in _PERCENTILES:
            return float(np.sqrt(self._of_component(motion.first) * self._of_component(motion.second)))
        along, across = (self._histories(row, motion.dt)[0] for row in motion.aligned()[:2])
        return float(np.percentile(_peaks_by_angle(along, across), _PERCENTILES[self.combination]))

    def _histories(self, acceleration: np.ndarray, dt: float) -> list[np.ndarray]:
        """Those whose peaks make the measure."""
        if self.unit == "cm/s":
            return [100 * GRAVITY * cumulative_trapezoid(acceleration, dx=dt)]
        return [_oscillator(acceleration, dt, period) for period in self.periods] or [acceleration]

    def _of_component(self, record: Record) -> float:
        if self.power == 1:
            peaks = [np.abs(history).max() for history in self._histories(record.acceleration, record.dt)]
            return float(np.exp(np.log(peaks).mean()) if self.periods else peaks[0])
        arias = np.pi * GRAVITY / 2 * cumulative_trapezoid(record.acceleration**2, dx=record.dt, initial=0)
        if self.name == "Arias":
            return float(arias[-1])
        start, end = np.interp([0.05, 0.95], arias / arias[-1], record.time)
        return float(end - start)


BASIC_MEASURES = (
    IntensityMeasure("PGA", "g", 1),
    IntensityMeasure("PGV", "cm/s", 1),
    IntensityMeasure("Arias", "m/s", 2),
    IntensityMeasure("D5_95", "s", 0),
)


def intensity_measures(records: Sequence[Motion], periods: Sequence[float] = ()) -> pd.DataFrame:
    """One row per record: npts, dt (s), pga (g), pgv (cm/s), arias (m/s), d5_95 (s) and sa_T (g).

    For pairs these are geometric means, beside the components' names and rotd50_T and rotd100_T (g).

    >>> intensity_measures(records, periods=[0.3, 1.0])
    """
    _checked(periods)
    rows = []
    for motion in records:
        row: dict[str, object] = {"record": motion.name}
        kinds: dict[str, str | None] = {"sa": None}
        if isinstance(motion, RecordPair):
            names = [record.name for record in motion.components]
            row |= dict(zip(("first", "second", "vertical"), [*names, ""], strict=False))
            kinds |= {name: name for name in _PERCENTILES}
        row |= {"npts": len(motion.time), "dt": motion.dt}
        row |= {measure.name.lower(): measure.of(motion) for measure in BASIC_MEASURES}
        for prefix, combination in kinds.items():
            for period in periods:
                row[f"{prefix}_{period:g}"] = IntensityMeasure("", "g", 1, (period,), combination).of(motion)
        rows.append(row)
    return pd.DataFrame(rows)

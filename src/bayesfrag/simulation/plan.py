"""Which analyses to run: records, scaling, parameter samples and sweeps."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import product
from typing import Literal

import numpy as np
import pandas as pd

from bayesfrag.errors import InputError, listing
from bayesfrag.motions.intensity import IntensityMeasure
from bayesfrag.motions.record import Record
from bayesfrag.simulation.job import Parameters


@dataclass(frozen=True)
class Run:
    record: Record
    scale: float
    parameters: Parameters


@dataclass(frozen=True, eq=False)
class Plan:
    """The analyses of a campaign.

    scaling: "cloud" runs each record once: unscaled, or, given two `levels`, scaled to intensities spread
        between them evenly in logarithm. "stripes" runs each record at every level. "incremental" climbs
        the levels until the record causes collapse.
    im: the measure that levels refer to, such as PGA or Sa(1.0).
    parameters: passed to the model's build() in every run.
    samples: one parameter set a row, as from `latin_hypercube`. Each record is paired with one row.
    sweep: the whole plan is repeated for each value of these parameters, which become covariates.
    """

    records: Sequence[Record]
    scaling: Literal["cloud", "stripes", "incremental"] = "cloud"
    levels: Sequence[float] = ()
    im: str = "PGA"
    parameters: Parameters = field(default_factory=dict)
    samples: pd.DataFrame | None = None
    sweep: Mapping[str, Sequence[float | str]] = field(default_factory=dict)
    random_seed: int = 0

    def __post_init__(self) -> None:
        if self.scaling not in ("cloud", "stripes", "incremental"):
            raise InputError(f"`scaling` must be cloud, stripes or incremental, not {self.scaling!r}.")
        levels = np.asarray(self.levels, dtype=float)
        if not (np.diff(levels, prepend=0) > 0).all() or not np.isfinite(levels).all():
            raise InputError(f"`levels` must be positive and rising, not {list(self.levels)}.")
        if self.scaling == "cloud" and len(levels) not in (0, 2):
            raise InputError(
                "A cloud takes no `levels`, or the lowest and the highest. Did you mean scaling = 'stripes'?"
            )
        if self.scaling != "cloud" and not len(levels):
            raise InputError(f"Scaling '{self.scaling}' needs `levels`.")
        if IntensityMeasure.named(self.im).power == 0 and len(levels):
            raise InputError(f"Scaling a record does not change {self.im}. Choose another `im`.")
        if not self.records or len({record.name for record in self.records}) < len(self.records):
            raise InputError("A plan needs records, each with a name of its own.")
        names = Counter(
            [*self.parameters, *self.sweep, *([] if self.samples is None else self.samples.columns)]
        )
        if repeated := [name for name, times in names.items() if times > 1]:
            raise InputError(f"Give {listing(repeated)} in only one of parameters, samples and sweep.")
        for name, values in self.sweep.items():
            if not len(values) or len(set(values)) < len(values):
                raise InputError(f"The sweep over '{name}' needs values, each once.")

    def series(self) -> list[list[Run]]:
        """Groups of runs. A group is run in order, and ends at its first collapse."""
        measure = IntensityMeasure.named(self.im)
        samples = [{}] if self.samples is None else self.samples.to_dict("records")
        # Both pairings depend only on a record's place, so adding records changes no earlier run.
        rng = np.random.default_rng(self.random_seed)
        pairing = np.concatenate(
            [rng.permutation(len(samples)) for _ in range(len(self.records) // len(samples) + 1)]
        )
        spread = (0.5 + np.arange(len(self.records)) * (np.sqrt(5) - 1) / 2) % 1
        groups = []
        for place, record in enumerate(self.records):
            targets = list(self.levels)
            if self.scaling == "cloud" and targets:
                targets = [targets[0] * (targets[1] / targets[0]) ** spread[place]]
            unscaled = measure.of(record)
            scales = [float(f"{(target / unscaled) ** (1 / measure.power):.12g}") for target in targets] or [
                1.0
            ]
            for values in product(*self.sweep.values()):
                given = {
                    **self.parameters,
                    **samples[pairing[place]],
                    **dict(zip(self.sweep, values, strict=True)),
                }
                parameters = {name: v.item() if isinstance(v, np.generic) else v for name, v in given.items()}
                runs = [Run(record, scale, parameters) for scale in scales]
                groups += [runs] if self.scaling == "incremental" else [[run] for run in runs]
        return groups

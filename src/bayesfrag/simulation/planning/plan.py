"""Which analyses to run: records, scaling, angles, parameter samples and sweeps."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import product
from numbers import Real
from typing import Any, Literal

import numpy as np
import pandas as pd

from bayesfrag.errors import InputError, listing, note
from bayesfrag.motions.identity import told_apart
from bayesfrag.motions.intensity import IntensityMeasure
from bayesfrag.motions.pairing import pair_records, pairs_of
from bayesfrag.motions.record import Motion, Record, RecordPair, RecordSet
from bayesfrag.simulation.job import Parameters, Shaking
from bayesfrag.surface import Public

type Sweep = Mapping[str, Sequence[float | str | bool]]


@dataclass(frozen=True)
class Run:
    """`level` is the intensity of the scaled record."""

    record: Motion
    scale: float
    parameters: Parameters
    level: float
    angle: float = 0.0

    def shaking(self) -> Shaking:
        motion = self.record
        rows = motion.aligned(self.angle) if isinstance(motion, RecordPair) else [motion.acceleration]
        return Shaking(tuple(row.tobytes() for row in rows), motion.dt, self.scale)


def variants(parameters: Parameters, samples: pd.DataFrame | None, sweep: Sweep) -> list[list[Parameters]]:
    """The arguments of build(): for each sample, those of each step of the sweep."""
    rows: list[Any] = [{}] if samples is None else samples.to_dict("records")
    return [
        [
            {
                name: value.item() if isinstance(value, np.generic) else value
                for name, value in {**parameters, **row, **dict(zip(sweep, values, strict=True))}.items()
            }
            for values in product(*sweep.values())
        ]
        for row in rows
    ]


@dataclass(frozen=True, eq=False)
class Plan(Public):
    """The analyses of a campaign.

    records: single components or pairs. For stripes that each have records of their own, {level: records}.
    scaling: "cloud" runs each record once: unscaled, or, given two `levels`, scaled to intensities spread
        between them evenly in logarithm. "stripes" runs each record at every level. "incremental" climbs
        the levels until the record causes collapse. "adaptive" makes the runs in `chosen`. One factor
        scales all components of a pair.
    im: the measure that levels refer to, such as PGA, Sa(1.0) or RotD50(1.0).
    parameters: passed to the model's build() in every run.
    samples: one parameter set a row, as from `latin_hypercube`. Each record is paired with one row.
    sweep: the whole plan is repeated for each value of these parameters, which become covariates.
    angle: of a pair's first component from the model's first direction toward its second, in degrees.
        A list repeats the plan and becomes a covariate; "random" draws one for each pair.
    chosen: a `record` and an `im` for each run, as from `next_runs`.

    >>> Plan(records, "stripes", [0.1, 0.3, 0.6], im="PGA", sweep={"scour": [0.0, 2.0]})
    """

    records: Sequence[Motion] | Mapping[float, Sequence[Motion]]
    scaling: Literal["cloud", "stripes", "incremental", "adaptive"] = "cloud"
    levels: Sequence[float] = ()
    im: str = "PGA"
    parameters: Parameters = field(default_factory=dict)
    samples: pd.DataFrame | None = None
    sweep: Sweep = field(default_factory=dict)
    random_seed: int = 0
    angle: float | Sequence[float] | Literal["random"] | None = None
    chosen: pd.DataFrame | None = None

    def __post_init__(self) -> None:
        if self.scaling not in ("cloud", "stripes", "incremental", "adaptive"):
            raise InputError(
                f"`scaling` must be cloud, stripes, incremental or adaptive, not {self.scaling!r}."
            )
        if self.chosen is not None and (
            self.scaling != "adaptive" or not {"record", "im"} <= set(self.chosen)
        ):
            raise InputError("`chosen` needs scaling = 'adaptive', and the columns `record` and `im`.")
        if isinstance(self.records, Mapping):
            if self.scaling != "stripes" or list(self.levels) not in ([], list(self.records)):
                raise InputError("Records by level need scaling = 'stripes', and no other `levels`.")
            object.__setattr__(self, "levels", list(self.records))
        levels = np.asarray(self.levels, dtype=float)
        if not (np.diff(levels, prepend=0) > 0).all() or not np.isfinite(levels).all():
            raise InputError(f"`levels` must be positive and rising, not {list(self.levels)}.")
        if self.scaling == "cloud" and len(levels) not in (0, 2):
            raise InputError(
                "A cloud takes no `levels`, or the lowest and the highest. Did you mean scaling = 'stripes'?"
            )
        if self.scaling in ("stripes", "incremental") and not len(levels):
            raise InputError(f"Scaling '{self.scaling}' needs `levels`.")
        if IntensityMeasure.named(self.im).power == 0 and (len(levels) or self.scaling == "adaptive"):
            raise InputError(f"Scaling a record does not change {self.im}. Choose another `im`.")
        if any(not own or len({record.name for record in own}) < len(own) for own in self.sets):
            raise InputError("A plan needs records, each with a name of its own.")
        names = Counter(
            [*self.parameters, *self.sweep, *([] if self.samples is None else self.samples.columns)]
        )
        if repeated := [name for name, times in names.items() if times > 1]:
            raise InputError(f"Give {listing(repeated)} in only one of parameters, samples and sweep.")
        for name, values in self.sweep.items():
            if not len(values) or len(set(values)) < len(values):
                raise InputError(f"The sweep over '{name}' needs values, each once.")
        angles = self.angles
        if (
            not angles
            or len(set(angles)) < len(angles)
            or not all(
                angle == "random" or (isinstance(angle, Real) and np.isfinite(float(angle)))
                for angle in angles
            )
        ):
            raise InputError(f"`angle` takes degrees, a list of them or 'random', not {self.angle!r}.")

    @property
    def sets(self) -> list[Sequence[Motion]]:
        """The records: one set for all levels, or one for each."""
        return list(self.records.values()) if isinstance(self.records, Mapping) else [self.records]

    @property
    def angles(self) -> list[Any]:
        return list(self.angle) if np.ndim(self.angle) else [self.angle or 0.0]  # type: ignore[arg-type]

    def variants(self) -> list[list[Parameters]]:
        return variants(self.parameters, self.samples, self.sweep)

    def with_components(self, taken: int, measures: Sequence[IntensityMeasure]) -> "Plan":
        """The plan with its records paired, if a model that takes so many components or the rest needs it.

        The first of `measures` is the plan's. The others never change which runs are made.
        """
        paired = needs_pairs(taken, self.angle, measures[0])
        sets: list[Any] = []
        for own in self.sets:
            if paired or isinstance(own[0], RecordPair):
                sets.append(_suited(own, taken, turned=self.angle is not None))
            else:
                sets.append(_with_pairs(own) if any(measure.combination for measure in measures) else own)
        if isinstance(self.records, Mapping):
            return replace(self, records=dict(zip(self.levels, told_apart(sets, self.levels), strict=True)))
        return replace(self, records=told_apart(sets, [0.0])[0])

    def measure(self, measure: IntensityMeasure, motion: Motion) -> float:
        """Of an unscaled motion; or of its pair, if it is one component and the measure needs two."""
        return measure.of(self._pairs.get(motion, motion) if measure.combination else motion)

    @cached_property
    def _pairs(self) -> dict[Motion, RecordPair]:
        return {record: pair for own in self.sets for record, pair in getattr(own, "pairs", {}).items()}

    @cached_property
    def _places(self) -> dict[str, int]:
        names = dict.fromkeys(record.name for own in self.sets for record in own)
        return {name: place for place, name in enumerate(names)}

    def series(self) -> list[list[Run]]:
        """Groups of runs. A group is run in order, and ends at its first collapse."""
        measure, by_sample, size = IntensityMeasure.named(self.im), self.variants(), len(self._places)
        # All that is drawn depends only on a record's place, so adding records changes no earlier run.
        rng = np.random.default_rng(self.random_seed)
        pairing = np.concatenate([rng.permutation(len(by_sample)) for _ in range(size // len(by_sample) + 1)])
        drawn = np.random.default_rng([self.random_seed, 1]).uniform(0, 360, size).round(2)
        groups = []
        for record, targets in self._targets():
            place, unscaled = self._places[record.name], measure.of(record)
            scales = {float(f"{(t / unscaled) ** (1 / measure.power):.12g}"): t for t in targets}
            for parameters, angle in product(by_sample[pairing[place]], self.angles):
                turn = float(drawn[place] if angle == "random" else angle)
                runs = [Run(record, s, parameters, t, turn) for s, t in (scales or {1.0: unscaled}).items()]
                groups += [runs] if self.scaling == "incremental" else [[run] for run in runs]
        return groups

    def _targets(self) -> list[tuple[Motion, list[float]]]:
        """Each record with the levels that it is scaled to, which are none for an unscaled cloud."""
        if isinstance(self.records, Mapping):
            return [(record, [level]) for level, own in self.records.items() for record in own]
        if self.scaling == "adaptive":
            return self._chosen_targets({record.name: record for record in self.records})
        if self.scaling == "cloud" and len(self.levels):
            (low, high), places = self.levels, np.arange(len(self.records))
            spread = (0.5 + places * (np.sqrt(5) - 1) / 2) % 1
            return [(r, [low * (high / low) ** part]) for r, part in zip(self.records, spread, strict=True)]
        return [(record, list(self.levels)) for record in self.records]

    def _chosen_targets(self, by_name: Mapping[str, Motion]) -> list[tuple[Motion, list[float]]]:
        if self.chosen is None or not len(self.chosen):
            raise InputError(
                "An adaptive plan needs `chosen`, from `next_runs`. A study file chooses for itself."
            )
        if absent := [name for name in self.chosen.record if name not in by_name]:
            raise InputError(f"`chosen` names {listing(absent)}, which are not among the plan's records.")
        levels = pd.to_numeric(self.chosen.im, errors="coerce")
        if not (np.isfinite(levels) & (levels > 0)).all():
            raise InputError("Each `im` of `chosen` must be a positive number.")
        return [(by_name[name], [float(im)]) for name, im in zip(self.chosen.record, levels, strict=True)]


def needs_pairs(taken: int, angle: object, im: IntensityMeasure) -> bool:
    return taken > 1 or angle is not None or bool(im.combination)


def _with_pairs(records: Any) -> RecordSet[Record]:
    found = RecordSet(records, getattr(records, "notes", ()))
    found.pairs = getattr(records, "pairs", None) or pairs_of(records, pair_records(records))
    return found


def _suited(records: Sequence[Motion], taken: int, *, turned: bool) -> RecordSet[RecordPair]:
    """As pairs, with their verticals only if the model takes them."""
    singles = [record for record in records if isinstance(record, Record)]
    if 0 < len(singles) < len(records):
        raise InputError("A plan takes single records or pairs, not both.")
    given: Any = records
    pairs = pair_records(given) if singles else given
    if taken == 3 and (lacking := [pair.name for pair in pairs if pair.up is None]):
        raise InputError(
            f"The model takes the vertical component, but there is none for {listing(lacking)}. Add those "
            "files. From Python, use read_records(verticals=True) or synthetic_records(components=3)."
        )
    notes = list(getattr(pairs, "notes", ()))
    if taken == 1 and not turned:
        notes.append(
            note("The model takes one direction, so only the first component of each pair shakes it.")
        )
    return RecordSet((pair if taken == 3 else replace(pair, up=None) for pair in pairs), notes)

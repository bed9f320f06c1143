"""From the outcomes of a campaign to the responses dataset."""

import hashlib
from collections import Counter
from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from bayesfrag.data.columns import with_groupings
from bayesfrag.data.flags import FAILED, OK
from bayesfrag.data.responses.doubts import SYNTHETIC_WARNING, caution_of_scale
from bayesfrag.data.storage import to_json
from bayesfrag.errors import InputError, caution, count, listing, note
from bayesfrag.limits import EXTREME_SCALE
from bayesfrag.motions.intensity import IntensityMeasure
from bayesfrag.motions.record import RecordPair
from bayesfrag.simulation.job import Outcome, Parameters
from bayesfrag.simulation.model_files import ModelFiles
from bayesfrag.simulation.planning.plan import Plan, Run

_OWN_NAMES = ("run", "component", "record", "im", "scale", "extreme_scale", "demand", "status", "message")


def check_names(
    standing: Sequence[tuple[Parameters, Outcome]],
    plan: Plan,
    measures: Sequence[IntensityMeasure],
    model: ModelFiles,
) -> None:
    """Each becomes a column of the results. A property may repeat a parameter, with its value."""
    taken = [*_OWN_NAMES, *(measure.name for measure in measures), *["angle"] * (plan.angle is not None)]
    for parameters, inspection in standing:
        properties = [name for name, value in inspection.properties.items() if parameters.get(name) != value]
        names = Counter(
            [*taken, *parameters, *properties, *inspection.findings.get("demands", inspection.demands)]
        )
        if clashes := [name for name, times in names.items() if times > 1 or "/" in name]:
            raise InputError(
                f"{model.main}: rename {listing(clashes)}. Parameters, properties and demands need names of "
                "their own, without '/'."
            )


def _described(runs: Sequence[Run], outcomes: Sequence[Outcome]) -> tuple[pd.DataFrame, list[str]]:
    """The parameters and properties of each run, with notes on any property that had to be renamed."""
    table, notes = pd.DataFrame([run.parameters for run in runs]), []
    for name, values in pd.DataFrame([outcome.properties for outcome in outcomes]).items():
        if name not in table:
            table[name] = values
        elif (values.notna() & (values != table[name])).any():
            table[f"{name}_property"] = values
            told = f"The property '{name}' differs from that parameter, so it is stored as '{name}_property'."
            notes.append(caution(told))
    return table, notes


def collect(
    pairs: Sequence[tuple[Run, Outcome]],
    plan: Plan,
    measures: Sequence[IntensityMeasure],
    model: ModelFiles,
    doubts: Sequence[str],
) -> xr.Dataset:
    """`doubts` are the notes on the model."""
    runs, outcomes = [run for run, _ in pairs], [outcome for _, outcome in pairs]
    scale = np.array([run.scale for run in runs])
    recorded = np.array([not run.record.components[0].synthetic for run in runs])  # others have no own scale
    extreme = recorded & ((scale > EXTREME_SCALE) | (scale < 1 / EXTREME_SCALE))
    variables: dict[str, tuple] = {
        "record": ("run", np.array([run.record.name for run in runs], dtype=object))
    }
    described, renamed = _described(runs, outcomes)
    components = list(dict.fromkeys(name for outcome in outcomes for name in outcome.demands))
    station = "record_station" if "station" in (*described, *components) else "station"
    variables[station] = (
        "run",
        np.array([run.record.station or run.record.name for run in runs], dtype=object),
    )
    motions = list(dict.fromkeys(run.record for run in runs))
    for measure in measures:
        unscaled = {motion: plan.measure(measure, motion) for motion in motions}
        # Rounding makes the runs of a stripe share one intensity exactly.
        values = [float(f"{unscaled[run.record] * run.scale**measure.power:.8g}") for run in runs]
        name = "im" if measure is measures[0] else measure.name
        variables[name] = ("run", values, {"long_name": measure.name, "units": measure.unit})
    variables |= {"scale": ("run", scale), "extreme_scale": ("run", extreme)}
    if plan.angle is not None:
        variables["angle"] = ("run", np.array([run.angle for run in runs]))

    # The peak of a run that did not reach its end is no demand.
    demand = pd.DataFrame(
        [o.demands if o.status == OK else {} for o in outcomes], columns=components, dtype=float
    )
    # A solver's last digits vary from run to run, and would lead the sampler to other draws from one seed.
    demand = demand.map(lambda value: float(f"{value:.8g}"))
    swept = [name for name, values in plan.sweep.items() if len(values) > 1]
    grouped = [name for name in swept if isinstance(plan.sweep[name][0], str | bool | np.bool_)]
    described[grouped] = described[grouped].astype(str).astype(object)
    turned = ["angle"] * (len(plan.angles) > 1)
    variables |= {name: ("run", column.to_numpy()) for name, column in described.items()}
    units = next((outcome.units for outcome in outcomes if outcome.units), {})
    variables["demand"] = (("run", "component"), demand.to_numpy(), {"component_units": to_json(units)})
    variables["status"] = ("run", np.array([outcome.status for outcome in outcomes], dtype=object))
    variables["message"] = ("run", np.array([outcome.message for outcome in outcomes], dtype=object))

    notes = list(dict.fromkeys(text for own in plan.sets for text in getattr(own, "notes", ())))
    notes += [*doubts, *renamed]
    records = [record for motion in motions for record in motion.components]
    if any(record.synthetic for record in records):
        notes.append(caution(SYNTHETIC_WARNING))
    if isinstance(motions[0], RecordPair):
        if plain := [measure.name for measure in measures if not measure.combination]:
            notes.append(
                note(f"For each pair, {listing(plain)} are geometric means of its horizontal components.")
            )
    elif vertical := [record.name for record in records if record.vertical]:
        notes.append(caution(f"These records are vertical components: {listing(vertical)}."))
    if extreme.any():
        notes.append(caution_of_scale(int(extreme.sum()), len(runs)))
    if failures := Counter(outcome.message for outcome in outcomes if outcome.status == FAILED):
        notes.append(
            caution(
                f"{count(failures.total(), 'run')} failed. The commonest reason: "
                f"{failures.most_common(1)[0][0]}."
            )
        )
    hashes = model.hashes | {r.name: hashlib.sha256(r.acceleration.tobytes()).hexdigest() for r in records}
    attrs = {
        "kind": "responses",
        "source": f"Simulation of {model.main}",
        "seed": plan.random_seed,
        "input_hashes": to_json(hashes),
        "covariates": to_json(swept + turned),
        "categorical": to_json(grouped + turned),
        "station": station,
        "notes": to_json(notes),
    }
    if plan.scaling == "adaptive":
        attrs["chosen"] = 1
    dataset = xr.Dataset(variables, {"run": np.arange(1, len(runs) + 1), "component": components}, attrs)
    if plan.samples is None:
        return dataset
    return with_groupings(
        dataset, {"structure": described.groupby(list(plan.samples), sort=False).ngroup().to_numpy() + 1}
    )

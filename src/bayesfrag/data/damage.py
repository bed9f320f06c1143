"""Data that give damage states, not demands: stripe counts, surveys, and observations of a system."""

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr

from bayesfrag.data import cells
from bayesfrag.data.columns import assemble, intensity, with_groupings
from bayesfrag.data.responses.demands import DemandColumns, demand_columns, read_demands
from bayesfrag.data.storage import to_json
from bayesfrag.data.table import RowFilter, Table, TableSource, read_table
from bayesfrag.errors import InputError, caution, count, listing, note

_UNDAMAGED = {"none", "no damage", "undamaged", "intact", "ds0", "无损伤", "完好"}
_SHARED = {"event": "event", "earthquake": "event", "site": "site"}  # usual columns, and their keys
_LARGEST_ERROR = 1.5
# A dash or "nil" could as well mean no damage, so those are refused.
_UNKNOWN = ("", "?", "na", "n/a", "#n/a", "nan", "null", "missing", "unknown", "uninspected", "not inspected")


def read_counts(
    source: TableSource,
    *,
    im: str,
    runs: str | int,
    exceedances: Mapping[str, str],
    im_unit: str | None = None,
    covariates: Sequence[str] = (),
    categorical: Sequence[str] = (),
    where: RowFilter | None = None,
    reused: bool | None = None,
) -> xr.Dataset:
    """Read stripe counts: at each intensity, how many of `runs` reached each state or a worse one.

    `runs` is a column or a number. `exceedances` maps each state, mildest first, to its column.
    `reused` says whether the same records were run at every stripe, which widens the bands.

    >>> read_counts("stripes.csv", im="PGA", runs=25, exceedances={"complete": "collapses"}, reused=True)
    """
    if reused not in (None, True, False):
        raise InputError(f"`reused` must be true or false, not {reused!r}.")
    if not exceedances:
        raise InputError("`exceedances` must name a column for at least one damage state.")
    wanted = [
        im,
        *exceedances.values(),
        *([runs] if isinstance(runs, str) else []),
        *covariates,
        *categorical,
    ]
    table = read_table(source, wanted, where=where)
    reached = [table.whole_numbers(runs) if isinstance(runs, str) else np.full(len(table), runs)]
    if reached[0].min() < 1:
        raise InputError(
            f"{table.source}, row {table.rows[reached[0].argmin()]}: a stripe needs at least one run."
        )
    ceiling = "the number of runs. Correct it."
    for column in exceedances.values():
        reached.append(table.whole_numbers(column))
        table.require(column, reached[-1] <= reached[-2], f"is more than {ceiling}")
        ceiling = (
            f"in '{column}'. List the mildest state first, and count each run in every state it reached."
        )
    counts = -np.diff(np.column_stack([*reached, np.zeros(len(table), dtype=int)]))
    variables: dict[str, object] = {"im": intensity(table, im, im_unit), "count": (("run", "level"), counts)}
    return assemble(table, "counts", variables, covariates, categorical).assign_attrs(
        states=to_json(list(exceedances)), reused={True: "yes", False: "no", None: "unknown"}[reused]
    )


def read_survey(
    source: TableSource,
    *,
    im: str,
    state: str,
    states: Sequence[str],
    im_unit: str | None = None,
    zero_im: float | None = None,
    covariates: Sequence[str] = (),
    categorical: Sequence[str] = (),
    where: RowFilter | None = None,
    site: str | None = None,
    event: str | None = None,
    im_sd: float | str | None = None,
) -> xr.Dataset:
    """Read observed damage: one structure a row, with its intensity and its damage state.

    `states` names the states above no damage, mildest first. The `state` column holds those names and
    "none", or the numbers 0, 1, 2, …. `zero_im` is the small intensity that a recorded 0 stands for.
    Rows with no state are left out, with a warning. `site` and `event` are columns that name each structure's
    site and earthquake: structures that share either are not independent. `im_sd`, a number or a column,
    is the standard deviation of the true ln IM about the given one, as for shaking that is read from a map.

    >>> read_survey("survey.csv", im="PGA", state="damage", states=["slight", "complete"], event="quake")
    """
    shared = {name: column for name, column in (("earthquake", event), ("site", site)) if column}
    table = _inspected(
        read_table(
            source,
            [
                im,
                state,
                *covariates,
                *categorical,
                *shared.values(),
                *([im_sd] if isinstance(im_sd, str) else []),
            ],
            optional=list(_SHARED),
            where=where,
        ),
        state,
    )
    values = table.numbers(im)
    table.refuse_logarithms(im, values)
    table.require(im, values >= 0, "is negative. Correct it.")
    if zero_im is not None and (zeros := values == 0).any():
        table.notes.append(
            note(
                f"{count(zeros.sum(), 'zero')} in '{im}' taken as {zero_im:g} (rows "
                f"{listing(table.rows[zeros])})."
            )
        )
        values[zeros] = zero_im
    table.require(
        im, values > 0, "is not positive. Correct it, or set `zero_im` to the small value a 0 stands for."
    )
    counts = np.eye(len(states) + 1, dtype=int)[_levels(table, state, states)]
    variables: dict[str, object] = {
        "im": intensity(table, im, im_unit, values),
        "count": (("run", "level"), counts),
    }
    if im_sd:
        variables["im_sd"] = ("run", _errors(table, im_sd))
    for column, key in _SHARED.items():
        names = table.columns.get(column, [])
        if 1 < len(set(names)) < len(names) and not shared and column not in (*covariates, *categorical):
            told = f"Structures share a value in the column '{column}', which is not used"
            table.notes.append(caution(f"{told}, so the bands may be too narrow. Name it as `{key}`."))
    labels = {name: table.labels(column) for name, column in shared.items()}
    survey = assemble(table, "survey", variables, covariates, categorical)
    return with_groupings(survey, labels).assign_attrs(states=to_json(list(states)))


def read_observations(
    source: TableSource,
    *,
    demands: DemandColumns,
    state: str,
    states: Sequence[str],
    magnitudes: bool = False,
    where: RowFilter | None = None,
) -> xr.Dataset:
    """Read component demands with the system damage state seen under them, one specimen a row.

    These are the data that inform the exponents. `state` and `states` are as in `read_survey`.

    >>> read_observations("tests.csv", demands=["column", "bearing"], state="damage", states=states)
    """
    columns = demand_columns(demands)
    table = _inspected(read_table(source, [*columns.values(), state], where=where), state)
    values = read_demands(
        table, columns, np.ones(len(table), dtype=bool), magnitudes=magnitudes, allow_missing=False
    )
    for column, demand in zip(columns.values(), values.values.T, strict=True):
        table.require(column, demand != 0, "is zero, but an observed demand must be positive. Correct it.")
    variables: dict[str, object] = {"demand": values, "level": ("run", _levels(table, state, states))}
    return assemble(table, "observations", variables, (), ()).assign_attrs(states=to_json(list(states)))


def _errors(table: Table, im_sd: float | str) -> np.ndarray:
    advice = "Give the standard deviation of ln IM, such as 0.4."
    if isinstance(im_sd, str):
        values = table.numbers(im_sd)
        table.require(im_sd, (values >= 0) & (values <= _LARGEST_ERROR), f"is out of range. {advice}")
        return values
    if not 0 <= im_sd <= _LARGEST_ERROR:
        raise InputError(f"`im_sd` cannot be {im_sd}. {advice}")
    return np.full(len(table), float(im_sd))


def _inspected(table: Table, column: str) -> Table:
    """Without the rows whose state is unknown."""
    words = list(map(cells.fold, table.columns[column]))
    unknown = np.isin(words, _UNKNOWN)
    if not unknown.any():
        return table
    if not any(word in _UNDAMAGED or cells.to_number(word, table.decimal) == 0 for word in words):
        table.refuse(
            column,
            unknown,
            "could mean no damage, since no row says so, or no inspection. Write none, or remove the row.",
        )
    kept = table.subset(np.flatnonzero(~unknown))
    kept.notes.append(
        caution(
            f"'{column}' gives no state in {count(unknown.sum(), 'row')} ({listing(table.rows[unknown])}), "
            "which are left out as not inspected. The curves are too high if those were passed over for "
            "being undamaged, and too low if they could not be reached."
        )
    )
    return kept


def _levels(table: Table, column: str, states: Sequence[str]) -> np.ndarray:
    """0 for no damage, 1 for the mildest state, and so on."""
    by_name = {cells.fold(name): level for level, name in enumerate(states, 1)}
    if not states or len(by_name) < len(states):
        raise InputError("`states` must name each damage state once, mildest first.")
    if undamaged := _UNDAMAGED & set(by_name):
        raise InputError(f"`states` lists only the states of damage. Remove '{undamaged.pop()}'.")
    by_name |= dict.fromkeys(_UNDAMAGED, 0)
    text = table.columns[column]
    levels = np.array(
        [by_name.get(cells.fold(c), cells.to_number(c, table.decimal)) for c in text], dtype=float
    )
    table.require(
        column,
        np.isin(levels, range(len(states) + 1)),
        f"is not a damage state. Use none, {listing(states)}, or the numbers 0 to {len(states)}. Leave "
        "it empty if the structure was not inspected.",
    )
    if table.is_numeric(column) and levels.min() > 0:
        table.notes.append(note(f"'{column}' holds no 0. Its 1 is read as '{states[0]}', not as no damage."))
    return levels.astype(int)

"""Published stripe summaries: sample sizes, log-means, log standard deviations and correlations."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import combinations

import numpy as np
import xarray as xr
from scipy.linalg import helmert

from bayesfrag import limits
from bayesfrag.data.columns import assemble, intensity
from bayesfrag.data.flags import OK
from bayesfrag.data.responses.demands import demand_columns
from bayesfrag.data.table import TableSource, read_table
from bayesfrag.errors import InputError, note


def read_stripe_summary(
    source: TableSource,
    *,
    im: str,
    runs: str | int,
    log_means: Mapping[str, str],
    log_sds: Mapping[str, str],
    correlations: Mapping[str, Mapping[str, str]] | None = None,
    ddof: int = 1,
    im_unit: str | None = None,
) -> xr.Dataset:
    """Read a table with one stripe a row, to fit with `DemandModel`.

    `log_means` and `log_sds` map components to columns, and `correlations` does so for each pair:
    `{"pier": {"bearing": "rho"}}`. `ddof` is 1 if variances were divided by n − 1, and 0 if by n.

    The normal likelihood depends on the runs only through these statistics, so the result holds
    stand-in runs that have them exactly. They are never shown or cross-validated as if they were data.

    >>> read_stripe_summary(file, im="PGA", runs=25, log_means={"pier": "m"}, log_sds={"pier": "s"})
    """
    components = list(demand_columns(log_means))
    if set(log_sds) != set(components):
        raise InputError("`log_means` and `log_sds` must name the same components.")
    given = {
        frozenset((a, b)): column for a, row in (correlations or {}).items() for b, column in row.items()
    }
    pairs = list(combinations(components, 2))
    if set(given) != set(map(frozenset, pairs)):
        raise InputError(f"`correlations` needs a column for exactly these pairs: {pairs}.")
    wanted = [
        im,
        *log_means.values(),
        *log_sds.values(),
        *given.values(),
        *([runs] if isinstance(runs, str) else []),
    ]
    table = read_table(source, wanted)
    levels = intensity(table, im, im_unit)
    sizes = table.whole_numbers(runs) if isinstance(runs, str) else np.full(len(table), runs)
    k = len(components)
    if sizes.min() <= k or sizes.sum() > limits.ROWS:
        raise InputError(
            f"{table.source}: each stripe needs more than {k} runs, and all at most {limits.ROWS:,}."
        )
    means = np.column_stack([table.numbers(log_means[name]) for name in components])
    sds = np.column_stack([table.positive(log_sds[name]) for name in components])
    correlation = np.tile(np.eye(k), (len(table), 1, 1))
    for pair, column in given.items():
        i, j = map(components.index, pair)
        correlation[:, i, j] = correlation[:, j, i] = table.numbers(column)

    blocks = []
    for row, size, mean, sd, matrix in zip(table.rows, sizes, means, sds, correlation, strict=True):
        if np.linalg.eigvalsh(matrix)[0] <= 0:
            raise InputError(f"{table.source}, row {row}: these correlations are impossible. Check them.")
        contrasts = np.zeros((size, k))
        contrasts[: k + 1] = helmert(k + 1).T
        blocks.append(mean + np.sqrt(size - ddof) * contrasts @ np.linalg.cholesky(matrix).T * sd)
    divisor = "n − 1" if ddof else "n"
    table.notes.append(note(f"The stripes' variances are taken to have been divided by {divisor} (`ddof`)."))
    variables: dict[str, object] = {
        "im": xr.DataArray(np.repeat(levels.values, sizes), dims="run", attrs=levels.attrs),
        "demand": xr.DataArray(
            np.exp(np.vstack(blocks)), dims=("run", "component"), coords={"component": components}
        ),
        "status": ("run", np.full(sizes.sum(), OK, dtype=object)),
    }
    return assemble(replace(table, rows=np.arange(1, sizes.sum() + 1)), "stripe summary", variables, (), ())

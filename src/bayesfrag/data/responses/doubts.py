"""What a table of responses shows against itself."""

from bayesfrag.data import cells
from bayesfrag.data.table import Table
from bayesfrag.errors import caution, count
from bayesfrag.limits import EXTREME_SCALE

SYNTHETIC_WARNING = (
    "The ground motions are synthetic and stand for no real site. Use real ones for decisions."
)


def check_unused(table: Table, unused: list[str], record: str | None, station: str | None) -> None:
    """Point out columns that look as if they matter but were not named."""
    for name, trouble in (("collapsed", True), ("converged", False)):
        if name in unused and (
            runs := [cells.to_flag(c) for c in table.columns.get(name, ())].count(trouble)
        ):
            table.notes.append(
                caution(
                    f"The column '{name}' flags {count(runs, 'run')}, which are fitted as ordinary runs. "
                    f"Name it as `{name}` to use it."
                )
            )
    names = table.columns.get("record", [])
    if not record and not station and len(set(names)) < len(names):
        table.notes.append(
            caution(
                "The column 'record' has repeats but is not used, so the bands are too narrow. Name it as "
                "`record`."
            )
        )
    stations = table.columns.get("station", []) if "station" in unused and not station else []
    if 0 < len(set(stations)) < len(set(table.columns[record]) if record else stations):
        table.notes.append(
            caution(
                "Records share a value in the column 'station', which is not used. If they are components of "
                "one recording, the bands are too narrow: name it as `station`."
            )
        )


def campaign_warnings(table: Table, record: str | None) -> list[str]:
    """What a campaign warned of, as far as its simulation.csv still shows it."""
    notes = []
    if any(name.startswith("synthetic-") for name in table.columns.get(record or "record", ())):
        notes.append(caution(SYNTHETIC_WARNING))
    if scaled := [cells.to_flag(cell) for cell in table.columns.get("extreme_scale", ())].count(True):
        notes.append(caution_of_scale(scaled, len(table)))
    return notes


def caution_of_scale(extreme: int, runs: int) -> str:
    return caution(
        f"In {extreme} of {runs} runs the record is scaled up or down by more than {EXTREME_SCALE:g} times, "
        "which can bias the demands. Choose records nearer those intensities; the column `scale` has the "
        "factors."
    )

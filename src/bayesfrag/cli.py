"""The command line: a thin layer over the library, which is imported only once a command needs it."""

import atexit
import ctypes
import gc
import logging
import sys
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Option

from bayesfrag.errors import BayesfragWarning, InputError, SimulationError, logger
from bayesfrag.files.csv_tables import csv_text, write_csv
from bayesfrag.files.paths import command_line
from bayesfrag.limits import EXTREME_SCALE, MEGABYTE
from bayesfrag.version import __version__

if TYPE_CHECKING:
    from bayesfrag.output.results import Results

app = typer.Typer(
    add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None
)

StudyFile = Annotated[Path, Argument(help="The study file (TOML).")]
Out = Annotated[Path, Option(help="The folder for the results.")]
Records = Annotated[
    list[Path] | None,
    Option("--records", help="Simulate with the records in this folder, zip or file. Repeatable."),
]
Workers = Annotated[int | None, Option(help="Local worker processes. Default: one for each core.")]
Scheduler = Annotated[str | None, Option(help="Address of a Dask scheduler to simulate on.")]


def _show_version(asked: bool) -> None:
    if asked:
        print(__version__)
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[bool, Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    """Seismic fragility of bridges, with credible bands."""


@app.command()
def run(
    study: StudyFile,
    out: Out,
    simulate: Annotated[
        bool, Option("--simulate", help="Run the structure even if the study names a table.")
    ] = False,
    records: Records = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Do all that a study describes, and write the tables and the report."""
    from bayesfrag.study.reading import read_study

    read_study(study)  # refuse a faulty study before the slow imports
    from bayesfrag.study.runner import run_study

    _show(
        run_study(study, out, simulate=simulate, records=records or (), workers=workers, scheduler=scheduler),
        out,
    )


@app.command()
def fit(
    table: Annotated[Path, Argument(help="Analysis results, one run a row.")],
    im: Annotated[str, Option(help="The intensity column.")],
    capacity: Annotated[
        list[str],
        Option(
            help="A demand column and its capacities: pier=0.005,0.01 for slight, moderate, extensive and "
            "complete in turn, or pier=yield:0.005,failure:0.02. Repeatable."
        ),
    ],
    dispersion: Annotated[
        list[str] | None, Option(help="Of a capacity: pier=0.25. Default 0. Repeatable.")
    ] = None,
    exponent: Annotated[
        list[str] | None, Option(help="N of each component: pier=1. Default: a series system.")
    ] = None,
    mean: Annotated[
        list[str] | None,
        Option(help="linear, quadratic, flexible or, with a bank, spectral. Repeatable. Default: all."),
    ] = None,
    im_unit: Annotated[str | None, Option(help="Default: the file's, else g.")] = None,
    record: Annotated[str | None, Option(help="The column that names the ground motion.")] = None,
    station: Annotated[str | None, Option(help="The column that names the station of each record.")] = None,
    structure: Annotated[str | None, Option(help="The column that names the sampled structure.")] = None,
    bank: Annotated[Path | None, Option(help="A table of records' spectra, or a folder of records.")] = None,
    covariate: Annotated[list[str] | None, Option(help="A column that moves the demand. Repeatable.")] = None,
    collapsed: Annotated[
        str | None, Option(help="The column that flags collapses, or with its words: outcome=Fell,Tilted.")
    ] = None,
    collapsed_at: Annotated[
        list[str] | None, Option(help="Demands from this value up are collapses: pier=0.1. Repeatable.")
    ] = None,
    censored_at: Annotated[
        list[str] | None,
        Option(help="Demands from this value up are only at least that: pier=0.1. Repeatable."),
    ] = None,
    converged: Annotated[
        str | None, Option(help="The column that flags converged runs, or with its words.")
    ] = None,
    status: Annotated[str | None, Option(help="The status column of a simulation.csv.")] = None,
    nonconverged: Annotated[str | None, Option(help="exclude or collapse.")] = None,
    magnitudes: Annotated[bool, Option("--magnitudes", help="Take the magnitudes of signed peaks.")] = False,
    seed: Annotated[int, Option(help="The same seed gives the same numbers.")] = 0,
    out: Annotated[Path | None, Option(help="Also write the tables and the report to this folder.")] = None,
) -> None:
    """A first answer from a table, with no study file."""
    from bayesfrag.study.flags import as_flag, study_from_flags

    data = {
        "file": table.as_posix(),
        "im": im,
        "im_unit": im_unit,
        "record": record,
        "station": station,
        "structure": structure,
        "bank": bank and bank.as_posix(),
        "covariates": covariate,
        "collapsed": as_flag(collapsed),
    }
    flags = {
        "converged": as_flag(converged),
        "status": status,
        "nonconverged": nonconverged,
        "magnitudes": magnitudes,
    }
    study = study_from_flags(
        {"data": data | flags, "model": {"mean": mean, "seed": seed}},
        capacity,
        {
            "dispersion": dispersion or (),
            "collapsed_at": collapsed_at or (),
            "censored_at": censored_at or (),
        },
        exponent or (),
    )
    from bayesfrag.study.campaigns import Execution
    from bayesfrag.study.runner import execute

    _show(execute(study, command_line(["bayesfrag", *sys.argv[1:]]), out, Execution()), out)


@app.command()
def check(
    study: StudyFile,
    out: Out,
    records: Records = None,
    workers: Annotated[
        int | None, Option(help="Cores to estimate the campaign for. Default: those here.")
    ] = None,
) -> None:
    """Look at a study's model before its campaign: modes, weight, damping, a pushover and one run."""
    from bayesfrag.study.reading import read_study

    read_study(study)
    from bayesfrag.output.report.check_page import summary_lines
    from bayesfrag.simulation.running.executors import cores
    from bayesfrag.study.checking import check_model

    found = check_model(study, out, records=records or (), workers=workers)
    print(*summary_lines(found), f"Page: {out / 'check.html'}", found.estimate(workers or cores()), sep="\n")


@app.command()
def simulate(
    study: StudyFile, out: Out, records: Records = None, workers: Workers = None, scheduler: Scheduler = None
) -> None:
    """Run a study's analyses only. Running again resumes."""
    from bayesfrag.study.reading import read_study

    checked, _ = read_study(study)
    from bayesfrag.study.campaigns import Execution, run_campaign

    campaign, _ = run_campaign(checked, out, Execution(records or (), workers, scheduler))
    tally = ", ".join(
        f"{number} {status}" for status, number in campaign.status.to_series().value_counts().items()
    )
    print(f"Runs: {tally}. Written to {out / 'simulation.csv'} and simulation.nc.")


@app.command("next")
def next_runs(
    study: StudyFile,
    count: Annotated[int | None, Option(help="How many runs. Default: 16 at first, then 12 or more.")] = None,
    im_range: Annotated[str | None, Option(help="The least and the greatest intensity: 0.1,1.2")] = None,
    max_scale: Annotated[float, Option(help="No record is scaled up or down by more.")] = EXTREME_SCALE,
    out: Annotated[Path | None, Option(help="Write the CSV to this file. Default: print it.")] = None,
) -> None:
    """Choose the most useful records and scale factors, for analyses that are run elsewhere."""
    from bayesfrag.study.reading import read_study

    checked, _ = read_study(study)
    span = _numbers("--im-range", im_range, "0.1,1.2") if im_range else None
    from bayesfrag.study.choosing import next_for_study

    table = next_for_study(checked, span, count, max_scale)
    if out:
        write_csv(table, out)
    else:
        print(csv_text(table, 8).rstrip())


@app.command()
def records(
    files: Annotated[list[Path], Argument(help="Record files, folders or zip archives.")],
    csv: Annotated[bool, Option("--csv", help="Print CSV.")] = False,
    periods: Annotated[str, Option(help="Periods (s) for 5%-damped Sa: 0.5,1")] = "",
    unit: Annotated[str | None, Option(help="Of files that state none, or two: g, m/s2, cm/s2, …")] = None,
    dt: Annotated[
        str | None, Option(help="Time step (s) of files that state none, or a file that lists each one's.")
    ] = None,
    names: Annotated[Path | None, Option(help="A file that lists the records to read, in order.")] = None,
    plot: Annotated[Path | None, Option(help="Save the spectra as an SVG, PDF or PNG file.")] = None,
    pairs: Annotated[bool, Option("--pairs", help="List pairs of components, with their verticals.")] = False,
    pairs_table: Annotated[
        Path | None, Option(help="Pair by this PEER search report, or table of first, second and vertical.")
    ] = None,
) -> None:
    """List records with their intensity measures: g, cm/s, m/s and s."""
    from bayesfrag.data.cells import to_number
    from bayesfrag.motions.intensity import intensity_measures
    from bayesfrag.motions.lists import read_names
    from bayesfrag.motions.pairing import pair_records
    from bayesfrag.motions.reading import read_records

    wanted = _numbers("--periods", periods, "0.5,1")
    paired = pairs or pairs_table is not None
    step = to_number(dt) if dt else None
    listed = read_names(names) if names else None
    found = read_records(files, unit=unit, dt=dt if step is None else step, names=listed, verticals=paired)
    table = intensity_measures(pair_records(found, pairs_table) if paired else found, wanted)
    if plot:
        from bayesfrag.output.figures.record_plots import plot_spectra
        from bayesfrag.output.figures.style import new_axes, save_figure

        save_figure(plot_spectra([r for r in found if not (paired and r.vertical)], ax=new_axes()), plot)
    print(csv_text(table, 8).rstrip() if csv else table.to_string(index=False, float_format="{:.4g}".format))


@app.command()
def export(
    results: Annotated[Path, Argument(help="The folder of a finished study.")],
    to: Annotated[
        list[str] | None, Option(help="openquake, pelicun or xlsx. Repeatable. Default: all three.")
    ] = None,
    out: Annotated[Path | None, Option(help="Default: the folder 'exports' beside the results.")] = None,
    component: Annotated[str, Option(help="Whose curves go to OpenQuake.")] = "system",
    imt: Annotated[
        str | None, Option(help="PGA, PGV, SA(1.0), AvgSA or AvgSA(1.0), if the column's name does not say.")
    ] = None,
) -> None:
    """Write finished results for OpenQuake, pelicun or Excel."""
    from bayesfrag.output.exports.export import FORMATS, export

    for path in export(results, to or FORMATS, out=out, component=component, imt=imt):
        print(path)


@app.command()
def examples(
    name: Annotated[str | None, Argument(help="The example to copy.")] = None,
    folder: Annotated[Path | None, Argument(help="Where to copy it. Default: a folder of that name.")] = None,
) -> None:
    """List the examples, or copy one into a folder."""
    from bayesfrag.study.examples import copy_example, list_examples

    if name is None:
        for example, title in list_examples().items():
            print(f"{example:18} {title}")
    else:
        study = copy_example(name, folder or name)
        print("Copied. Now:", command_line(["bayesfrag", "run", study, "--out", study.parent / "out"]))


def _numbers(flag: str, text: str, example: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",") if part.strip()]
    except ValueError:
        raise InputError(
            f"{flag} takes numbers separated by commas, such as {example}, not '{text}'."
        ) from None


def _show(results: "Results", out: Path | None) -> None:
    # Notes that came with a stored posterior have not been said yet.
    for text in results.notes:
        logger.warning(text)
    print(f"\n{results}")
    if out:
        print(f"\nReport: {out / 'report.html'}")


def _tune_memory() -> None:
    # The libraries hold very many objects, which Python would search for garbage again and again.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    # glibc would hand each large array back to the system, whose pages are slow to get again.
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        top_pad, most_mappings = -2, -4  # their numbers in malloc.h
        mallopt(top_pad, 256 * MEGABYTE)
        mallopt(most_mappings, 0)


def main() -> None:
    """Exits with 0 when done, 2 on bad input, and 1 on anything else."""
    _tune_memory()
    said: set[str] = set()

    def first_time(entry: logging.LogRecord) -> bool:
        return entry.getMessage() not in said and not said.add(entry.getMessage())  # type: ignore[func-returns-value]

    logger.addFilter(first_time)
    usual = warnings.showwarning
    warnings.showwarning = lambda message, category, *place, **more: (
        logger.warning(f"Warning: {message}")
        if category is BayesfragWarning
        else usual(message, category, *place, **more)
    )
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    try:
        app()
    except (InputError, SimulationError, OSError) as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)

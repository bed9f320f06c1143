"""The folder of files that a study's findings become."""

import json
from pathlib import Path

import numpy as np
import xarray as xr
from pandas.api.types import is_string_dtype

from bayesfrag.data.storage import to_json, write_netcdf
from bayesfrag.files.csv_tables import write_csv
from bayesfrag.files.paths import PathLike
from bayesfrag.files.writing import replacing_in
from bayesfrag.inference.fits.comparison import Comparison
from bayesfrag.inference.fits.fit import Fit
from bayesfrag.inference.models.limit_state.tree import to_group
from bayesfrag.output.findings import Findings
from bayesfrag.surface import Public


class Results(Findings, Public):
    """A posterior and its curves, ready to `write`. `overall_risk` is averaged over covariates.

    >>> Results(fitted, fragility, risk=fragility.risk(hazard)).write("out")
    """

    _public = ("write", "tables", "next_step", "notes")

    def write(self, folder: PathLike, *, figures: str | None = None) -> None:
        """Write the tables, netCDF files and report; and each figure, if `figures` is svg, pdf or png.

        Nothing in the folder changes unless every file can be made and put in its place.
        """
        from bayesfrag.output.report.study_page import write_report

        with replacing_in(folder, outdated=_written_before(Path(folder))) as stage:
            for name, table in self.tables.items():
                write_csv(table, stage / f"{name}.csv")
            if self.best_fit:
                write_netcdf(self.best_fit.data, stage / "responses.nc")
            write_report(self, stage, figures)
            written = sorted(
                path.relative_to(stage).as_posix() for path in stage.rglob("*") if path.is_file()
            )
            write_netcdf(self._tree(written), stage / "results.nc")

    def _tree(self, written: list[str]) -> xr.DataTree:
        tree = self.posterior.tree() if isinstance(self.posterior, Fit | Comparison) else xr.DataTree()
        tree["fragility"] = xr.DataTree(self.fragility.curves)
        tree["whole_curves"] = xr.DataTree(self.fragility.whole.curves)
        texts = np.array([table.to_csv(index=False) for table in self.tables.values()], dtype=object)
        # CSV alone would not tell a name such as 007 from a number.
        words = [
            [str(name) for name, own in table.items() if is_string_dtype(own)]
            for table in self.tables.values()
        ]
        columns = {
            "csv": ("table", texts),
            "text_columns": ("table", np.array([*map(to_json, words)], dtype=object)),
        }
        tree["tables"] = xr.DataTree(xr.Dataset(columns, {"table": list(self.tables)}))
        if self.risk:
            tree["risk"] = xr.DataTree(self.risk.rate.to_dataset())
        if self.decision:
            losses = {name: getattr(self.decision, name).draws for name in ("before", "after", "avoided")}
            tree["decision"] = xr.DataTree(xr.Dataset(losses))
        if self.limit_state_fit:
            tree["limit_state"] = xr.DataTree(to_group(self.limit_state_fit))
        described = {"title": self.title, "curves_from": self.fragility.source, "notes": to_json(self.notes)}
        provenance = {key: int(value) if key == "seed" else value for key, value in self.provenance.items()}
        tree.attrs = (
            tree.attrs
            | described
            | provenance
            | {"input_hashes": to_json(self.hashes), "files": to_json(written)}
        )
        return tree


def _written_before(folder: Path) -> list[str]:
    """The files of an earlier run, which would mislead if they stayed beside results they do not match."""
    try:
        with xr.open_dataset(folder / "results.nc", engine="h5netcdf") as earlier:
            names = json.loads(earlier.attrs["files"])
    except (OSError, ValueError, KeyError):
        return []
    return [name for name in names if (folder / name).resolve().is_relative_to(folder.resolve())]

"""pelicun's fragility table."""

import pandas as pd

from bayesfrag.errors import InputError
from bayesfrag.output.exports.exchange import ExportedCurves, identifiers, lognormals


def pelicun_files(curves: ExportedCurves) -> dict[str, bytes]:
    """The lognormal nearest to the mean curve, for each component and combination of covariates."""
    if curves.imt.startswith("AvgSA"):
        raise InputError("pelicun has no demand type for average Sa. Export to openquake or xlsx instead.")
    kinds = {"PGA": "Peak Ground Acceleration", "PGV": "Peak Ground Velocity"}
    labels, bands = zip(
        *(pair for name in curves.bands.component.values for pair in curves.by_condition(str(name))),
        strict=True,
    )
    rows = []
    for name, band in zip(identifiers(labels, "component"), bands, strict=True):
        row = {
            "ID": name,
            "Incomplete": 0,
            "Demand-Type": kinds.get(curves.imt, f"Spectral Acceleration|{curves.imt[3:-1]}"),
            "Demand-Unit": "cmps" if curves.imt == "PGV" else "g",
            "Demand-Offset": 0,
            "Demand-Directional": 1,  # with 0, pelicun multiplies the demand by 1.2
        }
        for number, (median, dispersion) in enumerate(lognormals(band["mean"], name), 1):
            row |= {
                f"LS{number}-Family": "lognormal",
                f"LS{number}-Theta_0": median,
                f"LS{number}-Theta_1": dispersion,
            }
        rows.append(row)
    return {
        "pelicun_fragility.csv": pd.DataFrame(rows)
        .to_csv(index=False, float_format="%.7g", lineterminator="\n")
        .encode()
    }

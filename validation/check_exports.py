"""Load our exports in pelicun and in OpenQuake, and check that they return our probabilities and rates.

Usage: python validation/check_exports.py [FOLDER]

Each program gets an environment of its own in FOLDER, made with uv, because their pins conflict with
ours. This file then runs itself inside each.
"""

import json
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np

# GDAL is left out: the NRML reader does not need it, and it rarely builds.
OPENQUAKE_NEEDS = """numpy<2.3 scipy pandas<3 h5py numba shapely psutil pyzmq toml decorator requests
docutils pyproj alpha_shapes h3 pillow fiona geopandas"""
ENVIRONMENTS = {
    "pelicun": [["pelicun"]],
    "openquake": [["--no-deps", "openquake-engine"], OPENQUAKE_NEEDS.split()],
}
LEVELS = [0.001, 0.1, 0.2, 0.4, 0.6, 0.9]
# Two synthetic sites, finely spaced so that OpenQuake's sum over the hazard adds little error of its own.
HAZARD_LEVELS = np.geomspace(0.005, 10, 120)
SITES = {
    "power law": 1e-3 * (HAZARD_LEVELS / 0.2) ** -2,
    "curved": 0.3 * np.exp(-0.9 * np.log(HAZARD_LEVELS / 0.005) - 0.17 * np.log(HAZARD_LEVELS / 0.005) ** 2),
}


def in_pelicun(folder: Path) -> dict[str, list]:
    """Simulated damage of the system under each PGA."""
    import pandas as pd
    from pelicun.assessment import Assessment

    size, found = 200_000, []
    for level in LEVELS:
        assessment = Assessment({"PrintLog": False, "Seed": 1})
        demand = pd.DataFrame({"PGA-0-1": ["g", *[level] * size]}, index=["Units", *range(size)])
        assessment.demand.load_sample(demand)
        inventory = {"Units": "ea", "Location": "0", "Direction": "1", "Theta_0": "1"}
        assessment.asset.load_cmp_model({"marginals": pd.DataFrame(inventory, index=["system"])})
        assessment.asset.generate_cmp_sample(size)
        assessment.damage.load_model_parameters([str(folder / "pelicun_fragility.csv")], {"system"})
        assessment.damage.calculate()
        share = assessment.damage.ds_model.sample.mean().groupby(level="ds").sum()
        found.append([float(share[share.index.astype(int) >= state].sum()) for state in range(1, 5)])
    return {"pelicun mean": np.transpose(found).tolist()}


def in_openquake(folder: Path) -> dict[str, list]:
    from openquake.hazardlib import nrml
    from openquake.risklib import read_nrml, scientific  # noqa: F401 (the first registers the fragility reader)

    found = {}
    for form in ("discrete", "continuous"):
        model = nrml.to_python(str(folder / f"openquake_{form}.xml"))
        for curve, suffix in (("mean", ""), ("lower", "_lower"), ("median", "_median"), ("upper", "_upper")):
            functions = model["PGA", f"system{suffix}"].build(model.limitStates, 20, 1)
            found[f"{form} {curve}"] = [
                np.asarray(function(np.array(LEVELS))).tolist() for function in functions
            ]
            for site, rates in SITES.items():
                for steps in (1, 4):
                    functions = model["PGA", f"system{suffix}"].build(model.limitStates, 20, steps)
                    poes = -np.expm1(-rates)
                    in_state = scientific.classical_damage(functions, HAZARD_LEVELS, poes, 1.0, 1.0, steps)
                    reached = np.cumsum(in_state[::-1])[-2::-1]
                    found[f"{form} {curve} {steps} {site}"] = (-np.log1p(-reached)).tolist()
    return found


def main(folder: Path) -> None:
    import pandas as pd

    import bayesfrag as bf

    results = bf.run_study(
        Path(__file__).parents[1] / "examples/highway_bridge/p695.toml", folder / "results"
    )
    with warnings.catch_warnings(record=True, action="always") as caught:
        bf.export(folder / "results", out=folder)
    told = [str(warning.message) for warning in caught]
    print(*told, sep="\n")
    tables = {
        site: results.fragility.risk(
            bf.read_hazard(pd.DataFrame({"PGA": HAZARD_LEVELS, "rate": rates}))
        ).table()
        for site, rates in SITES.items()
    }
    ours, failed = results.fragility.at(LEVELS).curves.sel(component="system"), False
    for name, installs in ENVIRONMENTS.items():
        python = folder / name / "bin/python"
        subprocess.run(
            ["uv", "venv", "-q", "--allow-existing", "--python", sys.executable, folder / name], check=True
        )
        for packages in installs:
            subprocess.run(
                ["uv", "pip", "install", "-q", "--python", python, *packages], check=True, cwd=folder
            )
        subprocess.run([python, __file__, folder, name], check=True)
        for label, theirs in json.loads((folder / f"{name}.json").read_text()).items():
            form, curve, *how = label.split(maxsplit=3)
            if how:
                rates = tables[how[1]].query("component == 'system'")[curve].to_numpy()
                errors = np.array(theirs) / rates - 1
                warned = any(
                    f"from the {form} file" in text and (how[0] != "1" or "steps_per" not in text)
                    for text in told
                )
                # The band's curves are quantiles at each intensity, which are not quite those of the rate.
                failed |= curve == "mean" and not warned and not np.abs(errors).max() <= 0.1
                print(
                    f"{name}, {label}: rates differ by", *(f"{e:+.1%}" for e in errors), "(warned)" * warned
                )
                continue
            error = float(np.abs(ours[curve].values - theirs).max())
            # A lognormal may miss by its stated error; pelicun adds the noise of its sampling.
            stated = (
                0
                if form == "discrete"
                else results.fragility.lognormal(curve).query("component == 'system'").largest_error.max()
            )
            failed |= not error <= stated + 0.004
            print(f"{name}, {label}: largest difference {error:.4f} (stated error {stated:.4f})")
    sys.exit(failed)


if __name__ == "__main__":
    if len(sys.argv) == 3:
        reader = {"pelicun": in_pelicun, "openquake": in_openquake}[sys.argv[2]]
        (Path(sys.argv[1]) / f"{sys.argv[2]}.json").write_text(json.dumps(reader(Path(sys.argv[1]))))
    else:
        main(Path(sys.argv[1] if len(sys.argv) > 1 else tempfile.mkdtemp()).resolve())

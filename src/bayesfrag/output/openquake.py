"""OpenQuake's NRML 0.5 fragility models."""

from collections.abc import Iterable
from xml.etree import ElementTree

import numpy as np
import xarray as xr
from scipy.special import ndtri

from bayesfrag.output.exchange import Curves, identifiers, lognormals
from bayesfrag.reliability.bands import STATISTICS


def openquake_files(curves: Curves, component: str, title: str) -> dict[str, bytes]:
    """A discrete and a continuous model, each with the mean curve and the band's three, and their weights."""
    labels, bands = zip(*curves.by_condition(component), strict=True)
    ids = identifiers(labels, "bridge", room=len("_median"))
    states = identifiers(list(map(str, bands[0].state.values)), "state")
    files = {}
    for form in ("discrete", "continuous"):
        root = ElementTree.Element("nrml", xmlns="http://openquake.org/xmlns/nrml/0.5")
        model = ElementTree.SubElement(
            root, "fragilityModel", id=f"bayesfrag_{form}", assetCategory="bridges", lossCategory="structural"
        )
        ElementTree.SubElement(model, "description").text = "".join(c for c in title if c >= " ")[:200]
        ElementTree.SubElement(model, "limitStates").text = " ".join(states)
        for name, band in zip(ids, bands, strict=True):
            for statistic in STATISTICS:
                function = ElementTree.SubElement(
                    model,
                    "fragilityFunction",
                    id=name if statistic == "mean" else f"{name}_{statistic}",
                    format=form,
                )
                if form == "discrete":
                    _discrete(function, band[statistic], curves.imt, states)
                else:
                    _continuous(
                        function, band[statistic], curves.imt, states, name if statistic == "mean" else None
                    )
        ElementTree.indent(root)
        files[f"openquake_{form}.xml"] = ElementTree.tostring(root, encoding="utf-8", xml_declaration=True)

    # These weights give three branches the mean and variance of a normal posterior.
    tail = round(min(0.5, 0.5 / ndtri((1 + curves.bands.attrs["level"]) / 2) ** 2), 3)
    weights = {"lower": tail, "median": round(1 - 2 * tail, 3), "upper": tail}
    rows = [
        f"{name},{name}_{statistic},{weight}\n"
        for name in ids
        for statistic, weight in weights.items()
        if weight
    ]
    return files | {"openquake_taxonomy_mapping.csv": "".join(["taxonomy,risk_id,weight\n", *rows]).encode()}


def _numbers(values: Iterable[float]) -> str:
    return " ".join(f"{value:.7g}" for value in values)


def _discrete(function: ElementTree.Element, curves: xr.DataArray, imt: str, states: list[str]) -> None:
    im = curves.im.values
    ElementTree.SubElement(function, "imls", imt=imt, noDamageLimit=_numbers([im[0] / 2])).text = _numbers(im)
    for state, probability in zip(states, curves.values, strict=True):
        ElementTree.SubElement(function, "poes", ls=state).text = _numbers(probability)


def _continuous(
    function: ElementTree.Element, curves: xr.DataArray, imt: str, states: list[str], label: str | None
) -> None:
    im = curves.im.values
    function.set("shape", "logncdf")
    # OpenQuake raises an intensity to minIML first, so noDamageLimit acts only if it is the larger.
    limits = {"noDamageLimit": im[0] / 10, "minIML": im[0] / 20, "maxIML": 10 * im[-1]}
    ElementTree.SubElement(
        function, "imls", {"imt": imt} | {key: _numbers([value]) for key, value in limits.items()}
    )
    for state, (median, dispersion) in zip(states, lognormals(curves, label), strict=True):
        # It takes the arithmetic moments, not the median and the dispersion.
        mean = median * np.exp(dispersion**2 / 2)
        ElementTree.SubElement(
            function,
            "params",
            ls=state,
            mean=_numbers([mean]),
            stddev=_numbers([mean * np.sqrt(np.expm1(dispersion**2))]),
        )

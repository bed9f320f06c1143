"""OpenQuake's NRML 0.5 fragility models."""

from collections.abc import Iterable
from itertools import islice
from xml.etree import ElementTree

import numpy as np
import xarray as xr

from bayesfrag.errors import caution
from bayesfrag.output.exports import openquake_rates as rates
from bayesfrag.output.exports.exchange import ExportedCurves, identifiers, lognormals
from bayesfrag.reliability.curves.bands import STATISTICS


def openquake_files(curves: ExportedCurves, component: str, title: str) -> dict[str, bytes]:
    """A discrete and a continuous model, of the mean curve and the band's three, and a mapping to each."""
    labels, bands = zip(*curves.by_condition(component), strict=True)
    ids = identifiers(labels, "bridge", [f"_{statistic}" for statistic in STATISTICS if statistic != "mean"])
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
                write = _discrete if form == "discrete" else _continuous
                write(function, band[statistic], curves.imt, states, name if statistic == "mean" else None)
        ElementTree.indent(root)
        files[f"openquake_{form}.xml"] = ElementTree.tostring(root, encoding="utf-8", xml_declaration=True)

    # OpenQuake averages weighted functions into one result, so each curve needs a run of its own.
    for statistic in STATISTICS:
        suffix = "" if statistic == "mean" else f"_{statistic}"
        rows = ["taxonomy,risk_id,weight\n", *(f"{name},{name}{suffix},1\n" for name in ids)]
        files[f"openquake_taxonomy_mapping{suffix}.csv"] = "".join(rows).encode()
    return files


def _numbers(values: Iterable[float]) -> str:
    return " ".join(f"{value:.7g}" for value in values)


def _discrete(
    function: ElementTree.Element, curves: xr.DataArray, imt: str, states: list[str], label: str | None
) -> None:
    """With a `label`, warns where OpenQuake's damage rates would be off."""
    im = curves.im.values

    def interpolated(levels: np.ndarray) -> np.ndarray:
        return np.array([np.interp(levels, [im[0] / 2, *im], [0, *curve]) for curve in curves.values])

    stepped = np.interp(np.arange(4 * len(im) + 1) / 4, np.arange(len(im) + 1), [im[0] / 2, *im])
    error = max(rates.rate_error(im, curves.values, interpolated, levels) for levels in (None, stepped))
    if label and error > rates.TOLERATED:
        caution(
            f"OpenQuake's damage rates from the discrete file may be off by {error:.0%} for {label}, whose "
            "curves reach far beyond the data. Prefer the rates in risk.csv."
        )
    ElementTree.SubElement(function, "imls", imt=imt, noDamageLimit=_numbers([im[0] / 2])).text = _numbers(im)
    for state, probability in zip(states, curves.values, strict=True):
        ElementTree.SubElement(function, "poes", ls=state).text = _numbers(probability)


def _continuous(
    function: ElementTree.Element, curves: xr.DataArray, imt: str, states: list[str], label: str | None
) -> None:
    fitted = lognormals(curves, label)
    least, most = rates.best_range(fitted)
    if label:
        _warn_of_rates(curves, fitted, least, most, label)
    function.set("shape", "logncdf")
    # OpenQuake raises an intensity to minIML first, so noDamageLimit acts only if it is the larger.
    limits = {"noDamageLimit": 1.001 * least, "minIML": least, "maxIML": most}
    ElementTree.SubElement(
        function, "imls", {"imt": imt} | {key: _numbers([value]) for key, value in limits.items()}
    )
    for state, (median, dispersion) in zip(states, fitted, strict=True):
        # It takes the arithmetic moments, not the median and the dispersion.
        mean = median * np.exp(dispersion**2 / 2)
        ElementTree.SubElement(
            function,
            "params",
            ls=state,
            mean=_numbers([mean]),
            stddev=_numbers([mean * np.sqrt(np.expm1(dispersion**2))]),
        )


def _warn_of_rates(curves: xr.DataArray, fitted: np.ndarray, least: float, most: float, label: str) -> None:
    im, function = curves.im.values, rates.continuous(fitted, least, most)

    def error(truth: np.ndarray, points: int | None) -> float:
        return rates.rate_error(im, truth, function, np.linspace(least, most, points) if points else None)

    if (of_shape := error(curves.values, None)) > rates.TOLERATED:
        caution(
            f"OpenQuake's damage rates from the continuous file may be off by {of_shape:.0%} for {label}, "
            "because no lognormal follows the foot of its curves. Use the discrete file."
        )
    if (of_steps := error(curves.values, rates.USUAL_POINTS)) > rates.TOLERATED:
        enough = (n for n in (50, 100, 200, 500, 1000) if error(function(im), n) < rates.TOLERATED / 2)
        other = "".join(f", or set continuous_fragility_discretization = {n}" for n in islice(enough, 1))
        caution(
            f"With steps_per_interval above 1, OpenQuake's {rates.USUAL_POINTS} evenly spaced points may put "
            f"the damage rates from the continuous file off by {of_steps:.0%} for {label}. Use the discrete "
            f"file{other}."
        )

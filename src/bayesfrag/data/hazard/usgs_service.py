"""Replies of the USGS hazard-curve services, in JSON."""

import json
from collections.abc import Iterator
from typing import Any

import numpy as np

from bayesfrag.data.hazard.curve import Meaning, Stated
from bayesfrag.data.measures import standard_name, usual_unit
from bayesfrag.data.table import Table
from bayesfrag.errors import InputError


def curves_in_json(text: str, name: str) -> list[Stated]:
    try:
        reply = json.loads(text)
    except ValueError as error:
        raise InputError(f"{name} is not valid JSON ({error}). Download it again.") from None
    try:
        if curves := list(_curves(reply["response"], name)):
            return curves
    except (KeyError, TypeError, AttributeError, ValueError):
        pass
    raise InputError(
        f"{name} is JSON, but holds no curve of the USGS hazard service. Check the request, or use CSV."
    )


def _curves(response: Any, name: str) -> Iterator[Stated]:
    """The services differ in their keys. Some list each kind of source beside the total."""
    for entry in response["hazardCurves"] if isinstance(response, dict) else response:
        about = entry.get("metadata") or entry
        measure = about["imt"]["value"]
        for data in entry["data"]:
            if data.get("component", "Total") != "Total":
                continue
            points = data.get("values", {})
            x = points.get("xs") or about.get("xvals") or about["xvalues"]
            y = points.get("ys") or data.get("yvals") or data["yvalues"]
            known = [(str(level), str(rate)) for level, rate in zip(x, y, strict=True) if rate is not None]
            columns = dict(zip(("intensity", "exceedance"), map(list, zip(*known, strict=True)), strict=True))
            place = tuple(data.get(key, about.get(key)) for key in ("longitude", "latitude"))
            vs30 = about.get("vs30", {}).get("value")
            yield Stated(
                Table(f"{name}, {measure}", columns, np.arange(1, len(known) + 1)),
                (Meaning.of(about.get("ylabel", "")),),
                site=",".join(str(part) for part in (*place, vs30) if part is not None),
                place=place,
                measure=measure,
                im_unit=usual_unit(standard_name(measure)),
                customary="rates",
            )

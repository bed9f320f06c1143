"""Intensity measures under the many names that files and programs give them."""

import re

from bayesfrag.data.cells import fold

_PERIOD = r"(\d+(?:[.p]\d*)?|\.\d+)"


def standard_name(name: str) -> str | None:
    """As OpenQuake writes it: PGA, PGV, PGD, SA(1.0), AvgSA or AvgSA(1.0). None if it is none of these.

    The way that two components are combined is no part of that name.
    """
    text = re.sub(r"[\s_]|[(\[](g|c?m(/s(\^?2)?)?|gal)[)\]]", "", fold(name))
    text = re.sub(
        r"^(?:rotd\d+|geomean)\((pg[av]|[\d.]+)\)$", lambda m: m[1] if m[1][0] == "p" else f"sa{m[1]}", text
    )
    text = text.replace("saavg", "avgsa")
    if text in ("pga", "pgv", "pgd"):
        return text.upper()
    if match := re.fullmatch(rf"(avg|p?)sa[(\[]?(?:t=?)?{_PERIOD}(?:s|sec)?[)\]]?", text):
        period = float(match[2].replace("p", "."))
        return "PGA" if not period else f"{'AvgSA' if match[1] == 'avg' else 'SA'}({period})"
    return "AvgSA" if text.startswith("avgsa") else None


def usual_unit(standard: str | None) -> str | None:
    return None if standard is None else {"PGV": "cm/s", "PGD": "cm"}.get(standard, "g")

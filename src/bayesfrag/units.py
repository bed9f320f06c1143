"""Units of acceleration, as files spell them."""

import re
import unicodedata

GRAVITY = 9.80665  # m/s²
_IN_G = {
    "g": 1.0,
    "%g": 0.01,
    "mg": 0.001,
    "m/s2": 1 / GRAVITY,
    "cm/s2": 0.01 / GRAVITY,
    "gal": 0.01 / GRAVITY,
    "mm/s2": 0.001 / GRAVITY,
    "in/s2": 0.0254 / GRAVITY,
    "ft/s2": 0.3048 / GRAVITY,
}
ACCELERATION_UNITS = tuple(_IN_G)


def size_in_g(unit: str) -> float | None:
    """How many g one `unit` is, or None if it is not a unit of acceleration."""
    spelling = re.sub(r"[\s^*()\[\]]", "", unicodedata.normalize("NFKC", unit).casefold())
    spelling = spelling.replace("sec", "s").replace("/s/s", "/s2").replace("ps2", "/s2")
    return _IN_G.get(re.sub(r"[.·]?s[-−]2$", "/s2", spelling))

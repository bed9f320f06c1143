"""Curves as other programs need them: standard intensity measures, their units, and plain identifiers."""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
import xarray as xr
from scipy.special import ndtr

from bayesfrag.data.measures import standard_name
from bayesfrag.errors import InputError, caution, note, suggestion
from bayesfrag.reliability.curves.lognormal import best_lognormal
from bayesfrag.units import size_in_g

_LONGEST_ID = 75
_IN_CM_PER_S = {"cm/s": 1.0, "m/s": 100.0, "mm/s": 0.1, "in/s": 2.54}
_TOLERATED_ERROR = 0.03


@dataclass(frozen=True, eq=False)
class ExportedCurves:
    """`bands` over intensities in g, or in cm/s for PGV."""

    bands: xr.Dataset
    imt: str

    @classmethod
    def of(cls, bands: xr.Dataset, imt: str | None) -> "ExportedCurves":
        name, unit = imt or bands.im.attrs["long_name"], bands.im.attrs["units"]
        if (imt := standard_name(name)) is None or imt == "PGD":
            raise InputError(
                f"Other programs do not know the intensity measure '{name}'. Say which it is with `imt` "
                "(--imt): PGA, PGV, SA(period), AvgSA or AvgSA(period). The xlsx export needs none."
            )
        if "rotd100" in name.casefold():
            caution(f"{name} is exported as {imt}. Use it only with hazard for the strongest direction.")
        elif imt == "AvgSA" and "(" in name:
            note(f"{name} is exported as AvgSA. The hazard must average over the same periods.")
        factor = _IN_CM_PER_S.get(unit) if imt == "PGV" else size_in_g(unit)
        if factor is None:
            raise InputError(
                f"The results give {imt} in '{unit}', which cannot be converted. Correct `im_unit` and run "
                "again."
            )
        return cls(bands.assign_coords(im=bands.im.values * factor), imt)

    def by_condition(self, component: str) -> Iterator[tuple[str, xr.Dataset]]:
        """A label and the bands (state, im) for each combination of covariates."""
        names = list(map(str, self.bands.component.values))
        if component not in names:
            raise InputError(f"There is no component '{component}'. {suggestion(component, names)}")
        own = self.bands.sel(component=component).dropna("state", how="all")
        covariates = [str(name) for name in own.dims if name not in ("state", "im")]
        for values in product(*(own[name].values.tolist() for name in covariates)):
            condition = dict(zip(covariates, values, strict=True))
            parts = (f"{name}_{_spelt(value)}" for name, value in condition.items())
            yield "_".join([component, *parts]), own.sel(condition)


def _spelt(value: float | str) -> str:
    return value if isinstance(value, str) else f"{value:g}".replace("-", "minus").replace(".", "p")


def lognormals(curves: xr.DataArray, label: str | None = None) -> np.ndarray:
    """Median and dispersion for each state. With a `label`, warns where they serve badly."""
    fitted = np.array([best_lognormal(curves.im.values, curve) for curve in curves.values])
    probability = ndtr(np.log(curves.im.values / fitted[:, :1]) / fitted[:, 1:2])
    crossing = np.diff(probability, axis=0).max(initial=0)
    if label and (error := fitted[:, 2].max()) > _TOLERATED_ERROR:
        caution(
            f"The lognormal curves exported for {label} are off by up to {error:.2f} in probability. The "
            "discrete OpenQuake file is not."
        )
    if label and crossing > 0.005:
        caution(f"The lognormal curves exported for {label} cross, by up to {crossing:.2f} in probability.")
    return fitted[:, :2]


def identifiers(names: Sequence[str], fallback: str, suffixes: Sequence[str] = ()) -> list[str]:
    """Names of ASCII word characters, distinct with any of these `suffixes` too. Changes are reported."""
    result: list[str] = []
    endings, taken = ["", *suffixes], set[str]()
    room = max(map(len, endings))
    for number, name in enumerate(names, 1):
        plain = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
        plain = re.sub(r"\W+", "_", plain).strip("_")[: _LONGEST_ID - room] or f"{fallback}_{number}"
        while any(plain + ending in taken for ending in endings):
            plain = f"{plain[: _LONGEST_ID - room - 8]}_{number}"
            number += len(names)
        if plain != name:
            note(f"'{name}' is exported as {plain}.")
        result.append(plain)
        taken |= {plain + ending for ending in endings}
    return result

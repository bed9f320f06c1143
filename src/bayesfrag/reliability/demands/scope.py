"""What the data cover, and a point within it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

type Condition = Mapping[str, Any]
# Under this key, a condition may name a record for each intensity. A model that knows their spectra then
# gives the demands under those records, and not under the site's.
OF_RECORDS = "(records)"


@dataclass(frozen=True)
class Scope:
    """What the data cover.

    covariates: the distinct values of each. Those in `categorical` take no others.
    ratio_states: the states of components that are modelled as demand over capacity.
    demand_ranges: the median and the largest observed demand of the other components.
    """

    im_name: str
    im_unit: str
    im_range: tuple[float, float]
    components: tuple[str, ...]
    covariates: Mapping[str, Sequence[float | str]] = field(default_factory=dict)
    categorical: tuple[str, ...] = ()
    ratio_states: Mapping[str, Mapping[str, float | str]] = field(default_factory=dict)
    demand_ranges: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    demand_units: Mapping[str, str] = field(default_factory=dict)

    @property
    def im_label(self) -> str:
        return (
            self.im_name
            if self.im_unit in ("", "-") or "(" + self.im_unit + ")" in self.im_name
            else f"{self.im_name} ({self.im_unit})"
        )

"""The system's limit state where components interact. Light to import."""

from collections.abc import Sequence
from dataclasses import dataclass

from bayesfrag.arguments import check_number
from bayesfrag.errors import InputError, listing, suggestion
from bayesfrag.surface import Public


@dataclass(frozen=True)
class Exponent:
    """An exponent that is not known: a lognormal prior with this median and log standard deviation.

    >>> Interaction(column=1, bearing=Exponent(median=2, dispersion=0.5))
    """

    median: float = 2.0
    dispersion: float = 0.5

    def __post_init__(self) -> None:
        check_number(self.median, "An exponent's median")
        check_number(self.dispersion, "An exponent's dispersion")


class Interaction(Public):
    """The system fails where Σ (demand / capacity) ** N > 1. Give each component's N by name.

    >>> fitted.fragility(capacities, system=Interaction(column=1, bearing=2))
    """

    _public = ("exponents",)

    def __init__(self, /, **exponents: float | Exponent) -> None:
        for component, exponent in exponents.items():
            if not isinstance(exponent, Exponent):
                check_number(exponent, f"The exponent of '{component}'")
        self.exponents = exponents

    def __repr__(self) -> str:
        return f"Interaction({', '.join(f'{name}={value!r}' for name, value in self.exponents.items())})"

    def check_covers(self, components: Sequence[str]) -> None:
        for name in self.exponents:
            if name not in components:
                raise InputError(
                    f"An exponent is given for '{name}', which has no capacity. "
                    f"{suggestion(name, components)}"
                )
        if lacking := [name for name in components if name not in self.exponents]:
            raise InputError(f"No exponent is given for {listing(lacking)}. Give one for every component.")

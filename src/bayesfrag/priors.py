"""The priors. All are on logarithms measured from the centre of the data, so units do not matter."""

from dataclasses import dataclass, fields

from bayesfrag.arguments import check_number
from bayesfrag.errors import InputError


@dataclass(frozen=True)
class Priors:
    """Replace any of these by name. A pair is a centre and a spread.

    intercept: normal sd of ln demand at the central intensity, about the mean ln demand.
    slope, curvature: normal (mean, sd) of the coefficients of centred ln IM and of its square.
    sigma: lognormal (median, log sd) of the dispersion of demand.
    correlation: η, where each pair's correlation is beta(η, η) on (−1, 1); 1 is uniform.
    record_share: beta (a, b) of the share of the variance that belongs to the record. Shares near 1
        are common, and a uniform prior would pull them down and narrow the bands.
    covariate: normal sd of the change in intercept or slope for one sd of a numeric covariate.
    group_scale: lognormal (median, log sd) of the spread between the groups of a categorical covariate.
    scatter_change: normal sd of changes in ln dispersion, and in Fisher-transformed correlation.
    median_im: for counts, surveys and collapse, normal sd of ln median about the centre of the intensities.
    dispersion: for the same, lognormal (median, log sd) of the curves' dispersion.
    state_gap: for the same, lognormal (median, log sd) of the step in ln median from one state to the next.
    state_tilt: for the same, normal sd of the relative change in slope, and so in dispersion, from one state
        to the next.
    shape: for the flexible model, the sd by which the log slope of a demand's transformation drifts from
        the least demand to the greatest, and the sd of each piece's own departure.
    trend: for the same, the sd by which the log slope of the mean drifts across the intensities.
    band_period: for the spectral model, lognormal (median, log sd) of the period in seconds at the centre of
        the band that drives a demand.
    band_width: for the same, lognormal (median, log sd) of that band's sd in ln period.
    band_strength: for the same, normal (mean, sd) of the band's effect, beside that of scaling the record.
    band_drift: for the same, the sd by which the band's ln period and ln width drift across the intensities.

    >>> DemandModel(priors=Priors(slope=(1.0, 0.3)))
    """

    intercept: float = 2.5
    slope: tuple[float, float] = (1.0, 2.0)
    curvature: tuple[float, float] = (0.0, 0.5)
    sigma: tuple[float, float] = (0.5, 1.0)
    correlation: float = 1.0
    record_share: tuple[float, float] = (1.0, 0.5)
    covariate: float = 1.0
    group_scale: tuple[float, float] = (0.3, 0.75)
    scatter_change: float = 0.5
    median_im: float = 2.0
    dispersion: tuple[float, float] = (0.5, 0.7)
    state_gap: tuple[float, float] = (0.5, 1.0)
    shape: tuple[float, float] = (1.5, 0.4)
    trend: float = 0.8
    state_tilt: float = 0.3
    band_period: tuple[float, float] = (0.8, 0.8)
    band_width: tuple[float, float] = (0.2, 0.6)
    band_strength: tuple[float, float] = (1.0, 0.3)
    band_drift: float = 0.6

    def __post_init__(self) -> None:
        for field in fields(self):
            value, what = getattr(self, field.name), f"The prior `{field.name}`"
            if not isinstance(field.default, tuple):
                check_number(value, what)
                continue
            if not isinstance(value, tuple | list) or len(value) != 2:
                raise InputError(f"{what} must be two numbers, such as {list(field.default)}.")
            object.__setattr__(self, field.name, tuple(value))
            signed = field.name in ("slope", "curvature", "band_strength") and isinstance(
                value[0], int | float
            )
            check_number(abs(value[0]) if signed else value[0], f"{what}'s first number", allow_zero=signed)
            check_number(value[1], f"{what}'s second number")

"""Reinforced concrete sections: Mander confinement, moment–curvature analysis and hinge length.

Units are kN, m and kPa. Compression is positive.
"""

from dataclasses import dataclass

import numpy as np

from bayesfrag.errors import InputError

_MPA = 1000.0


@dataclass(frozen=True)
class Concrete:
    """Mander's stress–strain curve (Mander, Priestley and Park 1988), with no strength in tension.

    >>> Concrete.unconfined(24e3)
    """

    strength: float
    peak_strain: float
    ultimate_strain: float
    modulus: float

    @classmethod
    def unconfined(cls, strength: float) -> "Concrete":
        return cls(strength, 0.002, 0.005, 5000 * _MPA * float(np.sqrt(strength / _MPA)))

    def confined(
        self,
        hoop_ratio: float,
        hoop_strength: float,
        *,
        effectiveness: float = 0.95,
        hoop_ultimate_strain: float = 0.09,
    ) -> "Concrete":
        """This concrete inside hoops or a spiral of the given volumetric ratio."""
        pressure = 0.5 * effectiveness * hoop_ratio * hoop_strength / self.strength
        gain = float(2.254 * np.sqrt(1 + 7.94 * pressure) - 2 * pressure - 1.254)
        strength = gain * self.strength
        ultimate = 0.004 + 1.4 * hoop_ratio * hoop_strength * hoop_ultimate_strain / strength
        return Concrete(strength, self.peak_strain * (1 + 5 * (gain - 1)), ultimate, self.modulus)

    def stress(self, strain: np.ndarray) -> np.ndarray:
        x = np.maximum(strain, 0) / self.peak_strain
        r = self.modulus / (self.modulus - self.strength / self.peak_strain)
        return self.strength * x * r / (r - 1 + x**r)


@dataclass(frozen=True)
class Steel:
    """Bilinear reinforcing steel. `hardening` is the ratio of the second slope to the first.

    >>> Steel(335e3, hardening=0.01)
    """

    strength: float
    modulus: float = 200e6
    hardening: float = 0.01
    ultimate_strain: float = 0.09

    def stress(self, strain: np.ndarray) -> np.ndarray:
        elastic = self.modulus * strain
        return self.hardening * elastic + (1 - self.hardening) * np.clip(
            elastic, -self.strength, self.strength
        )


@dataclass(frozen=True)
class Section:
    """A circular or round-ended section, bent across its `depth`.

    `width` is the overall length of a round-ended section, and equals `depth` for a circle. `cover` is
    the clear cover to the hoops. The bars are evenly spaced around the perimeter.

    >>> sizes = {"diameter": 0.8, "cover": 0.04, "bars": 16, "bar_diameter": 0.025}
    >>> hoops = {"hoop_diameter": 0.008, "hoop_spacing": 0.15, "hoop_strength": 235e3}
    >>> Section.circular(**sizes, **hoops, concrete=Concrete.unconfined(24e3), steel=Steel(335e3))
    """

    depth: float
    width: float
    cover: float
    bars: int
    bar_diameter: float
    hoop_diameter: float
    concrete: Concrete
    core: Concrete
    steel: Steel

    def __post_init__(self) -> None:
        if (
            not 0 < 2 * (self.cover + self.hoop_diameter + self.bar_diameter) < self.depth <= self.width
            or self.bars < 4
        ):
            raise InputError(
                "A section needs four or more bars that fit inside it, and a width of at least its depth."
            )

    @classmethod
    def circular(
        cls,
        *,
        diameter: float,
        cover: float,
        bars: int,
        bar_diameter: float,
        hoop_diameter: float,
        hoop_spacing: float,
        hoop_strength: float,
        concrete: Concrete,
        steel: Steel,
    ) -> "Section":
        """A circular section whose core is confined by a spiral."""
        core_diameter = diameter - 2 * cover - hoop_diameter
        hoop_ratio = np.pi * hoop_diameter**2 / (core_diameter * hoop_spacing)
        bar_ratio = bars * (bar_diameter / core_diameter) ** 2
        effectiveness = (1 - (hoop_spacing - hoop_diameter) / (2 * core_diameter)) / (1 - bar_ratio)
        core = concrete.confined(hoop_ratio, hoop_strength, effectiveness=effectiveness)
        return cls(diameter, diameter, cover, bars, bar_diameter, hoop_diameter, concrete, core, steel)

    @property
    def core_radius(self) -> float:
        return (self.depth - self.hoop_diameter) / 2 - self.cover

    @property
    def area(self) -> float:
        return np.pi * self.depth**2 / 4 + (self.width - self.depth) * self.depth

    def fibres(self, layers: int) -> dict[str, tuple[np.ndarray, np.ndarray]]:
        """Positions and areas of the "core", "cover" and "steel" fibres, in layers across the depth."""
        straight = self.width - self.depth
        # Cosine spacing makes the layers thin at the faces, where the compression zone is.
        edges = -self.depth / 2 * np.cos(np.linspace(0, np.pi, layers + 1))

        def slices(radius: float) -> np.ndarray:
            y = np.clip(edges, -radius, radius)
            chord = np.sqrt(radius**2 - y**2)
            area = y * chord + radius**2 * np.arcsin(y / radius) + straight * y
            return np.diff([area, straight * y**2 / 2 - 2 * chord**3 / 3])

        core = slices(self.core_radius)
        result = {}
        for name, (area, first_moment) in (("core", core), ("cover", slices(self.depth / 2) - core)):
            result[name] = first_moment[area > 1e-12] / area[area > 1e-12], area[area > 1e-12]
        # Half the perimeter, from the middle of one face to the other; the other half mirrors it.
        radius = self.core_radius - (self.hoop_diameter + self.bar_diameter) / 2
        half = straight + np.pi * radius
        along = np.abs(np.arange(self.bars) * 2 * half / self.bars - half)
        heights, bars = np.unique(
            (radius * np.cos(np.clip((along - straight / 2) / radius, 0, np.pi))).round(9), return_counts=True
        )
        result["steel"] = heights, bars * np.pi * self.bar_diameter**2 / 4
        return result


@dataclass(frozen=True, eq=False)
class MomentCurvature:
    """A section's curve, its four limit curvatures (1/m) and its bilinear idealisation.

    The first branch passes through first yield of the bars. The second ends at the ultimate curvature
    and the peak moment, and the two meet at equivalent yield, where they enclose the curve's area.

    >>> moment_curvature(section, axial_load=1100).equivalent_yield
    """

    curvature: np.ndarray
    moment: np.ndarray
    first_yield: float
    equivalent_yield: float
    concrete_limit: float
    ultimate: float
    yield_moment: float

    @property
    def stiffness(self) -> float:
        return self.yield_moment / self.equivalent_yield

    @property
    def hardening(self) -> float:
        """The second slope over the first."""
        return float(
            (self.moment.max() - self.yield_moment) / (self.ultimate - self.equivalent_yield) / self.stiffness
        )


def moment_curvature(
    section: Section, axial_load: float, *, concrete_strain: float = 0.004
) -> MomentCurvature:
    """Bend a section under a constant axial load until its core crushes or a bar breaks.

    `concrete_limit` is the curvature at which the outermost concrete reaches `concrete_strain`.

    >>> moment_curvature(section, axial_load=1100)
    """
    fibres = section.fibres(60)
    yield_strain = section.steel.strength / section.steel.modulus
    lowest_bar = fibres["steel"][0].min()
    curvature = np.geomspace(0.02 * yield_strain, 2 * section.steel.ultimate_strain, 300) / section.depth

    def resultants(centre_strain: np.ndarray) -> np.ndarray:
        total = np.zeros((2, len(curvature)))
        for name, (y, area) in fibres.items():
            strain = centre_strain[:, None] + curvature[:, None] * y
            if name == "steel":
                stress = section.steel.stress(strain) - section.core.stress(strain)  # bars displace concrete
            elif name == "core":
                stress = section.core.stress(strain)
            else:
                # The cover sheds its load between twice its peak strain and spalling.
                span = [2 * section.concrete.peak_strain, section.concrete.ultimate_strain]
                stress = section.concrete.stress(strain) * np.interp(strain, span, [1, 0])
            total += stress @ area, stress @ (area * y)
        return total

    low = -curvature * section.depth - 0.05
    high = np.minimum(
        section.core.peak_strain, 1.2 * section.core.ultimate_strain - curvature * section.core_radius
    )
    for _ in range(36):
        centre = (low + high) / 2
        too_much = resultants(centre)[0] > axial_load
        low, high = np.where(too_much, low, centre), np.where(too_much, centre, high)
    moment = resultants(centre)[1]

    def reached(strain: np.ndarray, limit: float) -> float:
        return float(np.interp(limit, np.maximum.accumulate(strain), curvature, right=np.inf))

    bar_strain = -(centre + curvature * lowest_bar)
    first_yield = reached(bar_strain, yield_strain)
    crushing = reached(centre + curvature * section.core_radius, section.core.ultimate_strain)
    ultimate = min(crushing, reached(bar_strain, section.steel.ultimate_strain))
    if not 2 * curvature[0] < first_yield < ultimate:
        raise InputError(
            f"Under an axial load of {axial_load:g} kN the section fails before it yields in bending."
        )
    concrete_limit = min(reached(centre + curvature * section.depth / 2, concrete_strain), ultimate)

    points = np.unique([0.0, first_yield, ultimate, *curvature[curvature < ultimate]])
    moments = np.interp(points, [0, *curvature], [0, *moment])
    first_moment, peak = float(np.interp(first_yield, points, moments)), moments.max()
    stiffness = first_moment / first_yield
    area = (
        np.trapezoid(moments[points >= first_yield], points[points >= first_yield])
        + first_moment * first_yield / 2
    )
    equivalent = max(first_yield, float((2 * area - peak * ultimate) / (stiffness * ultimate - peak)))
    return MomentCurvature(
        points, moments, first_yield, equivalent, concrete_limit, ultimate, stiffness * equivalent
    )


def plastic_hinge_length(shear_span: float, bar_diameter: float, steel_strength: float) -> float:
    """Priestley's hinge length (m). `shear_span` runs from the hinge to the point of contraflexure.

    >>> plastic_hinge_length(shear_span=6.0, bar_diameter=0.025, steel_strength=400e3)
    """
    penetration = 0.022 * steel_strength / _MPA * bar_diameter
    return max(0.08 * shear_span + penetration, 2 * penetration)

"""Small nonlinear bridges, cheap enough to shake under thousands of motions at every intensity.

Each is a chain of masses on springs, in tonnes, metres and kN. Nothing here is lognormal by design.
"""

from dataclasses import dataclass, replace

import numba
import numpy as np

GROUND, GRAVITY = -1, 9.81
_SUBSTEPS = 5


@dataclass(frozen=True)
class Spring:
    """Elastic up to `strength`, then with `hardening` times its stiffness. It bears only once `gap` has
    closed, and is lost for good past a deformation of `breaks_at`. `dashpot` is in kN s/m.

    One that `rocks` unloads along the way it came. One that `degrades` loses stiffness as it is stretched,
    and half its strength by the time that it has slipped so far in all.
    """

    between: tuple[int, int]
    stiffness: float
    strength: float = np.inf
    hardening: float = 0.0
    gap: float = 0.0
    breaks_at: float = np.inf
    dashpot: float = 0.0
    rocks: bool = False
    degrades: float = np.inf


@dataclass(frozen=True)
class Bridge:
    """A demand is the peak deformation of the spring of that name in mm, or as "NAME force" its peak in kN.

    The bridge collapses when its first spring deforms by `collapses_at`.
    """

    title: str
    masses: tuple[float, ...]
    springs: dict[str, Spring]
    capacities: dict[str, tuple[float, ...]]
    collapses_at: float = np.inf

    def varied(self, strength: float, stiffness: float = 1.0) -> "Bridge":
        """With its first spring, the pier, so many times as strong and as stiff."""
        (name, pier), *_ = self.springs.items()
        changed = replace(pier, strength=strength * pier.strength, stiffness=stiffness * pier.stiffness)
        return replace(self, springs=self.springs | {name: changed})

    def shake(self, acceleration: np.ndarray, dt: float, levels: np.ndarray) -> np.ndarray:
        """Demands (level, component) with the motion scaled to each PGA in g. Infinite for a collapse."""
        springs = self.springs.values()
        ends = np.array([s.between for s in springs])
        laws = np.array(
            [
                [s.stiffness, s.strength, s.hardening, s.gap, s.breaks_at, s.dashpot, s.rocks, s.degrades]
                for s in springs
            ]
        )
        unit = GRAVITY * acceleration / np.abs(acceleration).max()
        peaks = [
            _peaks(level * unit, dt, np.array(self.masses), ends, laws, self.collapses_at) for level in levels
        ]
        names = [*self.springs, *(f"{name} force" for name in self.springs)]
        return np.array(peaks)[:, [names.index(name) for name in self.capacities]]


@numba.njit(cache=True)
def _peaks(
    ground: np.ndarray, dt: float, masses: np.ndarray, ends: np.ndarray, laws: np.ndarray, limit: float
) -> np.ndarray:
    """Peak deformations in mm, then peak forces, by central differences. The ground is the last node."""
    position, velocity, force = (
        np.zeros(len(masses) + 1),
        np.zeros(len(masses) + 1),
        np.zeros(len(masses) + 1),
    )
    slip, peak, step = np.zeros(len(laws)), np.zeros(len(laws)), dt / _SUBSTEPS
    slid, borne = np.zeros(len(laws)), np.zeros(len(laws))
    for n in range(len(ground) - 1):
        for part in range(_SUBSTEPS):
            force[:] = 0
            for s in range(len(laws)):
                i, j, stiffness, strength = ends[s, 0], ends[s, 1], laws[s, 0], laws[s, 1]
                stretch = position[j] - position[i]
                peak[s] = max(peak[s], abs(stretch))
                if peak[s] > laws[s, 4]:
                    continue
                stretch = np.sign(stretch) * max(abs(stretch) - laws[s, 3], 0.0)
                if laws[s, 7] < np.inf:
                    stiffness /= max(1.0, peak[s] * stiffness / strength) ** 0.4
                    strength /= 1 + slid[s] / laws[s, 7]
                before = 0.0 if laws[s, 6] else slip[s]
                slip[s] = min(max(before, stretch - strength / stiffness), stretch + strength / stiffness)
                slid[s] += abs(slip[s] - before)
                pull = stiffness * (stretch - (1 - laws[s, 2]) * slip[s])
                borne[s] = max(borne[s], abs(pull))
                pull += laws[s, 5] * (velocity[j] - velocity[i])
                force[i] += pull
                force[j] -= pull
            if peak[0] > limit:
                return np.full(2 * len(laws), np.inf)
            shaking = ground[n] + (ground[n + 1] - ground[n]) * part / _SUBSTEPS
            for i in range(len(masses)):
                velocity[i] += step * (force[i] / masses[i] - shaking)
                position[i] += step * velocity[i]
    return np.concatenate((1000 * peak, borne))


BRIDGES = {
    "hinge": Bridge(
        "Hinging pier under rubber bearings",
        (100.0, 600.0),
        {
            "pier": Spring((GROUND, 0), 80_000, 2000, 0.02, dashpot=400),
            "bearing": Spring((0, 1), 25_000, dashpot=350),
        },
        {"pier": (25, 50, 100, 175), "bearing": (50, 80, 100, 125)},
    ),
    "gap": Bridge(
        "Sliding deck with an abutment gap",
        (100.0, 600.0, 80.0),
        {
            "pier": Spring((GROUND, 0), 60_000, 1500, 0.05, dashpot=250),
            "bearing": Spring((0, 1), 100_000, 700, 0.01, dashpot=60),
            "abutment": Spring((GROUND, 2), 150_000, 3500, 0.1, dashpot=700),
            "joint": Spring((2, 1), 600_000, gap=0.08),
        },
        {"bearing": (30, 75, 110, 160), "abutment": (8, 25, 50, 100)},
    ),
    "softening": Bridge(
        "Softening pier that collapses",
        (100.0, 600.0),
        {
            "pier": Spring((GROUND, 0), 50_000, 1900, -0.04, dashpot=350),
            "bearing": Spring((0, 1), 60_000, 1500, 0.15, dashpot=400),
        },
        {"pier": (34, 70, 140, 280), "bearing": (20, 35, 50, 80)},
        collapses_at=0.45,
    ),
    "degrading": Bridge(
        "Degrading pier",
        (150.0, 550.0),
        {
            "pier": Spring((GROUND, 0), 90_000, 2400, 0.02, dashpot=450, degrades=1.2),
            "bearing": Spring((0, 1), 70_000, 1800, 0.1, dashpot=400),
        },
        {"pier": (27, 55, 110, 220), "bearing": (18, 28, 45, 70)},
    ),
    "key": Bridge(
        "Shear key that breaks, on a pier whose force levels off",
        (120.0, 600.0),
        {
            "pier": Spring((GROUND, 0), 100_000, 2600, 0.02, dashpot=450),
            "bearing": Spring((0, 1), 9000, dashpot=250),
            "key": Spring((0, 1), 400_000, gap=0.002, breaks_at=0.008),
        },
        {"pier force": (1500, 2200, 2550, 2650), "bearing": (6, 40, 120, 220)},
    ),
    # Kept aside while the methods were chosen.
    "rocking": Bridge(
        "Rocking pier that overturns",
        (100.0, 500.0),
        {
            "pier": Spring((GROUND, 0), 110_000, 1400, -0.015, dashpot=500, rocks=True),
            "bearing": Spring((0, 1), 50_000, 1300, 0.1, dashpot=350),
        },
        {"pier": (15, 50, 120, 260), "bearing": (22, 32, 45, 65)},
        collapses_at=0.7,
    ),
}

"""Bayesian seismic fragility of bridges.

The names in `__all__` are the public interface. Each is imported on first use, so that importing the
package loads neither PyMC nor OpenSeesPy.
"""

from importlib import import_module
from typing import Any

from bayesfrag.version import __version__

_HOMES = {
    "capacity": ["Capacity", "Exponent", "Interaction"],
    "errors": ["BayesfragWarning", "InputError", "SimulationError"],
    "data.responses": ["read_responses"],
    "data.damage": ["read_counts", "read_observations", "read_survey"],
    "data.stripe_summary": ["read_stripe_summary"],
    "motions.record": ["Record"],
    "motions.reading": ["read_records"],
    "motions.synthetic": ["synthetic_records"],
    "motions.selection": ["select_records"],
    "motions.intensity": ["intensity_measures"],
    "simulation.structure": ["Structure"],
    "simulation.plan": ["Plan"],
    "simulation.sampling": ["latin_hypercube"],
    "simulation.campaign": ["simulate"],
    "data.hazard": ["read_hazard"],
    "priors": ["Priors"],
    "inference.demand_model": ["DemandModel"],
    "inference.damage_model": ["DamageModel"],
    "inference.published": ["Published"],
    "inference.fit": ["Fit"],
    "inference.comparison": ["Comparison", "compare", "rank_intensity_measures"],
    "inference.limit_state_fit": ["fit_limit_state"],
    "inference.loading": ["load"],
    "reliability.fragility": ["Fragility"],
    "reliability.system": ["failure_probability"],
    "study.runner": ["run_study"],
    "output.results": ["Results"],
    "output.export": ["export"],
}
_MODULE_OF = {name: module for module, names in _HOMES.items() for name in names}
__all__ = ["__version__", *_MODULE_OF]


def __getattr__(name: str) -> Any:
    if name not in _MODULE_OF:
        raise AttributeError(f"module 'bayesfrag' has no attribute '{name}'")
    return getattr(import_module(f"bayesfrag.{_MODULE_OF[name]}"), name)


def __dir__() -> list[str]:
    return sorted(__all__)

"""Bayesian seismic fragility of bridges.

The public names are listed in __init__.pyi. Each is imported on first use, so that importing the package
loads neither PyMC nor OpenSeesPy.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

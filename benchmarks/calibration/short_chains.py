"""What short chains are told, and whether the draws that they are told to take would do."""

import logging
import warnings

from default_model import generator
from designs import DESIGNS

import bayesfrag as bf

CHAINS, DRAWS = 2, 500


def verdicts(design: str, bridge: str, number: int) -> list[str]:
    """One for each of the default models."""
    runs, found = DESIGNS[design].study(bridge, generator(bridge, design, number)), []
    logging.disable()
    with warnings.catch_warnings(action="ignore"):
        for model in map(bf.DemandModel, ("linear", "quadratic", "flexible")):
            options = {"chains": CHAINS, "random_seed": number, "progressbar": False}
            first = model.fit(runs, draws=DRAWS, **options).diagnostics
            if first.trustworthy or first.failed:
                found.append("trusted" if first.trustworthy else "failed")
                continue
            longer = model.fit(runs, draws=first.draws_needed(CHAINS), **options).diagnostics
            found.append("short, and the advice " + ("did" if longer.trustworthy else "did not do"))
    return found

"""The posterior of `model.py`, arranged so that one compiled graph serves every study."""

import pymc as pm
import pytensor.tensor as pt

from bayesfrag.inference.models.damage.formulas import BLURRED, MOST_RECORD_SHARE, blurred, cuts, log_between
from bayesfrag.inference.models.pooling import pooled_scales
from bayesfrag.inference.sampling.template import Data, Tensor


def define(kind: str, data: Data) -> None:
    pm.Potential("likelihood", _likelihood(data, uncertain_im=kind == BLURRED))


def _likelihood(data: Data, *, uncertain_im: bool) -> Tensor:
    """Ordered probit in ln IM.

    Intensity is measured from a pivot among the damaged runs. There the probit is known best, and nearly
    independently of the slope, even if damage is rare. The prior is still that of the median.
    """
    scales = pooled_scales(data, "damage_pool")
    dispersion = pm.LogNormal("dispersion", pt.log(data["prior_dispersion"][0]), data["prior_dispersion"][1])
    first = pm.Normal("first_cut", -data["pivot"] / dispersion, data["prior_median_im"] / dispersion)
    gaps = pm.LogNormal(
        "state_gap", pt.log(data["prior_state_gap"][0]), data["prior_state_gap"][1], dims="step"
    )
    tilts = pm.Normal("state_tilt", 0, data["prior_state_tilt"], dims="tilted_step")
    shift = pm.Normal(
        "probit_change", 0, data["prior_probit_sd"] * scales[data["probit_pool"]], dims="covariate"
    )
    widening = pm.Normal(
        "dispersion_change", 0, data["prior_scatter_sd"] * scales[data["scatter_pool"]], dims="covariate"
    )
    share = pm.Beta(
        "record_share", data["prior_record_share"][0], data["prior_record_share"][1], dims="record_effect"
    )

    # A cell is one intensity, set of covariates and outcome.
    kappa = cuts(
        pt,
        first,
        gaps / dispersion,
        (data["tilted"] * tilts).sum(axis=1) / dispersion,
        data["cell_along"],
        data["earlier"],
        data["after"],
    )
    probit = (
        data["cell_covariates"] @ shift
        + data["cell_x"] * pt.exp(-(data["cell_covariates"] @ widening)) / dispersion
    )
    by_state = probit[:, None] - kappa
    if uncertain_im:
        slope = pt.exp(-(data["cell_covariates"] @ widening)) / dispersion
        own_tilts = (data["tilted"] * tilts).sum(axis=1) / dispersion
        by_state = blurred(pt, by_state, slope, own_tilts, data["cell_error"], data["earlier"], data["after"])
    between = (by_state[data["inner_cell"], data["inner_cut"] + step] for step in (0, 1))
    inner = data["inner_count"] @ log_between(pt, pt.erfc, *between)

    # The mildest and worst outcomes have one bound. Collapse has only these, so only they need the record
    # effect, which is summed out over the nodes, once for all records with the same history.
    offset = pt.sqrt(MOST_RECORD_SHARE * share).sum() * data["nodes"]
    scale = data["outer_side"] / pt.sqrt(2 * (1 - MOST_RECORD_SHARE * share.sum()))
    margin = by_state[data["outer_cell"], data["outer_cut"]][:, None] + offset
    log_cell = pt.log(pt.erfc(scale[:, None] * margin) / 2 + 1e-300)
    counted = data["entry_count"][:, None] * log_cell[data["entry_cell"]]
    histories = pt.zeros((data["history_size"].shape[0], data["nodes"].shape[0]))[data["entry_history"]].inc(
        counted
    )
    return inner + data["history_size"] @ pt.logsumexp(histories + data["node_log_weights"], axis=1)

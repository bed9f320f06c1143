"""From the flexible model's draws as sampled to those that make the curves.

The parameters gain the spread that clusters call for. Beside them are drawn the components' correlations, and
the slopes that carry the curves beyond the data.
"""

from dataclasses import replace

import numpy as np
import xarray as xr
from scipy.linalg import block_diag

from bayesfrag.inference.models.clustering import Block, clustered, clustered_as_released
from bayesfrag.inference.models.flexible.blocks import CollapseBlock, MarginBlock
from bayesfrag.inference.models.flexible.data import variables
from bayesfrag.inference.models.flexible.parameters import Parameters
from bayesfrag.inference.models.flexible.sampled import SampledMargins
from bayesfrag.inference.models.kind import Posteriors
from bayesfrag.inference.prepare.runs import Runs
from bayesfrag.inference.sampling.arrays import with_draws
from bayesfrag.streams import Streams
from bayesfrag.tuning import LIKENESS_POWER, SLOPE_SD_BEYOND_DEMANDS, SLOPE_SD_BEYOND_INTENSITIES


def widen(
    sampled: SampledMargins, posteriors: Posteriors, runs: Runs, streams: Streams
) -> dict[str, xr.Dataset]:
    """`posteriors` are in the order of `sampled.fitted`."""

    def factors(rng: np.random.Generator, log_sd: float, like: np.ndarray) -> np.ndarray:
        """(draw, margin, 2). The margins share them: a copy of a component must not go its own way."""
        return np.exp(log_sd * rng.normal(size=like.shape if runs.as_released else (len(like), 1, 2)))

    widened, beyond_intensities = {}, streams("slopes beyond the intensities")
    moved = _clustered(sampled, runs, streams)
    for number, ((part, posterior), own) in enumerate(zip(posteriors.items(), moved, strict=True)):
        margin, slopes = variables(own.margins.kind)["level"][0], own.margins.end_slopes(np, own.mean_slopes)
        slopes = slopes * factors(beyond_intensities, SLOPE_SD_BEYOND_INTENSITIES, slopes)
        further: dict[str, tuple[tuple[str, ...], np.ndarray]] = {
            "slope_beyond_intensities": ((margin, "end"), slopes)
        }
        if number < sampled.levels.size:
            # The levels share their records, so each starts these streams afresh.
            chords, dependence = _outer_chords(own), sampled.dependence_by_level[number]
            chords = chords * factors(streams("slopes beyond the demands"), SLOPE_SD_BEYOND_DEMANDS, chords)
            correlations = dependence.correlations(sampled.size, streams("correlations"))
            further["slope_beyond_demands"] = (margin, "end"), chords
            further["score_correlation"] = ("correlation_node", margin, "other_margin"), correlations
            posterior = posterior.assign(correlation_at=("correlation_node", dependence.nodes))
        widened[part] = with_draws(posterior, own.variables(), further)
    return widened


def _clustered(sampled: SampledMargins, runs: Runs, streams: Streams) -> list[Parameters]:
    margins, levels = range(len(sampled.margins.names)), sampled.levels.size
    blocks: list[Block] = [MarginBlock(own, margin) for own in sampled.fitted[:levels] for margin in margins]
    blocks += [CollapseBlock(own, streams("simulated records")) for own in sampled.fitted[levels:]]
    if runs.as_released:
        moved = iter(clustered_as_released(blocks, runs.clusters))
    else:
        # Two margins with the same scores have the same shape, whatever it is. That soon fades.
        likeness = [dependence.correlation**LIKENESS_POWER for dependence in sampled.dependence_by_level]
        moved = iter(
            clustered(
                blocks, runs.clusters, block_diag(*likeness, *[1.0] * sampled.collapses), streams("tails")
            )
        )
    return [
        replace(own, theta=np.stack([next(moved) for _ in own.margins.names], axis=1))
        for own in sampled.fitted
    ]


def _outer_chords(parameters: Parameters) -> np.ndarray:
    """The slopes (draw, margin, 2) of the transformation over its lowest quarter and its highest."""
    knots, heights = parameters.margins.knots, parameters.heights
    outer, inner = [0, -1], [knots.shape[1] // 4, -1 - knots.shape[1] // 4]
    return np.asarray((heights[..., outer] - heights[..., inner]) / (knots[:, outer] - knots[:, inner]))

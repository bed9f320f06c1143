"""The likelihood of the inspected states, where the shaking at each bridge is known only roughly.

Bridges are counted onto one even grid of ln IM, so thousands cost no more than a few.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array, vstack
from scipy.special import logsumexp, ndtr

_STEP, _REACH = 0.06, 4.5  # of the grid in ln IM; and how many standard deviations it extends beyond the data
_MOST_ERRORS = 6
_USUAL_DISPERSION = 0.4


@dataclass(frozen=True, eq=False)
class Inspections:
    """Bridges are of one kind if they have the same covariates and the same error of their own.

    `shares` (kind, condition) mixes the curves for each kind, and `blurs` (kind, point, point) averages them
    over its error. `counts` (event × shift, kind × level × point) has the bridges where they would lie under
    each shift that their earthquake's shaking may have, whose `log_weights` follow.
    """

    grid: np.ndarray
    shares: np.ndarray
    blurs: np.ndarray
    counts: csr_array | np.ndarray
    log_weights: np.ndarray
    levels: int

    @classmethod
    def of(
        cls,
        log_im: np.ndarray,
        counts: np.ndarray,
        error: np.ndarray,
        event: np.ndarray,
        event_share: float,
        shares: np.ndarray,
    ) -> "Inspections":
        """Each has a row for each bridge: `counts` over levels of damage, and `shares` over conditions."""
        shared, own = np.sqrt(event_share) * error, _in_classes(np.sqrt(1 - event_share) * error)
        reach = _REACH * (shared.max() + own.max()) + _STEP
        grid = np.arange(log_im.min() - reach, log_im.max() + reach + _STEP, _STEP)
        kinds, kind = np.unique(np.column_stack([own, shares]), axis=0, return_inverse=True)
        # Many bridges fix their earthquake's shift closely, and the shifts must be closer still.
        known_to = _USUAL_DISPERSION / np.sqrt(np.bincount(event, shared**2).max() + 1e-12)
        half = int(np.ceil(_REACH / np.clip(1.2 * known_to, 0.04, 0.75))) if shared.any() else 0
        shifts = np.linspace(-_REACH, _REACH, 2 * half + 1) if half else np.zeros(1)

        levels, points = counts.shape[1], len(grid)
        first_column = (kind.ravel() * levels + counts.argmax(axis=1)) * points
        shape, by_shift = (event.max() + 1, len(kinds) * levels * points), []
        for shift in shifts:
            # Each bridge is shared between the two points of the grid that it lies between.
            place = (log_im + shared * shift - grid[0]) / _STEP
            below, part = first_column + place.astype(int), place % 1
            entries = (
                np.concatenate([1 - part, part]),
                (np.tile(event, 2), np.concatenate([below, below + 1])),
            )
            by_shift.append(csr_array(entries, shape).copy())  # the copy frees the room of summed entries
        by_event = np.arange(len(shifts) * shape[0]).reshape(len(shifts), -1).T.ravel()
        table = vstack(by_shift, format="csr")[by_event]
        blurs = np.array([_blur(grid, size) for size in kinds[:, 0]])
        dense = table.toarray() if table.nnz > 0.05 * np.prod(table.shape) else table
        return cls(grid, kinds[:, 1:], blurs, dense, -(shifts**2) / 2 - logsumexp(-(shifts**2) / 2), levels)

    def reached(self, probits: np.ndarray) -> np.ndarray:
        """From the curves (condition, state, draw, point), each kind's chances (kind, state, draw, point)."""
        ordered = np.maximum.accumulate(probits[:, ::-1], axis=1)[:, ::-1]
        return np.asarray(np.tensordot(self.shares, ndtr(ordered), axes=1) @ self.blurs[:, None])

    def log_likelihood(self, probits: np.ndarray) -> np.ndarray:
        """Of each draw."""
        chances = -np.diff(self.reached(probits), axis=1, prepend=1, append=0)
        # One report that a draw holds impossible, as a slip of the pen may be, must not decide everything.
        logs = np.log(np.maximum(chances, 1e-9)).transpose(0, 1, 3, 2).reshape(-1, probits.shape[2])
        by_shift = (self.counts @ logs).reshape(-1, len(self.log_weights), probits.shape[2])
        return np.asarray(logsumexp(by_shift + self.log_weights[:, None], axis=1).sum(axis=0))

    def expected(self, probits: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the variance (state, draw) of how many bridges reach each state.

        Each draw takes a shift of its own for each earthquake.
        """
        reached, (kinds, points), shifts = self.reached(probits), self.blurs.shape[:2], len(self.log_weights)
        events, size = self.counts.shape[0] // shifts, reached.shape[2]
        taken = rng.choice(shifts, (size, events), p=np.exp(self.log_weights))
        rows = (taken + shifts * np.arange(events)).ravel()
        chosen = csr_array(
            (np.ones(len(rows)), (np.repeat(np.arange(size), events), rows)), (size, events * shifts)
        )
        bridges = (
            csr_array(chosen @ self.counts).toarray().reshape(size, kinds, self.levels, points).sum(axis=2)
        )
        mean, variance = (
            np.einsum("dkp,ksdp->sd", bridges, own) for own in (reached, reached * (1 - reached))
        )
        return mean, variance


def _in_classes(error: np.ndarray) -> np.ndarray:
    """Many different errors are gathered into a few, each the root mean square of its members."""
    if len(np.unique(error)) <= _MOST_ERRORS:
        return error
    classes = np.minimum((error - error.min()) / np.ptp(error) * _MOST_ERRORS, _MOST_ERRORS - 1).astype(int)
    return np.asarray(np.sqrt(np.bincount(classes, error**2) / np.maximum(np.bincount(classes), 1))[classes])


def _blur(grid: np.ndarray, error: float) -> np.ndarray:
    """(true point, stated point)."""
    weights = np.exp(-np.minimum(((grid[:, None] - grid) / max(error, 1e-6)) ** 2, 100) / 2)
    return np.asarray(weights / weights.sum(axis=0))

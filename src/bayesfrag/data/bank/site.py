"""Weights that make a bank's spectra those of a site."""

from dataclasses import replace

import numpy as np
from scipy.optimize import minimize
from scipy.special import logsumexp, softmax

from bayesfrag.data.bank.bank import Bank
from bayesfrag.data.measures import standard_name
from bayesfrag.data.table import Table, TableSource, read_table
from bayesfrag.errors import InputError, caution, note
from bayesfrag.units import size_in_g

# How far a weighted mean of ln Sa, or of its squared distance from the target, may be off at little cost.
_SLACK = 0.03
_MISSED = 0.1  # in ln Sa


def weighted_for(bank: Bank, target: TableSource) -> Bank:
    """With the most even weights that give the target's mean and scatter at each period."""
    table = read_table(target, ["period", "median", "dispersion"], optional=["level"])
    period, dispersion = table.numbers("period"), table.numbers("dispersion")
    median = table.positive("median") * (size_in_g(table.units.get("median", "")) or 1.0)
    table.require("period", period >= 0, "is negative. Give the period in seconds, with 0 for the PGA.")
    table.require("dispersion", (dispersion >= 0) & (dispersion < 2), "is no standard deviation of ln Sa.")
    given = "level" in table.columns
    level = table.positive("level") if given else np.full(len(table), _level_of(table, bank, period, median))
    repeated = np.ones(len(table), dtype=bool)
    repeated[np.unique(np.column_stack([level, period]), axis=0, return_index=True)[1]] = False
    table.require("period", ~repeated, "is in an earlier row too. Give each spectrum a `level` of its own.")

    levels, weights, notes = np.unique(level), [], [*bank.notes, *table.notes]
    inside = (period >= bank.periods[0]) & (period <= bank.periods[-1])
    if (~inside & (period > 0)).any():
        span = f"{bank.periods[0]:g} to {bank.periods[-1]:g} s"
        notes.append(note(f"The target's periods outside those of the bank ({span}) are left out."))
    for value in levels:
        if not (own := inside & (level == value)).any():
            raise InputError(
                f"{table.source} has no period within those of the bank, at the level {value:g}."
            )
        scaled = (bank.shapes + np.log(value)) / bank.power
        at_periods = np.array([np.interp(np.log(period[own]), np.log(bank.periods), row) for row in scaled])
        offsets = at_periods - np.log(median[own])
        weights.append(_balanced(offsets, dispersion[own]))
        notes += _of_misfit(offsets, weights[-1], period[own], dispersion[own], f"{bank.im_name} {value:g}")
    return replace(bank, levels=levels if given else np.empty(0), weights=np.array(weights), notes=notes)


def _level_of(table: Table, bank: Bank, period: np.ndarray, median: np.ndarray) -> float:
    """A conditional spectrum passes through the intensity that it is conditioned on."""
    standard, order = standard_name(bank.im_name) or "", np.argsort(period)
    own = 0.0 if standard == "PGA" else float(standard[3:-1]) if standard.startswith("SA(") else np.nan
    if not period.min() <= own <= period.max():
        raise InputError(
            f"{table.source} does not show which {bank.im_name} it is for. Give that in a column `level`"
            + ", or in a row with the period 0." * (own == 0)
            + "." * (own != 0)
        )
    return float(np.exp(np.interp(own, period[order], np.log(median[order])))) / (
        size_in_g(bank.im_unit) or 1
    )


def _balanced(offsets: np.ndarray, dispersion: np.ndarray) -> np.ndarray:
    """Entropy balancing, from each record's distance to the target (record, period), by its dual."""
    moments = np.hstack([offsets, offsets**2 - dispersion**2])
    # Neighbouring periods say nearly the same, so a finer grid must not pull harder.
    penalty = _SLACK**2 * len(dispersion)

    def dual(pull: np.ndarray) -> tuple[float, np.ndarray]:
        logs = moments @ pull
        return logsumexp(logs) + penalty * pull @ pull / 2, softmax(logs) @ moments + penalty * pull

    return np.asarray(softmax(moments @ minimize(dual, np.zeros(moments.shape[1]), jac=True).x))


def _of_misfit(
    offsets: np.ndarray, weights: np.ndarray, period: np.ndarray, dispersion: np.ndarray, where: str
) -> list[str]:
    mean = weights @ offsets
    scatter = np.sqrt(weights @ (offsets - mean) ** 2)
    missed = np.maximum(np.abs(mean), np.abs(scatter - dispersion))
    if missed.max() <= _MISSED:
        return []
    worst = missed.argmax()
    return [
        caution(
            f"The bank cannot match the target at {where}. At {period[worst]:g} s its median is "
            f"{np.exp(mean[worst]):.2f} times the target's, and its dispersion {scatter[worst]:.2f} against "
            f"{dispersion[worst]:.2f}. Add records that suit the site."
        )
    ]

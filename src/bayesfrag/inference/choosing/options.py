"""The runs that could be made: records of the bank, at intensities that they can be scaled to."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesfrag.data.bank.bank import Bank
from bayesfrag.errors import InputError

_LEVELS = 14  # that each record is tried at
_RECORDS_A_RUN, _FEWEST_RECORDS = 4, 40
_APART = 0.1  # in ln IM: a record is not run twice any closer


@dataclass(eq=False)
class Options:
    """`record` (places in the bank) and `im` have an entry for each run. `made` counts each record's runs."""

    bank: Bank
    record: np.ndarray
    im: np.ndarray
    made: np.ndarray
    free: np.ndarray

    @classmethod
    def of(
        cls,
        bank: Bank,
        runnable: np.ndarray,
        levels: np.ndarray,
        done: tuple[np.ndarray, np.ndarray],
        max_scale: float,
        count: int,
        rng: np.random.Generator,
    ) -> "Options":
        """For each level, a few records drawn by the site's weights, with those run least first.

        The best of a whole bank would be its oddest records, which the model describes worst.
        """
        done_record, done_im = done
        made = np.bincount(done_record, minlength=len(bank.records))
        # Records without weight still teach how the demand follows the spectrum.
        chance = bank.weights.mean(axis=0) + 0.05 / len(bank.records)
        order = np.lexsort((rng.exponential(size=len(chance)) / chance, made))
        order = order[runnable[order]]
        reached = np.abs(np.log(levels / bank.im[order, None])) <= bank.power * np.log(max_scale)
        if not reached.any(axis=0).all():
            raise InputError(
                f"No record reaches {bank.im_name} {levels[~reached.any(axis=0)][-1]:g} with a scale factor "
                f"from 1/{max_scale:g} to {max_scale:g}. Narrow the range of intensities, add records, or "
                "raise `max_scale`."
            )
        row, column = np.nonzero(
            reached & (reached.cumsum(axis=0) <= max(_FEWEST_RECORDS, _RECORDS_A_RUN * count))
        )
        options = cls(bank, order[row], levels[column], made, np.ones(len(row), dtype=bool))
        for record, im in zip(done_record, done_im, strict=True):
            options._rule_out(record, im)
        return options

    def _rule_out(self, record: int, im: float) -> None:
        self.free &= (self.record != record) | (np.abs(np.log(self.im / im)) > _APART)

    def take_best(self, worth: np.ndarray) -> int:
        """The run that is worth most. A record comes again only where all others have come as often."""
        if not (open_runs := self.free & (worth > -np.inf)).any():
            raise InputError(
                f"The {len(self.bank.records)} records have been run at all the intensities that they can "
                "be. Add records, or ask for fewer runs."
            )
        made = self.made[self.record]
        # Each intensity has its own turn, since weak records cannot be scaled to the highest.
        least = pd.Series(np.where(open_runs, made, np.inf)).groupby(self.im).transform("min").to_numpy()
        best = int(np.argmax(np.where(open_runs & (made == least), worth, -np.inf)))
        self.made[self.record[best]] += 1
        self._rule_out(self.record[best], self.im[best])
        return best

    def table(self, taken: list[int]) -> pd.DataFrame:
        record, im = self.record[taken], self.im[taken]
        scale = (im / self.bank.im[record]) ** (1 / self.bank.power)
        return pd.DataFrame({"record": self.bank.records[record], "im": im, "scale": scale})


def levels_across(low: float, high: float, number: int = _LEVELS) -> np.ndarray:
    """Even in logarithm, and round enough to be typed."""
    levels = np.geomspace(low, high, number) if number > 1 else np.sqrt([low * high])
    return np.clip([float(f"{level:.3g}") for level in levels], low, high)

"""The most useful runs to make next."""

from collections.abc import Sequence
from numbers import Integral

import numpy as np
import pandas as pd
import xarray as xr

from bayesfrag.arguments import check_number
from bayesfrag.capacity import Capacities, as_capacities
from bayesfrag.data.bank.bank import Bank
from bayesfrag.data.hazard.curve import Hazard
from bayesfrag.data.measures import standard_name
from bayesfrag.data.responses.dataset import resolved_status
from bayesfrag.errors import InputError, hushed, note
from bayesfrag.inference.choices import DemandModel
from bayesfrag.inference.choosing.gain import most_useful, results_of, signals_of
from bayesfrag.inference.choosing.options import Options, levels_across
from bayesfrag.inference.fits.draws import Draws
from bayesfrag.inference.fits.fit import Fit
from bayesfrag.inference.sampling.sampler import Settings, sample_once
from bayesfrag.limits import EXTREME_SCALE
from bayesfrag.motions.bank import BankSource, read_bank, with_bank
from bayesfrag.priors import Priors
from bayesfrag.reliability.limit_state import LimitState

_MOST_AT_ONCE = 500


def batch_size(done: int) -> int:
    """Enough for a first fit; then few enough to learn from each batch."""
    return int(np.clip(done // 3, 12, _MOST_AT_ONCE)) if done else 16


def next_runs(
    responses: xr.Dataset | None,
    capacities: Capacities | LimitState,
    *,
    bank: BankSource,
    im: str | None = None,
    im_range: Sequence[float] | None = None,
    count: int | None = None,
    hazard: Hazard | None = None,
    max_scale: float = EXTREME_SCALE,
    random_seed: int = 0,
) -> pd.DataFrame:
    """The runs that would most narrow the bands, as a table of `record`, `im` and `scale`.

    responses: the runs so far, or None before the first.
    bank: the records to choose from, as for `fit`.
    im, im_range: the intensity measure, and its least and greatest value. By default, those of the responses.
    count: by default 16 at first, and then 12 or a third of the runs so far.
    hazard: from `read_hazard`. The runs then narrow the system's annual rates, and not all the curves.
    max_scale: no record is scaled up or down by more.

    Chosen runs are no sample of the records, so fit them with the bank:

    >>> chosen = next_runs(responses, capacities, bank="bank.csv", im="PGA", im_range=(0.1, 1.2))
    >>> fitted = fit(all_responses, bank="bank.csv")
    """
    if responses is not None:
        own = responses.im.attrs["long_name"]
        if im is not None and (standard_name(im) or im.casefold()) != (standard_name(own) or own.casefold()):
            raise InputError(f"`im` is {im}, but the responses are in {own}. Make them agree.")
        im = own
        im_range = (responses.im.values.min(), responses.im.values.max()) if im_range is None else im_range
    if im is None or im_range is None:
        raise InputError("Before the first run, give `im` and `im_range`, such as 'PGA' and (0.1, 1.2).")
    chooser = Chooser(read_bank(bank, im, responses), capacities, im_range, hazard, max_scale, random_seed)
    return chooser.next(responses, count)


class Chooser:
    """`runnable` marks the bank's records that may be chosen."""

    def __init__(
        self,
        bank: Bank,
        capacities: Capacities | LimitState,
        im_range: Sequence[float],
        hazard: Hazard | None,
        max_scale: float,
        seed: int,
        priors: Priors | None = None,
    ) -> None:
        if np.shape(im_range) != (2,) or not 0 < im_range[0] < im_range[1] < np.inf:
            raise InputError(f"`im_range` takes the least and the greatest intensity, not {im_range!r}.")
        check_number(max_scale, "`max_scale`")
        if max_scale <= 1:
            raise InputError(
                f"`max_scale` is the furthest that a record is scaled, and must be over 1, not {max_scale}."
            )
        self.bank, self.runnable = bank, np.ones(len(bank.records), dtype=bool)
        self._capacities = capacities if isinstance(capacities, LimitState) else as_capacities(capacities)
        self._range, self._hazard, self._max_scale = (im_range[0], im_range[1]), hazard, max_scale
        self._seed, self._model = seed, DemandModel("spectral", priors=priors or Priors())

    def next(self, responses: xr.Dataset | None, count: int | None = None) -> pd.DataFrame:
        count = batch_size(0 if responses is None else responses.sizes["run"]) if count is None else count
        if not isinstance(count, Integral) or not 1 <= count <= _MOST_AT_ONCE:
            raise InputError(f"`count` must be a whole number from 1 to {_MOST_AT_ONCE}, not {count!r}.")
        done, fit = (np.empty(0, dtype=int), np.empty(0)), None
        if responses is not None:
            responses = with_bank(responses, self.bank)
            done = self.bank.places(responses.record.values), responses.im.values
            resolved_status(responses)  # more runs would not mend what this refuses
            try:
                fit = brief_fit(self._model, _in_order(responses, done[0]), self._seed)
            except InputError as error:
                note(f"The runs cannot be fitted yet, so the next are spread over the range. {error}")
        levels = levels_across(*self._range, count) if fit is None else levels_across(*self._range)
        rng = np.random.default_rng([self._seed, len(done[1])])
        options = Options.of(self.bank, self.runnable, np.unique(levels), done, self._max_scale, count, rng)
        if fit is None:
            # Options come in a random order, and the first that suits each level is taken.
            first = -np.arange(len(options.im), dtype=float)
            return options.table(
                [options.take_best(np.where(options.im == im, first, -np.inf)) for im in levels]
            )
        with hushed():
            fragility = fit.fragility(self._capacities, im=levels, random_seed=self._seed)
            results, signals = results_of(fragility, self._hazard), signals_of(fragility, options)
        return options.table(most_useful(results, signals, options, count))


def _in_order(responses: xr.Dataset, places: np.ndarray) -> xr.Dataset:
    """The sampler's noise would let the order of the rows move the choice."""
    return responses.isel(run=np.lexsort((responses.im.values, places)))


def brief_fit(model: DemandModel, responses: xr.Dataset, seed: int) -> Fit:
    """With enough draws to steer by, but not to publish."""
    with hushed():
        analysis, settings = model.prepare(responses), Settings(250, 150, 2, seed, progressbar=False)
        problems = analysis.problems(model.priors, analysis.units >= 0)
        traces = {part: sample_once(problem, settings) for part, problem in problems.items()}
        return Fit(Draws(model, analysis, settings, traces))

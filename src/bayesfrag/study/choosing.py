"""The next runs of a study whose analyses are made elsewhere."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayesfrag.errors import InputError, note
from bayesfrag.inference.choosing.next_runs import Chooser
from bayesfrag.motions.bank import read_bank
from bayesfrag.study.schema import Study
from bayesfrag.study.sources import limit_state_of, read_data, read_site


def next_for_study(
    study: Study, im_range: Sequence[float] | None, count: int | None, max_scale: float
) -> pd.DataFrame:
    """Until the study's table exists, these are its first runs."""
    data = study.data
    if not data or not study.has_table or not data.bank or data.bank is True:
        raise InputError(
            "Choosing runs needs [data], with the `file` that the results go in and a `bank` to choose "
            "from. A "
            'study with [structure] chooses for itself, with scaling = "adaptive".'
        )
    responses = None
    if data.layout or (data.file and data.file.exists()):
        responses = read_data(study, None)
    else:
        note(f"{data.file} does not exist yet, so these are the first runs.")
    bank = read_bank(data.bank, study.im, responses)
    if im_range is None:
        asked = [im for im in study.output.im or () if im > 0]
        if len(set(asked)) > 1:
            known, origin = asked, "`im` under [output]"
        elif responses is not None:
            known, origin = responses.im.values.tolist(), "the runs so far"
        else:
            known = [float(f"{np.median(bank.im) * factor:.2g}") for factor in (1 / 3, 3)]
            origin = "a third to three times the bank's median"
        im_range = min(known), max(known)
        note(
            f"{study.im} is kept from {im_range[0]:g} to {im_range[1]:g}, by {origin}. Set --im-range if not."
        )
    chooser = Chooser(
        bank,
        limit_state_of(study),
        im_range,
        read_site(study),
        max_scale,
        study.model.seed,
        study.model.as_priors(),
    )
    return chooser.next(responses, count)

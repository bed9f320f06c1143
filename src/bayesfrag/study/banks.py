"""A study's bank: the one that it names, its campaign's records, or both."""

from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from bayesfrag.data.bank.bank import Bank
from bayesfrag.data.bank.reading import read_bank_table
from bayesfrag.errors import InputError, count, note
from bayesfrag.motions.bank import bank_of_motions, measure_named, read_bank, spectra_table
from bayesfrag.motions.record import RecordPair, RecordSet
from bayesfrag.simulation.planning.plan import Plan
from bayesfrag.study.schema import Study


def stated_bank(study: Study) -> Path | None:
    """For a study that fits its table."""
    bank = study.data.bank if study.data else False
    if bank is True or (study.adaptive and not bank):
        raise InputError(
            "The stored table was made with a bank of the campaign's records. Name that campaign's bank.csv "
            "as `bank` under [data], or use --simulate."
        )
    return bank or None


def campaign_bank(study: Study, plan: Plan) -> Bank:
    """From a plan whose records are paired as they will be run."""
    stated = study.data.bank if study.data else False
    motions = RecordSet({motion.name: motion for own in plan.sets for motion in own}.values())
    intensity = partial(plan.measure, measure_named(study.im))
    if isinstance(stated, bool):
        return bank_of_motions(motions, study.im, intensity)
    bank = read_bank(stated, study.im, paired=isinstance(motions[0], RecordPair))
    if not (lacking := set(bank.lacking(np.array([motion.name for motion in motions])))):
        return bank
    # The named bank stands for the site. The campaign's other records only teach the model.
    table = bank.table()
    others = spectra_table(
        [motion for motion in motions if motion.name in lacking], study.im, intensity, bank.periods
    )
    site = table.assign(weight=table.get("weight", 1.0), station=table.get("station", table.record))
    both = read_bank_table(pd.concat([site, others.assign(weight=0.0)]), study.im, bank.im_unit)
    told = (
        f"{count(len(lacking), 'record')} of the campaign are not in {stated.name}, and have no weight at "
        "the site."
    )
    return replace(both, notes=[*bank.notes, *both.notes, note(told)], hashes=bank.hashes)

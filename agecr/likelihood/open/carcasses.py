"""Carcasses in the open-population model: which of them are data, and the chance of each death.

A death is an event that ends a history. An unmarked carcass is a history with that event alone, so
it joins the records as an animal of its own.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from agecr.arrays import Array
from agecr.errors import ModelError, counted, listing, require_choice
from agecr.records.captures import FOUND_DEAD, TIME_TOLERANCE, Carcasses, Records, Visits
from agecr.records.carcasses import stacked_covariates

CHOICES = ("all", "marked")
# An interval with no carcass had no reporting, if the others have this many on average.
_PLAINLY_NONE = 7
# A value may be missing this much more often for the living or for the dead, or by chance.
_SAME_SHARE, _BY_CHANCE = 0.05, 0.01


class Deaths(NamedTuple):
    """The `records` with their carcasses as data, and `remarks` on any that were left out.

    `reported` marks the occasions after which deaths were reported. `unmarked` tells whether the
    carcasses of unmarked animals are among the data.
    """

    records: Records
    reported: Array
    unmarked: bool
    remarks: list[str]


def with_deaths(records: Records, choice: str | None, columns: Iterable[str]) -> Deaths:
    """Make the carcasses part of some records, whose captures are all of age.

    `choice` is "all", "marked", or None for all if any carcass is unmarked. `columns` are the
    covariates that the model uses.
    """
    dead, remarks = records.carcasses, []
    assert dead is not None
    if choice is not None:
        require_choice("carcasses", choice, CHOICES)
    # Within a primary period no animal dies, so a death follows the period's last occasion.
    period_end = np.searchsorted(records.times, records.times, side="right") - 1
    dead = dead._replace(occasion=period_end[dead.occasion])
    age = records.times[dead.occasion] - dead.birth
    too_early = dead.occasion < records.sampled.argmax()
    outside = ~dead.marked & (
        too_early | (~dead.open_ended & (age < records.min_age - TIME_TOLERANCE))
    )
    unmarked = choice != "marked" and bool((~dead.marked & ~outside).any())
    if choice == "all" and not unmarked:
        raise ModelError(
            "carcasses='all' needs unmarked carcasses, and there are none. Use 'marked'."
        )
    if unmarked and outside.any():
        remarks.append(
            "Left out, as never part of N: "
            f"{counted(dead.count[outside].sum(), 'unmarked animal')} that died under min_age, or "
            "before the first sampled occasion."
        )
    dead = dead.take(dead.marked | (unmarked & ~outside))
    if not len(dead.ids):
        raise ModelError(
            "No carcass is of an animal that was marked when of age, so none can be used."
        )

    reported = _reported(records, dead)
    if (silent := ~reported & (period_end == np.arange(records.n_occasions)))[:-1].any():
        remarks.append(
            f"No carcass follows occasion {listing(records.labels[silent])}, so deaths are taken "
            "as not reported then."
        )
    joined = replace(records, carcasses=dead.take(dead.marked))
    if unmarked:
        never_caught = dead.take(~dead.marked)
        if not records.aged and not np.isnan(never_caught.birth).all():
            remarks.append("The carcasses' ages are not used, since no living animal was aged.")
            never_caught = never_caught._replace(birth=never_caught.birth * np.nan)
        _require_recorded_alike(records, never_caught, columns)
        joined = _with_unmarked(joined, never_caught)
    return Deaths(joined, reported, unmarked, remarks)


def _reported(records: Records, dead: Carcasses) -> Array:
    """Mark the occasions after which deaths were reported. The last must show that they were."""
    k = records.n_occasions
    found = np.bincount(dead.occasion, dead.count, k)
    reported = np.append(records.opens_period[1:], True)
    if found[found > 0].mean() >= _PLAINLY_NONE:
        reported &= found > 0
    reported[-1] = found[-1] > 0
    return reported


def unequally_recorded(records: Records, dead: Carcasses, columns: Iterable[str]) -> list[str]:
    """Name the columns, and "age", that are missing much more often for the living or the dead.

    Animals are grouped by what is known of them. So if a value were missing mostly for carcasses,
    there would seem to be a group of animals that are shot and never caught.
    """
    missing = {"age": (np.isnan(records.birth), np.isnan(dead.birth))} if records.aged else {}
    for name in columns:
        if name in records.covariates:
            missing[name] = records.covariates[name].isna(), dead.covariates[name].isna()
        elif name in records.varying:
            missing[name] = np.zeros(len(records)), np.ones(len(dead.ids))
    found, n_live, n_dead = [], records.count.sum(), dead.count.sum()
    for name, (in_live, in_dead) in missing.items():
        live, killed = records.count @ np.asarray(in_live), dead.count @ np.asarray(in_dead)
        gap, both = abs(live / n_live - killed / n_dead), (live + killed) / (n_live + n_dead)
        variance = both * (1 - both) * (1 / n_live + 1 / n_dead)
        if gap > _SAME_SHARE and chdtrc(1, gap**2 / variance) < _BY_CHANCE:
            found.append(name)
    return found


def _require_recorded_alike(records: Records, dead: Carcasses, columns: Iterable[str]) -> None:
    by = records.visits.by if records.visits else None
    if by is not None and not dead.covariates[by].isin(records.covariates[by]).all():
        raise ModelError(
            f"Some unmarked carcasses have no {by!r} that was sampled. Fill it in, or use "
            "carcasses='marked'."
        )
    if unequal := unequally_recorded(records, dead, columns):
        raise ModelError(
            f"{listing(map(repr, unequal))} is not known as often for the unmarked carcasses as "
            "for the living, which would bias N. Fill it in, use carcasses='marked', or leave it "
            "out of the model; for ages, that is histories.without_ages()."
        )


def _with_unmarked(records: Records, dead: Carcasses) -> Records:
    """Add each unmarked carcass as an animal, whose one event is on its last occasion alive."""
    size = len(dead.ids)
    events = np.zeros((size, records.n_occasions), dtype=np.uint8)
    events[np.arange(size), dead.occasion] = FOUND_DEAD
    unknown = np.full(events.shape, np.nan)
    return replace(
        records,
        ids=np.concatenate([records.ids.astype(object), dead.ids.astype(object)]),
        events=np.vstack([records.events, events]),
        count=np.append(records.count, dead.count),
        lost=np.append(records.lost, np.zeros(size, dtype=bool)),
        birth=np.append(records.birth, dead.birth),
        open_ended=np.append(records.open_ended, dead.open_ended & ~np.isnan(dead.birth)),
        covariates=stacked_covariates(records.covariates, dead),
        varying={name: np.vstack([each, unknown]) for name, each in records.varying.items()},
        at_capture=pd.DataFrame(),
        visits=records.visits or Visits(records.visited),
        readings=None,
    )


def seber(log_phi: Any, r: Any) -> tuple[Any, Any]:
    """Return log survival, and the chance of dying and being reported, which is (1 - phi) r."""
    return log_phi, -np.expm1(log_phi) * r


def competing_risks(log_survival: Any, log_escape: Any) -> tuple[Any, Any]:
    """Return the same, from the logs of escaping the reported kill and of surviving all else.

    The two hazards add, and the deaths are shared in proportion to them.
    """
    log_phi = log_survival + log_escape
    return log_phi, -np.expm1(log_phi) * log_escape / np.minimum(log_phi, -1e-100)

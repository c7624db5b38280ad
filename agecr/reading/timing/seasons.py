"""Occasions that are visits within seasons: those declared so, and those that look so."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from agecr.arrays import Array
from agecr.errors import DataError, counted, held_warnings, listing
from agecr.reading import values
from agecr.reading.columns import Columns
from agecr.reading.findings import Findings
from agecr.reading.timing.combined import date_parts, visit_columns
from agecr.reading.timing.timeline import Timeline
from agecr.records.births import births_of, contradictions
from agecr.records.bunches import long_breaks
from agecr.records.captures import TIME_TOLERANCE, AgeReadings, Records
from agecr.records.primary import Dating, come_in_bunches, grouping_of
from agecr.records.seasons import listed_times, readings_in_seasons, season_times

_MODELS = "assess or open_population"
MERGED = "Many of the merged captures were on different visits."
_ENOUGH = 5_000  # Rows, to tell what repeat captures are like.


def declared(records: Records, primary: Any, findings: Findings) -> tuple[Records, Array]:
    """Records whose visits have times within their seasons, and the time of each's season.

    Visits that are only numbered are put a 365th of the shortest interval apart.
    """
    with held_warnings():  # The model repeats them.
        grouping = grouping_of(records, primary)
    clock, (number, labels) = season_times(records, grouping), grouping.seasons
    dating = Dating.of(records)
    if dating.years is None and not dating.timed and grouping.way is None:
        place = np.arange(len(number)) - np.searchsorted(number, number)
        interval = np.diff(np.unique(clock)).min(initial=np.inf) if len(labels) > 1 else 1
        night = min(interval, 1) / max(365, 2 * place.max())
        records = replace(records, times=clock + place * night)
    named = repr(primary) if isinstance(primary, str) else ""
    times = listed_times(clock)
    findings.notice(
        f"The occasions are visits in {counted(len(labels), 'season')} ({listing(labels)}), whose "
        f"times are {times}. To use them so, pass primary={named} to {_MODELS}; other models take "
        "each visit for an occasion."
    )
    return records, clock


def followed_by_ages(records: Records, findings: Findings) -> Array | None:
    """Find seasons that the ages rise with, where they do not rise with the occasions."""
    if records.readings is None:
        return None
    ways = [name for name, cells in records.occasion_covariates.items() if _in_runs(cells)]
    if long_breaks(records.times).any() and come_in_bunches(records):
        ways.append("gaps")
    if not ways or not (misfits := _misfits(records, records.readings, records.times)):
        return None
    for way in ways:
        with suppress(DataError):
            clock = season_times(records, grouping_of(records, way))
            if 4 * _misfits(records, readings_in_seasons(records, clock), clock) < misfits:
                findings.doubt(
                    "The ages rise from season to season, and not from visit to visit. Pass "
                    f"primary={way!r} to {_MODELS}; other models take each visit for an occasion, "
                    "and may get the ages wrong."
                )
                return clock
    return None


def _in_runs(cells: pd.Series) -> bool:
    number = pd.factorize(cells.dropna())[0]
    return bool(len(number) and (np.diff(number) >= 0).all() and 0 < number[-1] < len(number) - 1)


def _misfits(records: Records, readings: AgeReadings, times: Array) -> int:
    """Count the readings that disagree with their animal's birth, or come before it."""
    top = records.top
    births = births_of(readings, times, top)
    birth = np.where(births.open_ended, np.nan, births.birth)[readings.animal]
    unborn = birth > times[readings.occasion] + TIME_TOLERANCE
    return int((contradictions(readings, times, top, births) | unborn).sum())


def on_clock(records: Records, clock: Array | None) -> Records:
    """The records with the times of their seasons, if they have any."""
    if clock is None:
        return records
    return replace(
        records, times=clock, birth=records.birth - (records.times - clock)[records.first]
    )


def tell_of_bunches(records: Records, findings: Findings) -> None:
    if come_in_bunches(records):
        findings.notice(
            "The occasions come in tight bunches. If few animals come or go within one, each can "
            f"be a season: pass primary='gaps' to {_MODELS}; dated seasons are timed in years."
        )


def tell_of_merged_visits(columns: Columns, animal: Array, timeline: Timeline) -> None:
    """Say how to keep the visits, where many merged captures were on different dates or nights."""
    rows = np.flatnonzero(animal < animal[:_ENOUGH].max() + 1)[: 4 * _ENOUGH]
    cell = animal[rows] * len(timeline.labels) + timeline.place[rows].astype(np.int64)
    when = columns.chosen("occasion")
    parts = list(date_parts([when, *columns.covariates]).values())
    yearly = bool(parts) if timeline.calendar is None else timeline.calendar.yearly
    if timeline.days is not None:
        visit = [timeline.days[rows].astype(np.int64)]
        reading, primary = "period='day'", "year" if yearly else "gaps"
    elif names := parts[1:] or visit_columns(columns.covariates)[:1]:
        visit = [values.distinct(columns.frame[name].iloc[rows])[0] for name in names]
        reading, primary = f"occasion={[when, *names]}", when
    else:
        return
    occasions = len(pd.unique(cell))
    visits = len(pd.DataFrame(dict(enumerate([cell, *visit]))).drop_duplicates())
    if visits - occasions >= max(10, occasions / 20):
        shorter = " For seasons within a year, pass primary='gaps', or read with period='month'."
        columns.findings.notice(
            f"{MERGED} To use these, read with {reading}, and pass "
            f"primary={primary!r} to {_MODELS}.{shorter if yearly else ''}"
        )

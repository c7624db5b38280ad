"""The interval between occasions in which each death lies.

A death that is recorded by year, season or occasion lies in the interval after it. One with a date
lies after the last occasion whose captures had ended by then.
"""

from __future__ import annotations

import re
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from agecr.arrays import Array
from agecr.errors import held_warnings
from agecr.io.grid import cell_text
from agecr.reading import values
from agecr.reading.carcasses.found import Found
from agecr.reading.draft import Draft, Study
from agecr.reading.names import alike
from agecr.reading.occasions import locate
from agecr.reading.timing import dates
from agecr.reading.timing.calendar import Calendar
from agecr.records.captures import TIME_TOLERANCE, Records, Seasons
from agecr.records.dates import (
    YEARS,
    are_annual,
    are_years,
    dates_of,
    in_years,
    is_whole,
    year_of,
)
from agecr.records.primary import come_in_bunches, grouping_of

_NEVER = np.iinfo(np.int64).min  # NaT, as an integer.


class Deaths(NamedTuple):
    """The last `occasion` before each death, which is -1 before the first.

    `elapsed` is how much the animal aged from that occasion to its record, and is NaN where the
    death could not be placed. A `late` death is past the interval after the last occasion. Those
    that were placed `by_date` were compared with the dates of the captures.
    """

    occasion: Array
    elapsed: Array
    late: Array
    by_date: Array
    days: Array


@dataclass
class Intervals:
    """The occasions of a study. Where they are visits, `clock` has the time of each's season."""

    records: Records
    draft: Draft
    study: Study
    clock: Array | None

    @cached_property
    def calendar(self) -> Calendar:
        return self.draft.calendar or Calendar()

    @cached_property
    def times(self) -> Array:
        """The times by which animals age."""
        return self.records.times if self.clock is None else self.clock

    @cached_property
    def seasons(self) -> Seasons | None:
        if self.study.primary is None:
            return None
        with held_warnings():  # The model repeats them.
            return grouping_of(self.records, self.study.primary).seasons

    @cached_property
    def starts(self) -> Array | None:
        """The first day of each occasion, unless the occasions are years or have no dates."""
        if self.calendar.breaks is not None:
            return self.calendar.edges[:-1]
        return dates_of(self.records.labels)

    @cached_property
    def years(self) -> Array | None:
        """The year of each occasion, where a year alone can place a death among them.

        It cannot where a year has several occasions that are not visits of one season, or where an
        occasion such as ``2001-02`` lies in two years.
        """
        if self.clock is not None and are_years(self.clock) and is_whole(self.clock):
            return self.clock
        labels = [cell_text(label) for label in self.records.labels]
        if self.starts is not None:
            years = year_of(self.starts).astype(float)
            if self.clock is not None or come_in_bunches(self.records):
                return years
        else:
            years = values.with_points([label[:4] for label in labels])
            if not are_years(years) or all(map(_is_winter, labels)):
                return None
        gaps = np.diff(years)
        visits = self.clock is not None or all(":" in label for label in labels)
        return years if (gaps >= 0 if visits else gaps > 0).all() else None

    def last_days(self, group: Array, n_groups: int) -> Array:
        """The last dated capture of each occasion or animal, or NaT."""
        last = np.full(n_groups, _NEVER)
        if self.draft.days is not None:
            np.maximum.at(last, group, self.draft.days.astype(np.int64))
        return last.astype("datetime64[D]")

    @cached_property
    def ends(self) -> Array:
        return self.last_days(self.draft.occasion, self.records.n_occasions)

    def of(self, found: Found, died: str | None) -> Deaths:
        """Place the deaths of one table. `died` is "before" or "after" if that was stated."""
        size = len(found.animal)
        undated = np.full(size, "NaT", dtype="datetime64[D]")
        late, by_date = np.zeros((2, size), dtype=bool)
        deaths = Deaths(np.full(size, -1), np.full(size, np.nan), late, by_date, undated)
        before = np.full(size, died == "before")
        if found.when is None:
            assert found.place is not None
            self._by_place(deaths, np.ones(size, dtype=bool), found.place, found.place, before)
            return deaths

        codes, texts = values.distinct(found.when)
        number, place = values.with_points(texts)[codes], locate(texts, self.records.labels)[codes]
        is_year = (number >= YEARS[0]) & (number <= YEARS[1])
        if self._holds_seasons(found.when, texts):
            place[:] = -1
        days = found.days
        if days is None and dates.holds_dates(found.when, texts):
            excused = is_year | values.among(texts, values.NO_NUMBER)[codes]
            if self.starts is None:
                excused |= place >= 0
            days = dates.read_dates(found.when, self.draft.dayfirst, found.findings, excused)
        if days is not None:
            deaths.days[:] = days
        dated = ~np.isnat(deaths.days)
        if dated.any() and self.starts is not None:
            self._by_date(deaths, dated, died)
        elif dated.any() and self.years is not None:
            self._by_date_in_years(deaths, dated, died)

        rest = ~dated & (place >= 0)
        self._by_place(deaths, rest, place[rest], place[rest], before[rest])
        rest = ~dated & (place < 0)
        if (seasons := self.seasons) is not None:
            season = locate(texts, seasons.labels)[codes]
            rows = rest & (season >= 0)
            first = np.searchsorted(seasons.number, season[rows])
            last = np.searchsorted(seasons.number, season[rows], side="right") - 1
            self._by_place(deaths, rows, first, last, before[rows])
            rest &= ~rows
        labels = self.records.labels if seasons is None else seasons.labels[seasons.number]
        scale = values.with_points([cell_text(label) for label in labels])
        if (np.diff(scale) >= 0).all():
            rows = rest & ~np.isnan(number) & (is_year == are_years(scale))
            self._by_number(deaths, rows, number[rows], scale, before[rows])
        elif self.years is not None:
            rows = rest & is_year
            self._by_number(deaths, rows, number[rows], self.years, before[rows])
        return deaths

    def _holds_seasons(self, when: pd.Series, texts: list[str]) -> bool:
        """Whether a column's numbers are those of seasons, which visits may have too."""
        if self.seasons is None:
            return False
        if isinstance(self.study.primary, str) and alike(when.name, [self.study.primary]):
            return True
        named = alike(when.name, ["season", "primary"])
        return bool(named) and bool((locate(texts, self.seasons.labels) >= 0).all())

    def _by_place(
        self, deaths: Deaths, rows: Array, first: Array, last: Array, before: Array
    ) -> None:
        """Place deaths that are recorded on an occasion, or in a season from `first` to `last`."""
        occasion = np.where(before, first - 1, last)
        deaths.occasion[rows] = occasion
        deaths.elapsed[rows] = self.times[last] - self.times[np.maximum(occasion, 0)]

    def _by_number(
        self, deaths: Deaths, rows: Array, number: Array, scale: Array, before: Array
    ) -> None:
        """Place deaths by a number, such as a year, where `scale` has that of each occasion."""
        sides = (np.searchsorted(scale, number, side=side) for side in ("left", "right"))
        occasion = np.where(before, *sides) - 1
        gaps = np.diff(np.unique(scale))
        step = np.median(gaps) if len(gaps) else 1
        since = number - scale[np.maximum(occasion, 0)]
        margin = np.where(before, TIME_TOLERANCE, -TIME_TOLERANCE)
        deaths.late[rows] = (number - scale[-1]) > step + margin
        one_each = len(gaps) == len(scale) - 1 and self.starts is None
        unit = np.ptp(self.times) / np.ptp(scale) if one_each else 1  # Ages may be in months.
        deaths.occasion[rows], deaths.elapsed[rows] = occasion, since * unit

    def _by_date_in_years(self, deaths: Deaths, rows: Array, died: str | None) -> None:
        """Place dated deaths among occasions that are years."""
        assert self.years is not None
        days, years = deaths.days[rows], self.years
        year = year_of(self.calendar.start_of(days)).astype(float)
        before = np.full(len(days), died == "before")
        if died is None and not np.isnat(self.ends).all():
            own = np.minimum(np.searchsorted(years, year), len(years) - 1)
            end = np.where(years[own] == year, self.ends[own], np.datetime64("NaT", "D"))
            # In a year with no captures, the fieldwork is taken to end when it last did.
            latest = np.flatnonzero(~np.isnat(self.ends))[-1]
            usual_end = in_years(self.ends[[latest]])[0] + year - years[latest]
            before = np.where(np.isnat(end), in_years(days) <= usual_end, days <= end)
            deaths.by_date[rows] = True
        self._by_number(deaths, rows, year, years, before)

    def _by_date(self, deaths: Deaths, rows: Array, died: str | None) -> None:
        """Place dated deaths among occasions that have dates of their own."""
        assert self.starts is not None
        days, starts = deaths.days[rows], self.starts
        ends = np.where(np.isnat(self.ends), starts, self.ends)
        occasion = np.searchsorted(starts, days, side="right") - 1
        own = np.maximum(occasion, 0)
        if died is None:
            occasion -= (occasion >= 0) & (days <= ends[own])
            deaths.by_date[rows] = True
        elif died == "before":
            within = days == starts[own] if self.calendar.yearly else self._within(days, own)
            occasion -= (occasion >= 0) & within
        own, begins = np.maximum(occasion, 0), in_years(starts)
        in_seasons = self.clock is not None or come_in_bunches(self.records)
        if self.clock is not None:
            step = np.diff(begins[np.diff(self.clock, prepend=-np.inf) > 0])
        else:
            step = np.diff(begins).max(keepdims=True) if in_seasons else np.diff(begins)
        usual = np.median(step) if len(step) else 1
        grouped = days if self.calendar.yearly else self.calendar.start_of(days)
        if in_seasons and usual > 0.5:  # Animals age by the year, as they do between seasons.
            assert self.years is not None
            overrun = max(np.max(begins - self.years) - 1 + TIME_TOLERANCE, 0)
            elapsed = np.floor(in_years(days) - overrun) - self.years[own]
        elif are_annual(begins):
            latest = np.maximum(np.searchsorted(starts, days, side="right") - 1, 0)
            since = np.floor(in_years(days) - begins[latest] + TIME_TOLERANCE)
            elapsed = np.round(begins[latest] - begins[own]) + since
        else:
            elapsed = in_years(grouped) - begins[own]
        deaths.occasion[rows], deaths.elapsed[rows] = occasion, elapsed
        deaths.late[rows] = in_years(days) - in_years(ends[-1:])[0] > usual + TIME_TOLERANCE

    def _within(self, days: Array, occasion: Array) -> Array:
        assert self.starts is not None
        return np.asarray(self.calendar.start_of(days) == self.starts[occasion])


def _is_winter(label: str) -> bool:
    match = re.fullmatch(r"(\d{4})\D(\d\d)?(\d\d)", label)
    return match is not None and int(match[3]) == (int(match[1]) + 1) % 100


def occasion_cells(cells: pd.Series, fallback: pd.Series | None) -> pd.Series:
    """The cells that say when, with the year or season alone where the rest is blank."""
    if fallback is None:
        return cells
    blank = values.matching(cells, None)[0]
    return cells.astype(object).where(~blank, fallback.astype(object))

"""The occasion of each row of a log."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from agecr.arrays import Array
from agecr.errors import DataError, counted, listing
from agecr.reading import values
from agecr.reading.findings import Findings
from agecr.reading.occasions import as_labels, label_key, locate
from agecr.reading.timing import dates
from agecr.reading.timing.calendar import Calendar
from agecr.reading.timing.ordering import in_order
from agecr.records.dates import YEARS, are_years, in_years, year_of

_YEAR = re.compile(r"[0-9]{4}(\.0+)?")


@dataclass
class Timeline:
    """The occasions, and where each row falls among them.

    A row that is no capture may have a `place` between two occasions, or NaN. Where the log has
    dates, `calendar` grouped them; a row that gives only its year has NaT in `days`.
    """

    labels: pd.Index
    place: Array
    calendar: Calendar | None = None
    days: Array | None = None

    def take(self, rows: Array) -> Timeline:
        days = None if self.days is None else self.days[rows]
        return Timeline(self.labels, self.place[rows], self.calendar, days)

    def moments(self) -> Array:
        """Whole numbers that put the rows in order of time, as finely as it is known."""
        if self.days is None or np.isnat(self.days).any():
            return self.place.astype(np.int64)
        return (self.days - self.days.min()).astype(np.int64)

    def into_the_year(self) -> tuple[Array, Array] | None:
        """Where each row's date and the start of its occasion fall in the calendar year.

        Returns the number of New Years between the two, and, where the occasions are not annual,
        the part of a year by which that start follows New Year.
        """
        if self.calendar is None or self.days is None:
            return None
        dated = ~np.isnat(self.days)
        starts = self.calendar.start_of(self.days[dated])
        turned, fraction = np.zeros((2, len(dated)))
        turned[dated] = year_of(self.days[dated]) - year_of(starts)
        if not self.calendar.annual(self.labels):
            fraction[dated] = in_years(starts) % 1
        return turned, fraction


def read_timeline(
    column: pd.Series,
    captured: Array,
    sought: Array,
    calendar: Calendar,
    occasions: Any,
    findings: Findings,
) -> Timeline:
    """Find the occasions from the rows on which animals were `sought`, unless they are listed."""
    labels = None if occasions is None else as_labels(occasions)
    codes, texts = values.distinct(column)
    listed = labels is not None and (locate(texts, labels)[codes[captured]] >= 0).all()
    days = None
    if calendar.asked or (not listed and dates.holds_dates(column, texts)):
        years = _bare_years(texts, calendar)[codes]
        days = dates.read_dates(column, calendar.dayfirst, findings, ~np.isnan(years))
        findings.notice(calendar.notice)
        if calendar.breaks is not None:
            return _between_breaks(days, captured, calendar, labels, findings)
        codes, texts = _grouped(days, years, calendar, findings)

    found: list[Any] = texts
    if labels is None:
        found = typed_labels(texts, codes, column, findings)
        present = [found[i] for i in np.flatnonzero(np.bincount(codes[sought]))]
        if getattr(column.dtype, "ordered", False) and days is None and isinstance(found[0], str):
            labels = as_labels(column.cat.categories)
        else:
            dated = days is not None
            labels = as_labels(sorted(set(present)) if dated else in_order(present, findings))
    place = _places(found, labels)
    remedy = (
        f"The occasions are {listing(labels, most=12)}: add it to them, or keep only their rows "
        "with where=."
    )
    stray = (place % 1 != 0)[codes] & captured
    findings.problem(stray, "An occasion is not in occasions=", remedy, column)
    if stray.any():
        findings.raise_problems()
    return Timeline(labels, place[codes], None if days is None else calendar, days)


def _bare_years(texts: list[str], calendar: Calendar) -> Array:
    """The cells that are only a year, as in a ringing table, and NaN for the others."""
    years = np.array([values.number(text) if _YEAR.fullmatch(text) else np.nan for text in texts])
    is_year = (years >= YEARS[0]) & (years <= YEARS[1]) & calendar.yearly
    return np.where(is_year & ~(is_year.all() and bool(calendar.season_start)), years, np.nan)


def _grouped(
    days: Array, years: Array, calendar: Calendar, findings: Findings
) -> tuple[Array, list[str]]:
    """The distinct occasions, and which is each row's."""
    bare = np.isnat(days)
    codes = np.zeros(len(days), dtype=np.intp)
    codes[~bare], seen = pd.factorize(days[~bare].astype(np.int64))
    labels = calendar.label_of(calendar.start_of(seen.astype("datetime64[D]")))
    codes[bare], alone = pd.factorize(years[bare].astype(np.int64))
    codes[bare] += len(labels)
    if bare.any() and (calendar.season_start or 1) > 1:
        findings.doubt(
            f"A year with no date was taken for the season that starts in it, on "
            f"{counted(bare.sum(), 'row')}: {findings.where(bare)}. Give dates where that is wrong."
        )
    return codes, [str(label) for label in (*labels, *alone)]


def _between_breaks(
    days: Array, captured: Array, calendar: Calendar, labels: pd.Index | None, findings: Findings
) -> Timeline:
    starts, place = calendar.label_of(calendar.edges[:-1]), calendar.between_breaks(days)
    findings.problem(
        ((place < 0) | (place >= len(starts))) & captured,
        "A date is outside the breaks",
        "An occasion runs from one break up to, not including, the next: widen the breaks.",
        days,
    )
    findings.raise_problems()
    if labels is not None and len(labels) != len(starts):
        raise DataError(f"breaks= makes {len(starts)} occasions; list as many labels.")
    return Timeline(as_labels(starts) if labels is None else labels, place, calendar, days)


def typed_labels(
    texts: list[str], codes: Array, column: pd.Series, findings: Findings
) -> list[Any]:
    """The labels as numbers where they are numbers, and catch mistyped years."""
    numbers = values.parse_numbers(texts, column.name, findings)
    is_number, rows = np.isfinite(numbers), np.bincount(codes, minlength=len(texts))
    bad = ~is_number & (rows @ is_number > rows.sum() / 2)
    if np.ptp(numbers[is_number] if is_number.any() else [0]) > 500 and are_years(numbers[codes]):
        bad |= (numbers < YEARS[0]) | (numbers > YEARS[1])
    if bad.any():
        remedy = "Correct it; if it is right, list the labels in occasions= and give times=."
        findings.problem(bad[codes], "An occasion is unlike the others", remedy, column)
        findings.raise_problems()
    return numbers.tolist() if is_number.all() else texts


def _places(found: list[Any], labels: pd.Index) -> Array:
    """Locate labels; one that is no occasion falls between two, if its place can be told."""
    place = locate(found, labels).astype(float)
    keys = [label_key(label) for label in labels]
    alike = len({type(key) for key in keys}) == 1 and keys == sorted(keys)
    for i in np.flatnonzero(place < 0):
        key = label_key(found[i])
        ranked = alike and type(key) is type(keys[0])
        place[i] = np.searchsorted(keys, key) - 0.5 if ranked else np.nan
    return place

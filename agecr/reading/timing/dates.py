"""Cells to dates."""

from __future__ import annotations

import re
from contextlib import suppress
from datetime import date, datetime, timedelta

import numpy as np
import pandas as pd

from agecr.arrays import Array
from agecr.reading.findings import Findings
from agecr.reading.values import distinct, number
from agecr.records.dates import YEARS

# A spreadsheet counts days from here. The range is 1970 to 2099: a lower count may be R's or SAS's.
_DAY_ZERO, _SERIALS = date(1899, 12, 30), (25_569, 73_051)
_CLOCK = r"(?:[ T,]+\d{1,2}:\d\d.*)?"
_YEAR_FIRST = re.compile(rf"(\d{{4}})[-/.](\d\d?)[-/.](\d\d?){_CLOCK}|(\d{{4}})(\d\d)(\d\d)")
_YEAR_LAST = re.compile(rf"(\d\d?)[-/.] ?(\d\d?)[-/.] ?(\d{{4}}|\d\d){_CLOCK}")
_NAMED = [
    f"{order} {year}" for order in ("%d %b", "%d %B", "%b %d", "%B %d") for year in ("%Y", "%y")
]


def looks_like_dates(texts: list[str]) -> bool:
    return any(_YEAR_LAST.fullmatch(text) or _parse(text, True) for text in texts[:100])


def holds_dates(column: pd.Series, texts: list[str]) -> bool:
    """Tell dates; in a column named as one, counts of days too."""
    counts = any(map(is_serial, texts)) or all(number(text) > YEARS[1] for text in texts)
    return (counts and "date" in str(column.name).lower()) or looks_like_dates(texts)


def years_in(texts: list[str]) -> Array:
    """The year of each date, or the number that stands in its place."""
    days = (_parse(text, True) or _parse(text, False) for text in texts)
    return np.array([day.year if day else number(x) for day, x in zip(days, texts, strict=True)])


def is_serial(text: str) -> bool:
    return _SERIALS[0] <= number(text.replace(",", ".")) < _SERIALS[1]


def _parse(text: str, dayfirst: bool) -> date | None:
    parsed = None
    with suppress(ValueError):
        if match := _YEAR_FIRST.fullmatch(text):
            parsed = date(*(int(part) for part in match.groups() if part))
        elif match := _YEAR_LAST.fullmatch(text):
            day, month = (match[1], match[2]) if dayfirst else (match[2], match[1])
            year = "%Y" if len(match[3]) == 4 else "%y"
            parsed = datetime.strptime(f"{day} {month} {match[3]}", f"%d %m {year}").date()
    if parsed is None and re.search("[A-Za-z]{3}", text):
        words = re.sub(r"[-/.,\s]+", " ", re.sub(_CLOCK + "$", "", text))
        for layout in _NAMED:
            with suppress(ValueError):
                parsed = datetime.strptime(words, layout).date()
    return parsed if parsed and 1700 <= parsed.year <= 2200 else None


def read_dates(
    column: pd.Series, dayfirst: bool | None, findings: Findings, excused: Array | None = None
) -> Array:
    """Read dates, refusing to guess whether the day or month is first. An `excused` row is NaT."""
    days = np.full(len(column), "NaT", dtype="datetime64[D]")
    wanted = np.ones(len(column), dtype=bool) if excused is None else ~excused
    # Each of several tables may have an order of its own.
    source = findings.rows.codes[0] if findings.stacked else np.zeros(len(column), dtype=int)
    for table in range(source.max() + 1):
        rows = np.flatnonzero(wanted & (source == table))
        if len(rows):
            days[rows] = _read_rows(column, rows, dayfirst, findings)
    findings.problem(
        np.isnat(days) & wanted,
        f"Column {column.name!r} needs a date",
        "Write it as year-month-day, such as 2012-06-30.",
        column,
    )
    findings.raise_problems()
    return days


def _read_rows(column: pd.Series, rows: Array, dayfirst: bool | None, findings: Findings) -> Array:
    codes, texts = distinct(column.iloc[rows])
    if dayfirst is None:
        dayfirst, ambiguous = _find_order(texts, findings)
        findings.problem(
            rows[ambiguous[codes]],
            "The order of day and month is ambiguous",
            "Say which comes first with dayfirst=True or dayfirst=False, or write year-month-day.",
            column,
        )
        findings.raise_problems()
    days = [_parse(text, dayfirst) for text in texts]
    serials = [i for i, text in enumerate(texts) if days[i] is None and is_serial(text)]
    for i in serials:
        days[i] = _DAY_ZERO + timedelta(int(number(texts[i].replace(",", "."))))
    if serials:
        findings.notice_of(
            "Numbers were read as a spreadsheet's dates: {}.",
            f"{texts[serials[0]]} in {column.name!r} is {days[serials[0]]}",
        )
    return np.array(days, dtype="datetime64[D]")[codes]


def _find_order(texts: list[str], findings: Findings) -> tuple[bool, Array]:
    """Tell whether the day comes first; or, where the dates do not show it, which it matters to."""
    matches = [_YEAR_LAST.fullmatch(text) for text in texts]
    first, second, year = np.array(
        [[int(part) for part in match.groups()] if match else [0, 0, 0] for match in matches]
    ).T
    days_first, months_first = (first > 12).any(), (second > 12).any()
    short_year = (first > 0) & (year < 100)
    # 17/10/12 may be year/month/day, unless some middle number is no month or last one no day.
    year_first = short_year.any() and not months_first and year[short_year].max() <= 31
    if days_first == months_first or year_first:
        return bool(days_first), (first != second) | short_year
    findings.notice(f"Dates were read with the {'day' if days_first else 'month'} first.")
    return bool(days_first), np.zeros(len(texts), dtype=bool)

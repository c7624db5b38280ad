"""Dates as years, and the dates that the labels of occasions stand for."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from agecr.arrays import Array
from agecr.records.captures import TIME_TOLERANCE

YEARS = (1600, 2200)
# Occasions this near, in years, to being whole years apart are annual.
DRIFT = 0.15
_DATE = re.compile(r"\d{4}-\d\d(-\d\d([ T]\d\d:\d\d.*)?)?")


def are_years(times: Array) -> bool:
    return bool(len(times) and np.mean((times >= YEARS[0]) & (times <= YEARS[1])) >= 0.5)


def is_whole(times: Array) -> bool:
    return bool(np.allclose(times, np.round(times), rtol=0, atol=TIME_TOLERANCE))


def year_of(days: Array) -> Array:
    return days.astype("datetime64[Y]").astype(np.int64) + 1970


def in_years(days: Array) -> Array:
    """Dates as decimal years. Leap days are skipped, so anniversaries are whole years apart."""
    index = pd.DatetimeIndex(days)
    day = index.day_of_year - 1 - (index.is_leap_year & (index.month > 2))
    return np.asarray(index.year + day / 365)


def are_annual(years: Array) -> bool:
    """Whether some times are about whole years apart."""
    gaps = np.diff(years)
    return bool((np.abs(gaps - np.maximum(np.round(gaps), 1)) <= DRIFT).all())


def whole_years_since(years: Array) -> Array:
    """Count the years from the first of some annual times to each."""
    return np.append(0, np.cumsum(np.round(np.diff(years))))


def whole_years(years: Array) -> Array:
    """The calendar years of annual times. If they straddle New Year, the earlier is taken."""
    since = whole_years_since(years)
    return np.min(np.floor(years) - since) + since


def dates_of(labels: pd.Index) -> Array | None:
    """The first day of each label such as ``2012-06-30`` or ``2012-06``, or None if any is not."""
    texts = [str(label) for label in labels]
    if not all(map(_DATE.fullmatch, texts)):
        return None
    if all(text[5:] == f"{(int(text[:4]) + 1) % 100:02}" for text in texts):  # Winters: 2010-11.
        return None
    try:
        days = np.array([text[:10] for text in texts], dtype="datetime64[D]")
    except ValueError:
        return None
    return days if are_years(year_of(days)) and (days[1:] >= days[:-1]).all() else None

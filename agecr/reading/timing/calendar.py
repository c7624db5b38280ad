"""Dates to occasions and times: by year or season, by a shorter period, or between breaks."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from agecr.arrays import Array
from agecr.errors import DataError
from agecr.reading.findings import Findings
from agecr.reading.occasions import label_key
from agecr.reading.timing.dates import read_dates
from agecr.records.captures import TIME_TOLERANCE
from agecr.records.dates import DRIFT, are_annual, are_years, in_years, whole_years_since, year_of

PERIODS = ("day", "week", "month", "year")


@dataclass
class Calendar:
    """How dates are read and grouped."""

    season_start: int | None = None
    breaks: Any = None
    dayfirst: bool | None = None
    period: str | None = None

    def __post_init__(self) -> None:
        if self.period is not None and str(self.period) not in PERIODS:
            raise DataError(
                f"period={self.period!r} is not known. Use one of: {', '.join(PERIODS)}."
            )
        if self.season_start is not None and label_key(self.season_start) not in range(1, 13):
            raise DataError(
                f"season_start={self.season_start!r} must be the number of a month, from 1 to 12."
            )
        self.season_start = self.season_start and int(self.season_start)
        ways = [
            name for name in ("season_start", "breaks", "period") if getattr(self, name) is not None
        ]
        if len(ways) > 1 and (self.breaks is not None or self.period != "year"):
            raise DataError(f"{ways[0]}= and {ways[-1]}= are two ways to group dates. Pass one.")

    @property
    def asked(self) -> bool:
        return any(way is not None for way in (self.season_start, self.breaks, self.period))

    @property
    def yearly(self) -> bool:
        return self.breaks is None and self.period in (None, "year")

    @cached_property
    def edges(self) -> Array:
        listed = isinstance(self.breaks, Iterable) and not isinstance(self.breaks, str)
        given = pd.Series(list(self.breaks) if listed else [], name="breaks", dtype=object)
        if len(given) < 3:
            raise DataError("breaks= needs the start of each occasion and the day after the last.")
        edges = read_dates(given, self.dayfirst, Findings(pd.RangeIndex(1, len(given) + 1)))
        if (edges[1:] <= edges[:-1]).any():
            raise DataError("The dates in breaks= must increase. Put them in order.")
        return edges

    @property
    def notice(self) -> str:
        if self.breaks is not None:
            return "Dates were grouped between the breaks."
        if not self.yearly:
            start = ", from Monday" if self.period == "week" else ""
            return f"Dates were grouped by {self.period}{start}."
        if self.season_start:
            return (
                f"Dates were grouped into seasons that start in month {self.season_start}, "
                "named for that year."
            )
        return (
            "Dates were grouped by calendar year; season_start=, period= and breaks= group them "
            "otherwise."
        )

    def between_breaks(self, days: Array) -> Array:
        """Place dates among the occasions: -1 before the first, and their number after the last."""
        return np.searchsorted(self.edges, days, side="right") - 1

    def start_of(self, days: Array) -> Array:
        """The first day of the occasion that holds each date. Outside breaks, the date."""
        if self.breaks is not None:
            place = self.between_breaks(days)
            return np.where((place >= 0) & (place < len(self.edges) - 1), self.edges[place], days)
        if self.period == "day":
            return days
        if self.period == "week":
            return days - (days.astype(np.int64) + 3) % 7  # Day 0 was a Thursday.
        months = days.astype("datetime64[M]")
        if self.yearly:
            months = months - (months.astype(np.int64) + 1 - (self.season_start or 1)) % 12
        return months.astype("datetime64[D]")

    def label_of(self, starts: Array) -> list[Any]:
        """Name occasions by their first days."""
        if self.yearly:
            return year_of(starts).tolist()
        return np.datetime_as_string(starts, "M" if self.period == "month" else "D").tolist()

    def _starts(self, labels: pd.Index) -> Array:
        if self.breaks is not None:
            return self.edges[:-1]
        try:
            return np.array([str(label)[:10] for label in labels], dtype="datetime64[D]")
        except ValueError as error:
            raise DataError("With period=, write occasions= as in '2012-06-30'.") from error

    def annual(self, labels: pd.Index) -> bool:
        """Tell whether the occasions are about whole years apart."""
        return self.yearly or are_annual(in_years(self._starts(labels)))

    def times(self, labels: pd.Index, findings: Findings, *, aged: bool) -> Array | None:
        """The times of the occasions, unless their labels are times."""
        if labels.dtype.kind in "if" or self.yearly:
            return None
        starts = self._starts(labels)
        if self.breaks is None and not aged:
            findings.notice(f"Time is counted in {self.period}s; times= sets it otherwise.")
            steps = starts.astype("datetime64[M]" if self.period == "month" else "datetime64[D]")
            return 1 + (steps - steps[0]).astype(float) / (7 if self.period == "week" else 1)
        times = in_years(starts)
        if self.breaks is None:
            findings.notice("Time is counted in years, as ages are; times= sets it otherwise.")
        if not (aged and self.annual(labels)):
            return times
        whole = times[0] + whole_years_since(times)
        if not np.allclose(whole, times, rtol=0, atol=TIME_TOLERANCE):
            findings.notice(
                "The occasions are nearly whole years apart, and are taken to be exactly so, that "
                "each animal is a year older at each; times= sets them otherwise."
            )
        return whole

    def birth_times(self, days: Array, labels: pd.Index, times: Array) -> Array:
        """Convert dates of birth to times, grouped as the dates of capture are."""
        known = ~np.isnat(days)
        starts, birth = self.start_of(days[known]), np.full(len(days), np.nan)
        if self.yearly and are_years(times):
            birth[known] = year_of(starts)
            return birth
        if not self.yearly:
            own = in_years(self._starts(labels))
            if np.allclose(np.diff(own), np.diff(times), rtol=0, atol=DRIFT):
                birth[known] = self._among(in_years(starts), own, times, self.annual(labels))
                return birth
        raise DataError(
            "The births are dates, so the occasions must be in years too. Label them with years "
            "in occasions=, or pass times=."
        )

    @staticmethod
    def _among(births: Array, starts: Array, times: Array, annual: bool) -> Array:
        """Count from the last occasion to start by each birth, or else back from the first."""
        latest = np.maximum(np.searchsorted(starts, births + TIME_TOLERANCE) - 1, 0)
        since = births - starts[latest]
        return times[latest] + (np.floor(since + TIME_TOLERANCE) if annual else since)

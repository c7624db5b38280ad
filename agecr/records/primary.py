"""The season of each occasion, from any of the forms that ``primary=`` takes."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandas.api.types import is_hashable

from agecr.arrays import Array, whole_if_possible
from agecr.errors import DataError, listing, suggestion, warn
from agecr.records.bunches import are_tight, long_breaks, start_of_field_year
from agecr.records.captures import TIME_TOLERANCE, Records, Seasons
from agecr.records.dates import (
    are_annual,
    are_years,
    dates_of,
    in_years,
    is_whole,
    whole_years,
)

BY_DATE = ("year", "month", "gaps")
_BY_VISIT = "Read a log visit by visit, with period='day' or occasion=['season', 'night']."


class SeasonGrouping(NamedTuple):
    """The `seasons`, and the `way` of `BY_DATE` in which they were found, if any."""

    seasons: Seasons
    way: str | None = None


class Dating(NamedTuple):
    """When the visits were: as `days` and in `years`, where these are known.

    They are `timed` if the user gave them times, other than by dating or numbering them.
    """

    days: Array | None
    years: Array | None
    timed: bool

    @classmethod
    def of(cls, records: Records) -> Dating:
        times, days = records.times, dates_of(records.labels)
        if days is not None:
            years, since = in_years(days), (days - days[0]).astype(float)
            months = days.astype("datetime64[M]").astype(float)
            counts = [1 + since, 1 + since / 7, 1 + months - months[0]] * (not records.aged)
            usual = [years, np.arange(1, len(times) + 1), *counts]
            return cls(days, years, not any(_same(times, each) for each in usual))
        numbers = _numbers(records.labels)
        if are_years(times) and not is_whole(times):
            return cls(None, times, not _same(times, numbers))
        numbered = _same(times, np.arange(1, len(times) + 1))
        return cls(None, None, not numbered and not (is_whole(times) and _same(times, numbers)))


def _same(one: Array, other: Array) -> bool:
    return bool(np.allclose(one, other, rtol=0, atol=TIME_TOLERANCE))


def _numbers(labels: Any) -> Array:
    """Convert labels to numbers, with NaN for those that are not."""
    texts = pd.Series([str(label) for label in labels], dtype=object)
    return pd.to_numeric(texts, errors="coerce").to_numpy(dtype=float)


def rising_numbers(labels: pd.Index) -> Array | None:
    numbers = _numbers(labels)
    return numbers if np.isfinite(numbers).all() and (np.diff(numbers) > 0).all() else None


def come_in_bunches(records: Records) -> bool:
    """Whether the sampled occasions come in tight bunches, which ``"gaps"`` makes seasons of.

    A bunch of dated visits lasts under half a year. Occasions that are whole years are never so.
    """
    if records.n_occasions < 4 or (is_whole(records.times) and are_years(records.times)):
        return False
    years = Dating.of(records).years
    if years is None:
        return are_tight(records.times[records.sampled], np.inf)
    return are_tight(years[records.sampled], 0.5)


def season_column(records: Records) -> str | None:
    """Find an occasion covariate, ``season`` or ``primary``, that groups the occasions in runs."""
    for name, column in records.occasion_covariates.items():
        if str(name).lower() in ("season", "primary") and not column.hasnans:
            runs = (column != column.shift()).sum()
            if 1 < runs == column.nunique() < len(column):
                return str(name)
    return None


def grouping_of(records: Records, primary: Any) -> SeasonGrouping:
    """Group the occasions.

    `primary` has a season for each occasion, as a list, a mapping, or text such as ``"1,1,2,2"``.
    Or it names a column that is constant within each occasion. Or it is ``"year"``, ``"month"``
    or ``"gaps"``, to go by the dates; a column of that name comes first, if it can be the seasons.
    """
    if not isinstance(primary, str):
        return SeasonGrouping(_numbered(_listed(primary, records.labels), records))
    column, way = _column(records, primary), primary.strip().lower()
    if column is not None:
        try:
            return SeasonGrouping(_numbered(_by_occasion(column, records), records))
        except DataError:
            if way not in BY_DATE or Dating.of(records).years is None:
                raise
    if way in BY_DATE:
        return SeasonGrouping(_by_date(records, way), way)
    if "," in primary:
        words = [word.strip() or None for word in primary.split(",")]
        numbers = _numbers(words)
        listed = words if np.isnan(numbers).any() else whole_if_possible(numbers)
        return SeasonGrouping(_numbered(_listed(listed, records.labels), records))
    known = [*records.occasion_covariates, *BY_DATE]
    raise DataError(
        f"primary={primary!r} is not an occasion covariate, nor 'year', 'month' or 'gaps'."
        f"{suggestion(primary, known)} The occasion covariates: "
        f"{listing(records.occasion_covariates, most=15) or 'none'}. {_BY_VISIT}"
    )


def _listed(primary: Any, labels: pd.Index) -> pd.Series:
    if isinstance(primary, pd.Series) and set(primary.index) == set(labels):
        primary = primary.to_dict()
    if isinstance(primary, Mapping):
        spelt = {_spelling(label): season for label, season in primary.items()}
        primary = [primary.get(label, spelt.get(_spelling(label))) for label in labels]
    flat = np.asarray(primary, dtype=object).ndim == 1 and all(map(is_hashable, primary))
    if not flat or len(primary) != len(labels):
        raise DataError(
            f"primary needs the period of each of the {len(labels)} occasions, as in "
            "[1, 1, 1, 2, 2, 2]; or the name of an occasion covariate; or 'year', 'month' or "
            "'gaps'."
        )
    return pd.Series(list(primary))


def _spelling(label: Any) -> str:
    return str(label).removesuffix(" 00:00:00")


def _column(records: Records, name: str) -> pd.Series | None:
    """Find a column as it is spelt, or else in any case. Index it by occasion."""
    animal, occasion = records.captures
    name += "_" * (name in records.clashes)
    tables = (records.occasion_covariates, records.covariates, records.at_capture)
    found = [(each, own) for each in tables for own in each if own == name] or [
        (each, own) for each in tables for own in each if own.casefold() == name.casefold()
    ]
    if not found:
        return None
    table, own = found[0]
    if table is records.occasion_covariates:
        return table[own]
    return (table[own].iloc[animal] if table is records.covariates else table[own]).set_axis(
        occasion
    )


def _by_occasion(column: pd.Series, records: Records) -> pd.Series:
    """Find each occasion's value of a column. One that was not sampled takes the value before."""
    cells = column.dropna()
    codes, values = pd.factorize(cells)
    pairs = pd.DataFrame({"occasion": cells.index, "code": codes}).drop_duplicates()
    if len(mixed := pairs["occasion"][pairs["occasion"].duplicated()].unique()):
        raise DataError(
            f"primary={column.name!r} needs one value for each occasion, but it has several on "
            f"{listing(records.labels[np.sort(mixed)])}. Correct it. {_BY_VISIT}"
        )
    code = pairs.set_index("occasion")["code"].reindex(range(records.n_occasions))
    if (blank := code.isna().to_numpy() & records.sampled).any():
        raise DataError(
            f"{column.name!r} is missing on occasion {listing(records.labels[blank])}. Every "
            "occasion needs a primary period: fill it in."
        )
    labels = pd.Series(values.tolist())
    if labels.dtype.kind == "f":
        labels = pd.Series(whole_if_possible(labels.to_numpy()))
    if len(labels) < 2:
        raise DataError(f"{column.name!r} is the same on every occasion. Name the seasons' column.")
    return labels.iloc[code.ffill().bfill().astype(int)]


def _numbered(seasons: pd.Series, records: Records) -> Seasons:
    number, labels = pd.factorize(seasons)
    if (odd := (number < 0) | (np.diff(number, prepend=0) < 0)).any():
        raise DataError(
            "Every occasion needs a primary period, and each period must be unbroken, but occasion "
            f"{listing(records.labels[odd])} has none or returns to an earlier one. Give every "
            "season a label of its own."
        )
    return Seasons(number, pd.Index(labels.tolist(), name="primary", tupleize_cols=False))


def _by_date(records: Records, way: str) -> Seasons:
    days, years, _ = Dating.of(records)
    if way == "gaps":
        return _at_breaks(records, days, years)
    if years is None or (way == "month" and days is None):
        raise DataError(
            f"primary={way!r} needs dated visits, but the occasions are "
            f"{listing(records.labels)}. {_BY_VISIT}"
        )
    if way == "month" and days is not None:
        seasons = _numbered(pd.Series(np.datetime_as_string(days, "M").tolist()), records)
    else:
        start = start_of_field_year(years[records.sampled])
        year = np.floor(years - start + TIME_TOLERANCE).astype(np.int64)
        seasons = _numbered(pd.Series(year), records)
    cuts, gaps = np.diff(seasons.number) > 0, np.diff(years)
    if come_in_bunches(records) and (split := cuts & (3 * gaps < gaps[~cuts].max(initial=0))).any():
        warn(
            f"primary={way!r} cuts a run of visits in two before "
            f"{listing(records.labels[1:][split])}. To cut at the long breaks, pass primary='gaps'."
        )
    return seasons


def _at_breaks(records: Records, days: Array | None, years: Array | None) -> Seasons:
    """Cut at the long breaks, and name each season for its year, its month or its first day."""
    times, sampled = records.times if years is None else years, np.flatnonzero(records.sampled)
    breaks = long_breaks(times[sampled])
    if not breaks.any():
        raise DataError(
            f"primary='gaps' finds no long breaks between the occasions {listing(records.labels)}. "
            f"List the season of each, as in primary=[1, 1, 2, 2]. {_BY_VISIT}"
        )
    starts = sampled[np.append(True, breaks)]
    number = np.maximum(np.searchsorted(starts, np.arange(len(times)), side="right") - 1, 0)
    names = (
        [] if days is None else [days[starts].astype(f"datetime64[{x}]").astype(str) for x in "MD"]
    )
    if years is not None and are_annual(years[starts]):
        names.insert(0, whole_years(years[starts]).astype(np.int64))
    names.append(np.arange(1, len(starts) + 1))
    labels = next(each for each in names if len(set(each)) == len(each))
    return Seasons(number, pd.Index(labels.tolist(), name="primary"))

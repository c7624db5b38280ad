"""Occasions grouped into seasons, within which no animal enters, leaves or ages."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from agecr.arrays import Array
from agecr.errors import DataError, counted, listing, warn
from agecr.records.births import births_of, capped, contradictions, earliest, kinds_of
from agecr.records.captures import TIME_TOLERANCE, AgeReadings, Records, Seasons
from agecr.records.carcasses import aged_anew, between_seasons
from agecr.records.dates import are_annual, are_years, is_whole, whole_years
from agecr.records.primary import Dating, SeasonGrouping, grouping_of, rising_numbers


def in_seasons(records: Records, primary: Any) -> Records:
    """Group the occasions into `seasons`, each of which has one time and so one age.

    `primary` is as for `grouping_of`, and may be the text of ``--primary``. Births are worked out
    anew from the ages as they were recorded. A column named ``primary`` that holds these seasons
    gives way to the model's own variable.
    """
    grouping = grouping_of(records, primary)
    seasons, times = grouping.seasons, season_times(records, grouping)
    covariates = records.occasion_covariates
    if "primary" in covariates and _holds(covariates["primary"], seasons):
        covariates = covariates.drop(columns="primary")
    records = replace(
        aged_by_season(records, times), occasion_covariates=covariates, seasons=seasons
    )
    return (
        records
        if records.carcasses is None
        else replace(records, carcasses=between_seasons(records))
    )


def aged_by_season(records: Records, times: Array | None) -> Records:
    """Set each visit's time to that of its season, if it has one, and work out births anew."""
    if times is None:
        return records
    birth, open_ended = _births(records, times)
    dead = aged_anew(records, times, birth, open_ended)
    return replace(
        records, times=times, birth=birth, open_ended=open_ended, readings=None, carcasses=dead
    )


def _holds(column: pd.Series, seasons: Seasons) -> bool:
    pairs = pd.DataFrame({"value": column, "season": seasons.number}).dropna().drop_duplicates()
    return pairs["value"].is_unique and pairs["season"].is_unique


def season_times(records: Records, grouping: SeasonGrouping) -> Array:
    """The time of each occasion's season.

    It is the time of the season's first visit, if the visits were given times. Or else it is the
    date of that visit, in years. Or else it is the season's label, if the labels are rising
    numbers, and otherwise 1, 2, 3.
    """
    (number, labels), way = grouping
    dating, numbers = Dating.of(records), rising_numbers(labels)
    starts = earliest(number, (~records.sampled).astype(np.int64), number >= 0, len(labels))
    if dating.timed:
        times = records.times[np.searchsorted(number, np.arange(len(labels)))]
    elif dating.years is None and way == "gaps":
        times = records.times[starts]
    elif dating.years is None:
        times = np.arange(1.0, len(labels) + 1) if numbers is None else numbers
    elif way == "month" and not records.aged and not are_years(records.times):
        months = np.array(labels.tolist(), dtype="datetime64[M]")
        times = 1 + (months - months[0]).astype(float)
    else:
        times = _in_years(dating.years[starts], numbers, aged=records.aged)
    return times[number]


def _in_years(starts: Array, labels: Array | None, *, aged: bool) -> Array:
    """The seasons' starts, in whole years if they are nearly annual or ages go by the year."""
    if are_annual(starts):
        return whole_years(starts)
    if aged and labels is not None and is_whole(labels) and (np.abs(starts - labels) < 2).all():
        # Ages rise by one from a year's season to the next, however early or late it is.
        return labels + np.min(np.floor(starts) - labels)
    return starts


def readings_in_seasons(records: Records, times: Array) -> AgeReadings:
    """Restate the recorded ages and births at the seasons' `times`, which are by visit."""
    readings = records.readings
    assert readings is not None
    if not are_years(records.times) or not are_years(times):
        return readings

    age, birth = readings.age, readings.birth
    if readings.open_codes is not None:  # Ringing codes count from New Year.
        age = np.round(age - (records.times - times)[readings.occasion], 9)
        age[readings.open_codes & (age < (records.top_age or 0))] = np.nan
    if is_whole(times) and Dating.of(records).years is not None:
        # A date of birth is of its calendar year, or of the season that ran on into that year.
        overrun = max(np.max(records.times - times) - 1 + TIME_TOLERANCE, 0)
        birth = np.where(birth == np.round(birth), birth, np.floor(birth - overrun))
    return readings._replace(age=age, birth=birth)


def _births(records: Records, times: Array) -> tuple[Array, Array]:
    if not records.aged:
        return records.birth, records.open_ended
    top, first_time = records.top, times[records.first]
    if records.readings is None:
        return records.birth + first_time - records.times[records.first], records.open_ended
    readings = readings_in_seasons(records, times)
    births = births_of(readings, times, top)
    _question_ages(records, readings, times, contradictions(readings, times, top, births))
    kept = slice(None) if readings.kept is None else readings.kept
    birth, open_ended = births.birth[kept], births.open_ended[kept]
    _require_possible(records, birth, open_ended, times)
    birth = np.where(open_ended, birth, np.minimum(birth, first_time))
    return capped(birth, open_ended, first_time, top)


def _require_possible(records: Records, birth: Array, open_ended: Array, times: Array) -> None:
    """Refuse births that are not on the scale of the seasons."""
    age = np.where(open_ended, np.nan, times[records.first] - birth)
    dating, early = Dating.of(records), age < -TIME_TOLERANCE
    who = f"{counted(early.sum(), 'animal')} ({listing(records.ids[early])})"
    if not dating.timed and dating.years is None:
        if early.any() or (are_years(times) and (age > 600).any()):
            raise DataError(
                f"The births do not fit seasons whose times are {listed_times(times)}"
                f"{f', as {who} would be caught before birth' * bool(early.any())}. Label the "
                "seasons in the units of the ages and births, as in primary=[2001, 2001, 2002, "
                "2002]."
            )
    elif is_whole(times) and are_years(times) and (age <= -1).any():
        warn(
            f"The year of birth of {who} is after the year in which its first season began, and it "
            "was taken to be 0 then. If the young are born after New Year, all the others are "
            "taken to be a year too young: give dates of birth, or ages."
        )


def listed_times(times: Array) -> str:
    return listing(f"{time:.7g}" for time in np.unique(times))


def _question_ages(records: Records, readings: AgeReadings, times: Array, wrong: Array) -> None:
    """Warn where ages and seasons seem to be in different units."""
    exact = kinds_of(readings, records.top)[0]
    ages = pd.DataFrame({"age": readings.age, "time": times[readings.occasion]})[exact]
    by_animal = ages.groupby(readings.animal[exact])
    rise = by_animal.max() - by_animal.min()
    again = rise[rise["time"] > TIME_TOLERANCE]
    n_wrong = len(np.unique(readings.animal[wrong]))
    gaps = np.diff(np.unique(times))
    shown = f"The times of the seasons are {listed_times(times)}"
    if n_wrong > max(len(again) / 4, 2) and again["age"].any():
        warn(
            f"{shown}, but the ages of {counted(n_wrong, 'animal')} do not rise by those steps, so "
            "N may be wrong. Label the seasons in the units of the ages, or pass times=."
        )
    elif exact.any() and is_whole(ages["age"].to_numpy()) and not is_whole(gaps):
        warn(
            f"{shown}, which are not whole units apart, but the ages are whole numbers. An animal "
            "may be taken to reach min_age in the wrong season. Give birth times, or times=."
        )
    elif is_whole(records.times) and are_years(records.times) and not are_years(times):
        warn(
            f"{shown}, but the occasions are years. If the ages are in years, label the seasons "
            "with years too."
        )

"""What the rows say of age, to one birth time for each animal."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from agecr.arrays import Array
from agecr.errors import DataError, counted
from agecr.reading.draft import Draft
from agecr.reading.findings import Findings
from agecr.reading.occasions import label_key
from agecr.reading.timing.calendar import Calendar
from agecr.records.births import births_of, capped, contradictions, kinds_of
from agecr.records.captures import TIME_TOLERANCE, AgeReadings, Records
from agecr.records.dates import YEARS, are_years
from agecr.records.seasons import readings_in_seasons

OLDEST_YEARS = 600
CODES_REMEDY = (
    "say what they mean, as in age_classes='euring', age_classes='bbl' or "
    "age_classes={1: 0, 2: '1+'}"
)


def age_readings(draft: Draft, times: Array, century: Any) -> AgeReadings | None:
    """What the rows say of age, with dates of birth as times."""
    readings, birth = draft.readings, draft.readings.birth
    if century is not None:
        birth = _in_century(birth, century, times)
    if not readings.any:
        return None
    if readings.birth_days is not None:
        calendar = draft.calendar or Calendar()
        birth = np.fmin(birth, calendar.birth_times(readings.birth_days, draft.labels, times))
    return AgeReadings(
        draft.animal, draft.occasion, readings.age, birth, len(draft.ids), readings.open_codes
    )


def _in_century(birth: Array, century: Any, times: Array) -> Array:
    """Complete years of two digits. One long after the study is of the century before."""
    if label_key(century) not in range(YEARS[0], YEARS[1], 100):
        raise DataError(f"century={century!r} must be the first year of one, as in century=2000.")
    if np.isnan(birth).all() or not are_years(times):
        raise DataError("century= needs years of birth in birth=, and occasions that are years.")
    full = birth + float(century)
    full = np.where(full > times[-1] + 10, full - 100, full)
    return np.where((birth >= 0) & (birth < 100), full, birth)


def settle_births(
    records: Records, clock: Array | None, draft: Draft, findings: Findings
) -> tuple[Records, bool]:
    """Set the records' births, and tell whether the ages behave like codes.

    Where animals age by seasons, `clock` has the time of each occasion's season. Each animal then
    keeps the age that it has on that scale at its first capture.
    """
    if (readings := records.readings) is None:
        return records, False
    times = records.times
    one_row_each = len(draft.occasion) == len(draft.ids)
    first = draft.occasion if one_row_each else draft.caught.argmax(axis=1)
    if clock is not None:
        readings, times = readings_in_seasons(records, clock), clock
    top = records.top
    births = births_of(readings, times, top)
    exact_birth = np.where(births.open_ended, np.nan, births.birth)
    latest = times[first] if clock is None else np.maximum(times, records.times)[first]
    with findings.about("age" if np.isnan(readings.birth).all() else "birth"):
        _refuse_impossible(exact_birth, births.source, latest, findings)

    disagrees = contradictions(readings, times, top, births)
    exact, is_open, stated = kinds_of(readings, top)
    like_codes = False
    if (disagrees & exact).any() and not stated.any():
        time = times[draft.occasion]
        left, like_codes = _without_repeats(disagrees, exact | is_open, draft, time, findings)
        disagrees = np.where(exact, left, disagrees)
    if disagrees.any():
        findings.doubt(
            f"The ages of {counted(len(set(draft.animal[disagrees])), 'animal')} disagree: "
            f"{findings.where(disagrees)}. A birth time is used where given, and otherwise the "
            "earliest exact age."
        )

    birth = births.birth
    if clock is not None:
        birth = np.where(births.open_ended, birth, np.minimum(birth, clock[first]))
    birth, open_ended = capped(birth, births.open_ended, times[first], top)
    if clock is not None:
        birth = birth + (records.times - clock)[first]
    return replace(records, birth=birth, open_ended=open_ended), like_codes


def _refuse_impossible(birth: Array, source: Array, first_time: Array, findings: Findings) -> None:
    findings.problem(
        source[birth > first_time + TIME_TOLERANCE],
        "An animal was caught before its birth",
        "Correct its age or birth; with birth years, label the occasions with years too, or if "
        "they are visits, give their years in primary=.",
    )
    if are_years(first_time):
        short = np.nanmax(birth, initial=0) < 100 and "birth" not in findings.doubted
        century = f" or with century={first_time.max() // 100 * 100:.0f}" if short else ""
        findings.problem(
            source[first_time - birth > OLDEST_YEARS],
            f"An animal would be over {OLDEST_YEARS} years old",
            f"Give ages in years, birth years in full{century}, and leave unknown ones blank.",
        )


def _without_repeats(
    disagrees: Array, aged: Array, draft: Draft, time: Array, findings: Findings
) -> tuple[Array, bool]:
    """Tell of ages that stay the same from year to year, as ages at marking and codes do.

    Give the disagreements that are still to be told of, and whether the ages may be codes.
    """
    age, animal = draft.readings.age, draft.animal
    rows = np.flatnonzero(aged)
    rows = rows[np.lexsort((time[rows], animal[rows]))]
    before, after = rows[:-1], rows[1:]
    apart = (animal[before] == animal[after]) & (time[after] - time[before] >= 1 - TIME_TOLERANCE)
    same = (age[before] == age[after])[apart]
    none = np.zeros_like(disagrees)
    if len(same) and same.all() and draft.readings.explained:
        findings.notice("No animal's age changes, so it was read as the age when first recorded.")
        return none, False
    if len(same) and same.all():
        findings.doubt(
            "No animal's age rises between captures, so it was read as the age in years when first "
            f"recorded. If the ages are codes, {CODES_REMEDY}."
        )
        return none, True
    earlier = age[before][apart]
    code = pd.Series(earlier[same]).mode().max()
    stuck = same[earlier == code]
    if stuck.sum() >= 4 and stuck.mean() > 0.8 and not draft.readings.explained:
        findings.doubt(
            f"The ages behave like codes: {code:g} is still {code:g} a year or more later on "
            f"{stuck.sum():,} of {counted(len(stuck), 'recapture')}. They were read as years, "
            f"which makes N wrong if they are codes: {CODES_REMEDY}. If {code:g} means that age "
            f"or older, pass top_age={code:g}."
        )
        return none, True
    return disagrees, False

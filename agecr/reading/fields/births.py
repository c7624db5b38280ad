"""What the rows say of age, to one birth time for each animal."""

from __future__ import annotations

import numpy as np
import pandas as pd

from agecr.arrays import Array
from agecr.errors import counted
from agecr.reading.draft import Draft, earliest
from agecr.reading.findings import Findings
from agecr.reading.occasions import are_years
from agecr.reading.timing.calendar import Calendar
from agecr.records.captures import TIME_TOLERANCE

_OLDEST_YEARS = 600
CODES_REMEDY = (
    "say what they mean, as in age_classes='euring', age_classes='bbl' or "
    "age_classes={1: 0, 2: '1+'}"
)


def settle_births(draft: Draft, times: Array, findings: Findings) -> tuple[Array, Array, bool]:
    """Give each animal's birth, whether that is only the latest it can have been, and whether the
    ages behave like codes.

    Where readings disagree, a birth time outranks an age, and an earlier exact age a later one:
    the young are aged most surely. A row that was left out has animal -1.
    """
    readings, animal, n_animals = draft.readings, draft.animal, len(draft.ids)
    time, first_time = times[draft.occasion], times[draft.caught.argmax(axis=1)]
    given = readings.birth
    if readings.birth_days is not None:
        calendar = draft.calendar or Calendar()
        given = np.fmin(given, calendar.birth_times(readings.birth_days, draft.labels, times))
    top = np.inf if readings.top_age is None else readings.top_age
    used = animal >= 0
    is_open = used & (readings.age >= top)
    by_age = time - np.minimum(readings.age, top)
    exact = used & ~np.isnan(by_age) & ~is_open
    stated = used & ~np.isnan(given)

    birth, source = np.full(n_animals, np.nan), np.zeros(n_animals, dtype=np.intp)
    for mask, implied in ((exact, by_age), (stated, given)):
        if mask.any():
            row = earliest(animal, draft.occasion, mask, n_animals)
            birth, source = np.where(row < 0, birth, implied[row]), np.where(row < 0, source, row)
    _refuse_impossible(birth, source, first_time, findings)

    settled = birth[animal]
    disagrees = exact & (np.abs(by_age - settled) > TIME_TOLERANCE)
    like_codes = False
    if disagrees.any() and not stated.any():
        disagrees, like_codes = _without_repeats(disagrees, exact | is_open, draft, time, findings)
    disagrees[stated] |= np.abs(given[stated] - settled[stated]) > TIME_TOLERANCE
    disagrees[is_open] |= settled[is_open] > by_age[is_open] + TIME_TOLERANCE
    if disagrees.any():
        findings.doubt(
            f"The ages of {counted(len(set(animal[disagrees])), 'animal')} disagree: "
            f"{findings.where(disagrees)}. A birth time is used where given, and otherwise the "
            "earliest exact age."
        )

    latest = np.full(n_animals, np.inf)
    np.minimum.at(latest, animal[is_open], by_age[is_open])
    open_ended = np.isnan(birth) & np.isfinite(latest)
    birth = np.where(open_ended, latest, birth)
    beyond = first_time - birth >= top - TIME_TOLERANCE
    return np.where(beyond, first_time - top, birth), open_ended | beyond, like_codes


def _refuse_impossible(birth: Array, source: Array, first_time: Array, findings: Findings) -> None:
    findings.problem(
        source[birth > first_time + TIME_TOLERANCE],
        "An animal was caught before its birth",
        "Correct its age or birth; with birth years, label the occasions with years too.",
    )
    if are_years(first_time):
        findings.problem(
            source[first_time - birth > _OLDEST_YEARS],
            f"An animal would be over {_OLDEST_YEARS} years old",
            "Give ages in years, birth years in full, and leave unknown ones blank.",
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

"""Ages that are valid, but probably do not mean what the method takes them to."""

from __future__ import annotations

import numpy as np

from agecr.arrays import Array
from agecr.errors import counted
from agecr.reading.chance import RARE, all_alike, between_captures
from agecr.reading.draft import Readings
from agecr.reading.fields.births import CODES_REMEDY
from agecr.reading.findings import Findings
from agecr.records.captures import TIME_TOLERANCE, Records


def question_ages(records: Records, readings: Readings, findings: Findings) -> None:
    aged = ~np.isnan(records.birth)
    if not aged.any():
        return
    at_first = np.round(records.times[records.first] - records.birth, 9)
    recorded = readings.age
    whole = not np.isnan(recorded).all() and not (recorded > np.floor(recorded)).any()
    may_be_codes = whole and not readings.explained and records.top_age is None

    oldest = np.nanmax(at_first)
    if records.top_age is None and not aged.all() and oldest <= records.min_age:
        findings.doubt(
            f"Only animals first caught at min_age={records.min_age:g} or younger have an age. "
            "This looks like juvenile/adult data, and N will be biased: give the others the "
            f"open-ended class, as in top_age={oldest + 1:g}."
        )
    if not (may_be_codes and _stop_short(records, at_first, findings)):
        _question_youngest(records, at_first[aged], may_be_codes and oldest < 10, findings)
    gaps = np.diff(records.times)
    whole |= (
        bool((at_first[aged] == np.round(at_first[aged])).all()) and readings.birth_days is None
    )
    if whole and not np.allclose(gaps, np.round(gaps)):
        findings.doubt(
            "The ages are whole numbers but the times between occasions are not, so an animal "
            "may be taken to reach min_age on the wrong occasion. Give birth times, or times=; or, "
            "if the occasions are visits within seasons, pass primary=."
        )


def _question_youngest(records: Records, at_first: Array, small: bool, findings: Findings) -> None:
    min_age = records.min_age
    youngest = at_first[at_first >= min_age - TIME_TOLERANCE].min(initial=np.inf)
    margin = max(records.step, 1)
    if len(records) == 1 or youngest < min_age + margin:
        return
    ages = records.age(*records.counted) if records.underage.any() else at_first
    youngest = min(youngest, np.nanmin(ages, initial=np.inf))
    if np.inf > youngest >= min_age + margin:
        codes = f"If the ages are codes, {CODES_REMEDY}. " if small else ""
        findings.doubt(
            f"No animal was caught near min_age={min_age:g}: the youngest counted is {youngest:g}. "
            f"{codes}If younger ones cannot be caught, rows are added on which capture was "
            f"impossible and N is too high; pass min_age={youngest:g}."
        )


def _stop_short(records: Records, at_first: Array, findings: Findings) -> bool:
    """Doubt ages at first capture that stop at a number which many animals outlive.

    Take the animals that were unmarked on reaching that age, and were caught when older. Each was
    caught at that age with probability p, and yet all of them were.
    """
    oldest = np.nanmax(at_first)
    later = records.times[records.last] > records.times[records.first]
    outlived = records.count[(at_first == oldest) & later].sum()
    if outlived < 3 or np.nanmin(at_first) == oldest:
        return False
    if all_alike(outlived, *between_captures(records.of_age())) >= RARE:
        return False
    findings.doubt(
        f"No animal was first caught older than {oldest:g}, though {counted(outlived, 'animal')} "
        f"first caught at {oldest:g} lived longer. The ages were read as years, which makes N "
        f"wrong if they are codes: {CODES_REMEDY}. If {oldest:g} means that age or older, pass "
        f"top_age={oldest:g}."
    )
    return True

"""Ages worked out from dates, which scatter about whole numbers."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from agecr.arrays import Array
from agecr.errors import DataError, counted
from agecr.reading.draft import Readings
from agecr.reading.findings import Findings
from agecr.records.captures import TIME_TOLERANCE

_NEAR = 0.25


def rounded_ages(
    readings: Readings, times: Array, min_age: float, choice: bool | None, findings: Findings
) -> Readings:
    """Round the ages if the user says so, or if their fractions only show the day of capture.

    An occasion has one time, whichever day an animal was caught on. Ages of 0.97 and 1.02 on one
    occasion would put animals of one cohort on different sides of `min_age`.
    """
    if choice not in (None, True, False):
        raise DataError(f"round_ages={choice!r} must be True or False.")
    if not (readings.age > np.floor(readings.age)).any():
        return readings
    whole = np.floor(readings.age + 0.5)
    excess = readings.age - whole
    n_fractional = int((np.abs(excess) > TIME_TOLERANCE).sum())
    if not n_fractional or (choice is not None and not choice):
        return readings
    if choice:
        findings.notice(f"Rounded {counted(n_fractional, 'age')} to whole numbers.")
        return replace(readings, age=whole)

    excess, steps = excess[~np.isnan(excess)], np.append(np.diff(times), min_age)
    whole_steps = np.allclose(steps, np.round(steps), rtol=0, atol=TIME_TOLERANCE)
    if readings.explained or not whole_steps or len(np.unique(excess.round(6))) < 5:
        return readings
    near = np.abs(excess) < _NEAR
    if near.all():
        findings.notice(
            f"Rounded {counted(n_fractional, 'age')} to whole numbers, since all are within "
            f"{_NEAR} of one, as ages worked out from dates are. To keep them, pass "
            "round_ages=False."
        )
        return replace(readings, age=whole)
    just_under = int(((whole == min_age) & (readings.age < min_age - TIME_TOLERANCE)).sum())
    if just_under >= 5 and near.mean() > 0.7:
        findings.doubt(
            f"{counted(just_under, 'age')} fall just short of min_age={min_age:g}, so those "
            "captures are left out of n and N. If the ages were worked out from dates, and these "
            "animals belong with the rest of their cohort, N is too low: pass round_ages=True. "
            "Otherwise pass round_ages=False."
        )
    return readings

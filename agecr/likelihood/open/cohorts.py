"""Exact ages as age classes, so that the sizes of the cohorts are part of the likelihood."""

from __future__ import annotations

from dataclasses import replace
from numbers import Real

import numpy as np

from agecr.arrays import Array
from agecr.errors import ModelError
from agecr.records.captures import TIME_TOLERANCE, Records

# Births that fall more often than this in the usual step between occasions are pooled.
_MOST_BIRTHS_A_STEP = 3


def in_age_classes(records: Records, top_age: float) -> Records:
    """Pool the ages from `top_age` on into an open-ended class, and the births into cohorts."""
    if not isinstance(top_age, Real) or not records.min_age < top_age < np.inf:
        raise ModelError(f"top_age={top_age!r} must be a number above min_age={records.min_age:g}.")
    if not records.aged:
        raise ModelError("top_age= needs ages, and these animals have none. Leave it out.")
    if top_age > records.top:
        raise ModelError(
            f"top_age={top_age:g} is above the open-ended class of the data, {records.top:g}+. "
            "Lower it, or leave it out."
        )
    return replace(records, top_age=float(top_age), birth=_cohort_births(records))


def _cohort_births(records: Records) -> Array:
    """Return the births as they are if they lie on a coarse grid, and otherwise one a cohort.

    A cohort is then the animals that come of age by the same occasion; or, before the study, within
    the same step. So no animal changes the occasion from which it counts.
    """
    births = np.unique(np.round(records.exact_birth[~np.isnan(records.exact_birth)], 6))
    if np.diff(births).min(initial=np.inf) >= records.step / _MOST_BIRTHS_A_STEP:
        return records.birth
    of_age, start, step = records.birth + records.min_age, records.times[0], records.step
    during = np.append(records.times, np.nan)[records.comes_of_age(records.birth)]
    before = start - step * np.floor((start - of_age + TIME_TOLERANCE) / step)
    pooled = np.where(of_age > start + TIME_TOLERANCE, during, before) - records.min_age
    return np.where(records.open_ended, records.birth, pooled)

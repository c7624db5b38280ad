"""What was recorded of ages, to one birth time for each animal, on any scale of time."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from agecr.arrays import Array
from agecr.records.captures import TIME_TOLERANCE, AgeReadings, Records


class Births(NamedTuple):
    """Each animal's `birth`, which is only the latest possible if it is `open_ended`.

    `source` is the reading that an exact birth was taken from.
    """

    birth: Array
    open_ended: Array
    source: Array


def earliest(group: Array, moment: Array, among: Array, n_groups: int) -> Array:
    """Find each group's row with the least `moment` (an integer from 0) `among` some, or -1."""
    never, size = np.iinfo(np.int64).max, len(group)
    key = moment * size + np.arange(size)
    if not among.all():
        group, key = group[among], key[among]
    first = np.full(n_groups, never)
    np.minimum.at(first, group, key)
    return np.where(first == never, -1, first % size)


def kinds_of(readings: AgeReadings, top: float) -> tuple[Array, Array, Array]:
    """Find the readings that give an exact age, an open-ended one, and a birth."""
    used, age = readings.animal >= 0, readings.age
    return used & (age < top), used & (age >= top), used & ~np.isnan(readings.birth)


def births_of(readings: AgeReadings, times: Array, top: float) -> Births:
    """Take a stated birth, or else the earliest exact age: the young are aged most surely."""
    animal, n_animals = readings.animal, readings.n_animals
    by_age = times[readings.occasion] - np.minimum(readings.age, top)
    exact, is_open, stated = kinds_of(readings, top)
    birth, source = np.full(n_animals, np.nan), np.zeros(n_animals, dtype=np.intp)
    for mask, implied in ((exact, by_age), (stated, readings.birth)):
        if mask.any():
            row = earliest(animal, readings.occasion, mask, n_animals)
            birth, source = np.where(row < 0, birth, implied[row]), np.where(row < 0, source, row)
    latest = np.full(n_animals, np.inf)
    np.minimum.at(latest, animal[is_open], by_age[is_open])
    open_ended = np.isnan(birth) & np.isfinite(latest)
    return Births(np.where(open_ended, latest, birth), open_ended, source)


def contradictions(readings: AgeReadings, times: Array, top: float, births: Births) -> Array:
    """Find the readings that disagree with their animal's birth."""
    exact, is_open, stated = kinds_of(readings, top)
    if len(exact) == readings.n_animals and not stated.any():  # Each animal has one reading.
        return np.zeros_like(exact)
    settled = births.birth[readings.animal]
    wrong = exact & (np.abs(settled + readings.age - times[readings.occasion]) > TIME_TOLERANCE)
    wrong[is_open] = settled[is_open] > times[readings.occasion[is_open]] - top + TIME_TOLERANCE
    wrong[stated] |= np.abs(readings.birth[stated] - settled[stated]) > TIME_TOLERANCE
    return wrong


def ages_disagree(records: Records, times: Array) -> bool:
    """Whether any animal's recorded ages contradict one another, at some `times`."""
    if (readings := records.readings) is None:
        return False
    births = births_of(readings, times, records.top)
    return bool(contradictions(readings, times, records.top, births).any())


def capped(birth: Array, open_ended: Array, first_time: Array, top: float) -> tuple[Array, Array]:
    """Put every animal first caught at the `top` age or older in the open class."""
    beyond = first_time - birth >= top - TIME_TOLERANCE
    return np.where(beyond, first_time - top, birth), open_ended | beyond

"""The kinds and cells of an open population, for each kind of age."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from agecr.arrays import Array, group_rows
from agecr.errors import ModelError
from agecr.formula.variables import Variables
from agecr.likelihood.chain.cells import Cells, opens
from agecr.likelihood.chain.terms import covariate_keys
from agecr.records.captures import TIME_TOLERANCE, Records, Visits
from agecr.records.export import readable_ages

_MOST_COHORTS_A_VISIT = 40


def first_ages(records: Records) -> Array:
    return readable_ages(records, np.arange(len(records)), records.first)


def aged_usefully(records: Records) -> Array:
    """Tell which animals have an age. If all of these are in the open class, it says nothing."""
    age = first_ages(records)
    aged = ~np.isnan(age)
    return aged & (age[aged] != records.top_age).any()


def ages_show_recruits(records: Records) -> bool:
    """Tell whether, by their ages, any animals came of age after the first visit."""
    age = first_ages(records)
    known = aged_usefully(records) & (age != records.top_age)
    birth = np.where(known, records.times[records.first] - age, -np.inf)
    return bool((records.comes_of_age(birth) > records.sampled.argmax()).any())


def by_season(records: Records) -> Records:
    """Make each season one occasion, with the covariates of its first visit."""
    if records.seasons is None:
        return records
    first = np.flatnonzero(opens(records))
    events = np.maximum.reduceat(records.events, first, axis=1)
    visited = np.logical_or.reduceat(records.visited, first, axis=1)
    return replace(
        records,
        events=events,
        labels=records.seasons.labels,
        times=records.times[first],
        occasion_covariates=records.occasion_covariates.iloc[first],
        varying={name: each[:, first] for name, each in records.varying.items()},
        at_capture=pd.DataFrame(),
        visits=(records.visits or Visits(visited))._replace(table=visited),
        seasons=None,
    )


class Layout:
    """The cells of a study whose captures are all of age. It begins on its first sampled occasion.

    Animals are of one kind if they agree on the formulas' covariates and, where age is exact, on
    when they came of age. `aged`, `read` (the age at first capture) and `kind` are by animal, and
    `capture_cell` by capture. Each cell has a `season`, an `age_class`, and an `animal` of its
    kind, and is marked `born` if animals come of age there, or are there `at_outset`.
    """

    def __init__(
        self, records: Records, seasonal: Records, variables: Sequence[Variables], grown: float
    ) -> None:
        self.records, self.seasonal = records, seasonal
        self.read, self.aged = first_ages(records), aged_usefully(records)
        self.in_classes = records.top_age is not None and bool(self.aged.any())
        if self.in_classes and any(each.uses("age", "birth") for each in variables):
            raise ModelError("With an open age class, write 'age_class' for 'age' or 'birth'.")

        season = np.cumsum(opens(records)) - 1
        self._outset = int(np.searchsorted(season, seasonal.sampled.argmax()))
        exact = self.aged & (not self.in_classes)
        self.comes_of_age = self._entry(np.where(exact, records.birth, -np.inf))
        keys = [*covariate_keys(records, variables), self.aged, self.comes_of_age]
        if not self.in_classes and any(v.uses("age", "birth", "age_class") for v in variables):
            keys.append(np.maximum(records.birth, records.times[0] - grown))
        self.kind, member = group_rows(keys, len(records))

        # One kind without classes, and one with, are the templates from which all are copied.
        template, born, position = self._templates()
        classed = self.aged[member] & self.in_classes
        end = records.last_visit[records.sampling_group[member]]
        k = records.n_occasions
        first = np.where(classed, k, self.comes_of_age[member])
        last = np.where(classed, k - 1 + np.searchsorted(template.occasion[k:], end, "right"), end)
        cells, origin = template.copies(first, last)
        self.animal = member[cells.kind]
        self.cells = replace(cells, sampled=records.exposed(self.animal, cells.occasion))
        self.capture_cell = (cells.first - first)[self.kind[records.captures.animal]] + position

        self.season, self.at_outset = season[cells.occasion], cells.occasion == self._outset
        self.born = np.where(exact[self.animal], origin == first[cells.kind], born[origin])
        birth = np.where(self.aged, records.birth, np.nan)[self.animal]
        if self.in_classes:
            birth = np.where(self.aged[self.animal], cells.birth, np.nan)
        elif records.top_age is not None:
            birth = np.where(np.isnan(self.read[self.animal]), np.nan, -np.inf)
        age = np.round(records.times[cells.occasion] - birth, 6)
        self.age_class = age if records.top_age is None else np.minimum(age, records.top_age)

    def _entry(self, birth: Array) -> Array:
        return np.maximum(self.records.comes_of_age(birth), self._outset)

    def _templates(self) -> tuple[Cells, Array, Array]:
        """Give the templates' cells, those in which animals are born, and that of each capture."""
        records, k = self.records, self.records.n_occasions
        animal, occasion = records.captures
        plain = Cells.runs(records, *np.array([[0], [0], [k - 1]]))
        if not self.in_classes:
            return plain, plain.opens, occasion

        # A cohort has cells of its own until it joins the oldest class, which is cohort 0's.
        latest = records.times - (records.top_age or 0)
        read_birth = np.round(records.times[records.first] - self.read, 8)
        young = self.aged & (self.read != records.top_age)
        births = np.append(-np.inf, self._births(np.unique(read_birth[young]), self.read[young]))
        start = self._entry(births)
        own = np.arange(len(births))[:, None] * (births[:, None] > latest + TIME_TOLERANCE)
        key, of_age = np.arange(k) * len(births) + own, np.arange(k) >= start[:, None]
        keys = np.unique(key[of_age])
        cell = k + np.searchsorted(keys, key)
        when, cohort = np.divmod(keys, len(births))
        following = np.where(when < k - 1, cell[cohort, np.minimum(when + 1, k - 1)], k + len(keys))
        born = np.isin(np.arange(k + len(keys)), cell[start < k, start[start < k]])
        if np.bincount(when, born[k:]).max() > _MOST_COHORTS_A_VISIT:
            raise ModelError(
                f"The ages below top_age={records.top_age:g} make more than "
                f"{_MOST_COHORTS_A_VISIT} cohorts on one occasion, each with a size to estimate. "
                "Round them to whole classes."
            )
        both = Cells(
            kind=np.repeat([0, 1], [k, len(keys)]),
            occasion=np.append(plain.occasion, when),
            following=np.append(plain.following, following),
            sampled=np.ones(k + len(keys), dtype=bool),
            opens=np.append(plain.opens, plain.opens[when]),
            birth=np.append(plain.birth, np.where(cohort == 0, latest[when], births[cohort])),
            oldest=np.append(plain.oldest, cohort == 0),
        )
        born[:k] = plain.opens
        its_cohort = np.where(young, np.searchsorted(births, read_birth), 0)[animal]
        return both, born, np.where(self.aged[animal], cell[its_cohort, occasion], occasion)

    def _births(self, births: Array, ages: Array) -> Array:
        """Add to the births that were read those between, if they lie on a grid.

        Its spacing is the width of an age class, or else the time between occasions.
        """
        records, top = self.records, self.records.top_age or 0
        for width in np.diff(np.unique(np.round([*np.unique(ages), top], 6))).min(), records.step:
            apart = (births - births[0]) / width
            whole = np.round(apart).astype(int)
            if np.allclose(apart, whole, atol=1e-3, rtol=0) and np.diff(whole).all():
                low = min(int((records.times[0] - top - births[0]) // width), 0)
                high = int((records.times[-1] - births[0]) // width) + 2
                grid = births[0] + width * np.arange(low, high)
                grid[whole - low] = births
                return grid
        return births

    @property
    def description(self) -> str:
        """What the likelihood is conditioned on, and what it takes from the ages."""
        if not self.aged.any():
            return "without ages"
        kind = "with age classes" if self.in_classes else "given each birth"
        return kind if self.aged.all() else f"{kind}, partly aged"

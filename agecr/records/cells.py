"""The layout of animals and time that every model shares.

A *covariate group* is a set of animals that a model cannot tell apart. A *cell* is one covariate
group on one occasion, whether or not that occasion was sampled. Where age is read in classes, a
group has a cell for each age class on each occasion.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from agecr.arrays import Array, group_rows, ranges
from agecr.limits import MAX_ROWS, require_memory, require_within
from agecr.records.captures import Records

_BYTES_PER_CELL = 120


class AgeClasses(NamedTuple):
    """How cells that are age classes follow one another. Each array has an entry for each cell.

    `following` is the cell that a survivor is in on the next occasion, or the number of cells where
    there is none. `birth` tells the classes apart. In the `oldest` class, which is open-ended, it
    is the latest possible birth.
    """

    following: Array
    birth: Array
    oldest: Array


@dataclass(frozen=True, eq=False)
class Cells:
    """Cells, in order of covariate `group` and then of `occasion`.

    `member` has one animal of each group, from which the group's covariates can be read.
    `group_of_animal` is the group of each animal of the `records`; copies of cells have none.
    """

    records: Records
    member: Array
    group: Array
    occasion: Array
    group_of_animal: Array | None = None
    classes: AgeClasses | None = None

    @classmethod
    def of(cls, records: Records, keys: Iterable[Any], start: Array, end: Array) -> Cells:
        """Lay out the groups of animals that agree on all `keys` and were sampled alike.

        Each animal needs the occasions from its `start` to its `end`, inclusive, and its group has
        a cell on every occasion from the earliest to the latest that any of its animals needs.
        """
        if len(records.visited) > 1:
            keys = [*keys, records.sampling_group]
        group_of_animal, member = group_rows(keys, len(records))
        earliest, latest = start[member], end[member]
        np.minimum.at(earliest, group_of_animal, start)
        np.maximum.at(latest, group_of_animal, end)
        _require_room(latest + 1 - earliest)
        group, occasion = ranges(earliest, latest + 1)
        return cls(records, member, group, occasion, group_of_animal)

    def __len__(self) -> int:
        return len(self.group)

    @property
    def n_groups(self) -> int:
        return len(self.member)

    @cached_property
    def animal(self) -> Array:
        """An animal of each cell's group."""
        return self.member[self.group]

    @cached_property
    def sampled(self) -> Array:
        """Whether the animals of each cell could be caught."""
        return self.records.exposed(self.animal, self.occasion)

    @cached_property
    def opens(self) -> Array:
        """Whether each cell begins a primary period. Without primary periods, all do."""
        return self.records.opens_period[self.occasion]

    @cached_property
    def first(self) -> Array:
        """The first cell of each group."""
        return np.flatnonzero(np.diff(self.group, prepend=-1))

    @cached_property
    def last(self) -> Array:
        """The last cell of each group."""
        return np.append(self.first[1:], len(self))[: self.n_groups] - 1

    @cached_property
    def following(self) -> Array:
        """The cell that a survivor is in on the next occasion, or len(cells) if there is none."""
        if self.classes is not None:
            return self.classes.following
        following = np.arange(1, len(self) + 1)
        following[self.last] = len(self)
        return following

    @cached_property
    def goes_on(self) -> Array:
        """Whether each cell has a following one."""
        return self.following < len(self)

    @cached_property
    def gaps(self) -> Array:
        """The time from each cell to the following one, and 0 where there is none."""
        now = self.records.times[self.occasion]
        return (self.at_next(now, 0) - now) * self.goes_on

    @cached_property
    def _cell_of_occasion_zero(self) -> Array:
        """For each animal, the cell that its group would have on the study's first occasion."""
        assert self.group_of_animal is not None and self.classes is None
        return (self.first - self.occasion[self.first])[self.group_of_animal]

    def find(self, animal: Array | slice, occasion: Array) -> Array:
        """Return the cell of each pair of an animal and an occasion, in cells without classes."""
        return self._cell_of_occasion_zero[animal] + occasion

    def count(self, animal: Array | slice, occasion: Array, weight: Array) -> Array:
        """Add up the weights of some animals by cell, each on one occasion."""
        return np.bincount(self.find(animal, occasion), weight, len(self))

    def count_between(self, start: Array, stop: Array, weight: Array) -> Array:
        """Add each animal's weight to its cells on the occasions from `start` to before `stop`."""
        everyone = slice(None)
        return self.count_ranges(self.find(everyone, start), self.find(everyone, stop), weight)

    def count_ranges(self, start: Array, stop: Array, weight: Array) -> Array:
        """Add up, for each cell, the weights of the ranges of cells start:stop that hold it."""
        change = np.bincount(start, weight, len(self) + 1)
        change -= np.bincount(stop, weight, len(self) + 1)
        return np.cumsum(change, out=change)[:-1]

    def at_next(self, values: Array, fill: object) -> Array:
        """Return the value of each cell's following one, and `fill` where there is none."""
        return np.append(values, np.array(fill, values.dtype))[self.following]

    def next_where(self, wanted: Array) -> Array:
        """Return the first `wanted` cell that each cell leads to, or len(cells) if none."""
        ahead, wanted = np.append(self.following, len(self)), np.append(wanted, True)
        while not (arrived := wanted[ahead]).all():
            ahead = np.where(arrived, ahead, ahead[ahead])
        return ahead[:-1]

    def later(self, cell: Array, n_occasions: Array) -> Array:
        """Return the cell that a survivor from each `cell` is in, `n_occasions` later."""
        if self.classes is None:
            return cell + n_occasions
        ahead = np.append(self.following, len(self))
        for bit in range(int(n_occasions.max(initial=0)).bit_length()):
            cell = np.where(n_occasions >> bit & 1, ahead[cell], cell)
            ahead = ahead[ahead]  # Each round looks twice as far ahead.
        return cell

    def merge_equal_futures(self, columns: Iterable[Array]) -> Array:
        """Name one cell to stand for all that agree on `columns`, from their occasion onwards."""
        label, member = group_rows([self.occasion, *columns], len(self))
        ahead, n_labels = np.append(self.following, len(self)), 0
        while len(member) > n_labels:
            n_labels = len(member)
            label_ahead = np.append(label, -1)[ahead[:-1]]
            label, member = group_rows([label, label_ahead], len(self))
            ahead = ahead[ahead]  # Each round looks twice as far ahead.
        return member[label]

    def copies(self, first: Array, last: Array, via: Array | None = None) -> tuple[Cells, Array]:
        """Make a new group of each range of cells from `first` to `last`, inclusive.

        With `via`, a range keeps only the age classes that lead to that cell or follow from it.

        Returns
        -------
        The new cells, and the cell of which each is a copy.
        """
        _require_room(last + 1 - first)
        group, origin = ranges(first, last + 1)
        member = self.animal[first]
        if self.classes is None:
            return Cells(self.records, member, group, self.occasion[origin]), origin

        _, birth, oldest = self.classes
        ahead, size = self.following[origin], len(group)
        following = np.where(ahead <= last[group], ahead - origin + np.arange(size), size)
        if via is not None:
            early, late = np.minimum(origin, via[group]), np.maximum(origin, via[group])
            same_cohort = birth[early] == birth[late]
            joins_oldest = oldest[late] & (birth[early] < birth[late])
            kept = same_cohort | (joins_oldest & (self.occasion[early] < self.occasion[late]))
            new_number = np.append(np.where(kept, np.cumsum(kept) - 1, kept.sum()), kept.sum())
            group, origin, following = group[kept], origin[kept], new_number[following[kept]]
        classes = AgeClasses(following, birth[origin], oldest[origin])
        return Cells(self.records, member, group, self.occasion[origin], None, classes), origin


def _require_room(lengths: Array) -> None:
    size = lengths.sum()
    require_within(size, MAX_ROWS, "animal-by-occasion rows")
    require_memory(_BYTES_PER_CELL * size, f"{size:,} rows")

"""The layout of time, which every model on the chain shares.

A *kind* is the animals that a model cannot tell apart, and a *cell* is one kind on one occasion,
sampled or not. Where age is read in classes, a kind has a cell for each class on each occasion.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from agecr.arrays import Array, group_rows, ranges
from agecr.limits import require_memory
from agecr.records.captures import Records

_BYTES_PER_CELL = 300


@dataclass(frozen=True, eq=False)
class Cells:
    """Cells, in order of kind and then of occasion.

    `following` is the cell that a survivor is in next, or len(cells) where there is none. A cell
    is `sampled` if its animals could be caught, and `opens` a season unless it is a later visit
    of one. `birth` tells age classes apart; in the `oldest` class it is the latest possible.
    """

    kind: Array
    occasion: Array
    following: Array
    sampled: Array
    opens: Array
    birth: Array
    oldest: Array

    @classmethod
    def runs(cls, records: Records, member: Array, start: Array, end: Array) -> Cells:
        """Give the kind of each `member` a cell on each occasion from `start` to `end`."""
        require_memory(_BYTES_PER_CELL * (end + 1 - start).sum(), "each kind on each occasion")
        kind, occasion = ranges(start, end + 1)
        following = np.where(occasion < end[kind], np.arange(1, len(kind) + 1), len(kind))
        sampled = records.exposed(member[kind], occasion)
        birth, oldest = np.zeros(len(kind)), np.zeros(len(kind), dtype=bool)
        return cls(kind, occasion, following, sampled, opens(records)[occasion], birth, oldest)

    def __len__(self) -> int:
        return len(self.kind)

    @cached_property
    def first(self) -> Array:
        """Each kind's first cell."""
        return np.flatnonzero(np.diff(self.kind, prepend=-1))

    @cached_property
    def last(self) -> Array:
        """Each kind's last cell."""
        return np.append(self.first[1:], len(self))[: len(self.first)] - 1

    @cached_property
    def goes_on(self) -> Array:
        return self.following < len(self)

    def at_next(self, values: Array, fill: object) -> Array:
        """Give the value of each cell's following one."""
        return np.append(values, np.array(fill, values.dtype))[self.following]

    def gaps(self, times: Array) -> Array:
        """Give the time from each cell to the following, and 0 where there is none."""
        now = times[self.occasion]
        return (self.at_next(now, 0) - now) * self.goes_on

    def find(self, kind: Array, occasion: Array) -> Array:
        """Give the cells of kinds that have no age classes."""
        return (self.first - self.occasion[self.first])[kind] + occasion

    def covering(self, start: Array, stop: Array, count: Array) -> Array:
        """Count, for each cell, the ranges of cells start:stop that hold it."""
        size = len(self) + 1
        return np.cumsum(np.bincount(start, count, size) - np.bincount(stop, count, size))[:-1]

    def next_where(self, wanted: Array) -> Array:
        """Give the first `wanted` cell that each cell leads to, or len(cells)."""
        ahead, wanted = np.append(self.following, len(self)), np.append(wanted, True)
        while not (there := wanted[ahead]).all():
            ahead = np.where(there, ahead, ahead[ahead])
        return ahead[:-1]

    def later(self, cell: Array, occasions: Array) -> Array:
        """Give the cell that a survivor is in some occasions later."""
        ahead = np.append(self.following, len(self))
        for bit in range(int(occasions.max(initial=0)).bit_length()):
            cell, ahead = np.where(occasions >> bit & 1, ahead[cell], cell), ahead[ahead]
        return cell

    def alike(self, columns: Iterable[Array]) -> Array:
        """Give one cell for all those that agree on some columns, from their occasion onwards."""
        group, member = group_rows([self.occasion, *columns], len(self))
        ahead, n_groups = np.append(self.following, len(self)), 0
        while len(member) > n_groups:  # Each round looks twice as far ahead.
            n_groups = len(member)
            group, member = group_rows([group, np.append(group, -1)[ahead[:-1]]], len(self))
            ahead = ahead[ahead]
        return member[group]

    def copies(self, first: Array, last: Array, via: Array | None = None) -> tuple[Cells, Array]:
        """Make a kind of each range of cells, and give the origin of each new cell.

        With `via`, only the cells that lead to that one, or from it, are kept.
        """
        require_memory(_BYTES_PER_CELL * (last + 1 - first).sum(), "each kind on each occasion")
        kind, origin = ranges(first, last + 1)
        ahead = self.following[origin]
        following = np.where(ahead <= last[kind], ahead - origin + np.arange(len(kind)), len(kind))
        if via is not None and self.oldest.any():
            early, late = np.minimum(origin, via[kind]), np.maximum(origin, via[kind])
            kept = (self.birth[early] == self.birth[late]) | (
                self.oldest[late]
                & (self.birth[early] < self.birth[late])
                & (self.occasion[early] < self.occasion[late])
            )
            following = np.append(np.where(kept, np.cumsum(kept) - 1, kept.sum()), kept.sum())[
                following[kept]
            ]
            kind, origin = kind[kept], origin[kept]
        rest = (each[origin] for each in (self.sampled, self.opens, self.birth, self.oldest))
        return Cells(kind, self.occasion[origin], following, *rest), origin


def opens(records: Records) -> Array:
    """Tell which occasions begin a season. Without seasons, all do."""
    return np.diff(records.times, prepend=-np.inf) > 0

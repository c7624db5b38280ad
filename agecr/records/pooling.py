"""The rows of `expand`, counted by kind of animal and occasion without being built.

Animals are of one *kind* if the model cannot tell them apart. Each kind has a run of *slots*, one
for each occasion from the first to the last that any of its animals needs. A *cell* is a slot that
has rows or captures.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from agecr.arrays import Array, group_rows
from agecr.limits import MAX_ROWS, require_memory, require_within
from agecr.records.captures import Records
from agecr.records.known_alive import KnownAlive

_BYTES_PER_SLOT = 120


@dataclass(frozen=True)
class Slots:
    """Each slot's `occasion`, and one `animal` of its kind.

    Animal j on occasion i falls in slot ``origin[j] + i``.
    """

    animal: Array
    occasion: Array
    origin: Array

    @classmethod
    def of(cls, keys: list[Any], start: Array, last: Array) -> Slots:
        """Make room from `start` to `last` for each animal; a kind agrees on all `keys`."""
        kind, member = group_rows(keys, len(start))
        low, high = start[member], last[member]
        np.minimum.at(low, kind, start)
        np.maximum.at(high, kind, last)
        length = high - low + 1
        require_within(length.sum(), MAX_ROWS, "animal-by-occasion rows")
        require_memory(_BYTES_PER_SLOT * length.sum(), f"{length.sum():,} rows")
        origin = np.cumsum(length) - length - low
        occasion = np.arange(length.sum())
        occasion -= np.repeat(origin, length)
        return cls(np.repeat(member, length), occasion, origin[kind])

    def count(self, animal: Array | slice, occasion: Array, weight: Array) -> Array:
        """Add up some animals' weights, each in its slot on one occasion."""
        return np.bincount(self.origin[animal] + occasion, weight, len(self.occasion))

    def count_between(self, start: Array, stop: Array, weight: Array) -> Array:
        """Add each animal's weight to its slots from `start` up to, not including, `stop`."""
        change = self.count(slice(None), start, weight)
        np.subtract.at(change, self.origin + stop, weight)
        return np.cumsum(change, out=change)


@dataclass(frozen=True)
class Cells:
    """One entry for each kind of animal on each occasion on which it has rows or captures.

    `animal` is one animal of the kind. There are `trials` rows, of which `successes` are
    captures, and `caught` captures that count towards N. `kept` marks the slots that are cells,
    and `origin` is that of the slots.
    """

    animal: Array
    occasion: Array
    trials: Array
    successes: Array
    caught: Array
    origin: Array
    kept: Array

    @cached_property
    def _cells_before(self) -> Array:
        return np.cumsum(self.kept) - self.kept

    def find(self, animal: Array | slice, occasion: Array) -> Array:
        """Give the cell of each row or capture; for a slot that is no cell, the next cell."""
        return self._cells_before[self.origin[animal] + occasion]


def pool(records: Records, known: KnownAlive, keys: list[Any]) -> Cells:
    """Count rows and captures for animals that agree on `keys`, and were sampled alike."""
    strata = [records.sampling_group] if len(known.usable) > 1 else []
    slots = Slots.of([*keys, *strata], known.start, records.last)
    count = records.count.astype(float)

    animal, occasion = records.counted
    caught = slots.count(animal, occasion, count[animal])

    # Every capture that counts is a row, but for the last, and for a first that is passed over.
    counts_last = ~records.left_out[records.last_entry]
    successes = caught - slots.count(slice(None), records.last, count * counts_last)
    trials = slots.count_between(known.start, records.last, count)
    early = np.flatnonzero(known.skip_first)
    if len(early):
        passed_over = slots.count(early, records.first[early], count[early])
        trials, successes = trials - passed_over, successes - passed_over
    if not known.usable.all():
        usable = known.usable[records.sampling_group[slots.animal], slots.occasion]
        trials, successes = trials * usable, successes * usable

    kept = (trials > 0) | (caught > 0)
    columns = [slots.animal, slots.occasion, trials, successes, caught]
    if not kept.all():
        columns = [column[kept] for column in columns]
    animal, occasion, trials, successes, caught = columns
    return Cells(animal, occasion, trials, successes, caught, slots.origin, kept)


def first_counted(records: Records) -> Array:
    """Give each animal's first capture that counts towards N, or else its last capture."""
    if not records.left_out.any():
        return records.first
    first = records.last.copy()
    np.minimum.at(first, *records.counted)
    return first

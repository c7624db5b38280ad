"""The rows of `expand`, counted by covariate group and occasion without being built."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from agecr.arrays import Array, ranges
from agecr.records.captures import Records
from agecr.records.cells import Cells
from agecr.records.known_alive import KnownAlive


@dataclass(frozen=True)
class RowCounts:
    """The counts in those cells of a `layout` that have rows or captures, which are `kept`.

    The other arrays have an entry for each kept cell: one `animal` of its covariate group, its
    `occasion`, its number of rows (`trials`), the captures among those rows (`successes`), and all
    the captures that count towards N (`caught`).
    """

    layout: Cells
    kept: Array
    animal: Array
    occasion: Array
    trials: Array
    successes: Array
    caught: Array

    @cached_property
    def _kept_before(self) -> Array:
        return np.append(0, np.cumsum(self.kept))

    def find(self, animal: Array | slice, occasion: Array) -> Array:
        """Return the entry of each row or capture. A cell that is not kept has the next entry."""
        return self._kept_before[self.layout.find(animal, occasion)]


def pool(records: Records, known: KnownAlive, keys: list[Any]) -> RowCounts:
    """Count rows and captures for animals that agree on `keys`, and were sampled alike."""
    earliest, latest = known.start, records.last
    if known.found_dead is not None:
        latest = np.maximum(latest, known.stop - 1)
        earliest = np.minimum.reduce([earliest, records.first, latest])
    cells = Cells.of(records, keys, earliest, latest)
    count = records.count.astype(float)

    animal, occasion = records.counted
    caught = cells.count(animal, occasion, count[animal])

    if known.found_dead is None:
        # Every capture that counts is a row, but for the last, and a first that is passed over.
        counts_last = ~records.left_out[records.last_entry]
        successes = caught - cells.count(slice(None), records.last, count * counts_last)
    else:
        within = (known.start[animal] <= occasion) & (occasion < known.stop[animal])
        successes = cells.count(animal, occasion, count[animal] * within)
    trials = cells.count_between(known.start, known.stop, count)
    if known.weight is not None:
        # These are added one by one, since a running sum would leave rounding in empty cells.
        weighted = np.flatnonzero(known.weight != 1)
        which, when = ranges(known.start[weighted], known.stop[weighted])
        trials += cells.count(weighted[which], when, (count * (known.weight - 1))[weighted[which]])
    early = np.flatnonzero(known.skip_first)
    if len(early):
        passed_over = cells.count(early, records.first[early], count[early])
        trials, successes = trials - passed_over, successes - passed_over
    if not known.usable.all():
        usable = known.usable[records.sampling_group[cells.animal], cells.occasion]
        trials, successes = trials * usable, successes * usable

    kept = (trials > 0) | (caught > 0)
    columns = [cells.animal, cells.occasion, trials, successes, caught]
    if not kept.all():
        columns = [column[kept] for column in columns]
    return RowCounts(cells, kept, *columns)


def first_counted(records: Records) -> Array:
    """The occasion of each animal's first capture that counts towards N, or else of its last."""
    if not records.left_out.any():
        return records.first
    first = records.last.copy()
    np.minimum.at(first, *records.counted)
    return first

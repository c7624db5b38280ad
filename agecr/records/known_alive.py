"""The occasions on which other captures prove an animal alive and catchable."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from agecr.arrays import Array, ranges
from agecr.records.captures import TIME_TOLERANCE, Records


@dataclass(frozen=True)
class KnownAlive:
    """Where each animal has rows.

    They run from `start` up to, not including, `stop`, which is its last capture unless a carcass
    proves more. They pass over its first capture where `skip_first`, and over occasions that are
    not `usable` for its sampling group: those when it was not sampled, and those when none of the
    `n` animals caught was `released`.

    The rest are set only where carcasses are used. They are whether each animal was `found_dead`,
    the `weight` of its rows unless all are 1, and the numbers of the `mutual` animals, whose two
    captures are rows only because of each other.
    """

    start: Array
    stop: Array
    skip_first: Array
    usable: Array
    n: Array
    released: Array
    found_dead: Array | None = None
    weight: Array | None = None
    mutual: Array | None = None

    @classmethod
    def of(cls, records: Records) -> KnownAlive:
        """The rows that live captures prove."""
        first, last = records.first, records.last
        start, first_is_proved = proof_by_captures(records)
        skip_first = (start <= first) & (first < last) & ~first_is_proved

        n = records.tally(*records.counted)
        lost = np.flatnonzero(records.lost & ~records.left_out[records.last_entry])
        released = n - records.tally(lost, last[lost])
        usable = records.visited & ((released > 0) | (n == 0))
        return cls(np.minimum(start, last), last, skip_first, usable, n, released)

    def once_marked(self, records: Records) -> KnownAlive:
        """Keep only the rows that follow each animal's first capture."""
        start = np.clip(records.first, self.start, self.stop)
        skip_first = (start == records.first) & (start < self.stop)
        return replace(self, start=start, skip_first=skip_first, weight=None, mutual=None)

    def rows(self, records: Records) -> tuple[Array, Array]:
        """List the animal and the occasion of every row."""
        animal, occasion = ranges(self.start, self.stop)
        keep = self.has_row(records, animal, occasion)
        return animal[keep], occasion[keep]

    def has_row(self, records: Records, animal: Array, occasion: Array) -> Array:
        """Whether each pair of an animal and an occasion is a row."""
        within = (self.start[animal] <= occasion) & (occasion < self.stop[animal])
        skipped = self.skip_first[animal] & (occasion == records.first[animal])
        return within & self.usable[records.sampling_group[animal], occasion] & ~skipped


def proof_by_captures(records: Records) -> tuple[Array, Array]:
    """What each animal's captures, and the ages read on them, prove of its early occasions.

    Returns
    -------
    The first occasion on which it is known to have been catchable, and whether a second capture
    proves that of its first. A first capture is a row only if it would have been one when missed.
    """
    times, first, birth, top = records.times, records.first, records.birth, records.top

    def proved_from(occasion: Array) -> Array:
        """The earliest time at which the age read on a capture proves the animal catchable."""
        return np.maximum(birth, times[occasion] - top) + records.min_age - TIME_TOLERANCE

    start = np.searchsorted(times, proved_from(first))  # An unknown age sorts past the end.
    start = np.where(np.isnan(records.exact_birth), np.minimum(start, first), start)
    second = records.captures.occasion[np.minimum(records.first_entry + 1, records.last_entry)]
    return start, (first < second) & (proved_from(second) <= times[first])

"""The occasions on which other captures prove an animal alive and catchable."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from agecr.arrays import Array, ranges
from agecr.records.captures import TIME_TOLERANCE, Records


@dataclass(frozen=True)
class KnownAlive:
    """Where each animal has rows.

    They run from `start` up to, not including, its last capture. They pass over its first
    capture where `skip_first`, and over occasions that are not `usable` for its sampling group:
    those when it was not sampled, and those when none of the `n` animals caught was `released`.
    """

    start: Array
    skip_first: Array
    usable: Array
    n: Array
    released: Array

    @classmethod
    def of(cls, records: Records) -> KnownAlive:
        times, first, birth, top = records.times, records.first, records.birth, records.top

        def proved_from(occasion: Array) -> Array:
            """The earliest time at which the age read on a capture proves the animal catchable."""
            return np.maximum(birth, times[occasion] - top) + records.min_age - TIME_TOLERANCE

        start = np.searchsorted(times, proved_from(first))  # An unknown age sorts past the end.
        start = np.where(np.isnan(records.exact_birth), np.minimum(start, first), start)
        # A first capture is a row only if the animal would have had that row when missed.
        second = records.captures.occasion[np.minimum(records.first_entry + 1, records.last_entry)]
        skip_first = (start <= first) & (first < second) & ~(proved_from(second) <= times[first])

        n = records.tally(*records.counted)
        lost = np.flatnonzero(records.lost & ~records.left_out[records.last_entry])
        released = n - records.tally(lost, records.last[lost])
        usable = records.visited & ((released > 0) | (n == 0))
        return cls(np.minimum(start, records.last), skip_first, usable, n, released)

    def once_marked(self, records: Records) -> KnownAlive:
        """Keep only the rows that follow each animal's first capture."""
        start = np.clip(records.first, self.start, records.last)
        return replace(
            self, start=start, skip_first=(start == records.first) & (start < records.last)
        )

    def rows(self, records: Records) -> tuple[Array, Array]:
        """List the animal and the occasion of every row."""
        animal, occasion = ranges(self.start, records.last)
        skipped = self.skip_first[animal] & (occasion == records.first[animal])
        keep = self.usable[records.sampling_group[animal], occasion] & ~skipped
        return animal[keep], occasion[keep]

"""Captures that do not show the state, because the site was not recorded.

The event `SITE_UNKNOWN` stands for any one of a table's events that is not final, and needs no arc.
Sites are assumed to go unrecorded at random, whatever the site and the animal. The chance of that
is then a constant factor of the likelihood, which drops out, and D and H_0 are unchanged.

A *passage* is the part of a history that holds a run of such captures, out to the known ends on
either side. Its weight is a sum of products of ordinary segments, over the sites at which the
captures may have been. A forward pass over the captures finds that sum.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from agecr.arrays import Array
from agecr.likelihood.engine.derivatives import Traced, add_up, gradients, pick, safe_log

NO_ENCOUNTER = -1


class Passages:
    """The passages of some histories.

    A *link* is one segment that a passage may hold. It runs from the encounter `before` to the one
    `after`, either of which may be `NO_ENCOUNTER`, and takes them to be the alternatives numbered
    `before_as` and `after_as`. `unknown` marks the encounters that have `n_alternatives`, and
    `history` is that of each encounter.
    """

    def __init__(
        self,
        history: Array,
        unknown: Array,
        n_alternatives: int,
        *,
        segment: Array,
        before: Array,
        before_as: Array,
        after: Array,
        after_as: Array,
    ) -> None:
        position = np.arange(len(unknown))
        continues = np.append(False, unknown[:-1] & (history[1:] == history[:-1]))
        begins = unknown & ~continues
        passage, self.history = np.cumsum(begins) - 1, history[begins]
        depth = position + 1 - np.maximum.accumulate(position * begins)

        # The pass has a place for each alternative of each capture, and then one for each passage.
        first_place = (np.cumsum(unknown) - 1) * n_alternatives
        n_places = unknown.sum() * n_alternatives
        self._ends = n_places + np.arange(len(self.history))
        self._size = n_places + len(self.history)
        from_unknown = np.append(unknown, False)[before]
        leads_on = np.append(unknown & np.isin(position, before), False)[after]
        self._segment, self._passage = segment, passage[np.where(from_unknown, before, after)]
        source = np.where(from_unknown, first_place[before] + before_as, self._size)
        target = np.where(leads_on, first_place[after] + after_as, self._ends[self._passage])
        depth = np.where(from_unknown, depth[before], 0)
        rounds = (np.flatnonzero(depth == each) for each in range(depth.max() + 1))
        self._rounds = [(links, source[links], target[links]) for links in rounds]

    def __len__(self) -> int:
        return len(self.history)

    @property
    def n_links(self) -> int:
        return len(self._segment)

    def weights(self, segments: Any) -> Any:
        """Return the weight of each passage, from those of the segments."""
        return self._summed(pick(segments, self._segment))

    def _summed(self, by_link: Any) -> Any:
        reached: Any = np.zeros((1, 1, self._size))
        for links, source, target in self._rounds:
            flow = pick(by_link, links) * pick(reached, source, 1)
            reached = reached + add_up(flow, target, self._size)
        return pick(reached, self._ends)

    def expected_uses(self, segments: Array) -> Any:
        """Return the chance that each passage holds each segment, as a sparse matrix.

        `segments` has their weights at one point and in one mixture component.
        """
        from scipy.sparse import csr_array

        by_link = Traced(pick(segments, self._segment), [])
        (slope,) = gradients(safe_log(self._summed(by_link)), np.ones(1), [by_link])
        entries = (by_link.value * slope).ravel(), (self._passage, self._segment)
        return csr_array(entries, (len(self), segments.shape[-1]))

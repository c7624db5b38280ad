"""Histories, as products of the stretches of a chain."""

from __future__ import annotations

from collections.abc import Callable
from itertools import combinations
from typing import Any

import numpy as np

from agecr.arrays import Array, group_rows, ranges
from agecr.likelihood.chain.cells import Cells
from agecr.likelihood.chain.chain import Chain, Chances, Stretches, Weights
from agecr.likelihood.chain.states import States
from agecr.likelihood.engine.derivatives import (
    joined,
    layer_by_layer,
    multiplied,
    pick,
    safe_log,
    value_of,
)
from agecr.records.captures import Records

_AT_ONCE = 400_000  # With more nodes than this in all, the layers take turns, to save memory.


class Sample:
    """Histories, each of `count` animals of one `kind`. `uses` marks the stretches of each.

    `cell` lists the captures, history by history, and `owner` gives each one's history. One that
    was not `released` says nothing of what followed. Cells that are `alike` have the same future,
    so that animals of different kinds can share the stretches that follow a capture.
    """

    def __init__(
        self,
        cells: Cells,
        states: States,
        owner: Array,
        cell: Array,
        released: Array,
        count: Array,
        alike: Array | None = None,
    ) -> None:
        from scipy.sparse import csr_array

        self.alike = alike = np.arange(len(cells)) if alike is None else alike
        again = np.flatnonzero(owner[1:] == owner[:-1])
        first, last = np.delete(cell, again + 1), alike[np.delete(cell, again)]
        firsts, before = np.unique(first, return_inverse=True)
        release, wait = alike[cell[again]], np.diff(cells.occasion[cell])[again]
        between, one = group_rows([release, wait], len(again))
        lasts, after = np.unique(last[released], return_inverse=True)
        stretches = Stretches(firsts, release[one], cells.later(release[one], wait[one]), lasts)
        self.chain, self.count, self.kind = (
            Chain(cells, states, stretches),
            count,
            cells.kind[first],
        )

        # Each capture ends a stretch, and the last begins one.
        length = np.bincount(owner) + released
        edges = np.append(0, np.cumsum(length))
        stretch, place = np.empty(edges[-1], np.intp), np.cumsum(released) - released
        stretch[edges[:-1]] = before
        stretch[again + 1 + place[owner[again]]] = between + len(firsts)
        stretch[edges[1:][released] - 1] = after + len(firsts) + len(one)
        shape = len(first), len(firsts) + len(one) + len(lasts)
        self.uses = csr_array((np.ones(len(stretch)), stretch, edges), shape)
        self._used_by = self.uses.T

    @classmethod
    def of(
        cls, records: Records, cells: Cells, states: States, cell: Array, alike: Array | None = None
    ) -> tuple[Sample, Array]:
        """Pool animals, given the cell of each capture; give also one animal of each history."""
        keys = [*np.packbits(records.caught, axis=1).T, records.lost, cell[records.first_entry]]
        history, member = group_rows(keys, len(records))
        owner, entry = ranges(records.first_entry[member], records.last_entry[member] + 1)
        count = np.bincount(history, records.count)
        return cls(cells, states, owner, cell[entry], ~records.lost[member], count, alike), member

    @property
    def size(self) -> int:
        return max(self.chain.size, *self.uses.shape)

    @property
    def stretch_count(self) -> Array:
        """The number of times that each stretch, and then each kind's D, is in the likelihood."""
        animals = np.bincount(self.kind, self.count, len(self.chain.cells.first))
        return np.append(self._used_by @ self.count, -animals)

    def log_weight(self, weights: Weights) -> Any:
        """Give log H by layer and history."""
        return multiplied(self.uses, self._used_by, safe_log(weights.stretches))

    def log_weight_and(
        self, chances: Chances, by_kind: Callable[[Chances, Weights], list[Any]]
    ) -> list[Any]:
        """Give log H, and then some functions of the same weights, by layer and kind."""

        def parts(chances: Chances) -> list[Any]:
            weights = self.chain.weights(chances)
            return [self.log_weight(weights), *by_kind(chances, weights)]

        n_layers = value_of(chances.p).shape[-2]
        if n_layers == 1 or n_layers * self.chain.size < _AT_ONCE:
            return parts(chances)
        together = layer_by_layer(lambda *each: joined(parts(Chances(*each))), chances)
        size, n_kinds = value_of(together).shape[-1], len(self.chain.cells.first)
        places = np.split(np.arange(size), range(len(self.count), size, n_kinds))
        return [pick(together, each) for each in places]

    def telling(self, *, mixed: bool) -> Sample:
        """Give histories that between them tell all that any data could.

        They are a lone capture on each visit, and the beginnings of histories: every way of being
        caught within three visits, or within three seasons. It takes four where animals have hidden
        states, or are `mixed` from several layers.
        """
        cells, states = self.chain.cells, self.chain.states
        reach = 3 if mixed or len(states) > 1 else 2
        next_visit = np.append(cells.next_where(cells.sampled), len(cells))
        steps = [next_visit]
        if not cells.opens.all():
            next_season = np.append(cells.next_where(cells.opens), len(cells))
            sampled = np.append(cells.sampled, True)[next_season]
            steps.append(np.where(sampled, next_season, next_visit[next_season]))
        visit = np.flatnonzero(cells.sampled)
        tables = [visit[:, None]]
        for step in steps:
            run = [visit]
            for _ in range(reach):
                run.append(step[run[-1]])
            for n in range(reach + 1):
                for lags in combinations(range(1, reach + 1), n):
                    table = np.column_stack([run[lag] for lag in (0, *lags)])
                    tables.append(table[table[:, -1] < len(cells)])
        length = np.concatenate([np.full(len(table), table.shape[1]) for table in tables])
        owner, cell = np.arange(len(length)).repeat(length), np.concatenate(tables, axis=None)
        released = np.arange(len(length)) < len(visit)
        return Sample(cells, states, owner, cell, released, np.ones(len(length)), self.alike)

"""Whole histories, each the product of some segments of a chain."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from itertools import combinations, product
from typing import Any, NamedTuple

import numpy as np

from agecr.arrays import Array, group_rows, ranges
from agecr.likelihood.chain.arcs import Arcs, ArcTable, with_probabilities
from agecr.likelihood.chain.chain import Chain, ChainWeights, Encounters, Segments
from agecr.likelihood.engine.derivatives import (
    component_by_component,
    joined,
    multiplied,
    pick,
    safe_log,
    value_of,
)
from agecr.records.captures import FOUND_DEAD, Records
from agecr.records.cells import Cells

# With more state indices than this in all, the mixture components take turns, to save memory.
_AT_ONCE = 400_000
# Identifiability is judged from histories that span this many steps after their first encounter.
_STEPS_THAT_IDENTIFY = 3


class EncounterHistories(NamedTuple):
    """Histories as a list of `encounters`, in order of the `history` that each belongs to.

    A history that was not `released` after its last encounter says nothing of what followed.
    """

    history: Array
    encounters: Encounters
    released: Array

    @classmethod
    def of(
        cls, records: Records, cells: Cells, cell: Array, animal: Array, death: Array | None = None
    ) -> EncounterHistories:
        """List the histories of some `animal`s, given the `cell` of each capture in the records.

        With `death`, each animal's occasion of death or -1, a death is one more encounter.
        """
        history, entry = ranges(records.first_entry[animal], records.last_entry[animal] + 1)
        event = records.events[animal[history], records.captures.occasion[entry]]
        cell, last = cell[entry], np.flatnonzero(np.diff(history, append=len(animal)))
        released = ~records.lost[animal] & (event[last] != FOUND_DEAD)
        if death is not None:
            dies = released & (death[animal] >= 0)
            wait = (death - records.last)[animal[dies]]
            at, death_cell = last[dies] + 1, cells.later(cell[last[dies]], wait)
            cell, event = np.insert(cell, at, death_cell), np.insert(event, at, FOUND_DEAD)
            history, released = np.insert(history, at, history[at - 1]), released & ~dies
        return cls(history, Encounters(cell, event), released)


def cut_into_segments(
    cells: Cells, table: ArcTable, histories: EncounterHistories, stands_for: Array | None = None
) -> tuple[Segments, Array, Array]:
    """Cut histories at their encounters, and find the distinct segments.

    A table with no entry has no segment before the first encounter. `stands_for` names a cell with
    the same future as each, so that animals of different covariate groups can share segments.

    Returns
    -------
    The distinct segments; and for each use of one, the history that uses it and its number.
    """
    history, encounters, released = histories
    cell, event = encounters
    left_in = table.shown(cell if stands_for is None else stands_for[cell], event)
    has_next = np.append(history[1:] == history[:-1], False)

    first = np.flatnonzero(~np.roll(has_next, 1) & table.has_entry)
    first_number, one_first = group_rows([cell[first], event[first]], len(first))

    release = np.flatnonzero(has_next)
    wait = cells.occasion[cell[release + 1]] - cells.occasion[cell[release]]
    wait_number, one = group_rows([left_in[release], wait, event[release + 1]], len(release))
    start = left_in[release[one]]
    recapture_cell = cells.later(start // len(table.states), wait[one])
    recapture = Encounters(recapture_cell, event[release[one] + 1])

    last = np.flatnonzero(~has_next)[released]
    distinct_last, last_number = np.unique(left_in[last], return_inverse=True)

    segments = Segments(encounters.take(first[one_first]), start, recapture, distinct_last)
    numbers = first_number, len(one_first) + wait_number, len(one_first) + len(one) + last_number
    return segments, history[np.concatenate([first, release, last])], np.concatenate(numbers)


class Sample:
    """Distinct histories, each of `count` animals of one covariate `group`.

    `uses` is a sparse matrix that marks the segments of the `chain` in each history.
    """

    def __init__(
        self,
        cells: Cells,
        table: ArcTable,
        histories: EncounterHistories,
        count: Array,
        stands_for: Array | None = None,
    ) -> None:
        self._stands_for, self.count = stands_for, count
        segments, self._history, self._segment = cut_into_segments(
            cells, table, histories, stands_for
        )
        self.chain = Chain(cells, table, segments)
        self.n_segments = len(segments.first.cell) + len(segments.release) + len(segments.last)
        self.group = np.empty(len(count), dtype=np.intp)
        self.group[histories.history] = cells.group[histories.encounters.cell]

    @classmethod
    def of(
        cls,
        records: Records,
        cells: Cells,
        table: ArcTable,
        cell: Array,
        stands_for: Array | None = None,
    ) -> tuple[Sample, Array]:
        """Pool the animals that have the same history, given the `cell` of each capture.

        If the table has the event `FOUND_DEAD`, the carcasses of marked animals end their histories.

        Returns
        -------
        The sample, and one animal with each of its histories.
        """
        keys = [records.lost, cell[records.first_entry]]
        for bit in range(int(records.events.max()).bit_length()):
            keys.extend(np.packbits(records.events & (1 << bit), axis=1).T)
        death = records.death_occasion() if FOUND_DEAD in table.events else None
        history, animal = group_rows(keys if death is None else [*keys, death], len(records))
        histories = EncounterHistories.of(records, cells, cell, animal, death)
        return cls(cells, table, histories, np.bincount(history, records.count), stands_for), animal

    @cached_property
    def uses(self) -> Any:
        from scipy.sparse import csr_array

        entries = np.ones(len(self._segment)), (self._history, self._segment)
        return csr_array(entries, (len(self.count), self.n_segments))

    @cached_property
    def _used_by(self) -> Any:
        return self.uses.T

    @property
    def size(self) -> int:
        """About the length of the longest array in a pass."""
        return max(self.chain.size, len(self.count), self.n_segments)

    @cached_property
    def factor_count(self) -> Array:
        """The power of each segment's weight in the likelihood, and then of each group's D."""
        uses = np.bincount(self._segment, self.count[self._history], self.n_segments)
        if not self.chain.table.has_entry:
            return uses
        return np.append(uses, -np.bincount(self.group, self.count, self.chain.cells.n_groups))

    def log_weight(self, weights: ChainWeights) -> Any:
        """Return log H, by mixture component and history."""
        return multiplied(self.uses, self._used_by, safe_log(weights.segments))

    def log_weight_and(
        self, arcs: Arcs, by_group: Callable[[ChainWeights], list[Any]]
    ) -> list[Any]:
        """Return log H, and then some functions of the same weights, by component and group."""

        def parts(arcs: Arcs) -> list[Any]:
            weights = self.chain.weights(arcs)
            return [self.log_weight(weights), *by_group(weights)]

        probabilities = [arc.probability for arc in arcs]
        n_components = max(value_of(each).shape[-2] for each in probabilities)
        if n_components == 1 or n_components * self.chain.size < _AT_ONCE:
            return parts(arcs)
        together = component_by_component(
            lambda *each: joined(parts(with_probabilities(arcs, each))), probabilities
        )
        size, n_groups = value_of(together).shape[-1], self.chain.cells.n_groups
        places = np.split(np.arange(size), range(len(self.count), size, n_groups))
        return [pick(together, each) for each in places]

    def identifiability_histories(self) -> Sample:
        """Return short histories whose Jacobian has the model's rank.

        They are a lone encounter on each sampled occasion, and the beginnings of histories: every
        way of being encountered within four sampled occasions, or within four primary periods.
        A final event comes alone, or after one encounter.
        """
        cells, table = self.chain.cells, self.chain.table
        sampled = np.flatnonzero(cells.sampled)
        alive = [each for each in table.events if each not in table.final]
        runs = [each for step in _steps(cells) for each in _runs(sampled, step, len(cells))]
        patterns = [(sampled[:, None], (each,), True) for each in alive]
        patterns += [(run, x, False) for run in runs for x in product(alive, repeat=run.shape[1])]
        for final, first in product(table.final, alive):  # A death now, or some occasions later.
            pairs = [np.column_stack([sampled, sampled])]
            later = _runs(sampled, np.append(cells.following, len(cells)), len(cells))
            pairs += [run for run in later if run.shape[1] == 2]
            patterns += [(pair, (first, final), False) for pair in pairs]
        if table.has_entry:
            patterns += [(np.arange(len(cells))[:, None], (final,), False) for final in table.final]

        cell, event, length, released = [], [], [], []
        for run, events, is_whole in patterns:
            cell.append(run.ravel())
            event.append(np.tile(events, len(run)))
            length.append(np.full(len(run), run.shape[1]))
            released.append(np.full(len(run), is_whole))
        lengths = np.concatenate(length)
        histories = EncounterHistories(
            np.arange(len(lengths)).repeat(lengths),
            Encounters(np.concatenate(cell), np.concatenate(event)),
            np.concatenate(released),
        )
        return Sample(cells, table, histories, np.ones(len(lengths)), self._stands_for)


def _steps(cells: Cells) -> list[Array]:
    """Map each cell to its next sampled cell; and, with primary periods, to the next period's."""
    next_sampled = np.append(cells.next_where(cells.sampled), len(cells))
    if cells.opens.all():
        return [next_sampled]
    next_period = np.append(cells.next_where(cells.opens), len(cells))
    is_sampled = np.append(cells.sampled, True)[next_period]
    return [next_sampled, np.where(is_sampled, next_period, next_sampled[next_period])]


def _runs(start: Array, step: Array, n_cells: int) -> list[Array]:
    """List the cells of an encounter in each `start`, and in each subset of the next few steps."""
    path = [start]
    for _ in range(_STEPS_THAT_IDENTIFY):
        path.append(step[path[-1]])
    runs = []
    for n_later in range(_STEPS_THAT_IDENTIFY + 1):
        for lags in combinations(range(1, _STEPS_THAT_IDENTIFY + 1), n_later):
            run = np.column_stack([path[lag] for lag in (0, *lags)])
            runs.append(run[run[:, -1] < n_cells])
    return runs

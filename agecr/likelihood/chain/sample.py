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
from agecr.likelihood.chain.unknown import NO_ENCOUNTER, Passages
from agecr.likelihood.engine.derivatives import (
    component_by_component,
    joined,
    multiplied,
    pick,
    safe_log,
    value_of,
)
from agecr.records.captures import FOUND_DEAD, SITE_UNKNOWN, Records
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
        event = records.events[animal[history], records.captures.occasion[entry]].astype(np.uint8)
        cell, last = cell[entry], np.flatnonzero(np.diff(history, append=len(animal)))
        released = ~records.lost[animal] & (event[last] != FOUND_DEAD)
        if death is not None:
            dies = released & (death[animal] >= 0)
            wait = (death - records.last)[animal[dies]]
            at, death_cell = last[dies] + 1, cells.later(cell[last[dies]], wait)
            cell, event = np.insert(cell, at, death_cell), np.insert(event, at, FOUND_DEAD)
            history, released = np.insert(history, at, history[at - 1]), released & ~dies
        return cls(history, Encounters(cell, event), released)


class Cut(NamedTuple):
    """Histories as products of *factors*: the distinct `segments`, and then any `passages`.

    Each use of a factor is listed, with the `history` that uses it and the number of the `factor`.
    """

    segments: Segments
    history: Array
    factor: Array
    passages: Passages | None = None


def cut_into_segments(
    cells: Cells, table: ArcTable, histories: EncounterHistories, stands_for: Array | None = None
) -> Cut:
    """Cut histories at their encounters, and find the distinct segments.

    A table with no entry has no segment before the first encounter, and its histories begin at the
    first that shows the state. `stands_for` names a cell with the same future as each, so that
    animals of different covariate groups can share segments.
    """
    history, encounters, released = histories
    unknown = encounters.event == SITE_UNKNOWN
    if unknown.any() and not table.has_entry:
        shown = np.cumsum(np.append(0, ~unknown & ~table.is_final(encounters.event)))
        kept = shown[1:] > shown[np.searchsorted(history, history)]
        history, encounters, unknown = history[kept], encounters.take(kept), unknown[kept]

    has_next = np.diff(history, append=-1) == 0
    first = np.flatnonzero(~np.roll(has_next, 1) & table.has_entry)
    release, last = np.flatnonzero(has_next), np.flatnonzero(~has_next & released[history])
    if not unknown.any():
        ends = map(encounters.take, (first, release, release + 1, last))
        segments, segment = _distinct_segments(cells, table, stands_for, *ends)
        return Cut(segments, history[np.concatenate([first, release, last])], segment)

    # A segment with an unknown site at an end is listed once for each site that it may have there.
    before = np.concatenate([np.full(len(first), NO_ENCOUNTER), release, last])
    after = np.concatenate([first, release + 1, np.full(len(last), NO_ENCOUNTER)])
    is_unknown, live = np.append(unknown, False), np.array(table.live)
    n_ways = np.where(is_unknown, len(live), 1)
    use, way = ranges(0 * before, n_ways[before] * n_ways[after])
    before, after = before[use], after[use]
    before_as, after_as = np.divmod(way, n_ways[after])

    def taken_as(encounter: Array, alternative: Array, where: Array) -> Encounters:
        cell, event = encounters.take(encounter[where])
        return Encounters(cell, np.where(event == SITE_UNKNOWN, live[alternative[where]], event))

    is_first, is_last = before == NO_ENCOUNTER, after == NO_ENCOUNTER
    segments, segment = _distinct_segments(
        cells,
        table,
        stands_for,
        taken_as(after, after_as, is_first),
        taken_as(before, before_as, ~is_first & ~is_last),
        taken_as(after, after_as, ~is_first & ~is_last),
        taken_as(before, before_as, is_last),
    )
    link = is_unknown[before] | is_unknown[after]
    passages = Passages(
        history,
        unknown,
        len(live),
        segment=segment[link],
        before=before[link],
        before_as=before_as[link],
        after=after[link],
        after_as=after_as[link],
    )
    user = np.append(history[np.maximum(before, after)[~link]], passages.history)
    factor = np.append(segment[~link], segments.size + np.arange(len(passages)))
    return Cut(segments, user, factor, passages)


def _distinct_segments(
    cells: Cells, table: ArcTable, stands_for: Array | None, *ends: Encounters
) -> tuple[Segments, Array]:
    """Number the segments that have some `ends`: first, release and recapture, and last."""
    first, release, recapture, last = ends

    def left_in(each: Encounters) -> Array:
        return table.shown(each.cell if stands_for is None else stands_for[each.cell], each.event)

    first_number, one_first = group_rows(first, len(first.cell))

    start, wait = left_in(release), cells.occasion[recapture.cell] - cells.occasion[release.cell]
    wait_number, one = group_rows([start, wait, recapture.event], len(start))
    recapture_cell = cells.later(start[one] // len(table.states), wait[one])
    recapture = Encounters(recapture_cell, recapture.event[one])

    distinct_last, last_number = np.unique(left_in(last), return_inverse=True)

    segments = Segments(first.take(one_first), start[one], recapture, distinct_last)
    numbers = first_number, len(one_first) + wait_number, len(one_first) + len(one) + last_number
    return segments, np.concatenate(numbers)


class Sample:
    """Distinct histories, each of `count` animals of one covariate `group`.

    `uses` is a sparse matrix that marks the factors of each history. They are the segments of the
    `chain`, and then the `passages`, which are None unless some captures have an unknown site.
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
        segments, self._history, self._factor, self.passages = cut_into_segments(
            cells, table, histories, stands_for
        )
        self.chain = Chain(cells, table, segments)
        self.n_factors = segments.size + len(self.passages or ())
        self.n_links = 0 if self.passages is None else self.passages.n_links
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

        If the table has the event `FOUND_DEAD`, marked animals' carcasses end their histories.
        The cells must then reach the occasion of each death, sampled or not.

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

        entries = np.ones(len(self._factor)), (self._history, self._factor)
        return csr_array(entries, (len(self.count), self.n_factors))

    @cached_property
    def _used_by(self) -> Any:
        return self.uses.T

    @property
    def size(self) -> int:
        """About the length of the longest array in a pass."""
        return max(self.chain.size, len(self.count), self.n_factors, self.n_links)

    @cached_property
    def factor_count(self) -> Array:
        """The power of each factor in the likelihood, and then of each group's D."""
        uses = np.bincount(self._factor, self.count[self._history], self.n_factors)
        if not self.chain.table.has_entry:
            return uses
        return np.append(uses, -np.bincount(self.group, self.count, self.chain.cells.n_groups))

    def factors(self, weights: ChainWeights) -> list[Any]:
        """Return the weights of the segments and of any passages, to be laid end to end."""
        if self.passages is None:
            return [weights.segments]
        return [weights.segments, self.passages.weights(weights.segments)]

    def log_weight(self, weights: ChainWeights) -> Any:
        """Return log H, by mixture component and history."""
        return multiplied(self.uses, self._used_by, safe_log(joined(self.factors(weights))))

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
        Of several kinds of encounter, the first is of any, and the later ones are all of any one.
        A final event comes alone, or after one encounter.
        """
        cells, table = self.chain.cells, self.chain.table
        sampled = np.flatnonzero(cells.sampled)
        runs = [each for step in _steps(cells) for each in _runs(sampled, step, len(cells))]
        patterns: list[tuple[Array, tuple[int, ...], bool]]
        patterns = [(sampled[:, None], (each,), True) for each in table.live]
        for run, first in product(runs, table.live):
            later = dict.fromkeys((each,) * (run.shape[1] - 1) for each in table.live)
            patterns += [(run, (first, *each), False) for each in later]
        if table.final:  # A death at once, or some occasions later.
            runs = _runs(sampled, np.append(cells.following, len(cells)), len(cells))
            pairs = [np.column_stack([sampled, sampled]), *(x for x in runs if x.shape[1] == 2)]
            patterns += [(x, y, False) for x in pairs for y in product(table.live, table.final)]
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

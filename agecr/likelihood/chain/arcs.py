"""How a model states its chain: a list of states, and a table of arcs between them.

An animal is in one state after each occasion. An *arc* is one way of going on to the next occasion:
from a state, to a state, with an event that is recorded there, and with a probability. A *state
index* names one state in one cell, and is cell * S + state where there are S states.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from enum import Enum
from functools import reduce
from operator import add
from typing import Any, NamedTuple

import numpy as np

from agecr.arrays import Array
from agecr.likelihood.engine.derivatives import add_up, pick, value_of
from agecr.records.captures import NOT_SEEN
from agecr.records.cells import Cells


class Special(Enum):
    """What may stand in an arc in place of a state."""

    ENTRY = "The source of animals that are not yet in the population"
    ANY = "A source that stands for every state"
    GONE = "The target of animals that will never be seen again"


ENTRY, ANY, GONE = Special


class Arc(NamedTuple):
    """One row of a model's table.

    Attributes
    ----------
    source
        A state, `ANY` or `ENTRY`.
    target
        A state or `GONE`. For an arc with no encounter it may also be a function that takes the
        source state, and whether the occasion reached opens a primary period and was sampled.
    event
        What is recorded on the occasion reached. Any event but `NOT_SEEN` shows the state, so all
        the arcs of that event have the same target. An event that leads to `GONE`, such as a dead
        recovery, ends the history, and is recorded in the cell that the arc leaves.
    probability
        An array with axes for points, mixture components and places. The places are the state
        indices that an arc from `ANY` leaves, the cells that an arc from one state leaves, or the
        cells that an arc from `ENTRY` reaches. From `ENTRY` it is a relative number of animals.
    """

    source: Any
    target: Any
    event: int
    probability: Any = None


Arcs = Sequence[Arc]


class States:
    """The states of a chain, in order, and the arithmetic of state indices."""

    def __init__(self, states: Iterable[Hashable]) -> None:
        self.all = list(states)

    def __len__(self) -> int:
        return len(self.all)

    def number(self, state: Any) -> int:
        """Return the position of a state in the list."""
        return self.all.index(state)

    def index(self, cell: Array, state: Any) -> Array:
        """Return the index of one state in each of some cells."""
        return cell * len(self) + self.number(state)

    def indices(self, cell: Array, of: States | None = None) -> Array:
        """List the indices of all states in some cells; with `of`, one for each of its states."""
        numbers = [self.number(state) for state in (of or self).all]
        return (cell[:, None] * len(self) + numbers).ravel()

    def repeated(self, by_cell: Any) -> Any:
        """Repeat each cell's value for each of its state indices."""
        if len(self) == 1:
            return by_cell
        return pick(by_cell, np.arange(value_of(by_cell).shape[-1]).repeat(len(self)))

    def placed(self, by_cell: Any, index: Array) -> Any:
        """Put each cell's value at one `index` of that cell, with 0 at its other state indices."""
        if len(self) == 1:
            return by_cell
        return add_up(by_cell, index, len(index) * len(self))


class Transitions(NamedTuple):
    """The probabilities of a table, gathered as the passes need them.

    By state index, `unseen` has the entries of Q for each of the table's `unseen` arcs, `seen` has
    r for each of its `events`, and `gone` is the chance of leaving unseen. By cell,
    `entering_unseen` and `entering_seen` are the same for the animals that enter.
    """

    unseen: list[Any]
    seen: list[Any]
    gone: Any
    entering_unseen: list[Any]
    entering_seen: list[Any]


class ArcTable:
    """The structure of a chain: its `states`, and its `arcs` without their probabilities.

    `events` lists the kinds of encounter: `final` are those that end a history, and `live` the
    rest. `unseen`, `entering_unseen` and `moving` list the rows of the table that lead to a state
    unseen, that do so on entry, and that lead to a state at all.
    """

    def __init__(self, states: States, arcs: Arcs) -> None:
        self.states = states
        self.arcs = arcs = [arc._replace(probability=None) for arc in arcs]
        self.events = sorted({arc.event for arc in arcs} - {NOT_SEEN})
        self.has_entry = any(arc.source is ENTRY for arc in arcs)
        self.moving = [i for i, arc in enumerate(arcs) if arc.target is not GONE]
        unseen = [i for i in self.moving if arcs[i].event == NOT_SEEN]
        self.unseen = [i for i in unseen if arcs[i].source is not ENTRY]
        self.entering_unseen = [i for i in unseen if arcs[i].source is ENTRY]
        gone = [i for i, arc in enumerate(arcs) if arc.target is GONE]
        self._gone = [i for i in gone if arcs[i].event == NOT_SEEN]
        self.final = sorted({arcs[i].event for i in gone} - {NOT_SEEN})
        self.live = [event for event in self.events if event not in self.final]
        self._seen = [self._rows_of(event, entering=False) for event in self.events]
        self._entering_seen = [self._rows_of(event, entering=True) for event in self.events]
        self._state_shown = np.zeros(self.events[-1] + 1, dtype=np.intp)
        self._state_shown[self.events] = [self._only_target(event) for event in self.events]
        self._targets = {i: self._target_numbers(arcs[i]) for i in self.moving}

    def _rows_of(self, event: int, *, entering: bool) -> list[int]:
        return [
            i
            for i, arc in enumerate(self.arcs)
            if arc.event == event and (arc.source is ENTRY) == entering
        ]

    def _only_target(self, event: int) -> int:
        targets = {arc.target for arc in self.arcs if arc.event == event}
        if len(targets) > 1 or any(map(callable, targets)):
            raise ValueError(f"Event {event} must show the state: give all its arcs one target.")
        return 0 if GONE in targets else self.states.number(*targets)

    def _target_numbers(self, arc: Arc) -> Array:
        """Tabulate an arc's target, with axes for `opens`, `sampled` and the arc's sources."""
        sources = self.states.all if arc.source is ANY else [arc.source]
        numbers = np.empty((2, 2, len(sources)), dtype=np.intp)
        if not callable(arc.target) or len(self.states) == 1:
            numbers[:] = 0 if callable(arc.target) else self.states.number(arc.target)
            return numbers
        for opens, sampled, i in np.ndindex(numbers.shape):
            target = arc.target(sources[i], bool(opens), bool(sampled))
            numbers[opens, sampled, i] = self.states.number(target)
        return numbers

    def is_final(self, event: Array) -> Array:
        """Mark the events that end a history."""
        return np.isin(event, self.final) if self.final else np.zeros(len(event), dtype=bool)

    def shown(self, cell: Array, event: Array) -> Array:
        """Return the state index in which an animal is left by each of some encounters."""
        return cell * len(self.states) + self._state_shown[event]

    def sources(self, cells: Cells, row: int) -> Array:
        """Return the state index that an arc leaves at each of its places; for entry, one past."""
        source, size = self.arcs[row].source, len(cells) * len(self.states)
        if source is ANY:
            return np.arange(size)
        if source is ENTRY:
            return np.full(len(cells), size)
        return self.states.index(np.arange(len(cells)), source)

    def targets(self, cells: Cells, row: int) -> Array:
        """Return the state index that an arc reaches from each of its places.

        From the last cell of a group, it is the number of state indices, which means nowhere.
        """
        reached = np.arange(len(cells)) if self.arcs[row].source is ENTRY else cells.following
        if len(self.states) == 1:
            return reached
        opens, sampled = (np.append(x, False)[reached] * 1 for x in (cells.opens, cells.sampled))
        index = reached[:, None] * len(self.states) + self._targets[row][opens, sampled]
        return np.minimum(index.ravel(), len(cells) * len(self.states))

    def targets_by_index(self, cells: Cells, row: int) -> Array:
        """Return the `targets` of an arc from every state index, with nowhere if it has no arc."""
        if self.arcs[row].source is ANY:
            return self.targets(cells, row)
        size = len(cells) * len(self.states)
        targets = np.full(size, size)
        targets[self.sources(cells, row)] = self.targets(cells, row)
        return targets

    def by_index(self, arc: Arc) -> Any:
        """Return the probability of an arc from every state index, which is 0 if it has no arc."""
        if arc.source is ANY:
            return arc.probability
        cell = np.arange(value_of(arc.probability).shape[-1])
        return self.states.placed(arc.probability, self.states.index(cell, arc.source))

    def transitions(self, arcs: Arcs, n_cells: int) -> Transitions:
        """Gather the probabilities of `arcs`, which must have the structure of this table."""

        def total(parts: list[Any], size: int) -> Any:
            return reduce(add, parts) if parts else np.zeros((1, 1, size))

        size = n_cells * len(self.states)
        return Transitions(
            [self.by_index(arcs[i]) for i in self.unseen],
            [total([self.by_index(arcs[i]) for i in rows], size) for rows in self._seen],
            total([self.by_index(arcs[i]) for i in self._gone], size),
            [arcs[i].probability for i in self.entering_unseen],
            [total([arcs[i].probability for i in rows], n_cells) for rows in self._entering_seen],
        )


def with_probabilities(arcs: Arcs, probabilities: Iterable[Any]) -> list[Arc]:
    """Return the same arcs with other probabilities."""
    return [Arc(*arc[:3], each) for arc, each in zip(arcs, probabilities, strict=True)]


def on_copies(arcs: Arcs, index: Array, cell: Array) -> list[Arc]:
    """Carry arcs over to copied cells, given the original of each state index and each cell."""
    places = (index if arc.source is ANY else cell for arc in arcs)
    return with_probabilities(arcs, map(pick, (arc.probability for arc in arcs), places))

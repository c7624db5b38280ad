"""The hidden states of the built-in models: what they remember of an animal's past.

The fields of `Memory` are those of the table under "The chain" in docs/likelihoods.md.
"""

from __future__ import annotations

from collections.abc import Iterable
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from agecr.arrays import Array
from agecr.likelihood.chain.arcs import ANY, ENTRY, Arc, ArcTable, States
from agecr.likelihood.engine.routes import Routes
from agecr.records.captures import NOT_SEEN, SEEN
from agecr.records.cells import Cells


class Memory(NamedTuple):
    """What is true of a living animal after an occasion.

    It has been caught at some time (`behavior`), in this primary period (`recapture`), or on the
    latest sampled occasion (`previous`). It may be `away` as a temporary emigrant. It is `counted`
    once it has been present on a sampled occasion, whether or not it was caught. Its `site` is 0
    unless the states are `SiteStates`.
    """

    behavior: bool = False
    recapture: bool = False
    previous: bool = False
    away: bool = False
    counted: bool = False
    site: int = 0


NEW = Memory()
CAUGHT = Memory(behavior=True, recapture=True, previous=True, counted=True)
# The fields that a formula for capture can use.
RESPONSES = ("behavior", "recapture", "previous")


def arriving(state: Any, opens: bool, sampled: bool) -> Memory:
    """Return the state in which an animal comes to an occasion, before any capture there."""
    state = NEW if state is ENTRY else state
    return state._replace(recapture=state.recapture and not opens, away=False)


def missed(state: Any, opens: bool, sampled: bool) -> Memory:
    """Return the state after an occasion on which the animal was present and not caught."""
    state = arriving(state, opens, sampled)
    return state._replace(previous=False, counted=True) if sampled else state


def absent(state: Any, opens: bool, sampled: bool) -> Memory:
    """Return the state after an occasion on which the animal was away."""
    state = arriving(state, opens, sampled)
    return state._replace(previous=state.previous and not sampled, recapture=False, away=True)


class MemoryStates(States):
    """The states that can arise in a model that needs only some `fields` of `Memory`."""

    def __init__(self, fields: Iterable[str]) -> None:
        self.fields = frozenset(fields)
        self._numbers: dict[Memory, int] = {}
        changes = [arriving, missed, absent] if "away" in self.fields else [arriving, missed]
        super().__init__(dict.fromkeys(map(self._reduced, (NEW, CAUGHT))))
        for state in self.all if self.fields else ():  # It grows until no change leads out of it.
            for change, opens, sampled in product(changes, (False, True), (False, True)):
                changed = self._reduced(change(state, opens, sampled))
                if changed not in self.all:
                    self.all.append(changed)
        # This table only says in which state an animal comes to an occasion. It is never run.
        self._arrival = ArcTable(self, [Arc(ANY, arriving, NOT_SEEN), Arc(ANY, CAUGHT, SEEN)])

    def _reduced(self, state: Memory) -> Memory:
        return Memory(**{name: getattr(state, name) for name in self.fields})

    def number(self, state: Memory) -> int:
        if state not in self._numbers:
            self._numbers[state] = self.all.index(self._reduced(state))
        return self._numbers[state]

    def field(self, name: str, cells: Cells) -> Array:
        """Return one field of the state at each state index."""
        return np.tile([getattr(state, name) for state in self.all], len(cells))

    def arrivals(self, cells: Cells) -> Array:
        """Return the state index in which a survivor from each comes to the next occasion.

        Capture probability is a function of that state, and not of the state after the occasion.
        """
        return self._arrival.targets(cells, 0)

    def catchable(self, cells: Cells) -> Array:
        """Mark the state indices in which an animal can come to a sampled occasion, present."""
        if len(self) == 1:
            return cells.sampled
        cell, size = np.arange(len(cells)), len(cells) * len(self)
        unseen = [Arc(ANY, missed, NOT_SEEN), Arc(ANY, absent, NOT_SEEN)]
        unseen = unseen if "away" in self.fields else unseen[:1]
        table = ArcTable(self, [Arc(ENTRY, missed, NOT_SEEN), Arc(ANY, CAUGHT, SEEN), *unseen])
        start = np.bincount(table.targets(cells, 0), minlength=size)
        start = start + np.bincount(self.index(cell, CAUGHT), cells.sampled, size)

        # An animal can leave or come back only between primary periods.
        between, away = self.repeated(cells.at_next(cells.opens, False)), self.field("away", cells)
        can_be_present, can_be_away = between | ~away, between | away
        weights = [0.5 * can_be_present, 0.5 * can_be_away][: len(unseen)]
        routes = Routes([table.targets(cells, row) for row in table.unseen])
        reached = (routes.forward(start, weights) > 0) & can_be_present
        comes = np.append(self.index(cell, NEW), self.arrivals(cells)[reached])
        return (np.bincount(comes, minlength=size + 1)[:size] > 0) & self.repeated(cells.sampled)

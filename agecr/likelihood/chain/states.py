"""What the chain remembers of a living animal, and how that changes."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from agecr.arrays import Array
from agecr.likelihood.chain.cells import Cells
from agecr.likelihood.engine.derivatives import add_up, pick
from agecr.likelihood.engine.routes import Routes


class State(NamedTuple):
    """An animal has been caught at some time (`behavior`), in this season (`recapture`), or on the
    latest visit (`previous`). It may be `away`, and is `counted` once a visit has found it present,
    caught or not."""

    behavior: bool = False
    recapture: bool = False
    previous: bool = False
    away: bool = False
    counted: bool = False


NEW, AWAY = State(), State(away=True)
CAUGHT = State(behavior=True, recapture=True, previous=True, counted=True)
MEMORY = ("behavior", "recapture", "previous")


def arriving(state: State, opens: bool, *, away: bool) -> State:
    """Give an animal's state as it comes to an occasion, which may open a season."""
    return state._replace(recapture=state.recapture and not opens, away=away)


def missed(state: State, sampled: bool) -> State:
    """Give its state after an occasion on which it was not caught."""
    if not sampled:
        return state
    return state._replace(previous=False, counted=state.counted or not state.away)


class States:
    """The states that can arise, for a model that needs only some fields of `State`.

    A *node* is one state in one cell, after that occasion's captures: node = cell * S + state.
    """

    def __init__(self, fields: Iterable[str]) -> None:
        self.fields = frozenset(fields)
        self.places = [False, True] if "away" in self.fields else [False]
        self.all = list(dict.fromkeys(map(self._seen, (NEW, AWAY, CAUGHT))))
        for state in self.all:  # The list grows until no change leads out of it.
            changes = [missed(state, True)]
            changes += [arriving(state, x, away=y) for x in (False, True) for y in self.places]
            # An animal can go away only between seasons.
            changes = [each for each in changes if not (each.away and each.recapture)]
            self.all += [s for s in dict.fromkeys(map(self._seen, changes)) if s not in self.all]

    def __len__(self) -> int:
        return len(self.all)

    def _seen(self, state: State) -> State:
        return State(**{name: getattr(state, name) for name in self.fields})

    def index(self, state: State) -> int:
        return self.all.index(self._seen(state))

    def field(self, name: str, cells: Cells) -> Array:
        """Give one field of the state of each node."""
        return np.tile([getattr(state, name) for state in self.all], len(cells))

    def nodes(self, cell: Array, of: States | None = None) -> Array:
        """List the nodes of some cells; with `of`, one for each state of a fuller model."""
        return (cell[:, None] * len(self) + [self.index(s) for s in (of or self).all]).ravel()

    def node(self, cell: Array, state: State) -> Array:
        return cell * len(self) + self.index(state)

    def by_node(self, x: Any) -> Any:
        """Repeat each cell's value for its nodes."""
        size = np.shape(getattr(x, "value", x))[-1] * len(self)
        return x if len(self) == 1 else pick(x, np.arange(size) // len(self))

    def placed(self, x: Any, nodes: Array) -> Any:
        """Put each cell's value on one of its nodes."""
        return x if len(self) == 1 else add_up(x, nodes, len(nodes) * len(self))

    def _changed(self, change: Callable[[State, bool], State], state: Array, when: Array) -> Array:
        def index(each: State) -> int:
            return self.index(each._replace(recapture=each.recapture and not each.away))

        table = np.array([[index(change(s, x)) for s in self.all] for x in (False, True)])
        return table[when.astype(np.intp), state]

    def arrives(self, cells: Cells, *, away: bool = False) -> Array:
        """Give the cell and state in which a survivor of each node comes to the next occasion."""
        if len(self) == 1:
            return cells.following
        cell, state = np.divmod(np.arange(len(cells) * len(self)), len(self))
        opens = cells.at_next(cells.opens, True)[cell]
        state = self._changed(partial(arriving, away=away), state, opens)
        return np.minimum(cells.following[cell] * len(self) + state, len(cell))

    def if_missed(self, cells: Cells, arrival: Array) -> Array:
        """Give the node of an animal that comes to a cell in some state, and is not caught."""
        if len(self) == 1:
            return arrival
        cell, state = np.divmod(arrival, len(self))
        state = self._changed(missed, state, np.append(cells.sampled, False)[cell])
        return cell * len(self) + state

    def routes(self, cells: Cells, *, captures: bool = False) -> Routes:
        """Give the ways on: present and missed; away, if animals can be; and perhaps caught."""
        to = [self.if_missed(cells, self.arrives(cells, away=each)) for each in self.places]
        if captures:
            to.append(self.node(cells.following, CAUGHT).repeat(len(self)))
        return Routes([np.minimum(each, len(each)) for each in to])

    def catchable(self, cells: Cells) -> Array:
        """Tell in which states an animal can come to each cell and be caught."""
        if len(self) == 1:
            return cells.sampled
        cell, size = np.arange(len(cells)), len(cells) * len(self)
        new = self.node(cell, NEW)
        start = np.bincount(self.if_missed(cells, new), minlength=size)
        start = start + np.bincount(self.node(cell, CAUGHT), cells.sampled, size)
        opens, away = self.by_node(cells.at_next(cells.opens, False)), self.field("away", cells)
        ways = [0.5 * (opens | ~away), 0.5 * (opens | away)][: len(self.places)]
        reached = self.routes(cells).forward(start, ways) * ways[0] > 0
        come = np.bincount(np.append(new, self.arrives(cells)[reached]), minlength=size + 1)
        return (come[:size] > 0) & self.by_node(cells.sampled)

"""The weight of a history. The names are those of "The chain" in docs/likelihoods.md.

A capture shows an animal's state, so a history falls into *stretches* without a capture: from entry
to the first capture, from each capture to the next, and after the last. Each depends only on its
ends, and is worked once for all the animals that share it.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from agecr.arrays import Array
from agecr.likelihood.chain.cells import Cells
from agecr.likelihood.chain.states import AWAY, CAUGHT, NEW, States
from agecr.likelihood.engine.derivatives import add_up, joined, pick
from agecr.likelihood.engine.routes import Routes

_NONE = np.zeros(0, dtype=np.intp)


class Chances(NamedTuple):
    """A model, as the chain sees it. Axes are points, layers, and nodes or cells.

    From a node an animal is next `present`, and is then caught with chance `p`; or it is next
    `away`; or its life or the study `ends`. In a cell `entering` animals enter present, to be
    caught with chance `entering_p`, and `entering_away` enter away. None is for what cannot happen.
    """

    present: Any
    p: Any
    ends: Any
    away: Any = None
    entering: Any = None
    entering_p: Any = None
    entering_away: Any = None

    def take(self, nodes: Array, cells: Array) -> Chances:
        indices = [nodes] * 4 + [cells] * 3
        pairs = zip(self, indices, strict=True)
        return Chances._make(None if x is None else pick(x, index) for x, index in pairs)


class Stretches(NamedTuple):
    """Cells: of `first` captures; of each `release` and its `recapture`; and of `last` captures."""

    first: Array = _NONE
    release: Array = _NONE
    recapture: Array = _NONE
    last: Array = _NONE


class Weights(NamedTuple):
    """The weight of each of the `stretches`; F by cell, `first_caught`; a by node, `unmarked`."""

    stretches: Any
    first_caught: Any = None
    unmarked: Any = None


class Chain:
    """Some stretches, among the nodes of `cells` and `states`."""

    def __init__(self, cells: Cells, states: States, stretches: Stretches) -> None:
        self.cells, self.states, self.stretches = cells, states, stretches
        self.routes = states.routes(cells)
        self.next_cell = cells.following.repeat(len(states))

        # Each cell of release has a copy of the cells that follow, up to its latest recapture.
        _, release, recapture, _ = stretches
        released, which = np.unique(release, return_inverse=True)
        latest = released.copy()
        np.maximum.at(latest, which, recapture)
        ahead, origin = cells.copies(released, latest - 1, via=released)
        start = states.node(ahead.first, CAUGHT)
        self._ahead, kept = states.routes(ahead).reached(start)
        self._ahead_nodes = states.nodes(origin)[kept]
        self._released = np.bincount(start, minlength=len(kept))[kept].astype(float)
        eve = ahead.first[which] + cells.occasion[recapture] - cells.occasion[release] - 1
        (used,) = np.nonzero(kept[states.nodes(eve)])
        self._eve, self._stretch = np.cumsum(kept)[states.nodes(eve)[used]] - 1, used // len(states)

    @property
    def size(self) -> int:
        """About the length of the longest array in a pass."""
        return max(self.routes.size, self._ahead.size) * self.routes.width // 2

    def weights(self, chances: Chances) -> Weights:
        caught, slips = self._steps(chances)
        first, release, _, last = self.stretches
        parts = [self._between(caught, slips)] if len(release) else []
        parts += [self._after(chances, slips)] if len(last) else []
        if not len(first):
            return Weights(joined(parts))

        # a_i = e_i (1 - p_i) + a_(i-1) Q_(i-1), and F_i = e_i p_i + a_(i-1) r_(i-1)
        at_once = chances.entering * chances.entering_p
        unmarked = self.routes.forward(self._entered(chances, at_once), slips)
        first_caught = at_once + self._next_time(unmarked * caught)
        return Weights(joined([pick(first_caught, first), *parts]), first_caught, unmarked)

    def _next_time(self, x: Any) -> Any:
        """Add up a value for each node in the cell that follows."""
        if len(self.states) == 1:
            return self.routes.pushed(x)
        return add_up(x, self.next_cell, len(self.cells))

    @cached_property
    def _entry(self) -> list[Array]:
        """The nodes of those that enter and are not caught: present, and away."""
        cells, states = self.cells, self.states
        return [states.if_missed(cells, states.node(np.arange(len(cells)), x)) for x in (NEW, AWAY)]

    def _steps(self, chances: Chances) -> tuple[Any, list[Any]]:
        """Give r, the chance of being caught next time, and Q, of being alive then but missed."""
        caught = chances.present * chances.p
        return caught, [chances.present - caught, chances.away][: len(self.states.places)]

    def _entered(self, chances: Chances, at_once: Any) -> Any:
        """Give, by node, those that enter and are not caught `at_once`."""
        missed = self.states.placed(chances.entering - at_once, self._entry[0])
        if chances.entering_away is None:
            return missed
        return missed + self.states.placed(chances.entering_away, self._entry[1])

    def _between(self, caught: Any, slips: list[Any]) -> Any:
        """From a capture on i to the next, on j: Q_i ... Q_(j-2) r_(j-1)."""
        reached = self._ahead.forward(self._released, [pick(q, self._ahead_nodes) for q in slips])
        ways = pick(reached, self._eve) * pick(caught, self._ahead_nodes[self._eve])
        size = len(self.stretches.release)
        return ways if len(self._eve) == size else add_up(ways, self._stretch, size)

    def _after(self, chances: Chances, slips: list[Any]) -> Any:
        """After the last capture: c_i = 1 - phi_i + Q_i c_(i+1)."""
        never = self.routes.backward(chances.ends, slips)
        return pick(never, self.states.node(self.stretches.last, CAUGHT))

    def ever_caught(self, weights: Weights) -> Any:
        """Give D = sum F_i, by kind."""
        return add_up(weights.first_caught, self.cells.kind, len(self.cells.first))

    def never_caught(self, chances: Chances, weights: Weights) -> Any:
        """Give H_0 = sum a_i (1 - phi_i), by kind."""
        kind = self.cells.kind.repeat(len(self.states))
        return add_up(weights.unmarked * chances.ends, kind, len(self.cells.first))

    def census(self, chances: Chances, released: Array) -> tuple[Any, Any, Any]:
        """Give the numbers alive, present and caught in each cell, marked or not.

        `released` is the share of those caught in each cell that are let go.
        """
        cells, states = self.cells, self.states
        (caught, slips), at_once = self._steps(chances), chances.entering * chances.entering_p
        marked = states.node(np.arange(len(cells)), CAUGHT)
        start = self._entered(chances, at_once) + states.placed(at_once * released, marked)
        ways = [*slips, caught * pick(released, self.next_cell, 0)]
        alive = self._with_captures.forward(start, ways)
        present = chances.entering + self._next_time(alive * chances.present)
        n_caught = at_once + self._next_time(alive * caught)
        if chances.away is None:
            return present, present, n_caught
        away = chances.entering_away + self._next_time(alive * chances.away)
        return present + away, present, n_caught

    @cached_property
    def _with_captures(self) -> Routes:
        return self.states.routes(self.cells, captures=True)

    def unrolled(self) -> Iterator[tuple[Chain, Array]]:
        """Give each stretch a kind of its own, with the origin of each new cell.

        Those that end in a capture come first, and then the rest.
        """
        cells, (first, release, recapture, last) = self.cells, self.stretches
        begin, end = np.append(cells.first[cells.kind[first]], release), np.append(first, recapture)
        apart, origin = cells.copies(begin, end, via=np.append(first, release))
        firsts, recaptures = np.split(apart.last, [len(first)])
        stretches = Stretches(firsts, apart.first[len(first) :], recaptures)
        yield Chain(apart, self.states, stretches), origin
        if len(last):
            apart, origin = cells.copies(last, cells.last[cells.kind[last]], via=last)
            yield Chain(apart, self.states, Stretches(last=apart.first)), origin

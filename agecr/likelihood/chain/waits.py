"""The segments from a release on i to a recapture on j, whose weight is Q_i ... Q_(j-2) r_(j-1).

There are two ways of computing them. With S states, a pass from each release takes about S^2 steps
an occasion, which is best if a cell has releases in only a few states. If it has them in many, as
with many sites, one product of S by S matrices serves them all, and is far quicker.

The *eve* of a segment is the last occasion that it leaves: the one before a recapture, or the one
on which a final event is recorded.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from agecr.arrays import Array
from agecr.likelihood.chain.arcs import ArcTable, Transitions
from agecr.likelihood.engine.derivatives import add_up, derived, joined, pick, value_of
from agecr.likelihood.engine.routes import Routes
from agecr.limits import require_memory
from agecr.records.cells import Cells

# Matrices are multiplied if the cells that have releases have them in this many states, on average.
_STATES_FOR_MATRICES = 5
_BYTES_PER_WAY = 80


class Waits(NamedTuple):
    """The state index of each segment's `release`, and the `cell` and `event` that end it."""

    release: Array
    cell: Array
    event: Array

    def layout(self, cells: Cells, table: ArcTable, routes: Routes) -> ByRelease | ByMatrix:
        """Lay the segments out in the quicker way. `routes` are those of the unseen arcs."""
        distinct, which = np.unique(self.release, return_inverse=True)
        n_cells = 1 + np.count_nonzero(np.diff(distinct // len(table.states)))
        if len(distinct) >= _STATES_FOR_MATRICES * n_cells:
            return ByMatrix(self, cells, table, routes)
        return ByRelease(self, cells, table, routes, distinct, which)

    def steps_to_eve(self, cells: Cells, table: ArcTable) -> Array:
        wait = cells.occasion[self.cell] - cells.occasion[self.release // len(table.states)]
        return np.asarray(wait - 1 + table.is_final(self.event))


def unseen_routes(cells: Cells, table: ArcTable) -> Routes:
    """Return the pattern of Q."""
    return Routes([table.targets_by_index(cells, row) for row in table.unseen])


class ByRelease:
    """Each of the `distinct` releases has its own copy of the cells up to its latest recapture.

    One forward pass over the copies then serves all releases. A segment is read off at the states
    that can be reached on its eve. `size` is about the length of the longest array.
    """

    def __init__(
        self,
        waits: Waits,
        cells: Cells,
        table: ArcTable,
        routes: Routes,
        distinct: Array,
        which: Array,
    ) -> None:
        states, self._n_segments = table.states, len(waits.release)
        release_cell, release_state = np.divmod(distinct, len(states))
        latest = release_cell.copy()
        np.maximum.at(latest, which, waits.cell - 1 + table.is_final(waits.event))
        copies, origin = cells.copies(release_cell, latest, via=release_cell)
        n_ways = len(copies) * len(states) * len(table.unseen)
        require_memory(_BYTES_PER_WAY * n_ways, f"a chain of {len(states)} states")

        start = copies.first * len(states) + release_state
        self._routes, reachable = unseen_routes(copies, table).reached(start)
        self._origin = states.indices(origin)[reachable]
        self._start = np.bincount(start, minlength=len(reachable))[reachable].astype(float)
        self.size = self._routes.size * routes.width // 2

        eve = states.indices(copies.first[which] + waits.steps_to_eve(cells, table))
        (used,) = np.nonzero(reachable[eve])
        self._eve = np.cumsum(reachable)[eve[used]] - 1
        self._segment_of_eve = used // len(states)
        event = np.searchsorted(table.events, waits.event)[self._segment_of_eve]
        self._seen_after_eve = event * routes.size + self._origin[self._eve]
        self._one_eve_each = np.array_equal(self._segment_of_eve, np.arange(self._n_segments))

    def weights(self, steps: Transitions) -> Any:
        reached = self._routes.forward(self._start, [pick(q, self._origin) for q in steps.unseen])
        by_eve = pick(reached, self._eve) * pick(joined(steps.seen), self._seen_after_eve)
        if self._one_eve_each:
            return by_eve
        return add_up(by_eve, self._segment_of_eve, self._n_segments)


class ByMatrix:
    """Each cell that has releases carries the matrix Q_i Q_(i+1) ... forward, a step at a time.

    At each step, that matrix times r has a row for each state of release and a column for each
    event. Matrices are laid end to end, row by row. `size` is about the longest array's length.
    """

    def __init__(self, waits: Waits, cells: Cells, table: ArcTable, routes: Routes) -> None:
        self._n_states = n_states = len(table.states)
        n_events, self._q_size = len(table.events), routes.size * n_states
        first_in_row = np.arange(routes.size) * n_states
        self._place_in_q = np.concatenate(
            [
                np.where(to < routes.size, first_in_row + to % n_states, self._q_size)
                for to in routes.to
            ]
        )

        # The cells that are carried furthest come first, so that each step keeps a leading part.
        release_cell, state = np.divmod(waits.release, n_states)
        cell, which = np.unique(release_cell, return_inverse=True)
        step, furthest = waits.steps_to_eve(cells, table), np.zeros(len(cell), dtype=np.intp)
        np.maximum.at(furthest, which, step)
        order = np.argsort(-furthest, kind="stable")
        n_carried = np.cumsum(np.bincount(furthest)[::-1])[::-1]
        self.size = int(n_carried.sum()) * n_states**2
        require_memory(_BYTES_PER_WAY * self.size, f"a chain of {n_states} states")

        cell, self._places = cell[order], []
        for n_now, n_next in zip(n_carried, [*n_carried[1:], 0], strict=True):
            index = table.states.indices(cell[:n_now])[:, None]
            r = index + np.arange(n_events) * routes.size
            q = index[: n_next * n_states] * n_states + np.arange(n_states)
            self._places.append((r.ravel(), q.ravel()))
            cell = cells.following[cell[:n_next]]
        self._n_events = n_events
        matrix = (np.cumsum(n_carried) - n_carried)[step] + np.argsort(order)[which]
        event = np.searchsorted(table.events, waits.event)
        self._segment = (matrix * n_states + state) * n_events + event

    def weights(self, steps: Transitions) -> Any:
        n_states, all_r = self._n_states, joined(steps.seen)
        all_q = add_up(joined(steps.unseen), self._place_in_q, self._q_size)
        carried, found = None, []
        for in_r, in_q in self._places:
            r, q = pick(all_r, in_r), pick(all_q, in_q)
            if carried is not None:
                r = _products(carried, r, n_states, self._n_events)
                if len(in_q):
                    q = _products(pick(carried, np.arange(len(in_q))), q, n_states, n_states)
            carried = q
            found.append(r)
        return pick(joined(found), self._segment)


def _products(a: Any, b: Any, n_rows: int, n_columns: int) -> Any:
    """Multiply each square matrix of `a` by its matrix of `b`, which has `n_columns`."""

    def stacked(x: Array, width: int) -> Array:
        return x.reshape(*x.shape[:-1], -1, n_rows, width)

    def flat(x: Array) -> Array:
        return x.reshape(*x.shape[:-3], -1)

    left, right = stacked(value_of(a), n_rows), stacked(value_of(b), n_columns)
    return derived(
        flat(left @ right),
        (a, lambda g: flat(stacked(g, n_columns) @ right.swapaxes(-1, -2))),
        (b, lambda g: flat(left.swapaxes(-1, -2) @ stacked(g, n_columns))),
    )

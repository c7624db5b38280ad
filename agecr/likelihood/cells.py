"""Where a model keeps its probabilities, and where the histories lie among them.

A *track* is a kind of animal whose members have the same probabilities on every occasion. A *cell*
is one track on one occasion. Arrays list the cells of one track after another, in order of time.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from agecr.arrays import Array, group_rows, ranges
from agecr.formula.design import Design, pooled_design
from agecr.formula.parse import Formula
from agecr.formula.variables import Variables
from agecr.likelihood.engine.derivatives import add_up, pick, recursion, running_sums
from agecr.limits import require_memory
from agecr.records.captures import Records

_BYTES_PER_CELL = 300


class Cells:
    """The cells of tracks that run from occasion `start` to `end`, both included.

    With `visited`, a table by `stratum` and occasion, a track has cells only where it was sampled.
    """

    def __init__(
        self, start: Array, end: Array, visited: Array | None = None, stratum: Any = None
    ) -> None:
        length = end + 1 - start
        require_memory(_BYTES_PER_CELL * length.sum(), "a value for each kind on each occasion")
        track, occasion = ranges(start, end + 1)
        kept = np.ones(len(track), bool) if visited is None else visited[stratum[track], occasion]
        self._base, self._cell = np.cumsum(length) - length - start, np.cumsum(kept) - kept
        self.track, self.occasion, self.n_tracks = track[kept], occasion[kept], len(start)
        self.goes_on = np.append(self.track[1:] == self.track[:-1], False)
        self.has_previous = np.roll(self.goes_on, 1)

    def __len__(self) -> int:
        return len(self.track)

    def find(self, track: Array, occasion: Array) -> Array:
        return self._cell[self._base[track] + occasion]

    @cached_property
    def first(self) -> Array:
        """Each track's first cell."""
        return np.flatnonzero(~self.has_previous)

    @cached_property
    def last(self) -> Array:
        """Each track's last cell."""
        return np.flatnonzero(~self.goes_on)

    @cached_property
    def following(self) -> Array:
        """The next cell of each cell's track; past the end of the cells where there is none."""
        return np.where(self.goes_on, np.arange(1, len(self) + 1), len(self))

    @cached_property
    def preceding(self) -> Array:
        """The cell before, likewise."""
        return np.where(self.has_previous, np.arange(-1, len(self) - 1), len(self))

    def gaps(self, times: Array) -> Array:
        """Give the time from each cell to the next, and 0 for the last of a track."""
        now = times[self.occasion]
        return (np.roll(now, -1) - now) * self.goes_on

    def forward(self, start: Any, carry: Any) -> Any:
        """Solve x[i] = start[i] + carry[i - 1] x[i - 1] along each track."""
        return recursion(start, carry * self.goes_on, backward=False)

    def backward(self, start: Any, carry: Any) -> Any:
        """Solve x[i] = start[i] + carry[i] x[i + 1] along each track."""
        return recursion(start, carry * self.goes_on, backward=True)

    def running_sum(self, x: Any) -> Any:
        return running_sums(x, self.first, self.last)

    def covering(self, start: Array, stop: Array, count: Array) -> Array:
        """Count, for each cell, the ranges of cells start:stop that hold it."""
        size = len(self) + 1
        return np.cumsum(np.bincount(start, count, size) - np.bincount(stop, count, size))[:-1]


class Sample(NamedTuple):
    """Pooled histories: the cells of their `first` and `last` captures, and of each `recapture`.

    `owner` is each recapture's history. One that is not `released` says nothing of what followed.
    """

    count: Array  # type: ignore[assignment]
    first: Array
    last: Array
    released: Array
    recapture: Array
    owner: Array

    @classmethod
    def of(cls, records: Records, cells: Cells, track: Array) -> tuple[Sample, Array]:
        """Pool animals with the same track and captures; give also each animal's history."""
        keys = [*np.packbits(records.caught, axis=1).T, records.lost, track]
        history, member = group_rows(keys, len(records))
        owner, occasion = np.nonzero(records.caught[member])
        again = occasion > records.first[member][owner]
        sample = cls(
            count=np.bincount(history, records.count),
            first=cells.find(track[member], records.first[member]),
            last=cells.find(track[member], records.last[member]),
            released=~records.lost[member],
            recapture=cells.find(track[member][owner[again]], occasion[again]),
            owner=owner[again],
        )
        return sample, history

    @classmethod
    def beginnings(cls, patterns: Iterable[Array]) -> Sample:
        """Make the beginnings of histories, from tables with the cells of one in each row."""
        tables = list(patterns)
        first = np.concatenate([table[:, 0] for table in tables])
        recaptures = np.concatenate([np.full(len(table), table.shape[1] - 1) for table in tables])
        return cls(
            count=np.ones(len(first)),
            first=first,
            last=np.concatenate([table[:, -1] for table in tables]),
            released=np.zeros(len(first), dtype=bool),
            recapture=np.concatenate([table[:, 1:].ravel() for table in tables]),
            owner=np.repeat(np.arange(len(first)), recaptures),
        )

    def over_recaptures(self, x: Any, rows: Array) -> Any:
        """Sum x over each history's recaptures; `rows` gives each cell's element of x."""
        return add_up(pick(x, rows[self.recapture]), self.owner, len(self.count))

    @property
    def size(self) -> int:
        return max(len(self.count), len(self.recapture))


def short_runs(cells: Cells, catchable: Array, shapes: Sequence[Sequence[int]]) -> list[Array]:
    """List the cells of captures at some lags from each cell, counting only the `catchable`."""
    usable = np.flatnonzero(catchable)
    runs = []
    for lags in shapes:
        run = usable[np.arange(max(len(usable) - lags[-1], 0))[:, None] + lags]
        runs.append(run[cells.track[run[:, 0]] == cells.track[run[:, -1]]])
    return runs


def telling_histories(cells: Cells, *, unequal: bool) -> Sample:
    """Give histories that tell all about a model in which p has no memory of when one was caught.

    First captures, and recaptures after no miss and after one, are enough. With unequal capture it
    takes every way of being caught within four visits.
    """
    shapes = [[0], [0, 1], [0, 2]]
    if unequal:
        shapes = [[0, *later] for n in range(4) for later in combinations((1, 2, 3), n)]
    return Sample.beginnings(short_runs(cells, np.ones(len(cells), dtype=bool), shapes))


def covariate_keys(records: Records, variables: Iterable[Variables]) -> list[Any]:
    """Give the covariates of animals that some formulas use, and the stratum, as columns."""
    used = dict.fromkeys(column for each in variables for column in each.columns.values())
    keys = [records.covariates[name] for name in used if name in records.covariates]
    keys += [
        column for name in used if name in records.varying for column in records.varying[name].T
    ]
    return [records.stratum, *keys]


def design_on_cells(
    formula: Formula,
    values: dict[str, Any],
    weight: Array,
    wanted: Array,
    context: Mapping[str, Any] | None,
) -> tuple[Design, Array]:
    """Build a design from the variables of the `wanted` cells; give also each cell's row.

    The row of any other cell is just past the end, where `pick` finds its fill.
    """
    design, row = pooled_design(formula, values, weight[wanted], context)
    rows = np.full(wanted.shape, len(design.x))
    rows[wanted] = row
    return design, rows

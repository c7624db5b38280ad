"""How many animals were there. The names are those of "Counts" in docs/likelihoods.md.

To count some *arrivals*, multiply their weights by exp(t). Then

    G(t) = sum over the animals caught of [log H(t) - log(D + H_0(0) - H_0(t))]

generates the cumulants of the true number. Its gradient at 0 is sum (w + u), and its second
derivatives are the covariances. Nothing here knows what the states of the chain mean.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.special import softmax

from agecr.arrays import Array
from agecr.likelihood.chain.chain import Chain, Chances
from agecr.likelihood.chain.sample import Sample
from agecr.likelihood.engine.derivatives import (
    Traced,
    add_up,
    gradients,
    log_average,
    pick,
    safe_log,
    value_of,
)
from agecr.limits import require_memory

_NUDGE = 1e-6
_AT_ONCE = 30_000


def arrivals(chances: Chances, function: Callable[[Chances], Any], weight: Any = 1.0) -> Array:
    """Give d/dt of sum(weight * function), for every way of coming to a cell and being present.

    Those ways are from each node, and then by entering each cell.
    """
    tape: list[Traced] = []
    shape = np.broadcast_shapes(*(x.shape[:-1] for x in chances if x is not None))
    sources = {
        name: Traced(x if x.shape[:-1] == shape else x + np.zeros((*shape, 1)), tape)
        for name, x in (("present", chances.present), ("entering", chances.entering))
        if x is not None
    }
    traced = list(sources.values())
    slopes = gradients(function(chances._replace(**sources)), weight, traced)
    return np.concatenate([x.value * slope for x, slope in zip(traced, slopes, strict=True)], -1)


def destinations(chain: Chain) -> Array:
    """Give the cell that each of the arrivals comes to, or len(cells)."""
    return np.append(chain.next_cell, np.arange(len(chain.cells)))


class Tally(NamedTuple):
    """What to count: each arrival's `column`, or `n_columns` if none, in the `layers` marked 1."""

    column: Array
    n_columns: int
    layers: Array


class Counts:
    """The counts of a sample. `shares` are the weights of the layers."""

    def __init__(self, sample: Sample, shares: Array) -> None:
        self._sample, self._chain, self._shares = sample, sample.chain, shares

    def _mean(self, x: Any) -> Any:
        return np.exp(log_average(safe_log(x), self._shares))

    def _parts(self, chances: Chances) -> tuple[Any, Any, Any]:
        """Give log H by layer and history, and D and H_0 by kind."""
        chain = self._chain
        log_h, ever, never = self._sample.log_weight_and(
            chances, lambda x, w: [chain.ever_caught(w), chain.never_caught(x, w)]
        )
        return log_h, self._mean(value_of(ever)), self._mean(never)

    def expected(self, chances: Chances, at_zero: tuple[Array, Array] | None = None) -> Array:
        """Give the gradient of G by layer and arrival; `at_zero` is D and H_0, if t is not 0."""

        def generating(chances: Chances) -> Any:
            log_h, ever, never = self._parts(chances)
            ever, usual = at_zero or (ever, value_of(never))
            log_rest = np.log(ever - (never - usual))
            return log_average(log_h, self._shares) - pick(log_rest, self._sample.kind)

        return arrivals(chances, generating, self._sample.count)

    def totals(
        self, chances: Chances, tally: Tally, at_zero: tuple[Array, Array] | None = None
    ) -> Array:
        """Give sum (w + u) by point and column."""
        counted = (self.expected(chances, at_zero) * tally.layers).sum(axis=-2)
        return np.asarray(add_up(counted, tally.column, tally.n_columns))

    # The rest are for one point, the maximum.

    def covariance(self, chances: Chances, tally: Tally) -> Array:
        """Give the second derivatives of G, by differences of its gradient."""
        at_zero, rows = self._parts(chances)[1:], []
        t = _NUDGE * np.eye(tally.n_columns + 1, tally.n_columns, -1)[:, None]
        batch = max(_AT_ONCE // (self._sample.size * len(self._shares)), 1)
        for some in np.split(t, range(batch, len(t), batch)):
            tilt = np.exp(pick(some, tally.column, 0) * tally.layers)
            by_node, by_cell = np.split(tilt, [self._chain.routes.size], axis=-1)
            present, entering = chances.present * by_node, chances.entering * by_cell
            tilted = chances._replace(present=present, entering=entering)
            rows.append(self.totals(tilted, tally, at_zero))
        totals = np.concatenate(rows)
        change = (totals[1:] - totals[0]) / _NUDGE
        return np.asarray(change + change.T) / 2

    def each_history(self, chances: Chances, tally: Tally) -> tuple[Array, Array]:
        """Give w and u by history and column."""
        chain, sample = self._chain, self._sample
        require_memory(60 * max(sample.uses.shape) * tally.n_columns, "the variance of N")
        log_h, ever, _ = self._parts(chances)
        never = arrivals(chances, lambda each: self._parts(each)[2] / ever)[0]
        u = _table(chain, (never * tally.layers).sum(axis=0), tally.column, tally.n_columns)

        # Apart from the others, each stretch has a gradient of its own.
        unrolled = [(apart, chain.states.nodes(cells), cells) for apart, cells in chain.unrolled()]

        def by_stretch(chances: Chances, apart: Chain, nodes: Array, cells: Array) -> Array:
            column = tally.column[np.append(nodes, chain.routes.size + cells)]
            if not len(apart.stretches.first):
                chances = chances._replace(entering=None, entering_p=None, entering_away=None)
            there = arrivals(chances.take(nodes, cells), lambda x: safe_log(apart.weights(x)[0]))
            return _table(apart, there[0, 0], column, tally.n_columns)

        posterior = softmax(log_h[0] + np.log(self._shares), axis=0) * tally.layers
        w = np.zeros((len(sample.count), tally.n_columns))
        for layer in np.flatnonzero(posterior.max(axis=1) > 1e-12):
            own = Chances._make(x if x is None else x[:, [layer % x.shape[1]]] for x in chances)
            table = np.vstack([by_stretch(own, *each) for each in unrolled])
            w += posterior[layer, :, None] * (sample.uses @ table)
        return w, u[sample.kind]


def _table(chain: Chain, values: Array, column: Array, n_columns: int) -> Array:
    """Add up a value for each arrival, by kind and column."""
    cells = chain.cells
    kind = np.append(cells.kind.repeat(len(chain.states)), cells.kind)
    place = (kind * (n_columns + 1) + column)[: len(values)]
    sums = np.bincount(place, values, len(cells.first) * (n_columns + 1))
    return sums.reshape(-1, n_columns + 1)[:, :-1]

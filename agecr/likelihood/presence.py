"""How many animals were there: each one caught counts w for itself, and u for those never caught.

w is the chance that it was present, given its history, and u the number never caught that it stands
for. A count is sum (w + u). Given the coefficients its variance is sum [w (1 - w) + u (1 + u)].
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from agecr.arrays import Array, ranges
from agecr.likelihood.engine.blocks import Values
from agecr.likelihood.engine.derivatives import add_up, pick, safe_log
from agecr.likelihood.open_likelihood import Flows, OpenLikelihood
from agecr.limits import require_memory


class Tally(NamedTuple):
    """What to count: the animals present in each cell, or `entering` it, added into `slot`."""

    slot: Array
    n_slots: int
    entering: bool = False


class Presence:
    """Counts under some values of the parameters. Arrays have axes (points, nodes, ...)."""

    def __init__(self, likelihood: OpenLikelihood, values: Values) -> None:
        self._likelihood, self._cells, self._sample = (
            likelihood,
            likelihood.cells,
            likelihood.sample,
        )
        self.flows: Flows = likelihood.flows(values)
        self._weights = likelihood.mixture.weights
        # What each history says of its animal's node.
        self._posterior = softmax(self.flows.log_weight + np.log(self._weights), axis=-2)
        self._pool = likelihood.cohorts.cell_pool[self._sample.first]
        self._reading = likelihood.cohorts.reading[self._sample.first]

    def _arrived(self, entering: bool) -> Array:
        return np.asarray(self.flows.entering if entering else self.flows.unmarked)

    def _never_caught(self, entering: bool) -> Array:
        """Give a (1 - p) c / D by node and cell; of those entering, with e in place of a."""
        flows = self.flows
        missed_for_good = self._arrived(entering) * (1 - flows.p) * flows.fates.never
        return (
            self._weights * missed_for_good / pick(flows.caught, self._likelihood.cohorts.cell_pool)
        )

    def in_cells(self, count: Array, *, entering: bool = False) -> Array:
        """Give sum (w + u) by node and cell, for `count` animals with each history."""
        cells, sample, flows, cohorts = (
            self._cells,
            self._sample,
            self.flows,
            self._likelihood.cohorts,
        )
        animals = count * self._posterior
        # Up to the first capture: share each animal among the ways in which it could have come.
        per_unmarked = animals / np.maximum(pick(flows.read, self._reading), 1e-300)
        first_caught = pick(
            add_up(per_unmarked, self._reading, cohorts.n_readings), cohorts.reading
        )
        up_to_first = self._arrived(entering) * cells.backward(first_caught, flows.stays_unmarked)
        in_pool = np.bincount(self._pool, count, cohorts.n_pools)[cohorts.cell_pool]
        total = up_to_first + in_pool * self._never_caught(entering)
        if entering:
            return np.asarray(total)

        marked = add_up(animals, sample.first, len(cells)) - add_up(
            animals, sample.last, len(cells)
        )
        between = cells.running_sum(marked) - marked
        departing = (
            animals * sample.released / np.maximum(pick(flows.fates.never, sample.last), 1e-300)
        )
        onward = add_up(departing, sample.last, len(cells)) * flows.fates.slips_through
        after_last = flows.fates.unseen_survivors(cells, pick(onward, cells.preceding, 0))
        return np.asarray(total + between + after_last)

    def totals(self, tally: Tally, count: Array) -> Array:
        """Give sum (w + u) by point and slot."""
        by_cell = self.in_cells(count, entering=tally.entering).sum(axis=-2)
        return np.asarray(add_up(by_cell, tally.slot, tally.n_slots))

    # The rest are for one point, the maximum.

    def u(self, tally: Tally) -> Array:
        """Give u by history and slot."""
        cohorts, by_cell = (
            self._likelihood.cohorts,
            self._never_caught(tally.entering)[0].sum(axis=0),
        )
        return _table(cohorts.cell_pool, tally.slot, by_cell, cohorts.n_pools, tally)[self._pool]

    def w(self, tally: Tally) -> Array:
        """Give w by history and slot."""
        require_memory(60 * len(self._sample.count) * tally.n_slots, "the variance of N")
        w = sum(share[:, None] * (before + after) for share, before, after in self._by_node(tally))
        if tally.entering:
            return np.asarray(w)
        history, cell = ranges(self._sample.first + 1, self._sample.last + 1)
        return np.asarray(w + _table(history, tally.slot[cell], None, len(self._pool), tally))

    def _by_node(self, tally: Tally) -> Iterator[tuple[Array, Array, Array]]:
        """Give each node's posterior, and w there up to the first capture and after the last."""
        cells, sample, flows, cohorts = (
            self._cells,
            self._sample,
            self.flows,
            self._likelihood.cohorts,
        )
        readings, of_reading = np.unique(self._reading, return_inverse=True)
        seen = np.flatnonzero(np.isin(cohorts.reading, readings))
        which, i = ranges(cells.first[cells.track[seen]], seen + 1)
        f, f_row = seen[which], np.searchsorted(readings, cohorts.reading[seen[which]])
        lasts, of_last = np.unique(sample.last, return_inverse=True)
        l_row, k = ranges(lasts + 1, cells.last[cells.track[lasts]] + 1)
        last = lasts[l_row]

        stays = safe_log(flows.stays_unmarked[0])
        log_unmarked = cells.running_sum(stays) - stays
        arrived = np.broadcast_to(self._arrived(tally.entering)[0], log_unmarked.shape)
        for node, share in enumerate(self._posterior[0]):
            waits = np.exp(log_unmarked[node, f] - log_unmarked[node, i])
            chance = (
                arrived[node, i]
                * waits
                / np.maximum(flows.read[0, node, cohorts.reading[f]], 1e-300)
            )
            before = _table(f_row, tally.slot[i], chance, len(readings), tally)[of_reading]

            unseen, never = flows.fates.unseen[0, node], flows.fates.never[0, node]
            chance = np.exp(unseen[k] - unseen[last]) * never[k] / np.maximum(never[last], 1e-300)
            after = _table(l_row, tally.slot[k], chance, len(lasts), tally)[of_last]
            yield share, before, after * (sample.released & (not tally.entering))[:, None]

    def covariance(self) -> Array:
        """Give the covariance of N between occasions, given the coefficients.

        It is S_ik - sum w_i w_k + sum u_i u_k, where S_ik is the number present on both.
        """
        cells, sample, records = self._cells, self._sample, self._likelihood.records
        tally, occasions = (
            Tally(cells.occasion, records.n_occasions),
            np.arange(records.n_occasions),
        )
        animal = self._likelihood.cohorts.animal[sample.first]
        visited = records.visited[records.stratum[animal]]
        after_first = visited & (occasions > cells.occasion[sample.first, None])
        up_to_last = visited & (occasions <= cells.occasion[sample.last, None])
        both = np.zeros((len(occasions), len(occasions)))
        for share, before, after in self._by_node(tally):
            had_entered, had_not_left = before + after_first, after + up_to_last
            both += (had_entered.T * (sample.count * share)) @ had_not_left

        cohorts, fates = self._likelihood.cohorts, self.flows.fates
        in_pool = np.bincount(self._pool, sample.count, cohorts.n_pools)[cohorts.cell_pool]
        i, k = ranges(np.arange(len(cells)), cells.last[cells.track] + 1)
        for present, unseen, never in zip(
            in_pool * self._never_caught(False)[0], fates.unseen[0], fates.never[0], strict=True
        ):
            stays = np.exp(unseen[k] - unseen[i]) * never[k] / np.maximum(never[i], 1e-300)
            both += _table(
                cells.occasion[i], cells.occasion[k], present[i] * stays, len(both), tally
            )

        w, u = self.w(tally), self.u(tally)
        both = np.triu(both) + np.triu(both, 1).T
        return np.asarray(both - (w.T * sample.count) @ w + (u.T * sample.count) @ u)


def _table(row: Array, slot: Array, values: Array | None, n_rows: int, tally: Tally) -> Array:
    """Add values into a table with a column for each slot."""
    sums = np.bincount(row * tally.n_slots + slot, values, n_rows * tally.n_slots)
    return sums.reshape(n_rows, tally.n_slots)

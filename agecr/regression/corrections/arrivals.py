"""The likelihood with immigration, which goes back in time from each animal's last capture.

The names are those of "Immigration" in docs/method.md. Arrays have an entry for each cell, which is
a covariate group on one occasion. A group's cells are in order, so "i - 1" is the entry before.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit, logit

from agecr.arrays import Array, group_rows
from agecr.estimates.status import Status
from agecr.likelihood.engine.derivatives import joined, pick, safe_log
from agecr.likelihood.engine.routes import Routes
from agecr.likelihood.engine.submodels import LOGIT, Submodel, Values
from agecr.records.captures import Records
from agecr.records.cells import Cells
from agecr.records.pooling import first_counted
from agecr.regression.glm import Logistic
from agecr.regression.rows import PooledRows

_FIRST_GUESS = 0.05
_SURE = 40  # The logit at which a p of 1 is held.


class Arrivals(NamedTuple):
    """The exactly aged animals, counted by cell from the occasion on which they are of age.

    In a cell, `first` animals are first caught and `last` are last caught. `stayed` were caught
    before it and on or after it, and so were there an occasion earlier. `unseen` have a row there
    that comes before their first capture. `at_risk` might have arrived there, in the `steps` since
    the cell before. `design_row` is that of the cell's rows, or one past the last if it has none.
    """

    cells: Cells
    first: Array
    last: Array
    stayed: Array
    unseen: Array
    at_risk: Array
    steps: Array
    design_row: Array

    @classmethod
    def of(cls, rows: PooledRows, keys: list[Any]) -> Arrivals:
        """Count animals that agree on the regression's keys, and on these."""
        records, start = rows.records, rows.known.start
        aged = ~np.isnan(records.exact_birth)
        count = records.count * aged.astype(float)
        first, last = np.maximum(first_counted(records), start), records.last
        # An animal's cells begin when it comes of age, so its covariate group must agree on that.
        entry = np.where(aged, start, -1)
        cells = Cells.of(records, [*rows.keys, *keys, entry], np.minimum(start, first), last)

        caught_later = cells.count_between(start, last, count)
        usable = rows.known.usable[records.sampling_group[cells.animal], cells.occasion]
        used = np.flatnonzero(usable & (caught_later > 0))
        own = rows.design_row_of(cells.animal[used], cells.occasion[used])
        design_row = np.full(len(usable), len(rows.trials))
        design_row[used] = np.where(rows.trials[own] > 0, own, len(rows.trials))
        gaps = np.diff(records.times, prepend=records.times[0])
        return cls(
            cells,
            first=cells.count(slice(None), first, count),
            last=cells.count(slice(None), last, count),
            stayed=np.roll(cells.count_between(first, last, count), 1),
            unseen=cells.count_between(start, first, count) * (design_row < len(rows.trials)),
            at_risk=np.roll(caught_later, 1),
            steps=gaps[cells.occasion] / records.step,
            design_row=design_row,
        )


class BackwardProbabilities(NamedTuple):
    """`logit_q` and `missed`, which is 1 - q, are by design row. The rest are by cell.

    `stays` is s_(i+1). `stays_unseen` is s_(i+1) (1 - q_i), the probability that an animal present
    on the next occasion was here and was missed. `b` is that of not having been caught before.
    """

    logit_q: Any
    missed: Any
    stays: Any
    stays_unseen: Any
    b: Any


@dataclass(frozen=True, eq=False)
class Backwards:
    """The likelihood, for the engine. Each cell has a `row` of m, or one past the last for m = 0.

    m is the proportion of immigrants over the study's usual step. It is the second of the
    `submodels`, or else `fixed`. A design row that is on a boundary without immigration stays
    there, and its `offset` holds it. If `informative` is given, it marks the factors of the
    likelihood that count.
    """

    rows: PooledRows
    arrivals: Arrivals
    row: Array
    submodels: list[Submodel]
    fixed: float
    offset: Array
    informative: Array | None = None

    @classmethod
    def of(
        cls, rows: PooledRows, plain: Logistic, arrivals: Arrivals, row: Array, m: Submodel | float
    ) -> Backwards:
        """State the model, to be searched from the `plain` fit. A fixed `m` is per unit of time."""
        free, (x, names) = plain.status == Status.ESTIMATED, rows.all_columns()
        # Only the check of a fit has random columns here, and it leaves them unpenalised.
        design = None if rows.design.random else rows.design
        start: Any = plain.z @ plain.coef * free
        capture = Submodel("capture", LOGIT, x * free[:, None], plain.weight, names, start, design)
        submodels = [capture, m] if isinstance(m, Submodel) else [capture]
        fixed = 0 if isinstance(m, Submodel) else 1 - (1 - m) ** rows.records.step
        offset = np.where(free, rows.offset, np.where(plain.status == Status.ONE, _SURE, -_SURE))
        return cls(rows, arrivals, row, submodels, fixed, offset)

    @property
    def size(self) -> int:
        return 2 * max(len(self.offset), len(self.row))

    @cached_property
    def _gaps(self) -> tuple[Array, Array, Array]:
        """Number the distinct s, so that each is worked out once.

        Returns the s of each cell, the s of the cell after it, and one cell that has each s.
        One past the last stands for the s of 0 with which a covariate group begins.
        """
        gap, member = group_rows([self.row, self.arrivals.steps], len(self.row))
        gap = np.where(self.arrivals.at_risk > 0, gap, len(member))
        return gap, np.roll(gap, -1), member

    @cached_property
    def _routes(self) -> Routes:
        """Each cell leads to the next; between covariate groups the way has a weight of 0."""
        return Routes([np.arange(1, len(self.row) + 1)])

    def _log_s(self, values: Values) -> Any:
        """s = (1 - m)^steps."""
        m, member = values.get("immigration", np.full((1, 1, 1), self.fixed)), self._gaps[2]
        return self.arrivals.steps[member] * pick(safe_log(1 - m), self.row[member], 0)

    def probabilities(self, values: Values) -> BackwardProbabilities:
        """b_i = 1 - s_i + s_i (1 - q_(i-1)) b_(i-1)."""
        (gap, next_gap, _), s = self._gaps, np.exp(self._log_s(values))
        logit_q = values["capture"] + self.offset
        missed = expit(-logit_q)
        stays = pick(s, next_gap, 0)
        stays_unseen = stays * pick(missed, self.arrivals.design_row, 1)
        b = self._routes.forward(pick(1 - s + 1e-150, gap, 1), [stays_unseen])
        return BackwardProbabilities(logit_q, missed, stays, stays_unseen, b)

    def log_probability(self, values: Values) -> Any:
        """The log of each distinct factor of b_f prod s_i prod q_i^y (1 - q_i)^(1 - y)."""
        logit_q, missed, _, _, b = self.probabilities(values)
        logs = joined([logit_q, safe_log(missed), np.log(b), self._log_s(values)])
        return logs if self.informative is None else logs * self.informative

    @cached_property
    def count(self) -> Array:
        """Count the factors: q / (1 - q) for a capture, 1 - q for a row from f on, b_f, and s."""
        rows, arrivals, (gap, _, member) = self.rows, self.arrivals, self._gaps
        seen = rows.trials - self.by_design_row(arrivals.unseen)
        stayed = np.bincount(gap, arrivals.stayed, len(member) + 1)[:-1]
        return np.concatenate([rows.successes, seen, arrivals.first, stayed])

    def by_design_row(self, by_cell: Array) -> Array:
        return np.bincount(self.arrivals.design_row, by_cell, len(self.offset) + 1)[:-1]

    def possible(self) -> Backwards:
        """Keep the factors that any data could inform, on which estimable parameters are counted.

        They are b wherever animals were sought, and q wherever some may have been marked.
        """
        rows, arrivals, records = self.rows, self.arrivals, self.rows.records
        animal, occasion = arrivals.cells.animal, arrivals.cells.occasion
        group = records.sampling_group[animal]
        visits_before = np.cumsum(records.visited, 1) - records.visited
        never_sought = (
            visits_before[group, occasion] == visits_before[group, rows.known.start[animal]]
        )
        marked = rows.trials > self.by_design_row(np.roll(arrivals.at_risk, -1) * never_sought)
        informative = np.concatenate([marked, 0 * marked, records.exposed(animal, occasion)])
        return replace(
            self, informative=np.pad(informative, (0, len(self.count) - len(informative)))
        )

    def unseen(self, values: Values) -> Array:
        """The sum of w over each cell's rows before first capture, b_i lambda_i - F_i.

        F animals are first caught, and lambda_i = F_i / b_i + s_(i+1) (1 - q_i) lambda_(i+1).
        """
        *_, stays_unseen, b = self.probabilities(values)
        first = self.arrivals.first
        return np.asarray(b * self._routes.backward(first / b, [stays_unseen]) - first)

    def elsewhere(self, values: Values) -> Array:
        """The sum of 1 - w over each cell's rows, at one point."""
        return self.arrivals.unseen - self.unseen(values).ravel()

    def present(self, values: Values) -> Array:
        """A_i = L_i + s_(i+1) A_(i+1): how many should be there, given only the L last captures."""
        return np.asarray(
            self._routes.backward(self.arrivals.last, [self.probabilities(values).stays])
        )


def first_guess(records: Records) -> float:
    """The logit of m per unit of time from which a search begins."""
    return float(logit(-np.expm1(np.log1p(-_FIRST_GUESS) / records.step)))

"""Closed populations: the probability of a history when no animal enters or leaves."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import betaln, digamma, expit, gammaln, log_expit, logit

from agecr.arrays import Array, group_rows, ranges
from agecr.errors import ModelError
from agecr.formula.parse import Formula
from agecr.formula.variables import Variables
from agecr.likelihood.cells import (
    Cells,
    Sample,
    covariate_keys,
    design_on_cells,
    telling_histories,
)
from agecr.likelihood.engine.blocks import LOG, LOGIT, Block, Values
from agecr.likelihood.engine.derivatives import add_up, derived, pick, safe_log, value_of
from agecr.likelihood.engine.heterogeneity import Mixture
from agecr.records.captures import Records


class Huggins:
    """Huggins' likelihood of the histories, given that each animal was caught at all.

    Each cell has two rows of the design: for p, before an animal's first capture, and for c, after
    it. `rows` lists those for p and then those for c. `caught` counts each track's animals.
    """

    def __init__(
        self,
        records: Records,
        formula: Formula,
        context: Mapping[str, Any] | None,
        heterogeneity: bool = False,
    ) -> None:
        self.records, self.mixture = records, Mixture.of(heterogeneity)
        variables = Variables.of(formula, records, context, ("behavior", "age"))
        age = records.age(np.arange(len(records)), records.first)  # No one ages in a closed study.
        self._has_behavior = variables.uses("behavior")
        keys = covariate_keys(records, [variables])
        keys += [age] * variables.uses("age") + [records.exact_birth] * variables.uses("birth")
        self._track, member = group_rows(keys, len(records))
        start, end = np.zeros_like(member), np.full_like(member, records.n_occasions - 1)
        self.cells = cells = Cells(start, end, records.visited, records.stratum[member])
        self.sample = sample = Sample.of(records, cells, self._track)[0]
        self.caught = np.bincount(self._track, records.count)

        unmarked = cells.covering(
            cells.first[cells.track[sample.first]], sample.first + 1, sample.count
        )
        marked = cells.covering(sample.first + 1, self._final(sample) + 1, sample.count)
        wanted = np.append(np.ones(len(cells), dtype=bool), cells.has_previous)
        animal = np.tile(member[cells.track], 2)[wanted]
        values = variables.values(
            animal,
            np.tile(cells.occasion, 2)[wanted],
            behavior=np.repeat([False, True], len(cells))[wanted],
            age=age[animal],
        )
        self.design, rows = design_on_cells(
            formula, values, np.append(unmarked, marked), wanted, context
        )
        self.rows = {"capture": rows}
        p = np.clip((sample.count[sample.owner].sum() + 1) / (marked.sum() + 2), 0.05, 0.9)
        # Every row counts, since p on each occasion is part of the chance of being caught at all.
        capture = replace(
            Block.of("capture", self.design, LOGIT, float(logit(p))),
            labels=self.design.columns,
            weight=np.maximum(self.design.weight, 1),
        )
        self.blocks = [capture, *self.mixture.blocks]

    def _final(self, sample: Sample) -> Array:
        """Give the last cell in which each history could have had a capture."""
        cells = self.cells
        return np.where(sample.released, cells.last[cells.track[sample.last]], sample.last)

    @property
    def count(self) -> Array:
        return self.sample.count

    @property
    def size(self) -> int:
        return max(len(self.cells), self.sample.size) * len(self.mixture.nodes)

    def log_probability(self, values: Values) -> Any:
        """Give the log of prod (1 - p_i) over i < f, times p_f, times prod c_i^y (1 - c_i)^(1 - y)
        over i > f, divided by the chance of being caught at all."""
        cells, sample = self.cells, self.sample
        p_row, c_row = np.split(self.rows["capture"], 2)
        logit_p = self.mixture.logit_p(values)
        log_missed = log_expit(-logit_p)
        missed_unmarked = cells.running_sum(pick(log_missed, p_row))
        missed_marked = missed_unmarked  # The same, unless marking changes behaviour.
        if self._has_behavior:
            missed_marked = cells.running_sum(pick(log_missed, c_row, 0))

        # Adding a logit turns the 1 - p of a miss into the p of a capture.
        to_first = pick(missed_unmarked, sample.first) + pick(logit_p, p_row[sample.first])
        after_first = (
            pick(missed_marked, self._final(sample))
            - pick(missed_marked, sample.first)
            + sample.over_recaptures(logit_p, c_row)
        )
        log_ever = self.mixture.log_mean(_log_complement(pick(missed_unmarked, cells.last)))
        return self.mixture.log_mean(to_first + after_first) - pick(
            log_ever, cells.track[sample.first]
        )

    def _log_never(self, values: Values) -> Any:
        """Give the log of prod (1 - p_i), by node and track."""
        cells = self.cells
        log_missed = log_expit(-self.mixture.logit_p(values))
        on_cells = pick(log_missed, self.rows["capture"][: len(cells)])
        return add_up(on_cells, cells.track, cells.n_tracks)

    def log_ever(self, values: Values) -> Any:
        return self.mixture.log_mean(_log_complement(self._log_never(values)))

    def log_never(self, values: Values) -> Any:
        return self.mixture.log_mean(self._log_never(values))

    def odds(self, values: Values) -> Array:
        """Give, by track, the number never caught for each animal that was."""
        return np.asarray(np.exp(np.minimum(self.log_never(values) - self.log_ever(values), 100)))

    def never_caught(self, values: Values) -> Array:
        return self.odds(values) @ self.caught

    def sampling_variance(self, values: Values) -> float:
        """Give the variance of N if the coefficients were known: sum (1 - P) / P^2."""
        odds = self.odds(values).ravel()
        return float(self.caught @ (odds * (1 + odds)))

    def possible(self) -> Huggins:
        other = copy.copy(self)
        other.sample = telling_histories(self.cells, unequal=bool(self.mixture.blocks))
        return other

    def data_cells(self, name: str) -> Array:
        cells = self.cells
        own = ranges(cells.first[self._track], cells.last[self._track] + 1)[1]
        return np.append(own, len(cells) + own[cells.has_previous[own]])


class Full(Huggins):
    """The likelihood with the f0 animals never caught as a parameter.

    It is Huggins' times the binomial chance of catching n of N = n + f0, less the factorial of n,
    which no parameter touches. That factor is the last of the `log_probability`.
    """

    def __init__(
        self,
        records: Records,
        formula: Formula,
        context: Mapping[str, Any] | None,
        heterogeneity: bool = False,
    ) -> None:
        super().__init__(records, formula, context, heterogeneity)
        if self.cells.n_tracks > 1:
            raise ModelError(
                "The full likelihood cannot use animal covariates, or groups sampled apart, since "
                "these are unknown for animals never caught. Use likelihood='huggins', or fit each "
                "group with subset()."
            )
        never = expit(-self.blocks[0].start) ** len(self.cells)
        start = float(np.log1p(self.caught[0] * never / (1 - never)))
        self.blocks = [*self.blocks, Block.free("f0", ["log(f0)"], LOG, start)]

    @property
    def count(self) -> Array:
        return np.append(self.sample.count, 1)

    def log_probability(self, values: Values) -> Any:
        n, f0, size = self.caught[0], self.never_caught(values), len(self.sample.count)
        binomial = _log_orders(n, f0) + n * self.log_ever(values) + f0 * self.log_never(values)
        histories = pick(super().log_probability(values), np.arange(size + 1), 0)
        return histories + binomial * (np.arange(size + 1) == size)

    def never_caught(self, values: Values) -> Any:
        return np.exp(np.minimum(values["f0"], 100))

    def sampling_variance(self, values: Values) -> float:
        """N is a parameter, so its whole variance is in V."""
        return 0.0


def _log_complement(log_chance: Any) -> Any:
    return safe_log(-np.expm1(log_chance))


def _log_orders(n: float, f0: Any) -> Any:
    """Give log(N! / f0!)."""
    value = value_of(f0)
    # For large f0 the difference of digammas would be lost in rounding.
    slope = np.where(
        value < 1e5, digamma(n + value + 1) - digamma(value + 1), np.log1p(n / (value + 0.5))
    )
    return derived(gammaln(n) - betaln(value + 1, n), (f0, lambda gradient: gradient * slope))

"""Closed populations: the probability of a history when no animal enters or leaves."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import betaln, digamma, expit, gammaln, logit

from agecr.arrays import Array, group_rows, ranges
from agecr.errors import ModelError
from agecr.formula.parse import Formula
from agecr.formula.variables import Variables
from agecr.likelihood.chain.cells import Cells
from agecr.likelihood.chain.chain import Chances
from agecr.likelihood.chain.sample import Sample
from agecr.likelihood.chain.states import CAUGHT, NEW, States
from agecr.likelihood.chain.terms import covariate_keys, submodel_on
from agecr.likelihood.engine.derivatives import add_up, derived, joined, pick, safe_log, value_of
from agecr.likelihood.engine.heterogeneity import Mixture
from agecr.likelihood.engine.submodels import LOG, LOGIT, Submodel, Values
from agecr.records.captures import Records


class Huggins:
    """Huggins' likelihood of the histories, given that each animal was caught at all.

    It is the chain in which all enter on the first occasion, and none dies. `caught` counts each
    kind's animals.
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
        keys = covariate_keys(records, [variables])
        keys += [age] * variables.uses("age") + [records.exact_birth] * variables.uses("birth")
        self._kind, member = group_rows(keys, len(records))
        end = np.full_like(member, records.n_occasions - 1)
        self.cells = cells = Cells.runs(records, member, 0 * end, end)
        self.states = states = States(["behavior"] * variables.uses("behavior"))
        animal, occasion = records.captures
        self.sample = Sample.of(records, cells, states, cells.find(self._kind[animal], occasion))[0]
        self.caught = np.bincount(self._kind, records.count)

        start, cell = cells.first[self._kind], np.arange(len(cells))
        marking, final = start + records.first + 1, np.where(records.lost, records.last, end[0])
        unmarked = cells.covering(start, marking, records.count) * cells.sampled
        marked = cells.covering(marking, start + final + 1, records.count) * cells.sampled
        weight = states.placed(unmarked, states.node(cell, NEW))
        weight = weight + states.placed(marked, states.node(cell, CAUGHT))
        wanted = states.catchable(cells)
        animal, occasion = (states.by_node(x)[wanted] for x in (member[cells.kind], cells.occasion))
        behavior = states.field("behavior", cells)[wanted]
        values = variables.values(animal, occasion, behavior=behavior, age=age[animal])
        recaptures = records.n_recaptures
        p = float(logit(np.clip((recaptures + 1) / (marked.sum() + 2), 0.05, 0.9)))
        capture, rows = submodel_on("capture", formula, values, weight, wanted, LOGIT, p, context)
        assert capture.design is not None
        self.design, self.rows = capture.design, {"capture": rows}
        # Every row counts, since p on each occasion is part of the chance of being caught at all.
        capture = replace(capture, labels=self.design.columns, weight=np.maximum(capture.weight, 1))
        self.submodels = [capture, *self.mixture.submodels]
        self._next_row = np.append(rows, len(capture.x))[states.arrives(cells)]
        self._unmarked_row = rows[states.node(cell, NEW)]
        self._stays = 1.0 * states.by_node(cells.goes_on)[None, None]
        self._enters = 1.0 * (cells.occasion == 0)[None, None]

    @property
    def count(self) -> Array:
        return self.sample.count

    @property
    def size(self) -> int:
        return self.sample.size * len(self.mixture.nodes)

    def _chances(self, values: Values) -> Chances:
        p = expit(self.mixture.logit_p(values))
        p, unmarked = pick(p, self._next_row, 0), pick(p, self._unmarked_row, 0)
        return Chances(self._stays, p, 1 - self._stays, entering=self._enters, entering_p=unmarked)

    def _logs(self, values: Values) -> tuple[Any, Any, Any]:
        """Give the logs of each history's probability, and of P and 1 - P by kind."""
        chain, chances = self.sample.chain, self._chances(values)
        weights = chain.weights(chances)
        chance = chain.ever_caught(weights), chain.never_caught(chances, weights)
        ever, never = (self.mixture.log_mean(safe_log(each)) for each in chance)
        history = self.mixture.log_mean(self.sample.log_weight(weights))
        return history - pick(ever, self.sample.kind), ever, never

    def log_probability(self, values: Values) -> Any:
        return self._logs(values)[0]

    def odds(self, values: Values) -> Array:
        """Give, by kind, the number never caught for each animal that was."""
        _, log_ever, log_never = self._logs(values)
        return np.asarray(np.exp(np.minimum(log_never - log_ever, 100)))

    def never_caught(self, values: Values) -> Array:
        return self.odds(values) @ self.caught

    def sampling_variance(self, values: Values) -> float:
        """Give the variance of N if the coefficients were known: sum (1 - P) / P^2."""
        odds = self.odds(values).ravel()
        return float(self.caught @ (odds * (1 + odds)))

    def mean_capture(self, values: Values) -> Array:
        """Give the population's mean chance of a first capture on each occasion."""
        cells, k = self.cells, self.records.n_occasions
        size = pick(self.caught * (1 + self.odds(values)), cells.kind) * cells.sampled
        expected = size * self.mixture.mean(self._chances(values).entering_p)
        return np.asarray(add_up(expected, cells.occasion, k) / add_up(size, cells.occasion, k))

    def possible(self) -> Huggins:
        other = copy.copy(self)
        other.sample = self.sample.telling(mixed=bool(self.mixture.submodels))
        return other

    def data_cells(self, name: str) -> Array:
        cells, fullest = self.cells, States(["behavior"])
        own = ranges(cells.first[self._kind], cells.last[self._kind] + 1)[1]
        return self.states.nodes(own, fullest)[fullest.catchable(cells)[fullest.nodes(own)]]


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
        if len(self.caught) > 1:
            raise ModelError(
                "The full likelihood cannot use animal covariates, or groups sampled apart, since "
                "these are unknown for animals never caught. Use likelihood='huggins', or fit each "
                "group with subset()."
            )
        never = expit(-self.submodels[0].start) ** self.cells.sampled.sum()
        start = float(np.log1p(self.caught[0] * never / (1 - never)))
        self.submodels = [*self.submodels, Submodel.free("f0", ["log(f0)"], LOG, start)]

    @property
    def count(self) -> Array:
        return np.append(self.sample.count, 1)

    def log_probability(self, values: Values) -> Any:
        n, f0 = self.caught[0], self.never_caught(values)
        histories, log_ever, log_never = self._logs(values)
        # Where P is small and f0 large, log(1 - P) has to keep every digit.
        log_never = -np.log1p(np.exp(np.minimum(log_ever - log_never, 700)))
        return joined([histories, _log_orders(n, f0) + n * log_ever + f0 * log_never])

    def never_caught(self, values: Values) -> Any:
        return np.exp(np.minimum(values["f0"], 100))

    def sampling_variance(self, values: Values) -> float:
        """N is a parameter, so its whole variance is in V."""
        return 0.0


def _log_orders(n: float, f0: Any) -> Any:
    """Give log(N! / f0!)."""
    value = value_of(f0)
    # For large f0 the difference of digammas would be lost in rounding.
    slope = np.where(
        value < 1e5, digamma(n + value + 1) - digamma(value + 1), np.log1p(n / (value + 0.5))
    )
    return derived(gammaln(n) - betaln(value + 1, n), (f0, lambda gradient: gradient * slope))

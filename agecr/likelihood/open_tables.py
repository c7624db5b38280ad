"""N, recruits and the superpopulation from a fitted open-population model."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from agecr.arrays import Array, group_rows, natural_order, ranges, whole_if_possible
from agecr.errors import ModelError
from agecr.estimates.intervals import (
    NOT_SAMPLED,
    PARTLY_SAMPLED,
    first_reason,
    interval,
    join_notes,
)
from agecr.formula.variables import Variables
from agecr.likelihood.engine import heterogeneity as unequal
from agecr.likelihood.engine.blocks import Values
from agecr.likelihood.engine.derivatives import add_up
from agecr.likelihood.engine.optimum import Delta, Optimum
from agecr.likelihood.open_likelihood import OpenLikelihood
from agecr.likelihood.presence import Presence, Tally

UNAGED = "unaged"
_AGES = ("age", "age_class")


class Counted(NamedTuple):
    """Estimated numbers of animals: NaN, with a note, where there is none.

    `caught` of them were caught there, and `known` are known to have been there.
    """

    size: Array
    variance: Array
    caught: Array
    known: Array
    gradient: Array
    notes: list[str]

    def columns(self, name: str, c_hat: float, level: float) -> dict[str, Any]:
        variance = c_hat * self.variance
        lower, upper = interval(self.known, self.size, variance, level)
        limits = {"lower": lower, "upper": upper}
        return {name: self.size, "se": np.sqrt(variance), **limits, "note": self.notes}

    def take(self, rows: Array) -> Counted:
        arrays = (np.asarray(each)[rows] for each in self[:-1])
        return Counted._make([*arrays, [self.notes[i] for i in rows]])


class OpenCounts:
    """The counts of one fitted model."""

    def __init__(self, likelihood: OpenLikelihood, optimum: Optimum) -> None:
        self._likelihood, self._optimum, self._records = likelihood, optimum, likelihood.records
        self._presence = Presence(likelihood, optimum.values)
        self._by_occasion = Tally(likelihood.cells.occasion, self._records.n_occasions)

    def _count(self, tally: Tally, counts: Array) -> Counted:
        """Count by slot and then by group; `counts` has each group's animals by history."""
        likelihood, sample = self._likelihood, self._likelihood.sample

        def totals(values: Values) -> Array:
            presence = Presence(likelihood, values)
            return np.stack([presence.totals(tally, count) for count in counts], axis=-1)

        def summed(history: Array, cell: Array) -> Array:
            groups = [
                np.bincount(tally.slot[cell], each[history], tally.n_slots) for each in counts
            ]
            return np.column_stack(groups).ravel() * (not tally.entering)

        w, u = self._presence.w(tally), np.minimum(self._presence.u(tally), 1e100)
        sampling = (np.maximum(w * (1 - w), 0) + u * (1 + u)).T @ counts.T
        histories = np.arange(len(sample.count))
        caught = summed(histories, sample.first) + summed(sample.owner, sample.recapture)
        known = summed(*ranges(sample.first, sample.last + 1))
        return self._judged(self._optimum.delta(totals), sampling.ravel(), caught, known)

    def _judged(self, delta: Delta, sampling: Array, caught: Array, known: Array) -> Counted:
        size, variance = np.clip(delta.value, known, 1e100), delta.variance + sampling
        runaway = ~delta.determined | (size > 1e5 * self._records.count.sum())
        # A count near 0 is imprecise without being unbounded.
        large = size > self._records.count.sum()
        unbounded = unequal.cannot_bound(self._optimum, size, variance * large)
        notes = first_reason(
            (delta.confounded, "Not estimable: the model confounds it with capture. Simplify it."),
            (unbounded, unequal.UNBOUNDED),
            (runaway, "Not estimable: recaptures are too few to bound it. Try a simpler model."),
            (np.full(len(size), unequal.is_shaky(self._optimum)), unequal.SHAKY),
            (variance < 1e-3, "On the boundary, where se leaves out all doubt."),
            (variance > size**2 / 4, "Imprecise: se is over half of the estimate."),
        )
        size, variance = np.where(runaway | unbounded, np.nan, [size, variance])
        return Counted(size, variance, caught, known, delta.gradient, notes)

    def _where_sampled(self, counted: Counted, sampled: Array, partly: Array) -> Counted:
        size, variance = np.where(sampled, [counted.size, counted.variance], np.nan)
        notes = list(np.where(sampled, np.array(counted.notes, dtype=object), NOT_SAMPLED))
        notes = join_notes(notes, first_reason((partly & ~np.isnan(size), PARTLY_SAMPLED)))
        return counted._replace(size=size, variance=variance, notes=notes)

    @cached_property
    def sizes(self) -> Counted:
        """N by occasion."""
        counted = self._count(self._by_occasion, self._likelihood.count[None])
        return self._where_sampled(counted, self._records.sampled, self._records.partly_sampled)

    @cached_property
    def covariance(self) -> Array:
        size, gradient = self.sizes.size, self.sizes.gradient
        cov = gradient @ self._optimum.cov @ gradient.T + self._presence.covariance()
        return np.where(np.isnan(size[:, None] + size), np.nan, cov)

    def recruits(self) -> Counted:
        """Give, for each occasion but the first, the animals that have entered since the last."""
        likelihood, records, k = self._likelihood, self._records, self._records.n_occasions
        slot = np.where(likelihood.cohorts.at_outset, 0, likelihood.cells.occasion)
        counted = self._count(Tally(slot, k, entering=True), likelihood.count[None])
        follows_a_visit = records.visited & (np.cumsum(records.visited, axis=1) > 1)
        follows_a_visit = follows_a_visit[np.unique(records.stratum)]
        sampled = np.any(follows_a_visit, axis=0)
        counted = self._where_sampled(counted, sampled, ~np.all(follows_a_visit, axis=0))
        return counted.take(np.arange(1, k))

    def superpopulation(self) -> Counted:
        """Give the number present on any sampled occasion."""
        likelihood = self._likelihood
        tally = Tally(np.zeros(len(likelihood.cells), dtype=np.intp), 1, entering=True)
        n = likelihood.count.sum(keepdims=True)
        return self._count(tally, likelihood.count[None])._replace(caught=n, known=n)

    def mean_capture(self) -> Delta:
        """Give the mean p of the animals present, by occasion."""
        likelihood, (occasion, k, _) = self._likelihood, self._by_occasion

        def mean(values: Values) -> Array:
            presence = Presence(likelihood, values)
            present = presence.in_cells(likelihood.count)
            expected = add_up((present * presence.flows.p).sum(axis=-2), occasion, k)
            return np.asarray(expected / add_up(present.sum(axis=-2), occasion, k))

        return self._optimum.delta(mean)

    def sizes_by(self, names: Sequence[str]) -> tuple[pd.MultiIndex, Counted]:
        """Give N by occasion and by some covariates, or by age."""
        likelihood, records, cohorts = self._likelihood, self._records, self._likelihood.cohorts
        by_age = [name for name in names if name in _AGES]
        keys = self._covariates([name for name in names if name not in _AGES])
        if len(by_age) > 1 or (by_age and not cohorts.aged.any()):
            raise ModelError(
                f"by={by_age[0]!r} needs ages that differ among animals, and only once."
            )
        # An exact age belongs to the animal. A class belongs to the cell.
        birth = np.where(cohorts.aged, records.birth, np.nan)
        apart = [birth] if by_age and not cohorts.in_classes else []
        group, member = group_rows([*keys.values(), *apart], len(records))
        label, classes = np.zeros(len(likelihood.cells), dtype=np.intp), np.zeros(1)
        if by_age and cohorts.in_classes:
            label, classes = pd.factorize(cohorts.age_class, use_na_sentinel=False)
        tally = Tally(
            likelihood.cells.occasion * len(classes) + label, records.n_occasions * len(classes)
        )
        counts = np.zeros((len(member), len(likelihood.count)))
        np.add.at(counts, (group, likelihood.history), records.count)
        counted = self._count(tally, counts)

        occasion, label, of_group = np.indices(
            (records.n_occasions, len(classes), len(member))
        ).reshape(3, -1)
        visited = np.zeros((len(member), len(records.visited)))
        np.add.at(visited, (group, records.stratum), 1)
        sampled = (visited @ records.visited > 0)[of_group, occasion]
        partly = (visited @ ~records.visited > 0)[of_group, occasion]
        counted = self._where_sampled(counted, sampled, partly)

        levels = pd.DataFrame(
            {name: each[member][of_group] for name, each in keys.items()},
            index=range(len(occasion)),
        )
        exists = np.ones(len(occasion), dtype=bool)
        if by_age:
            age = (
                classes[label]
                if cohorts.in_classes
                else records.times[occasion] - birth[member][of_group]
            )
            levels[by_age[0]] = age = np.round(age, 6)
            exists = ~(age < records.min_age - 1e-6) & ~(counted.size == 0)
        order = (
            levels.assign(occasion=occasion)[exists]
            .sort_values(["occasion", *names])
            .index.to_numpy()
        )
        counted, levels = counted.take(order), levels.iloc[order]
        if by_age:
            counted, levels[by_age[0]] = _with_the_unaged(counted, levels[by_age[0]].to_numpy())
        arrays = [records.labels[occasion[order]], *(levels[name] for name in names)]
        return pd.MultiIndex.from_arrays(arrays, names=["occasion", *names]), counted

    def _covariates(self, names: Sequence[str]) -> dict[str, Any]:
        records = self._records
        variables = Variables(records, names)
        if any(column not in records.covariates for column in variables.columns.values()):
            raise ModelError("by= takes covariates of the animals, such as sex, or 'age'.")
        return variables.values(np.arange(len(records)), records.first)


def _with_the_unaged(counted: Counted, age: Array) -> tuple[Counted, Any]:
    """Label ages, and say so if the population that the unaged stand for is listed apart."""
    unaged = np.isnan(age)
    if not unaged.any():
        return counted, whole_if_possible(age)
    labels = np.full(len(age), UNAGED, dtype=object)
    labels[~unaged] = whole_if_possible(age[~unaged]).tolist()
    note = f"Leaves out the part of the population that is listed as {UNAGED!r}."
    notes = join_notes(counted.notes, first_reason((~unaged, note)))
    return counted._replace(notes=notes), pd.Categorical(labels, natural_order(set(labels)))

"""The numbers of an assessment."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, logit, softmax

from agecr.arrays import Array
from agecr.assessment.design import THIN
from agecr.assessment.mixture import Sized, SizeMixture, normal_quantiles
from agecr.assessment.regression import Paper, formulas_for_the_regression
from agecr.assessment.weighing import Weighing
from agecr.errors import ModelError
from agecr.estimates.ends import UNTESTED
from agecr.estimates.growth import Trend
from agecr.estimates.intervals import (
    NOT_SAMPLED,
    PARTLY_SAMPLED,
    VAGUE,
    first_reason,
    has_note,
    join_notes,
    z_value,
)
from agecr.formula.parse import parse
from agecr.likelihood.open.layout import aged_usefully, by_season
from agecr.likelihood.open.result import OpenPopulationFit, counts_of, last_survival_is_free
from agecr.records.captures import Records
from agecr.regression.checks.carcasses import Contrast, carcass_contrast

ALL_CAUGHT = (
    "N is no more than the animals known to be there, because nearly every marked animal was "
    "caught whenever it was alive. It is right only if unmarked animals are as easy to catch."
)
_UNRECORDED = "Marked animals were not recorded, so N rests on the other occasions."
_NOT_ESTIMABLE = "Not estimable: the leading models cannot tell N from capture here."


class Answer:
    """The readings that are `members` of the answer, best first, with the `weight` of each.

    `records` are the captures that count, with each primary period as one occasion. If no reading
    could be used, the answer is that of the regression, `paper`.
    """

    def __init__(self, records: Records, weighing: Weighing, options: Mapping[str, Any]) -> None:
        self.weighing, self.model, self.design = weighing, weighing.model, weighing.model.design
        seasonal = by_season(self.design.records)
        self.records, self._options = seasonal.of_age(), options
        self._for_regression = records if self.design.name == "closed" else seasonal
        self.members = weighing.members
        self._log_weight = np.array([each.log_weight for each in self.members] or [0.0])
        self.weight = softmax(self._log_weight)[: len(self.members)]
        self.fits: list[OpenPopulationFit] = [x.model for x in self.members if x.model is not None]
        self._mixtures: dict[bool, SizeMixture] = {}
        if not self.members and (self.design.name == "closed" or self.paper.fit is None):
            failures = [each.failure for each in weighing.fitted.values() if each.failure]
            raise ModelError(f"{THIN}. {failures[0] if failures else 'No model could be fitted.'}")

    @cached_property
    def paper(self) -> Paper:
        records, options = self._for_regression, self._options
        formulas = formulas_for_the_regression(records, self.model)
        return Paper(records, formulas, options["context"], options["c_hat"])

    def sizes_by_reading(self, residents: bool = False) -> list[Sized]:
        """Return each member's N by occasion; or the regression's, if there is no member."""
        if not self.fits:
            assert self.paper.fit is not None
            size, se, n = self.paper.fit.abundance()[["N", "se", "n"]].to_numpy(float).T
            return [Sized(size, se**2, n)]
        if self.design.name == "closed":
            k = self.records.n_occasions
            return [Sized(*(each.repeat(k) for each in _total(fit))) for fit in self.fits]
        found = []
        for fit in self.fits:
            size, variance, _, known, *_ = counts_of(fit, residents).sizes
            found.append(Sized(size, fit.c_hat * variance, known))
        return found

    def mixture(self, residents: bool = False) -> SizeMixture:
        if residents not in self._mixtures:
            sizes = self.sizes_by_reading(residents)
            self._mixtures[residents] = SizeMixture(sizes, self._log_weight)
        return self._mixtures[residents]

    @cached_property
    def untested(self) -> Array:
        """Mark the first and last N, where nothing in the data could show that capture differed."""
        records, marks = self.records, np.zeros(self.records.n_occasions, dtype=bool)
        if not self.members:
            return ~self.paper.has_rows & records.sampled
        if self.design.name == "closed":
            return marks
        visits = self.design.records
        per_season = np.bincount(np.cumsum(visits.opens_period) - 1, visits.sampled)
        first, last = np.flatnonzero(records.sampled)[[0, -1]]
        marks[first] = not aged_usefully(records).any()
        free = [last_survival_is_free(fit) for fit in self.fits]
        marks[last] = self.weight @ free > 0.5 or records.sampled.sum() < 3
        return marks & (per_season < 2)

    def table(self, level: float, residents: bool = False) -> pd.DataFrame:
        """Return the table of N, as `Assessment.abundance` shows it."""
        records, mixture = self.records, self.mixture(residents)
        columns, n = mixture.columns(level), records.tally(*records.captures)
        if residents and self.members and self.design.name != "closed":
            n = np.min([counts_of(fit, residents).sizes.caught for fit in self.fits], axis=0)
        size, se = columns["N"], columns["se"]
        missing = np.isnan(size)
        reasons = first_reason(
            (missing & ~records.sampled, NOT_SAMPLED),
            (missing, _NOT_ESTIMABLE),
            (self.untested, UNTESTED),
            (records.labels.isin(self.model.unrecorded), _UNRECORDED),
            (se > size / 2, VAGUE),
            (size < 1.01 * mixture.floor + 1, ALL_CAUGHT),
        )
        partly = records.partly_sampled & ~missing & (self.design.name != "closed")
        notes = join_notes(reasons, first_reason((partly, PARTLY_SAMPLED)))
        caught = np.nan_to_num(n).round().astype(np.int64)
        return pd.DataFrame({"n": caught, **columns, "note": notes}, index=records.labels.copy())

    def table_by(self, names: list[str], level: float, residents: bool) -> pd.DataFrame:
        """Return N by occasion and by some parts of the population.

        Medians do not add up, so each occasion's are scaled to its total, by a factor near 1.
        """
        if not self.fits:
            assert self.paper.fit is not None
            return self.paper.fit.abundance(by=names, level=level).drop(
                columns="se_mcdonald_amstrup"
            )
        parts = [counts_of(fit, residents).sizes_by(names) for fit in self.fits]
        index, leading = parts[0]
        sizes = []
        for fit, (own_index, counted) in zip(self.fits, parts, strict=True):
            own = pd.DataFrame(
                dict(enumerate([counted.size, fit.c_hat * counted.variance, counted.known])),
                own_index,
            )
            sizes.append(Sized(*own.reindex(index).fillna({2: 0}).to_numpy().T))
        table = pd.DataFrame(SizeMixture(sizes, self._log_weight).columns(level), index)
        whole = self.table(level, residents).reindex(index.get_level_values(0))
        total = table["N"].groupby(level=0).transform("sum", min_count=1)
        complete = table["N"].notna().groupby(level=0).transform("all")
        scaled = table["N"] * np.where(complete, whole["N"].to_numpy() / total, 1)
        table["N"] = scaled.clip(table["lower"], table["upper"])
        table.insert(0, "n", np.round(leading.caught).astype(np.int64))
        untested = first_reason((has_note(whole, UNTESTED), UNTESTED))
        return table.assign(note=join_notes(untested, leading.notes))

    def mean_growth(self, level: float, residents: bool) -> pd.Series:
        """Return growth over the longest span between two tested estimates, neither vague."""
        nothing = dict.fromkeys(["growth", "se", "lower", "upper", "start", "end"], np.nan)
        if self.design.name == "closed":
            return pd.Series(nothing | {"note": "A closed population has no trend."}, dtype=object)
        columns = self.mixture(residents).columns(0.95)
        size = np.where(self.untested | (columns["se"] > columns["N"] / 2), np.nan, columns["N"])
        try:
            trend = Trend(self.records, size, np.zeros((len(size), len(size)))).mean(level)
        except ModelError:
            note = "A trend needs a sound N on two occasions."
            return pd.Series(nothing | {"note": note}, dtype=object)
        ends = self.records.labels.get_indexer([trend["start"], trend["end"]])
        span = np.ptp(self.records.times[ends])

        # A steady population drifts too, by the chance births and deaths of those that turn over.
        survival = self.fits[0].survival()["phi"].mean() if self.fits else 0
        if self.fits and self.model.carcasses.choice:
            survival *= (1 - self.fits[0].harvest_rate()["rate"].mean()) ** (1 / self.records.step)
        drift = (1 - np.nan_to_num(survival) ** span) * (1 / size[ends]).sum()
        change, variance = self._log_change(ends, residents)
        chances = [(1 - level) / 2, (1 + level) / 2, 0.025, 0.975]
        limits = normal_quantiles(change, variance + drift, self._log_weight, chances)
        lower, upper, *usual = np.ravel(limits)
        rate = trend["growth"]
        found = {
            "growth": rate,
            "se": rate * np.ptp(usual) / span / (2 * z_value(0.95)),
            "lower": min(np.exp(lower / span), rate),
            "upper": max(np.exp(upper / span), rate),
        }
        ending = {"start": trend["start"], "end": trend["end"], "note": ""}
        return pd.Series(found | ending, dtype=object)

    def _log_change(self, ends: Array, residents: bool) -> tuple[Array, Array]:
        """Return log(N_end / N_start) and its variance, for each member."""
        sizes = [each.size[ends] for each in self.sizes_by_reading(residents)]
        covs = [fit.c_hat * counts_of(fit, residents).covariance_of(ends) for fit in self.fits]
        if not self.fits:
            assert self.paper.fit is not None
            covs = [self.paper.fit.abundance_cov().to_numpy()[np.ix_(ends, ends)]]
        slopes = [[-1, 1] / size for size in sizes]
        variance = [slope @ cov @ slope for slope, cov in zip(slopes, covs, strict=True)]
        return np.diff(np.log(sizes)), np.maximum(variance, 0)[:, None]

    def superpopulation(self) -> SizeMixture:
        totals = [_total(fit) for fit in self.fits] or [Sized(*np.full((3, 1), np.nan))]
        return SizeMixture(totals, self._log_weight)

    def harvest_rate(self, level: float) -> pd.DataFrame:
        """Return the median and the quantiles of the members' harvest rates, by interval."""
        if not self.fits or not self.model.carcasses.choice:
            raise ModelError("This assessment does not use carcasses, so it has no harvest rate.")
        tables = [fit.harvest_rate() for fit in self.fits]
        rate, se = (np.array([table[name] for table in tables]) for name in ("rate", "se"))
        chances = [0.5, (1 - level) / 2, (1 + level) / 2, 0.025, 0.975]
        variance = (se / (rate * (1 - rate))) ** 2
        *limits, low, high = normal_quantiles(logit(rate), variance, self._log_weight, chances)
        median, lower, upper = expit(limits)
        se = median * (1 - median) * (high - low) / (2 * z_value(0.95))
        return tables[0].assign(rate=median, se=se, lower=lower, upper=upper)

    @cached_property
    def from_the_living(self) -> Answer | None:
        """The answer that the live captures give alone, if this one uses carcasses too."""
        if not self.members or not self.model.carcasses.choice:
            return None
        weighing = Weighing(self.model.without_carcasses(), self._options, tick=lambda: None)
        return Answer(self._for_regression, weighing, self._options) if weighing.members else None

    @cached_property
    def failed_contrast(self) -> Contrast | None:
        """The test that carcasses and later captures agree on capture, if it fails at 5%."""
        if not self.model.carcasses.choice or self.paper.fit is None:
            return None
        formula, context = parse(self.paper.fit.formula), self._options["context"]
        try:
            found = carcass_contrast(
                formula, self.paper.records, context, self.model.carcasses.choice
            )
        except ModelError:
            return None
        return found if found.p_value < 0.05 else None

    def readings(self, level: float) -> pd.DataFrame:
        """Return each member's weight, and its own last N."""
        last = np.flatnonzero(self.records.sampled)[-1]
        rows = []
        for weight, sizes in zip(self.weight, self.sizes_by_reading(), strict=False):
            columns = SizeMixture([Sized(*(x[[last]] for x in sizes))], np.zeros(1)).columns(level)
            rows.append([weight, *(columns[name][0] for name in ("N", "lower", "upper"))])
        index = pd.Index([each.name for each in self.members], name="reading")
        return pd.DataFrame(rows, index, columns=["weight", "N", "lower", "upper"])

    @cached_property
    def source_weights(self) -> pd.Series:
        """The weight of the members that have each source, or NaN if it could not be weighed."""
        weights = dict.fromkeys(self.model.untestable, np.nan)
        for name in self.model.sources:
            tried = [x for x in self.weighing.fitted.values() if name in x.reading.sources]
            weighed = any(each.model is not None and not each.runs_away for each in tried)
            having = [name in each.reading.sources for each in self.members]
            weights[name] = self.weight @ having if weighed else np.nan
        return pd.Series(weights, dtype=float)


def _total(fit: OpenPopulationFit) -> Sized:
    """Return the number that were ever present, as an array of one."""
    size, variance, _, known, *_ = counts_of(fit).superpopulation
    return Sized(size, fit.c_hat * variance, known)

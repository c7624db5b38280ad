"""The numbers of an assessment."""

from __future__ import annotations

import re
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from agecr.arrays import Array
from agecr.assessment.average import Sized, averaged, growth_variance, weights
from agecr.assessment.choices import CAUSES, conditions, time_term
from agecr.assessment.design import THIN, Design
from agecr.assessment.regression import Paper
from agecr.assessment.search import Candidate, Search, leaders
from agecr.errors import ModelError
from agecr.estimates.ends import UNTESTED
from agecr.estimates.growth import Trend
from agecr.estimates.intervals import (
    NOT_SAMPLED,
    PARTLY_SAMPLED,
    VAGUE,
    first_reason,
    interval,
    join_notes,
    z_value,
)
from agecr.formula.parse import parse
from agecr.likelihood.chain.memory import RESPONSES
from agecr.likelihood.open.layout import aged_usefully, by_season
from agecr.likelihood.open.result import counts_of
from agecr.records.captures import Records


class Answer:
    """The candidates that carry `weight`, best first, and the regression, `paper`."""

    def __init__(
        self, records: Records, design: Design, search: Search, options: Mapping[str, Any]
    ) -> None:
        self.design, self.search = design, search
        seasonal = by_season(design.records)
        self.records = seasonal.of_age()
        self.members = leaders(search.tried.values())
        causes = [[name for name in search.menu.causes if x.choice[name]] for x in self.members]
        self.weight = weights([each.score for each in self.members], causes)
        self.delta = -2 * np.log(self.weight)
        on = records if design.name == "closed" else seasonal
        self.paper = Paper(on, self._formulas(on), options["context"], options["c_hat"])
        if not self.members and (self.paper.fit is None or design.name == "closed"):
            failures = [each.failure for each in search.tried.values() if each.failure]
            reason = failures[0] if failures else "Recaptures are too few to bound it."
            raise ModelError(f"{THIN}. {reason}")

    @property
    def leading(self) -> Candidate | None:
        return self.members[0] if self.members else None

    def _formulas(self, records: Records) -> list[str]:
        """Give the regression the leading form of capture, as far as it can take it."""
        by_time = time_term(records)
        choice = self.leading.choice if self.leading else {}
        if (given := self.search.menu.forms.get("capture")) is not None:
            given = [choice["capture"]] if choice else given
            if self.design.name == "seasons":  # Merged, a season is an occasion.
                given = [re.sub(r"\b(primary|time)\b", by_time, each) for each in given]
            return list(filter(self._plain, given)) or ["1", by_time]
        terms = [x for name, x in choice.items() if name.startswith("capture by ") and x]
        of_animal = [
            x for x in terms if x != choice.get("capture by time") and "age_class" not in x
        ]
        when = ["1", by_time]
        if self.design.name == "open" and choice:
            chosen = choice["capture by time"]
            when = when if chosen.startswith("I(") else [chosen or "1"]
        elif self.design.name == "open":
            when += conditions(records)
        return [" + ".join([each, *of_animal]).removeprefix("1 + ") for each in when]

    def _plain(self, formula: str) -> bool:
        """Tell whether a formula has only what the regression knows."""
        foreign = {*RESPONSES, "age_class"}
        if self.design.name == "seasons":
            foreign |= set(self.design.records.occasion_covariates)
        return not foreign.intersection(parse(formula).names)

    def _has_cause(self, candidate: Candidate) -> bool:
        """A term of capture that the regression cannot have counts as one."""
        names = parse(self.search.menu.keywords(candidate.choice)["capture"]).names
        own = {*RESPONSES, "age_class"} - set(self.search.records.covariate_names)
        return any(candidate.choice.get(name) for name in CAUSES) or bool(own.intersection(names))

    @cached_property
    def _for_paper(self) -> Candidate | None:
        """The best model with no cause, whose weight goes to the regression."""
        if self.design.name == "closed" or not self.paper.sound.any():
            return None
        return next((each for each in self.members if not self._has_cause(each)), None)

    @property
    def paper_weight(self) -> float:
        if not self.members:
            return 1.0
        return float(self.weight @ [each is self._for_paper for each in self.members])

    def _sized(self, candidate: Candidate, residents: bool) -> Sized:
        model = candidate.model
        assert model is not None
        if self.design.name == "closed":
            whole = model.superpopulation()
            return Sized(*np.full((self.records.n_occasions, 3), [whole.N, whole.se**2, whole.n]).T)
        size, variance, caught, known, *_ = counts_of(model, residents).sizes
        variance, floor = model.c_hat * variance, caught if residents else known
        if candidate is self._for_paper and self.paper.fit is not None:
            theirs = self.paper.fit.abundance()
            sound = self.paper.sound & (theirs["N"] > floor)
            size = np.where(sound, theirs["N"], size)
            variance = np.where(sound, theirs["se"] ** 2, variance)
        return Sized(size, variance, floor)

    def sizes(self, residents: bool) -> Sized:
        if self.members:
            mean = averaged([self._sized(each, residents) for each in self.members], self.delta)
            # An end at which nothing seems to be missed has only run to its boundary.
            idle = self.untested & (mean.size < mean.floor + 0.5)
            idle |= residents and np.isnan(self.sizes(False).size)
            size, variance = np.where(idle, np.nan, mean[:2])
            return Sized(size, variance, mean.floor)
        assert self.paper.fit is not None
        size, se, n = self.paper.fit.abundance()[["N", "se", "n"]].to_numpy(float).T
        return Sized(size, se**2, n)

    @cached_property
    def untested(self) -> Array:
        """Mark the first and last N where nothing in the data could show that capture differed."""
        records, marks = self.records, np.zeros(self.records.n_occasions, dtype=bool)
        if not self.members:
            return ~self.paper.has_rows & records.sampled
        if self.design.name == "closed":
            return marks
        visits = self.design.records
        per_season = np.bincount(np.unique(visits.times, return_inverse=True)[1], visits.sampled)
        first, last = np.flatnonzero(records.sampled)[[0, -1]]
        marks[first] = not aged_usefully(records).any()
        free = [
            any(x in each.choice.get(name, "") for x in ("time", "occasion", "primary"))
            for each in self.members
            for name in ["survival" if "survival" in each.choice else "survival by time"]
        ]
        marks[last] = self.weight @ free > 0.5 or records.sampled.sum() < 3
        return marks & (per_season < 2)

    def table(self, level: float, residents: bool = False) -> pd.DataFrame:
        records, (size, variance, floor) = self.records, self.sizes(residents)
        lower, upper = interval(floor, size, variance, level)
        n = records.tally(*records.captures)
        if residents and self.members and self.design.name != "closed":
            n = floor
        missing = np.isnan(size)
        reasons = first_reason(
            (missing & ~records.sampled, NOT_SAMPLED),
            (missing, "Not estimable: the leading models cannot tell N from capture here."),
            (self.untested, UNTESTED),
            (variance > size**2 / 4, VAGUE),
        )
        partly = records.partly_sampled & ~missing & (self.design.name != "closed")
        notes = join_notes(reasons, first_reason((partly, PARTLY_SAMPLED)))
        columns: dict[str, Any] = {
            "n": np.nan_to_num(n).round().astype(np.int64),
            "N": size,
            "se": np.sqrt(variance),
        }
        columns |= {"lower": lower, "upper": upper, "note": notes}
        return pd.DataFrame(columns, index=records.labels.copy())

    def mean_growth(self, level: float, residents: bool) -> pd.Series:
        """Give growth over the longest span between two estimates that are tested and not vague."""
        size, variance, _ = self.sizes(residents)
        size = np.where(self.untested | (variance > size**2 / 4), np.nan, size)
        nothing = dict.fromkeys(["growth", "se", "lower", "upper", "start", "end"], np.nan)
        if self.design.name == "closed":
            return pd.Series(nothing | {"note": "A closed population has no trend."}, dtype=object)
        try:
            trend = Trend(self.records, size, np.zeros((len(size), len(size)))).mean(level)
        except ModelError:
            note = "A trend needs a sound N on two occasions."
            return pd.Series(nothing | {"note": note}, dtype=object)
        ends = self.records.labels.get_indexer([trend["start"], trend["end"]])
        change, span = np.diff(np.log(size[ends]))[0], np.diff(self.records.times[ends])[0]
        models: list[Any] = [each.model for each in self.members]
        if models:
            counts = [counts_of(each, residents) for each in models]
            pairs = [(x.sizes.size[ends], models[0].c_hat * x.covariance_of(ends)) for x in counts]
        else:
            assert self.paper.fit is not None
            pairs = [(size[ends], self.paper.fit.abundance_cov().to_numpy()[np.ix_(ends, ends)])]
        # A steady population drifts too, by the chance births and deaths of those that turn over.
        survival = models[0].survival()["phi"].mean() if self.members else 0
        drift = (1 - np.nan_to_num(survival) ** span) * (1 / size[ends]).sum()
        se = (
            np.sqrt(growth_variance(pairs, self.delta if models else np.zeros(1), change) + drift)
            / span
        )
        rate, margin = trend["growth"], np.exp(z_value(level) * se)
        found = {"growth": rate, "se": rate * se, "lower": rate / margin, "upper": rate * margin}
        return pd.Series(
            found | {"start": trend["start"], "end": trend["end"], "note": ""}, dtype=object
        )

    def superpopulation(self) -> Sized:
        wholes = [each.model.superpopulation() for each in self.members if each.model]
        if not wholes:
            return Sized(*np.full((3, 1), np.nan))
        return averaged([Sized(*np.array([[x.N], [x.se**2], [x.n]])) for x in wholes], self.delta)

    def causes(self, level: float) -> pd.DataFrame:
        """Give each cause's weight, and its size in the best model that has it."""
        rows = {}
        for name in self.search.menu.causes:
            weight = self.weight @ [bool(each.choice[name]) for each in self.members]
            best = leaders((x for x in self.search.tried.values() if x.choice[name]), 0)
            size, meaning = [np.nan] * 3, "Not weighed: no model with it could be used."
            if best:
                size, meaning = _size_of(name, best[0].model, level)
            rows[name] = [weight if best else np.nan, *size, meaning]
        table = pd.DataFrame(
            rows.values(), rows, columns=["weight", "size", "lower", "upper", "note"]
        )
        return table.rename_axis("cause")


def _size_of(cause: str, model: Any, level: float) -> tuple[list[float], str]:
    if cause in ("previous", "behavior"):
        name = f"capture:{cause}[T.True]"
        when = "on the visit after a capture" if cause == "previous" else "once an animal is marked"
        size = [model.params[name], *model.conf_int(level=level).loc[name]]
        return size, f"The change in the logit of capture {when}."
    table, name, meaning = {
        "heterogeneity": (
            model.heterogeneity,
            "sd",
            "The SD between animals of the logit of capture.",
        ),
        "immigration": (
            model.immigration,
            "m",
            "The share that arrived as adults, per unit of time.",
        ),
        "transients": (model.transients, "share", "The share of those present."),
        "away": (model.away, "gamma", "The chance that an animal present is away next season."),
    }[cause]
    rows = table(level=level)
    rows = rows.to_frame().T if isinstance(rows, pd.Series) else rows
    rows = rows[~rows["was_away"].astype(bool)] if "was_away" in rows else rows
    sizes = rows[[name, "lower", "upper"]].astype(float).sort_values(name, ascending=False)
    varies = sizes[name].round(6).nunique() > 1
    return sizes.iloc[0].tolist(), meaning + " It varies, and this is the most." * varies

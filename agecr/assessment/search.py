"""Finding the candidates that carry weight, without fitting them all."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from agecr.assessment.choices import Choice, Menu, ways_of_varying
from agecr.errors import ModelError, held_warnings
from agecr.estimates.model import criteria
from agecr.likelihood.engine.heterogeneity import LARGEST_SD
from agecr.likelihood.open.model import formulas_of
from agecr.likelihood.open.result import OpenPopulationFit, counts_of, heterogeneity_of
from agecr.likelihood.open_population import fit_open
from agecr.records.captures import Records

# In points of AICc from the best: a cause that has gained anything, and a model with any weight.
_CLOSE, _WINDOW = 2, 8


@dataclass
class Candidate:
    """One model and its `aicc`; or else its `failure`."""

    choice: Choice
    name: str
    model: OpenPopulationFit | None = None
    aicc: float = np.inf
    failure: str = ""

    @cached_property
    def sd(self) -> float:
        """The SD between animals of the logit of capture."""
        return 0.0 if self.model is None else heterogeneity_of(self.model)

    @property
    def score(self) -> float:
        """AICc + 2 SD^2, as if the SD had a half-normal prior of scale 0.7.

        In a small study a large SD can mimic transients, and would then double N. A share can
        vary in many ways, so that one would often fit by chance: each costs 4 more.
        """
        return self.aicc + 2 * min(self.sd, LARGEST_SD) ** 2 + 4 * ways_of_varying(self.choice)

    @property
    def runaway(self) -> bool:
        return self.sd > LARGEST_SD

    @cached_property
    def flaw(self) -> str:
        """Why its N cannot be used, if it cannot."""
        if self.model is None:
            return f"Failed: {self.failure}"
        if not np.isfinite(self.score):
            return "Left out: it has nearly as many parameters as there are animals."
        if self.runaway or np.isnan(self.sd and self.model.heterogeneity()["sd"]):
            return f"Left out: its SD between animals is not under {LARGEST_SD}."
        size, variance, *_ = counts_of(self.model).sizes
        return (
            "" if (self.model.c_hat * variance < size**2).any() else "Left out: it cannot bound N."
        )


def leaders(candidates: Iterable[Candidate], within: float = _WINDOW) -> list[Candidate]:
    """List the candidates that have no flaw and are near the best such, in order."""
    found: list[Candidate] = []
    for each in sorted(candidates, key=lambda each: each.score):
        if found and each.score > found[0].score + within:
            break
        found += [each] * (not each.flaw)
    return found


class Search:
    """The candidates `tried` so far. `tick` is called before each fit."""

    def __init__(
        self, records: Records, menu: Menu, options: Mapping[str, Any], tick: Callable[[], Any]
    ) -> None:
        self.records, self.menu, self._options, self._tick = records, menu, options, tick
        self.tried: dict[str, Candidate] = {}

    def __getstate__(self) -> dict[str, Any]:
        """A progress bar cannot be pickled, and a finished search needs none."""
        return vars(self) | {"_tick": None}

    def fit(self, choice: Choice) -> Candidate:
        name = self.menu.name(choice)
        if name not in self.tried:
            self._tick()
            try:
                with held_warnings():
                    model = formulas_of(**self.menu.keywords(choice))
                    fit = fit_open(self.records, model, near=self._nearest(choice), **self._options)
                aicc = criteria(fit.llf / fit.c_hat, fit.k, fit.nobs)["aicc"]
                self.tried[name] = Candidate(choice, name, fit, aicc)
            except ModelError as error:
                self.tried[name] = Candidate(choice, name, failure=str(error))
        return self.tried[name]

    def _nearest(self, choice: Choice) -> OpenPopulationFit | None:
        """Give the best of the fitted models that differ least from a choice."""
        fitted = [each for each in self.tried.values() if each.model]
        apart = [(len(choice.items() - x.choice.items()), x.score) for x in fitted]
        return fitted[apart.index(min(apart))].model if fitted else None

    def run(self) -> None:
        """Take the best answer to each question of form, and the best causes, until all stay."""
        first, *rest = self.menu.forms
        current, seen = self.fit(self.menu.plainest), set()
        while current.name not in seen:
            seen.add(current.name)
            current = self._best_causes(self._best_answer(current, first))
            for question in rest:
                current = self._best_answer(current, question)

    def _best_answer(self, current: Candidate, question: str) -> Candidate:
        best = _best(map(self.fit, self.menu.answering(current.choice, question)))
        return self.fit(best.choice | {"heterogeneity": ""}) if best.runaway else best

    def _best_causes(self, current: Candidate) -> Candidate:
        """Try each cause in or out; and any that comes close, in place of each of the others."""
        causes, before = self.menu.causes, None
        while current is not before:
            before = current
            tried = [current, *(self._with(current, n, x) for n in causes for x in causes[n])]
            usable = [each for each in tried if not each.runaway]
            if _best(usable) is current:
                close = [each for each in usable if each.aicc < current.aicc + _CLOSE]
                usable += [self._with(each, name, "") for each in close for name in causes]
            current = _best(each for each in usable if not each.runaway)
        return current

    def _with(self, candidate: Candidate, cause: str, answer: str) -> Candidate:
        return self.fit(self.menu.changed(candidate.choice, cause, answer))


def _best(candidates: Iterable[Candidate]) -> Candidate:
    return min(candidates, key=lambda each: each.score)

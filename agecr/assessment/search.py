"""Finding the candidates that carry weight, without fitting them all."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from agecr.assessment.choices import Choice, Menu, Questions
from agecr.errors import ModelError, held_warnings
from agecr.estimates.model import criteria
from agecr.likelihood.engine.heterogeneity import LARGEST_SD, is_shaky
from agecr.likelihood.open.model import formulas_of
from agecr.likelihood.open.result import OpenPopulationFit
from agecr.likelihood.open_population import fit_open
from agecr.records.captures import Records

# In points of AICc from the best: models whose neighbours are tried, forms that are tried again
# with the final causes, and models that carry any weight.
_NEAR, _RIVAL, _WINDOW = 1, 2, 8


@dataclass
class Candidate:
    """One model and its AICc, the `score`; or else its `failure`."""

    choice: Choice
    name: str
    model: OpenPopulationFit | None = None
    score: float = np.inf
    failure: str = ""

    @cached_property
    def runaway(self) -> bool:
        return self.model is not None and is_shaky(self.model._optimum)

    @cached_property
    def flaw(self) -> str:
        """Why its N cannot be used, if it cannot."""
        if self.model is None:
            return f"Failed: {self.failure}"
        if not np.isfinite(self.score):
            return "Left out: it has nearly as many parameters as there are animals."
        if self.choice.get("heterogeneity") and not self.model.heterogeneity()["sd"] <= LARGEST_SD:
            return f"Left out: its SD between animals is not under {LARGEST_SD}."
        table = self.model.abundance()
        return "" if (table["se"] < table["N"]).any() else "Left out: it cannot bound N."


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
                    model = model._replace(grown=self.menu.grown(choice))
                    fit = fit_open(self.records, model, near=self._nearest(choice), **self._options)
                score = criteria(fit.llf / fit.c_hat, fit.k, fit.nobs)["aicc"]
                self.tried[name] = Candidate(choice, name, fit, score)
            except ModelError as error:
                self.tried[name] = Candidate(choice, name, failure=str(error))
        return self.tried[name]

    def _nearest(self, choice: Choice) -> OpenPopulationFit | None:
        """Give the best of the fitted models that differ least from a choice."""
        fitted = [each for each in self.tried.values() if each.model]
        apart = [(len(choice.items() - x.choice.items()), x.score) for x in fitted]
        return fitted[apart.index(min(apart))].model if fitted else None

    def run(self) -> None:
        """Take the best answer to each question in turn, until none changes."""
        current, before = self.fit(self.menu.plainest), None
        while current is not before:
            before = current
            for name, answers in (self.menu.causes | self.menu.forms).items():
                others = self._neighbours(current.choice, {name: answers})
                current = min([current, *others], key=lambda each: each.score + 1e9 * each.runaway)
        self.chosen = current

    def _neighbours(self, choice: Choice, questions: Questions) -> list[Candidate]:
        """Fit every candidate that has another answer to one question."""
        others = (
            choice | {name: answer}
            for name, answers in questions.items()
            for answer in answers
            if answer != choice[name]
        )
        return [self.fit(each) for each in others if self.menu.allows(each)]

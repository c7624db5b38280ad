"""Fitting the readings of the encompassing model, and weighing them by marginal likelihood."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from agecr.assessment.encompassing import Encompassing, Reading
from agecr.errors import ModelError, held_warnings
from agecr.likelihood.engine.heterogeneity import LARGEST_SD
from agecr.likelihood.open.model import formulas_of
from agecr.likelihood.open.result import OpenPopulationFit, heterogeneity_of, is_rough
from agecr.likelihood.open_population import fit_open

# Before the data are seen, the odds of each source of bias, and of each jump against none.
_SOURCE_ODDS, _JUMP_ODDS = 0.6, 1 / 6
# A reading with less than this of the best one's weight is passed over.
_NEGLIGIBLE = 0.02
# The most that one reading may take, in the units of `work_of`. It is some ten seconds.
MOST_WORK = 6e7


@dataclass(frozen=True)
class Fitted:
    """A `reading` with its `model`, or else with the reason for its `failure`.

    `log_weight` is the log of its prior odds times its marginal likelihood.
    """

    reading: Reading
    name: str
    model: OpenPopulationFit | None = None
    log_weight: float = -np.inf
    failure: str = ""

    @property
    def runs_away(self) -> bool:
        """Whether its heterogeneity is so great that N rests on animals that are hardly caught."""
        return self.model is not None and heterogeneity_of(self.model) > LARGEST_SD

    @property
    def is_usable(self) -> bool:
        return self.model is not None and not self.runs_away and not is_rough(self.model)


def log_prior_odds(reading: Reading) -> float:
    """Return the log of a reading's prior odds against the one with no source and no jump."""
    jump = np.log(_JUMP_ODDS) if reading.jump else 0.0
    return float(len(reading.sources) * np.log(_SOURCE_ODDS) + jump)


class Weighing:
    """The readings that were `fitted`, and the `best` of them, if any could be used.

    There are too many readings to fit them all. The best is found by moving to any better reading
    that differs from the best so far in one respect. At the end, every such neighbour of the best
    has been fitted, and the rest can have little weight.
    """

    def __init__(
        self, model: Encompassing, options: Mapping[str, Any], tick: Callable[[], Any]
    ) -> None:
        self.model, self._options = model, options
        self.fitted: dict[Reading, Fitted] = {}
        self.best: Fitted | None = None

        def fit(reading: Reading) -> Fitted:
            if reading not in self.fitted:
                tick()
                self.fitted[reading] = self._fit(reading, near)
            return self.fitted[reading]

        near = None
        for given in range(len(model.given)):
            fit(Reading(given=given))
        while (best := self._best_so_far()) is not self.best:
            self.best = near = best
            assert best is not None
            neighbours = [fit(each) for each in self._other_sources(best.reading)]
            better = [x for x in neighbours if x.is_usable and x.log_weight > best.log_weight]
            if better:  # Several sources may be there, and it saves time to try them together.
                together = best.reading.sources.union(*(each.reading.sources for each in better))
                near = self._best_so_far()
                fit(best.reading._replace(sources=together))
            else:
                for jump in ["", *model.jumps]:
                    fit(best.reading._replace(jump=jump))

    def _best_so_far(self) -> Fitted | None:
        usable = (each for each in self.fitted.values() if each.is_usable)
        return max(usable, key=lambda each: each.log_weight, default=None)

    def _other_sources(self, reading: Reading) -> Iterator[Reading]:
        """Yield the reading with each source put in or taken out, and with each given formula."""
        for source in self.model.sources:
            yield reading._replace(sources=reading.sources ^ {source})
        for given in range(len(self.model.given)):
            yield reading._replace(given=given)

    def _fit(self, reading: Reading, near: Fitted | None, *, in_full: bool = False) -> Fitted:
        name, c_hat = self.model.name(reading), self._options["c_hat"]
        least = -np.inf
        if near is not None and not in_full:
            least = c_hat * (near.log_weight + np.log(_NEGLIGIBLE) - log_prior_odds(reading))
        try:
            with held_warnings():
                model = fit_open(
                    self.model.records,
                    formulas_of(**self.model.keywords(reading)),
                    most_work=MOST_WORK,
                    near=None if near is None else near.model,
                    give_up_below=least,
                    **self._options,
                )
        except ModelError as error:
            return Fitted(reading, name, failure=str(error))
        return Fitted(reading, name, model, model.llf / c_hat + log_prior_odds(reading))

    @property
    def members(self) -> list[Fitted]:
        """The readings that carry the weight, best first."""
        least = -np.inf if self.best is None else self.best.log_weight + np.log(_NEGLIGIBLE)
        found = [x for x in self.fitted.values() if x.is_usable and x.log_weight > least]
        return sorted(found, key=lambda each: -each.log_weight)

    def best_with(self, source: str) -> Fitted | None:
        """Return the best reading that has a source, fitted in full, unless none can be used."""
        having = [x for x in self.fitted.values() if source in x.reading.sources and x.model]
        for each in sorted(having, key=lambda each: -each.log_weight):
            if each.model is not None and is_rough(each.model):
                each = self._fit(each.reading, each, in_full=True)
            if each.is_usable:
                return each
        return None

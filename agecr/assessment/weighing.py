"""Fitting the readings of the encompassing model, and weighing them by marginal likelihood."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from agecr.assessment.encompassing import Encompassing, Reading
from agecr.errors import ModelError, held_warnings
from agecr.likelihood.open.model import formulas_of
from agecr.likelihood.open.result import (
    OpenPopulationFit,
    heterogeneity_of,
    is_rough,
    work_of_model,
)
from agecr.likelihood.open_population import finished, fit_open

# Before the data are seen, the odds of each source of bias, and of each jump against none.
_SOURCE_ODDS, _JUMP_ODDS = 0.6, 1 / 6
# A reading with less than this of the best one's weight is passed over.
_NEGLIGIBLE = 0.02
# With a greater SD of heterogeneity than this, the data set no upper limit on N.
RUNAWAY_SD = 3
# The most that one reading may take, in the units of `work_of`. It is some ten seconds.
MOST_WORK = 3e8
# The most that is spent on finishing a negligible reading, only to report the size of its source.
_SPARE_WORK = 2e6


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
        """Whether its heterogeneity is so great that N cannot be bounded."""
        return self.model is not None and heterogeneity_of(self.model) > RUNAWAY_SD

    @property
    def is_rough(self) -> bool:
        return self.model is not None and is_rough(self.model)

    @property
    def is_usable(self) -> bool:
        return self.model is not None and not self.runs_away and not self.is_rough


def log_prior_odds(reading: Reading) -> float:
    """Return the log of a reading's prior odds against the one with no source and no jump."""
    jump = np.log(_JUMP_ODDS) if reading.jump else 0.0
    return float(len(reading.sources) * np.log(_SOURCE_ODDS) + jump)


class Weighing:
    """The readings that were `fitted`.

    There are too many readings to fit them all. The best is found by moving to any better reading
    that differs from the best so far in one respect. At the end, every such neighbour of the best
    has been fitted, and the rest can have little weight. Each is first fitted roughly, and is
    finished only if it may have weight.
    """

    def __init__(
        self, model: Encompassing, options: Mapping[str, Any], tick: Callable[[], Any]
    ) -> None:
        self.model, self._options = model, options
        self.fitted: dict[Reading, Fitted] = {}

        def fit(readings: Iterable[Reading], near: Fitted | None) -> None:
            for reading in readings:
                if reading not in self.fitted:
                    tick()
                    self.fitted[reading] = self._trial(reading, near)

        fit((Reading(given=given) for given in range(len(model.given))), None)
        explored = None
        while (best := self._best()) is not explored:
            assert best is not None
            explored, neighbours = best, list(self._other_sources(best.reading))
            fit(neighbours, best)
            if self._best() is best:
                fit((best.reading._replace(jump=jump) for jump in ["", *model.jumps]), best)
        self._finish_all(above=np.log(_NEGLIGIBLE))

    def _best(self) -> Fitted | None:
        """Return the best usable reading, after finishing any that may be better."""
        self._finish_all(above=0)
        return max(self._usable(), key=_log_weight, default=None)

    def _usable(self) -> list[Fitted]:
        return [each for each in self.fitted.values() if each.is_usable]

    def _finish_all(self, *, above: float) -> None:
        """Finish the rough readings whose log weight, less that of the best, is `above` this."""
        for each in sorted(self.fitted.values(), key=_log_weight, reverse=True):
            best = max(map(_log_weight, self._usable()), default=-np.inf)
            if each.is_rough and each.log_weight > best + above:
                self.fitted[each.reading] = self._finished(each)

    def _other_sources(self, reading: Reading) -> Iterator[Reading]:
        """Yield the reading with each source put in or taken out, and with each given formula."""
        for source in self.model.sources:
            yield reading._replace(sources=reading.sources ^ {source})
        for given in range(len(self.model.given)):
            yield reading._replace(given=given)

    def _trial(self, reading: Reading, near: Fitted | None) -> Fitted:
        formulas, start = formulas_of(**self.model.keywords(reading)), near and near.model
        options = {"most_work": MOST_WORK, "near": start, **self._options}
        return self._attempt(reading, lambda: fit_open(self.model.records, formulas, **options))

    def _finished(self, rough: Fitted) -> Fitted:
        assert rough.model is not None
        return self._attempt(rough.reading, partial(finished, rough.model, self._options["level"]))

    def _attempt(self, reading: Reading, fit: Callable[[], OpenPopulationFit]) -> Fitted:
        name = self.model.name(reading)
        try:
            with held_warnings():
                model = fit()
        except ModelError as error:
            return Fitted(reading, name, failure=str(error))
        return Fitted(reading, name, model, model.llf / model.c_hat + log_prior_odds(reading))

    @property
    def members(self) -> list[Fitted]:
        """The readings that carry the weight, best first."""
        usable = sorted(self._usable(), key=_log_weight, reverse=True)
        return [x for x in usable if x.log_weight > usable[0].log_weight + np.log(_NEGLIGIBLE)]

    def best_with(self, source: str) -> Fitted | None:
        """Return the best reading that has a source, unless it is unusable or slow to finish."""
        having = [each for each in self.fitted.values() if source in each.reading.sources]
        best = max(having, key=_log_weight)
        if best.model is not None and best.is_rough and work_of_model(best.model) < _SPARE_WORK:
            best = self._finished(best)
        return best if best.is_usable else None


def _log_weight(fitted: Fitted) -> float:
    return fitted.log_weight

"""What every layout is given, and what it makes of its table before the last steps."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np
import pandas as pd

from agecr.arrays import Array
from agecr.errors import DataError, suggestion
from agecr.limits import require_shape
from agecr.reading.occasions import locate
from agecr.reading.timing.calendar import Calendar

FOR_LOGS = (
    "season_start",
    "breaks",
    "period",
    "captured",
    "dead",
    "settle",
    "no_tag",
    "skip_undated",
    "untagged",
    "unread",
    "join_tags",
)


@dataclass
class Study:
    """The keywords that every constructor takes."""

    occasions: Any = None
    times: Any = None
    occasion_covariates: Any = None
    varying_covariates: Mapping[str, Any] | None = None
    min_age: float = 1
    top_age: float | None = None
    age_classes: Mapping[Any, Any] | str | None = None
    sampled: Any = None
    primary: Any = None
    century: Any = None
    round_ages: bool | None = None

    @classmethod
    def of(cls, keywords: Mapping[str, Any]) -> Study:
        known = [each.name for each in fields(cls)]
        for name in keywords:
            if name in FOR_LOGS:
                raise DataError(f"{name}= is only for a log, with a row per capture.")
            if name not in known:
                hint = suggestion(name, {*known, *FOR_LOGS, "where", "animals"} - {name})
                raise DataError(
                    f"{name}= is not a keyword for this layout.{hint} "
                    f"The study keywords are {', '.join(known)}."
                )
        return cls(**keywords)


@dataclass
class Readings:
    """What each row of the input says of age: NaN where it says nothing.

    Births that are dates wait in `birth_days` for the times of the occasions. Ages are `explained`
    if the user said what their codes mean. Of ringing codes, `open_codes` mean "or older".
    """

    age: Array
    birth: Array
    top_age: float | None
    birth_days: Array | None = None
    explained: bool = False
    open_codes: Array | None = None

    @property
    def any(self) -> bool:
        given = not (np.isnan(self.age).all() and np.isnan(self.birth).all())
        return given or self.birth_days is not None


@dataclass
class Draft:
    """What a layout makes of its table. `animal` and `occasion` place each row's age reading.

    `rows` are the labels that the user's own table has for the animals.
    """

    ids: Array
    caught: Array
    count: Array
    lost: Array
    labels: pd.Index
    readings: Readings
    animal: Array
    occasion: Array
    covariates: dict[str, Any] = field(default_factory=dict)
    by_occasion: dict[str, Any] = field(default_factory=dict)
    at_capture: dict[str, Any] = field(default_factory=dict)
    calendar: Calendar | None = None
    rows: pd.Index | None = None

    def on(self, labels: pd.Index) -> Draft:
        """The same draft among more occasions, on which nothing was caught."""
        if len(labels) == len(self.labels):
            return self
        require_shape(len(self.ids), len(labels))
        place = locate(self.labels, labels)
        caught = np.zeros((len(self.ids), len(labels)), dtype=bool)
        caught[:, place] = self.caught
        by_occasion = {
            name: cells.set_axis(place).reindex(range(len(labels)))
            for name, cells in self.by_occasion.items()
        }
        occasion = place[self.occasion]
        return replace(
            self, labels=labels, caught=caught, occasion=occasion, by_occasion=by_occasion
        )

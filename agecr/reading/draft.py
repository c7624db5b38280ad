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
from agecr.reading.carcasses.found import Found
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
SIDES = ("after", "before")


def has_sites(sites: Any) -> bool:
    """Whether a value of ``sites=`` asks for sites."""
    return sites is not None and sites is not False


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
    carcasses: Any = None
    carcass_columns: Any = None
    died: str | None = None
    live_dead: bool | None = None
    sites: Any = None
    site_unknown: Any = None
    sites_visited: Any = None
    carcass_births_stated: bool = field(default=False, repr=False)  # Only a stored file says so.

    def __post_init__(self) -> None:
        if self.died is not None and (not isinstance(self.died, str) or self.died not in SIDES):
            raise DataError(f"died={self.died!r} is not known. Use one of: {', '.join(SIDES)}.")
        if self.live_dead is not None and not isinstance(self.live_dead, bool | np.bool_):
            raise DataError(f"live_dead={self.live_dead!r} must be True or False.")

    @classmethod
    def of(cls, keywords: Mapping[str, Any]) -> Study:
        known = [each.name for each in fields(cls) if each.repr]
        for name in keywords:
            if name in FOR_LOGS:
                raise DataError(f"{name}= is only for a log, with a row per capture.")
            if name not in cls.__dataclass_fields__:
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

    `rows` are the labels that the user's own table has for the animals. With `sites`, the `events`
    say where each capture was. `days` are the dates of a log's rows.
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
    sites: pd.Index | None = None
    events: Array | None = None
    carcasses: list[Found] = field(default_factory=list)
    days: Array | None = None
    dayfirst: bool | None = None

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
        events = None
        if self.events is not None:
            events = np.zeros(caught.shape, dtype=np.uint8)
            events[:, place] = self.events
        return replace(
            self,
            labels=labels,
            caught=caught,
            occasion=place[self.occasion],
            by_occasion=by_occasion,
            events=events,
            carcasses=[
                each if each.place is None else replace(each, place=place[each.place])
                for each in self.carcasses
            ],
        )

"""The arrays behind a `Histories`, which the estimators work on."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from agecr.arrays import Array, last_true
from agecr.errors import ModelError

# Ages and times are decimal fractions, so 2.3 - 1.3 must count as 1.
TIME_TOLERANCE = 1e-7
# What was observed of an animal on an occasion is an integer *event*. With sites, a capture's
# event is the number of its site, from 1, or `SITE_UNKNOWN`. Only a likelihood uses `FOUND_DEAD`.
NOT_SEEN, SEEN, SITE_UNKNOWN, FOUND_DEAD = 0, 1, 254, 255


class Captures(NamedTuple):
    """One entry for each capture, by animal and then by occasion."""

    animal: Array
    occasion: Array


class Visits(NamedTuple):
    """Who could be caught when, as the user gave it with ``sampled=``.

    `table` has a column for each occasion, and a row for each of the `levels` of the animal
    covariate `by`. Where all animals were sampled alike there is no `by`, and one row.
    """

    table: Array
    by: str | None = None
    levels: pd.Index | None = None


class Seasons(NamedTuple):
    """The `number` of each occasion's season, from 0, and the seasons' `labels`."""

    number: Array
    labels: pd.Index


class Sites(NamedTuple):
    """The states that are seen at capture and can change.

    Event s is a capture at ``labels[s - 1]``. `visited` has a row for each site and a column for
    each occasion. Where it is false, no animal could be caught at that site.
    """

    labels: pd.Index
    visited: Array


class Carcasses(NamedTuple):
    """Animals that were found dead and reported. Each entry stands for `count` of them.

    `animal` is the row of the records, or -1 for an animal that was never caught alive. It was
    alive on the `occasion`, and died in the interval that follows, which after the last occasion is
    as long as the usual step. `birth` and `open_ended` are as in `Records`. They are those of the
    marked animal if it was aged alive, and otherwise from the carcass. `covariates` has the columns
    of the animals' covariates, with the animal's own values if it was marked.
    """

    ids: Array
    animal: Array
    occasion: Array
    count: Array  # type: ignore[assignment]
    birth: Array
    open_ended: Array
    covariates: pd.DataFrame

    @property
    def marked(self) -> Array:
        return np.asarray(self.animal >= 0)

    def take(self, keep: Array) -> Carcasses:
        """Keep the entries of a boolean mask."""
        arrays = (np.asarray(each)[keep] for each in self[:-1])
        return Carcasses._make([*arrays, self.covariates[keep].reset_index(drop=True)])

    def among(self, kept_animals: Array) -> Carcasses:
        """Renumber for the animals of a mask, and drop the carcasses of the other marked ones."""
        stays = np.append(kept_animals, True)[self.animal]
        number = np.append(np.cumsum(kept_animals) - 1, -1)
        return self._replace(animal=number[self.animal]).take(stays)


class AgeReadings(NamedTuple):
    """The `age` and `birth` on each row that was read, or NaN. A row left out has `animal` -1.

    `open_codes` is given if the ages are ringing codes, and marks those that mean "or older".
    `kept` lists those of the `n_animals` that are still in the records, if not all are.
    """

    animal: Array
    occasion: Array
    age: Array
    birth: Array
    n_animals: int
    open_codes: Array | None = None
    kept: Array | None = None

    def take(self, keep: Array) -> AgeReadings:
        return self._replace(kept=np.flatnonzero(keep) if self.kept is None else self.kept[keep])


@dataclass(frozen=True, eq=False)
class Records:
    """Capture histories, each standing for `count` animals. Never changed once made.

    `events` has a row for each history and a column for each occasion, with 0 for "not seen".
    `birth` is NaN for an unaged animal, and the latest possible birth for an `open_ended` one.
    `at_capture` has a row for each capture. `clashes` are the user's columns that were renamed.

    A capture under `min_age`, or where the animal was not sampled, marks it and proves it alive,
    but is `left_out` of n and N. Where occasions are grouped into `seasons`, those of one season
    have the same time. The `readings` of age are kept so that births can be worked out for them,
    as is whether the carcasses had a column of births (`carcass_births_stated`).
    """

    ids: Array
    events: Array
    count: Array
    lost: Array
    birth: Array
    open_ended: Array
    labels: pd.Index
    times: Array
    min_age: float
    top_age: float | None
    covariates: pd.DataFrame
    occasion_covariates: pd.DataFrame
    varying: dict[str, Array] = field(default_factory=dict)
    at_capture: pd.DataFrame = field(default_factory=pd.DataFrame)
    clashes: tuple[str, ...] = ()
    visits: Visits | None = None
    seasons: Seasons | None = None
    readings: AgeReadings | None = None
    sites: Sites | None = None
    carcasses: Carcasses | None = None
    carcass_births_stated: bool = False

    def __len__(self) -> int:
        return len(self.events)

    @property
    def n_occasions(self) -> int:
        return len(self.times)

    @property
    def aged(self) -> bool:
        """Whether the study has ages."""
        return not np.isnan(self.birth).all()

    @property
    def top(self) -> float:
        """The age at which the open class begins, which is infinite if there is none."""
        return np.inf if self.top_age is None else self.top_age

    @cached_property
    def step(self) -> float:
        """The usual time from one occasion or season to the next."""
        gaps = np.diff(np.unique(self.times))
        return float(np.median(gaps)) if len(gaps) else 1.0

    @cached_property
    def opens_period(self) -> Array:
        """Whether each occasion begins a primary period. Without primary periods, all do."""
        return np.diff(self.times, prepend=-np.inf) > 0

    @cached_property
    def caught(self) -> Array:
        """Whether each animal was encountered on each occasion, whatever the event."""
        return self.events != NOT_SEEN

    @cached_property
    def captures(self) -> Captures:
        return Captures(*np.divmod(np.flatnonzero(self.caught), self.n_occasions))

    @cached_property
    def last_entry(self) -> Array:
        """Where in `captures` each animal's last capture is."""
        return np.cumsum(np.bincount(self.captures.animal, minlength=len(self))) - 1

    @property
    def first_entry(self) -> Array:
        """Where in `captures` each animal's first capture is."""
        return np.append(0, self.last_entry + 1)[:-1]

    @cached_property
    def first(self) -> Array:
        return self.captures.occasion[self.first_entry]

    @cached_property
    def last(self) -> Array:
        return self.captures.occasion[self.last_entry]

    @property
    def n_recaptures(self) -> int:
        return int(self.count[self.captures.animal].sum() - self.count.sum())

    @property
    def has_recaptures(self) -> bool:
        return len(self.captures.animal) > len(self)

    @cached_property
    def visited(self) -> Array:
        """Whether each sampling group was sampled on each occasion.

        Without `visits` there is one sampling group, sampled whenever anything was caught. A lone
        history is taken to have been sampled throughout.
        """
        if self.visits is not None:
            return self.visits.table
        caught = np.bincount(self.captures.occasion, minlength=self.n_occasions) > 0
        return (caught | (len(self) == 1))[None, :]

    @property
    def last_visit(self) -> Array:
        """The last occasion on which each sampling group was sampled."""
        return last_true(self.visited)

    @cached_property
    def sampling_group(self) -> Array:
        """Each animal's row of `visited`."""
        if self.visits is None or self.visits.levels is None:
            return np.zeros(len(self), dtype=np.intp)
        codes, values = pd.factorize(self.covariates[self.visits.by])
        return self.visits.levels.get_indexer(values.tolist())[codes]

    @cached_property
    def sampled(self) -> Array:
        """Whether any of these animals could be caught on each occasion."""
        return np.any(self._visited_here, axis=0)

    @cached_property
    def partly_sampled(self) -> Array:
        """Whether only some of these animals could be caught on each occasion."""
        return self.sampled & ~self._visited_here.all(axis=0)

    @property
    def _visited_here(self) -> Array:
        if len(self.visited) == 1:
            return self.visited
        return self.visited[np.bincount(self.sampling_group, minlength=len(self.visited)) > 0]

    def comes_of_age(self, birth: Array) -> Array:
        """The first occasion at `min_age` for each birth, or `n_occasions` if none or NaN."""
        return np.searchsorted(self.times, birth + self.min_age - TIME_TOLERANCE)

    def exposed(self, animal: Array, occasion: Array) -> Array:
        """Whether animals could be caught, if alive, on some occasions. Elsewhere p is 0."""
        return self.visited[self.sampling_group[animal], occasion]

    @cached_property
    def exact_birth(self) -> Array:
        return np.where(self.open_ended, np.nan, self.birth)

    @cached_property
    def underage(self) -> Array:
        """Whether each capture is of an animal known to be younger than `min_age`."""
        return self.age(*self.captures) < self.min_age - TIME_TOLERANCE

    @cached_property
    def left_out(self) -> Array:
        """Whether each capture is under `min_age`, or was made where there was no sampling."""
        if self.visits is None:
            return self.underage
        return self.underage | ~self.exposed(*self.captures)

    @cached_property
    def counted(self) -> Captures:
        """The captures that count towards n and N."""
        if not self.left_out.any():
            return self.captures
        return Captures(*(part[~self.left_out] for part in self.captures))

    @property
    def covariate_names(self) -> list[str]:
        return [*self.covariates, *self.occasion_covariates, *self.varying]

    def age(self, animal: Array, occasion: Array) -> Array:
        """Exact ages, and NaN where they are unknown or open-ended."""
        return np.round(self.times[occasion] - self.exact_birth[animal], 9)

    def tally(self, animal: Array, occasion: Array) -> Array:
        """Count animals by occasion."""
        return np.bincount(occasion, self.count[animal], self.n_occasions)

    def take(self, keep: Array) -> Records:
        """Keep the animals of a boolean mask."""
        at_capture = self.at_capture
        if len(at_capture.columns):
            at_capture = at_capture[keep[self.captures.animal]].reset_index(drop=True)
        return replace(
            self,
            ids=self.ids[keep],
            events=self.events[keep],
            count=self.count[keep],
            lost=self.lost[keep],
            birth=self.birth[keep],
            open_ended=self.open_ended[keep],
            covariates=self.covariates[keep].reset_index(drop=True),
            varying={name: values[keep] for name, values in self.varying.items()},
            at_capture=at_capture,
            readings=None if self.readings is None else self.readings.take(keep),
            carcasses=None if self.carcasses is None else self.carcasses.among(keep),
        )

    def keep_captures(self, keep: Array) -> Records:
        """Keep the captures of a boolean mask, and the animals that still have one.

        The carcass of an animal that has none left becomes that of an unmarked animal.
        """
        events = self.events.copy()
        events[self.captures.animal[~keep], self.captures.occasion[~keep]] = NOT_SEEN
        lost = self.lost & keep[self.last_entry]
        still_caught, dead = np.any(events, axis=1), self.carcasses
        if dead is not None:
            marked = np.append(still_caught, False)[dead.animal]
            dead = dead._replace(animal=np.where(marked, dead.animal, -1))
        reduced = replace(self, events=events, lost=lost, at_capture=pd.DataFrame(), carcasses=dead)
        return reduced.take(still_caught)

    def of_age(self) -> Records:
        """Keep only the captures that count towards n and N."""
        return self.keep_captures(~self.left_out) if self.left_out.any() else self

    def of_age_when_marked(self) -> Records:
        """Keep the animals that count towards N in a closed study, during which none ages."""
        young = self.underage[self.first_entry]
        if young.all():
            raise ModelError(f"Every animal is under min_age={self.min_age:g}. Lower min_age.")
        return self.take(~young) if young.any() else self

    def without_ages(self) -> Records:
        unknown = np.full(len(self), np.nan)
        closed = np.zeros(len(self), bool)
        if (dead := self.carcasses) is not None:
            dead = dead._replace(birth=dead.birth * np.nan, open_ended=dead.open_ended & False)
        ageless = replace(self, birth=unknown, open_ended=closed, top_age=None, readings=None)
        return replace(ageless, carcasses=dead)

    def without_sites(self) -> Records:
        """Take every capture as the same event, wherever it was."""
        if self.sites is None:
            return self
        return replace(self, events=self.caught.astype(np.uint8), sites=None)

    def death_occasion(self) -> Array:
        """The occasion after which each animal was found dead, or -1 if it was not."""
        occasion = np.full(len(self), -1)
        if (dead := self.carcasses) is not None:
            occasion[dead.animal[dead.marked]] = dead.occasion[dead.marked]
        return occasion

    def checksum(self, *marks: Array) -> int:
        """Fingerprint the histories and whole-number marks on them, in any order or pooling."""
        keys = pd.util.hash_array(np.arange(1, self.n_occasions + 1))
        code = np.add.reduceat(keys[self.captures.occasion], self.first_entry)
        for mark in (self.lost, *marks):
            code = pd.util.hash_array(code + mark.astype(np.uint64))
        return int((code * self.count.astype(np.uint64)).sum())

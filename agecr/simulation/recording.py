"""What a simulated study writes down: ages as they are read, sites, and reported kills."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from agecr.arrays import Array
from agecr.reading import values
from agecr.reading.findings import Findings
from agecr.records.births import capped
from agecr.records.captures import Carcasses, Records, Sites
from agecr.simulation.population import Population
from agecr.simulation.schedule import Timetable


@dataclass(frozen=True)
class Ageing:
    """The keywords of `simulate` that describe how ages are read, of the living and the dead."""

    error: float
    unaged: float
    min_age: float

    def read(self, age: Array, rng: np.random.Generator) -> Array:
        """The recorded ages for some true ones, with NaN where none is recorded."""
        age = age + np.round(self.error * rng.standard_normal(len(age)))
        return np.where(rng.random(len(age)) < self.unaged, np.nan, np.maximum(age, self.min_age))


def with_sites(records: Records, labels: pd.Index, site: Array, visited: Array) -> Records:
    """Make each capture's event the number of its site. `site` counts from 0, by occasion."""
    events = np.where(records.caught, site + 1, 0).astype(np.uint8)
    return replace(records, events=events, sites=Sites(labels, visited & records.sampled))


def with_carcasses(
    records: Records, population: Population, schedule: Timetable, ageing: Ageing
) -> Records:
    """Add the reported kills. The rows of `records` are the marked animals, in their order.

    A carcass is aged in the year of its death, and belongs to the last occasion before it. An
    animal that entered and was killed between two occasions was alive on none, and is left out.
    """
    animals = population.animals
    year_of_visit = schedule.years[schedule.season]
    killed = np.flatnonzero(animals["reported"])
    year = animals["death"][killed] - 1
    occasion = np.searchsorted(year_of_visit, year, side="right") - 1
    was_alive = animals["entry"][killed] <= year_of_visit[occasion]
    killed, year, occasion = killed[was_alive], year[was_alive], occasion[was_alive]

    marked = animals["marked"][killed]
    row = np.where(marked, np.cumsum(animals["marked"])[killed] - 1, -1)
    age = ageing.read(year - animals["birth"][killed], population.rng)
    time_of_death = records.times[occasion] + (year - year_of_visit[occasion])
    birth, open_ended = capped(
        time_of_death - age, np.zeros_like(marked), time_of_death, records.top
    )
    aged_alive = marked & ~np.isnan(records.birth[row])
    carcasses = Carcasses(
        ids=_carcass_ids(records.ids, row),
        animal=row,
        occasion=occasion,
        count=np.ones(len(killed), dtype=records.count.dtype),
        birth=np.where(aged_alive, records.birth[row], birth),
        open_ended=np.where(aged_alive, records.open_ended[row], open_ended),
        covariates=_carcass_covariates(records, population, killed),
    )
    return replace(records, carcasses=carcasses)


def _carcass_ids(ids: Array, row: Array) -> Array:
    """A marked carcass keeps its animal's number, and the others are numbered after the last."""
    unmarked = ids.astype(np.int64).max() + np.cumsum(row < 0)
    return np.where(row >= 0, ids[row], unmarked.astype(ids.dtype))


def _carcass_covariates(records: Records, population: Population, killed: Array) -> pd.DataFrame:
    """Read the covariates of the killed with those of the marked, so that their types agree."""
    who = np.append(np.flatnonzero(population.animals["marked"]), killed)
    drawn = population.covariates_of(who).reset_index(drop=True)
    findings = Findings(drawn.index)
    columns = {
        name: values.covariate(drawn.iloc[:, i], findings)
        for i, name in enumerate(records.covariates)
    }
    return pd.DataFrame(columns, index=drawn.index).iloc[len(records) :].reset_index(drop=True)

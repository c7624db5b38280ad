"""A simulated population, visited season by season."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from agecr.arrays import Array
from agecr.simulation import options
from agecr.simulation.population import Population
from agecr.simulation.schedule import Timetable


@dataclass(frozen=True)
class Traps:
    """The keywords of `simulate` that describe capture.

    `exposed` has a row for each kind of animal, and `conditions` a row for each visit.
    `visited` has a row for each site, or one row if there are no sites.
    """

    capture: Any
    losses: Any
    trap_response: float
    next_response: float
    season_response: float
    exposed: Array
    visited: Array
    conditions: pd.DataFrame


class Fieldwork(NamedTuple):
    """The numbers of the animals `present` as each season began, and `caught` on each visit.

    `site` has every animal's site in each season, and `trapped` is whether animals could be caught
    at each site on each visit.
    """

    present: list[Array]
    caught: list[Array]
    site: list[Array]
    trapped: list[Array]


def run_study(population: Population, traps: Traps, schedule: Timetable) -> Fieldwork:
    """Take the population through the years, and trap it."""
    work, last_year = Fieldwork([], [], [], []), 0
    for season, year in enumerate(schedule.years):
        population.survive(last_year, year)
        population.move(year)
        population.admit_transients(year)
        work.present.append(population.present(year))
        work.site.append(population.animals["site"].copy())
        caught_this_season = np.zeros(len(population.animals), dtype=bool)
        for visit in np.flatnonzero(schedule.season == season).tolist():
            caught, trapped = _visit(
                population, traps, schedule.visits, visit, year, caught_this_season
            )
            work.trapped.append(trapped)
            caught_this_season[caught] = True
            work.caught.append(caught)
        last_year = year
    if population.life.hunted:
        population.hunt_after_study(schedule.last_interval)
    return work


def _visit(
    population: Population, traps: Traps, labels: pd.Index, i: int, year: int, recapture: Array
) -> tuple[Array, Array]:
    """Mark or keep the animals caught on visit i. Return their numbers, and the sites trapped."""
    animals, rng, here = population.animals, population.rng, population.present(year)
    conditions = {name: values.iloc[i] for name, values in traps.conditions.items()}
    describe = partial(population.describe, here, year, occasion=labels[i], **conditions)

    usual = options.chances("capture", traps.capture, i, len(labels), describe)
    shift = (
        animals["quirk"]
        + traps.trap_response * animals["marked"]
        + traps.next_response * animals["previous"]
        + traps.season_response * recapture
    )
    # A site at which every animal's chance of capture is 0 was not trapped.
    site, n_sites = animals["site"][here], len(traps.visited)
    catchable = np.bincount(site, np.broadcast_to(usual, site.shape), n_sites) > 0
    empty = np.bincount(site, minlength=n_sites) == 0
    trapped = traps.visited[:, i] & usual.any() & (catchable | empty)
    exposed = traps.exposed[animals["kind"], i] & trapped[animals["site"]]
    caught = np.zeros(len(animals), dtype=bool)
    caught[here] = rng.random(len(animals))[here] < expit(logit(usual) + shift[here])
    caught &= exposed

    losses = options.chances("losses", traps.losses, i, len(labels), describe)
    animals["lost"][here] = caught[here] & (rng.random(len(animals))[here] < losses)
    animals["marked"] |= caught
    animals["previous"][exposed] = caught[exposed]
    return np.flatnonzero(caught), trapped

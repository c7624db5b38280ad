"""Bias, error and coverage of `fit` with carcasses, and how often the check of them fails.

The studies come from a simulator that shares no code with `agecr.simulate`. The script runs in one
process, and rewrites its tables in docs/validation.md.
"""

from __future__ import annotations

import warnings
import zlib
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from common import percent, publish, table
from scipy.special import expit, logit

import agecr
from agecr.formula.parse import parse
from agecr.histories.derived import with_records
from agecr.histories.read import records_of
from agecr.records.captures import Carcasses
from agecr.regression.checks.carcasses import carcass_contrast

STUDIES, STUDIES_OF_SIZE = 200, 1000
ANIMALS, YEARS, CAPTURE, KILL, SURVIVAL = 1000, 6, 0.15, 0.12, 0.9
RULES = [None, "marked", "all", "only"]
Study = tuple[agecr.Histories, np.ndarray]


@dataclass(frozen=True)
class World:
    """How a population and its study depart from the simplest case."""

    heterogeneity: float = 0.0  # The SD between animals of the logit of capture.
    boldness: float = 0.0  # How much of that an animal's logit of being killed shares.
    response: float = 0.0
    reporting: float = 1.0
    kill_of_young: float = 1.0  # The young are aged 1 or 2.
    kill_of_marked: float = 1.0
    immigrants: float = 0.0
    leaving: float = 0.0
    losses: float = 0.0
    unaged_carcasses: float = 0.0
    aged_alive: bool = True
    top_age: float | None = None


ASSUMPTIONS = {
    "Assumptions hold": World(),
    "Heterogeneity, SD 0.8": World(heterogeneity=0.8),
    "Trap-happy for life, +0.7": World(response=0.7),
    "Trap-shy for life, -0.7": World(response=-0.7),
    "Half of the carcasses are reported": World(reporting=0.5),
    "The young are shot twice as often": World(kill_of_young=2),
    "Half of the recruits immigrate": World(immigrants=0.5),
    "5% a year leave, and are still reported": World(leaving=0.05),
    "The marked are shot 0.7 times as often": World(kill_of_marked=0.7),
    "Bold animals are both caught and shot": World(heterogeneity=0.8, boldness=0.5),
}
RECORDS = {
    "Exact ages": World(),
    "15% of those caught are lost": World(losses=0.15),
    "Age classes up to 3+": World(top_age=3),
    "35% of the carcasses have no age": World(unaged_carcasses=0.35),
    "No carcass has an age": World(unaged_carcasses=1),
    "Only carcasses have ages": World(aged_alive=False),
}


def study(world: World, rng: np.random.Generator) -> Study:
    """Simulate the years, each of capture, then harvest, natural death and emigration."""
    staying = SURVIVAL * (1 - KILL) * (1 - world.leaving)
    recruits = round(ANIMALS * (1 - staying))
    entry = np.repeat(np.arange(YEARS), [ANIMALS] + [recruits] * (YEARS - 1))
    size, standing_age = len(entry), rng.geometric(1 - staying, len(entry))
    immigrant = rng.random(size) < world.immigrants
    birth = entry - np.where(entry == 0, standing_age, 1 + immigrant * standing_age)
    own = world.heterogeneity * rng.standard_normal(size)

    caught, truth = np.zeros((size, YEARS), dtype=bool), np.zeros(YEARS)
    dead, gone, lost = np.zeros((3, size), dtype=bool)
    found = np.full(size, -1)
    for year in range(YEARS):
        alive = (entry <= year) & ~dead
        truth[year] = np.sum(alive & ~gone)
        p = expit(logit(CAPTURE) + own + world.response * caught.any(axis=1))
        caught[:, year] = alive & ~gone & (rng.random(size) < p)
        lost |= caught[:, year] & (rng.random(size) < world.losses)
        kill = expit(logit(KILL) + world.boldness * own)
        kill *= np.where(year - birth <= 2, world.kill_of_young, 1)
        kill *= np.where(caught.any(axis=1), world.kill_of_marked, 1)
        shot = alive & ~lost & (rng.random(size) < kill)
        found[shot & (rng.random(size) < world.reporting)] = year
        dead |= lost | shot | (alive & (rng.random(size) > SURVIVAL))
        gone |= alive & (rng.random(size) < world.leaving)

    marked, body = caught.any(axis=1), np.flatnonzero(found >= 0)
    age = (caught.argmax(axis=1) - birth)[marked] if world.aged_alive else None
    histories = agecr.Histories.from_matrix(
        caught[marked], age=age, lost=lost[marked], top_age=world.top_age
    )
    records = records_of(histories)
    row = np.where(marked, np.cumsum(marked) - 1, -1)[body]
    read = np.minimum((found - birth)[body], records.top)
    read[rng.random(len(body)) < world.unaged_carcasses] = np.nan
    known = (row >= 0) & world.aged_alive
    carcasses = Carcasses(
        ids=np.where(row >= 0, records.ids[row], size + body),
        animal=row,
        occasion=found[body],
        count=np.ones(len(body), dtype=int),
        birth=np.where(known, records.birth[row], records.times[found[body]] - read),
        open_ended=np.where(known, records.open_ended[row], read >= records.top),
        covariates=pd.DataFrame(index=range(len(body))),
    )
    return with_records(histories, replace(records, carcasses=carcasses)), truth


def studies(name: str, world: World, number: int) -> Iterator[Study]:
    """Yield studies whose seeds follow from the scenario's name alone."""
    for seed in np.random.SeedSequence(zlib.crc32(name.encode())).spawn(number):
        yield study(world, np.random.default_rng(seed))


def contrast_fails(histories: agecr.Histories, formula: str, rule: str = "all") -> bool:
    return carcass_contrast(parse(formula), records_of(histories), None, rule).p_value < 0.05


def scores(name: str, world: World, formula: str, rules: list[str | None]) -> list[str]:
    """One row: bias, RMSE and coverage over years 1 to 5 for each rule, and the failures."""
    results = np.full((len(rules), 2, STUDIES, YEARS - 1), np.nan)
    failures = 0
    for i, (histories, truth) in enumerate(studies(name, world, STUDIES)):
        failures += contrast_fails(histories, formula)
        for j, rule in enumerate(rules):
            with suppress(agecr.ModelError):
                sizes = agecr.fit(formula, histories, carcasses=rule).abundance()
                size, lower, upper = (sizes[x].to_numpy() for x in ("N", "lower", "upper"))
                covers = np.where(np.isnan(size), np.nan, (lower <= truth) & (truth <= upper))
                results[j, :, i] = (size / truth - 1)[:-1], covers[:-1]
    cells = []
    for error, covers in 100 * results:
        bias, rmse = round(np.nanmean(error)), np.sqrt(np.nanmean(error**2))
        cell = f"{bias:+d}; {rmse:.0f}; {np.nanmean(covers):.0f}".replace("+0;", "0;")
        estimable = 100 * np.isfinite(error).mean()
        cells.append(cell + (f" ({estimable:.0f})" if estimable < 99 else ""))
    return [name, *cells, f"{100 * failures / STUDIES:.1f}"]


def comparison(worlds: dict[str, World], formula: str, rules: list[str | None]) -> str:
    columns = [f'`"{rule}"`' if rule else "None" for rule in rules]
    rows = [scores(name, world, formula, rules) for name, world in worlds.items()]
    return table(["Truth", *columns, "Check fails, %"], rows)


def main() -> None:
    warnings.simplefilter("ignore", agecr.AgecrWarning)
    publish("carcasses", comparison(ASSUMPTIONS, "~ time", RULES))
    publish("carcass_records", comparison(RECORDS, "~ 1", RULES[1:]))
    failures = [
        [contrast_fails(histories, "~ time", rule) for rule in ("all", "marked")]
        for histories, _ in studies("The size of the check", World(), STUDIES_OF_SIZE)
    ]
    of_all, of_marked = (percent(x, STUDIES_OF_SIZE) for x in np.mean(failures, axis=0))
    publish(
        "carcass_check",
        f"In a further {STUDIES_OF_SIZE:,} studies in which the assumptions held, the check failed "
        f"in {of_all}% with all carcasses, and in {of_marked}% with the marked ones alone.\n",
    )


if __name__ == "__main__":
    main()

"""How often reading doubts a valid study, and one with a fault. Run: python benchmarks/guards.py"""

from __future__ import annotations

import re
import sys
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from common import percent, publish, repeat, table
from scipy import special

import agecr
from agecr.errors import held_warnings

GUARDS = {
    "A group is not caught on an occasion": "Some groups have no captures",
    "Only the young are caught on an occasion": "Only animals under min_age",
    "Ages stay the same": "behave like codes|age rises",
    "No animal is first caught above an age": "first caught older",
    "A column looks like misses": "captures from misses",
    "A column says dead": "were dead",
    "A column of ages is not used": "No ages were found",
    "A column looks like a second tag": "another tag",
    "A tag joins two animals": "A tag joins",
    "The season runs across New Year": "across 1 January",
    "Months wrap round": "rows run from",
    "A guessed column does not look its part": "by its name",
    "A tag looks like a placeholder": "may mean 'missing'",
    "Tags change species or sex": "changes between the captures of",
    "No animal is ever missed": "a row on every occasion",
    "A birth looks like a code": "birth looks like a code",
    "A 2 looks like a carcass": "no 2 is an animal's first",
}
SIZES = {"20": 20, "60": 60, "600": 600}


def draw_study(size: int, rng: np.random.Generator, **design: Any) -> pd.DataFrame:
    """Simulate a log from a design drawn at random, in which capture varies in every way."""
    k = int(rng.integers(3, 13))
    by_year = rng.uniform(-1.7, 1.5) + rng.choice([0, 0.5, 1]) * rng.normal(size=k)
    by_sex, by_plot = rng.normal(scale=0.7), rng.normal(scale=0.5, size=8)
    plots = rng.dirichlet(np.ones(rng.integers(2, 9)))

    def capture(each: pd.DataFrame) -> Any:
        year = by_year[each["trend"].to_numpy()]
        return special.expit(year + by_sex * (each["sex"] == "M") + by_plot[each["plot"]])

    settings = {
        "occasions": k,
        "survival": rng.uniform(0.4, 0.95),
        "capture": capture,
        "age_structure": rng.choice(["standing", "young"]),
        "min_age": rng.integers(0, 2),
        "heterogeneity": rng.choice([0, 0.6]),
        "losses": rng.choice([0, 0.1]),
        "unaged": rng.choice([0, 0, 0.3]),
        "covariates": {
            "sex": lambda rng, n: rng.choice(["F", "M"], n),
            "plot": lambda rng, n: rng.choice(len(plots), n, p=plots),
            "wing": lambda rng, n: rng.normal(80, 4, n).round(),
        },
    }
    return agecr.simulate(size, seed=rng, **settings | design).histories.to_long()


def as_kept_in_the_field(log: pd.DataFrame, rng: np.random.Generator) -> tuple[pd.DataFrame, dict]:
    """Add the harmless columns of a real log, and write its tags, ages and dates in some way."""
    if rng.random() < 0.3:  # Some animals are caught again and again within an occasion.
        animal = pd.factorize(log["id"])[0]
        again = rng.poisson(rng.lognormal(size=len(log))[animal]) * ~log.get("lost", np.False_)
        log = log.loc[log.index.repeat(1 + again)].reset_index(drop=True)
    n, keywords = len(log), {}
    first = log.groupby("id")["occasion"].transform("min")
    log = log.assign(
        breeding=rng.integers(0, 2, n),
        recapture=(log["occasion"] > first).astype(int),
        cohort=first,
        status=rng.choice(["alive", "injured"], n),
        stage=rng.choice(["moulting", "fresh"], n),
        tag_colour=np.where(first > 3, "red", "blue"),
        colour_ring="C" + log["id"].astype(str),
        record_no=np.arange(n),
        cell=[f"G{i}" for i in rng.integers(0, 200, n)],
        mass=rng.normal(300, 60, n).astype(int),
    )
    ages = rng.choice(["exact", "with error", "none"], p=[0.6, 0.2, 0.2])
    if ages == "none" or "age" not in log:
        log = log.drop(columns="age", errors="ignore")
    elif ages == "with error":
        slip = np.round(rng.normal(scale=0.5, size=n)) * (log["age"] > 1)
        log["age"] = np.maximum(log["age"] + slip, log["occasion"] - first)
    if rng.random() < 0.5:  # A second tag, which falls off and is replaced.
        replaced = (rng.random(n) < 0.2) & ~log.duplicated(["id", "occasion"])
        fitted = replaced.groupby(log["id"]).cumsum()
        second = "L" + log["id"].astype(str) + "-" + fitted.astype(str)
        log["left_tag"] = second.where(rng.random(n) < 0.9)
        keywords["id"] = ["id", "left_tag"]
    else:  # The species is mistaken on one row in a hundred.
        log["species"] = np.where(rng.random(n) < 0.01, "vole", "mouse")
    if rng.random() < 0.5:
        start, stop = [(120, 210), (0, 365)][rng.integers(2)]
        days = rng.integers(start, stop, n).astype("timedelta64[D]")
        log["occasion"] = (log["occasion"].to_numpy() + 30).astype("datetime64[Y]") + days
    return log.iloc[rng.permutation(n)] if rng.random() < 0.5 else log, keywords


def valid(size: int, rng: np.random.Generator) -> tuple[pd.DataFrame, dict]:
    return as_kept_in_the_field(draw_study(size, rng), rng)


def valid_table(size: int, rng: np.random.Generator) -> tuple[pd.DataFrame, dict]:
    table = agecr.Histories.from_long(draw_study(size, rng)).to_wide()
    if "age" in table and rng.random() < 0.5:
        table["born"] = table["ch"].str.replace("2", "1").str.find("1") + 1 - table.pop("age")
    return table, {}


def plots_in_turn(size: int, rng: np.random.Generator) -> tuple[pd.DataFrame, dict]:
    log = draw_study(size, rng)
    return log[(log["plot"] + log["occasion"]) % 2 == 0], {}


def young_only(size: int, rng: np.random.Generator) -> tuple[pd.DataFrame, dict]:
    log = draw_study(size, rng, min_age=0, unaged=0, occasions=6, capture=rng.uniform(0.2, 0.8))
    return log[(log["occasion"] != 3) | (log["age"] == 0)], {}


def codes_in_a_log(size: int, rng: np.random.Generator) -> tuple[pd.DataFrame, dict]:
    log = draw_study(size, rng, min_age=0, unaged=0)
    return log.assign(age=np.where(log["age"] == 0, 3, 4)), {}


def codes_at_marking(size: int, rng: np.random.Generator) -> tuple[pd.DataFrame, dict]:
    log = draw_study(size, rng, min_age=0, unaged=0)
    return log.assign(age=(np.minimum(log["age"], 1) + 1).mask(log["id"].duplicated())), {}


def rows_for_misses(size: int, rng: np.random.Generator) -> tuple[pd.DataFrame, dict]:
    log = draw_study(size, rng)
    grid = pd.crosstab(log["id"], log["occasion"]).stack()
    return grid.rename("y").reset_index(), {}


def trap_as_tag(size: int, rng: np.random.Generator) -> tuple[pd.DataFrame, dict]:
    log = draw_study(size, rng)[["id", "occasion"]].rename(columns={"id": "toeclip"})
    return log.assign(pit=rng.integers(0, size // 4, len(log))), {}


def placeholder(size: int, rng: np.random.Generator) -> tuple[pd.DataFrame, dict]:
    log = draw_study(size, rng)[["id", "occasion"]]
    return log.assign(id=log["id"].astype(str).mask(rng.random(len(log)) < 0.1, "NEW")), {}


def two_species(size: int, rng: np.random.Generator) -> tuple[pd.DataFrame, dict]:
    logs = (draw_study(size, rng).assign(species=name) for name in ("vole", "mouse"))
    return pd.concat(logs)[["id", "occasion", "species"]], {}


FAULTS = {
    "Plots are visited in turn": (plots_in_turn, "A group is not caught on an occasion"),
    "Only newborns are handled in one year": (
        young_only,
        "Only the young are caught on an occasion",
    ),
    "EURING 3 and 4 on every row": (codes_in_a_log, "Ages stay the same"),
    "1 for young and 2 for adult, at marking": (
        codes_at_marking,
        "No animal is first caught above an age",
    ),
    "Rows for misses, in a column `y`": (rows_for_misses, "A column looks like misses"),
    "`pit` is the trap, not the tag": (trap_as_tag, "A guessed column does not look its part"),
    "A tenth of the tags are `NEW`": (placeholder, "A tag looks like a placeholder"),
    "Two species share tag numbers": (two_species, "Tags change species or sex"),
}


def doubts(make: Callable[..., Any], size: int, seed: Any) -> list[bool] | None:
    """Tell which guards spoke; or None, where the study caught too little to be read."""
    try:
        with held_warnings():
            log, keywords = make(size, np.random.default_rng(seed))
        with held_warnings() as said:
            read = agecr.Histories.from_wide if "ch" in log else agecr.Histories.from_long
            read(log, **keywords)
    except agecr.DataError as error:
        if re.search("caught no animal|needs at least two|is empty|before its birth", str(error)):
            return None
        raise
    return [any(re.search(words, message) for message in said) for words in GUARDS.values()]


def rates(make: Callable[..., Any], studies: int) -> dict[str, list[str]]:
    """Give each guard's rate, and that of any, for each size of population."""
    columns = []
    for name, size in SIZES.items():
        runs = repeat(doubts, f"{make.__name__} {name}", studies, make, size)
        spoke = np.array([run for run in runs if run is not None])
        shares = [*spoke.mean(axis=0), spoke.any(axis=1).mean()]
        columns.append([percent(share, len(spoke)) for share in shares])
    return dict(zip([*GUARDS, "Any of these"], map(list, zip(*columns, strict=True)), strict=True))


def main(studies: int) -> None:
    sizes = [f"N = {name}" for name in SIZES]
    alarms = [[name, *cells] for name, cells in rates(valid, studies).items()]
    alarms.append(["Any, with a row per animal", *rates(valid_table, studies // 4)["Any of these"]])
    found = [[name, *rates(make, studies // 10)[guard]] for name, (make, guard) in FAULTS.items()]
    publish(
        "guards",
        f"Percent of simulated logs on which reading warns, with its standard error: {studies:,} "
        f"valid logs, {studies // 4:,} valid tables with a row per animal and {studies // 10:,} "
        "logs with each fault, for each size of population, less those that could not be read. "
        "Each is drawn from a design of its own, with 3 to 12 occasions, survival from 0.4 to "
        "0.95, and capture that varies by year, sex, plot and animal. Run "
        "`python benchmarks/guards.py`.\n\n"
        + table(["Valid study: a false alarm that", *sizes], alarms)
        + "\n"
        + table(["Fault that is noticed", *sizes], found),
    )


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 1000)

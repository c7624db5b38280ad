"""The last year of `assess`, against populations whose rates change.

Run: python benchmarks/last_year_validation.py [studies for each row and kind of age]

The populations are simulated here, animal by animal, with no code from agecr. The scores are kept
in benchmarks/last_year_scores.csv, and a run goes on from there. Delete that file when `assess` or
the models change.
"""

from __future__ import annotations

import sys
import warnings
import zlib
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from common import kept_scores, publish, table
from scipy.special import expit, logit

import agecr

AGES = {"Exact ages": np.inf, "3+": 3, "No ages": 0}
BURN_IN = 30


class Truth(NamedTuple):
    """A population of about `n` animals, studied for some `years`.

    `capture` and `survival` are a number or a function of age. Each `shift` is added, year by year,
    to the logit of capture or of survival, or to the log of the recruits; so is a normal effect of
    each `sd`. A year's survival and recruits are those of the interval that ends in it.
    """

    n: int = 600
    years: int = 10
    capture: Any = 0.3
    survival: Any = 0.8
    capture_shift: Any = 0.0
    survival_shift: Any = 0.0
    recruits_shift: Any = 0.0
    sd: tuple[float, float, float] = (0, 0, 0)
    heterogeneity: float = 0.0


def at_the_end(years: int, size: float, length: int = 1) -> np.ndarray:
    return size * (np.arange(years) >= years - length)


def senescent(age: np.ndarray) -> np.ndarray:
    return np.select([age == 1, age <= 7], [0.5, 0.9], 0.55)


def by_age(first: float, later: float) -> Callable[[np.ndarray], np.ndarray]:
    return lambda age: np.where(age == 1, first, later)


CRASH = Truth(1000, 7, survival_shift=at_the_end(7, logit(0.35) - logit(0.8)))
ROWS = {
    "Constant rates": Truth(),
    "Capture varies, SD 0.2": Truth(sd=(0.2, 0, 0)),
    "Capture and survival vary, SD 0.4": Truth(sd=(0.4, 0.4, 0)),
    "Capture, survival and recruits vary, SD 0.3, 0.4 and 0.6": Truth(sd=(0.3, 0.4, 0.6)),
    "150 animals, 6 years; capture and survival vary, SD 0.4": Truth(150, 6, sd=(0.4, 0.4, 0)),
    "Capture falls by 1, and varies, SD 0.2": Truth(
        capture_shift=np.linspace(0.5, -0.5, 10), sd=(0.2, 0, 0)
    ),
    "Capture creeps from 0.10 to 0.14 as N falls; 800 animals, 12 years": Truth(
        800,
        12,
        survival=0.81,
        capture_shift=logit(np.linspace(0.10, 0.14, 12)) - logit(0.3),
        recruits_shift=np.log(130 / 152),
    ),
    "Survival falls by 1.2; capture varies, SD 0.3": Truth(
        survival_shift=np.linspace(0, -1.2, 10), sd=(0.3, 0, 0)
    ),
    "Survival is 0.68 for the last 4 of 12 years; 800 animals, capture 0.15": Truth(
        800, 12, 0.15, survival_shift=at_the_end(12, logit(0.68) - logit(0.8), 4)
    ),
    "80 animals grow for 16 years; survival falls by 1.2; heterogeneity, SD 0.8": Truth(
        80,
        16,
        survival_shift=np.linspace(0.9, -0.3, 16),
        recruits_shift=np.linspace(0, 2, 16),
        heterogeneity=0.8,
    ),
    "Sudden: the last survival is 0.35; 1,000 animals, 7 years": CRASH,
    "Sudden: the same, and recruits vary, SD 0.5": CRASH._replace(sd=(0, 0, 0.5)),
    "Sudden: the last capture is 0.10, not 0.15; 800 animals, 12 years": Truth(
        800, 12, 0.15, capture_shift=at_the_end(12, logit(0.10) - logit(0.15))
    ),
    "Sudden: the last recruits treble": Truth(recruits_shift=at_the_end(10, np.log(3))),
    "Survival is 0.5 at age 1, 0.9 to age 7, then 0.55; 1,000 animals, 7 years": Truth(
        1000, 7, survival=senescent
    ),
    "The same survival; 3,900 animals, 6 years": Truth(3900, 6, survival=senescent),
    "Capture is 0.10 at age 1, then 0.35; 1,000 animals, 7 years": Truth(
        1000, 7, by_age(0.1, 0.35)
    ),
    "The same capture; 1,500 animals, 6 years": Truth(1500, 6, by_age(0.1, 0.35)),
    "Capture is 0.5 at age 1, then 0.25, and varies, SD 0.3; 1,000 animals, 7 years": Truth(
        1000, 7, by_age(0.5, 0.25), sd=(0.3, 0, 0)
    ),
}


def simulate(truth: Truth, rng: np.random.Generator) -> tuple[pd.DataFrame, np.ndarray]:
    """Return a log of captures, and the true N of each year."""

    def at(rate: Any, age: np.ndarray) -> Any:
        return logit(rate(age) if callable(rate) else rate + 0 * age)

    shifts = [truth.capture_shift, truth.survival_shift, truth.recruits_shift]
    capture, survival, recruits = (
        np.append(np.zeros(BURN_IN), shift + rng.normal(0, sd, truth.years))
        for shift, sd in zip(shifts, truth.sd, strict=True)
    )
    lifespan = 1 + np.cumprod(expit(at(truth.survival, np.arange(1, BURN_IN)))).sum()
    animals, log, sizes, tags = np.zeros((0, 3)), [], [], 0  # A tag, an age and an own effect.
    for year in range(BURN_IN + truth.years):
        lives = rng.random(len(animals)) < expit(at(truth.survival, animals[:, 1]) + survival[year])
        born = rng.poisson(truth.n / lifespan * np.exp(recruits[year]))
        young = np.column_stack([tags + np.arange(born), np.ones(born), rng.normal(size=born)])
        animals, tags = np.vstack([animals[lives] + np.array([0, 1, 0]), young]), tags + born
        if year >= BURN_IN:
            own = at(truth.capture, animals[:, 1]) + truth.heterogeneity * animals[:, 2]
            tag, age, _ = animals[rng.random(len(animals)) < expit(own + capture[year])].T
            log.append(pd.DataFrame({"tag": tag.astype(int), "year": 1980 + year, "age": age}))
            sizes.append(len(animals))
    return pd.concat(log, ignore_index=True), np.array(sizes)


def one_study(name: str, ages: str, number: int) -> dict[str, Any]:
    warnings.simplefilter("ignore")
    rng = np.random.default_rng([zlib.crc32(f"{name} {ages}".encode()), number])
    log, true = simulate(ROWS[name], rng)
    top = AGES[ages]
    log = log.assign(age=np.minimum(log["age"], top)) if top else log.drop(columns="age")
    histories = agecr.Histories.from_long(log, top_age=top if 0 < top < np.inf else None)
    result = agecr.assess(histories, progress=False)
    sizes = result.abundance()
    covers = ((sizes["lower"] <= true) & (true <= sizes["upper"])).where(sizes["N"].notna())
    fell = true[-1] <= 0.8 * true[0]
    return {
        "has_n": pd.notna(sizes["N"].iloc[-1]),
        "error": sizes["N"].iloc[-1] / true[-1] - 1,
        "covers": covers.iloc[-1],
        "others_cover": covers.iloc[:-1].astype(float).mean(),
        "width": (sizes["upper"] / sizes["lower"]).iloc[-1],
        "said_to_rise": result.mean_growth()["lower"] > 1 if fell else np.nan,
    }


def cell(scores: pd.DataFrame) -> str:
    error, coverage = 100 * scores["error"], 100 * scores["covers"].mean()
    return f"{error.mean():+z.0f}; {np.sqrt((error**2).mean()):.0f}; {coverage:.0f}"


def main(studies: int) -> None:
    scores = kept_scores("last_year", one_study, {"row": ROWS, "ages": AGES}, studies)
    rows = []
    for name, own in scores.groupby("row", sort=False):
        by_ages = [own[own["ages"] == ages] for ages in AGES]
        others = ", ".join(f"{100 * each['others_cover'].mean():.0f}" for each in by_ages)
        widths = ", ".join(f"{each['width'].median():.2f}" for each in by_ages)
        rows.append([name, *map(cell, [own, *by_ages]), others, widths])
    fell = scores["said_to_rise"].dropna()
    note = (
        f"Each row has {3 * studies} studies, {studies} for each kind of age. "
        f"The last year had an N in {scores['has_n'].mean():.1%} "
        f"of them, and in at least {scores.groupby(['row', 'ages'])['has_n'].mean().min():.1%} of "
        f"those in any cell. Of the {len(fell):,} populations that fell by a fifth or more, "
        f"{fell.mean():.1%} were said to have risen.\n\n"
    )
    text = note + table(["Truth", "All", *AGES, "Other years", "Upper / lower"], rows)
    publish("last_year", text)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 68)

"""`assess` against simulated truth.

Run: python benchmarks/assess_validation.py [studies for each row, kind of age and N]

The scores are kept in benchmarks/assess_scores.csv, and a run goes on from there. Delete that file
when `assess` or the models change.
"""

from __future__ import annotations

import sys
import warnings
import zlib
from collections.abc import Callable
from typing import Any

import numpy as np
from causes_validation import AGES, SEASONS
from common import kept_scores, publish, table
from scipy import special

import agecr
from agecr.estimates.ends import is_untested

Changes = Callable[[np.random.Generator], dict[str, Any]]
SIZES = (250, 1000)
YEARLY = {"occasions": 8, "survival": 0.85, "capture": 0.3}


def varying(rng: np.random.Generator, mean: float, sd: float, size: int) -> list[float]:
    return special.expit(special.logit(mean) + sd * rng.normal(size=size)).tolist()


def by_age_and_year(rng: np.random.Generator) -> dict[str, Any]:
    year = 0.5 * rng.normal(size=9)
    return {"survival": lambda x: special.expit(2 - 1.2 * (x["age"] < 2) + year[x["occasion"]])}


OPEN: dict[str, Changes] = {
    "Assumptions hold": lambda rng: {},
    "Half of the recruits immigrate": lambda rng: {"immigrants": 0.5},
    "Unequal capture, SD 0.6": lambda rng: {"heterogeneity": 0.6},
    "A quarter passing through": lambda rng: {"transients": 0.25},
    "Trap-happy on the next occasion, +0.8": lambda rng: {"next_response": 0.8},
    "Trap-shy on the next occasion, -0.8": lambda rng: {"next_response": -0.8},
    "Survival varies by year, SD 0.7": lambda rng: {"survival": varying(rng, 0.85, 0.7, 7)},
    "Half as much of all four, and varying survival": lambda rng: (
        {"immigrants": 0.25, "heterogeneity": 0.3, "transients": 0.125, "next_response": 0.4}
        | {"survival": varying(rng, 0.85, 0.5, 7)}
    ),
    "Effort varies, SD 0.5": lambda rng: {"capture": varying(rng, 0.3, 0.5, 8)},
    "p = 0.6 on the first occasion": lambda rng: {"capture": [0.6] + [0.3] * 7},
    "p = 0.6 on the last occasion": lambda rng: {"capture": [0.3] * 7 + [0.6]},
    "Survival varies by age and year": by_age_and_year,
    "Survival is 0.9 in one sex and 0.7 in the other": lambda rng: {
        "covariates": {"sex": ["F", "M"]},
        "survival": lambda x: np.where(x["sex"] == "F", 0.9, 0.7),
    },
    "Half of the recruits immigrate, at ages 2 and 3": lambda rng: {
        "immigrants": 0.5,
        "immigrant_ages": [2, 3],
    },
    "A third turns over in all": lambda rng: {"survival": (2 / 3) ** (1 / 7)},
    "Unequal capture, SD 1": lambda rng: {"heterogeneity": 1.0},
    "Trap-happy for life, +0.5": lambda rng: {"trap_response": 0.5},
    "Away for a time": lambda rng: {"away": (0.2, 0.6)},
}
CLOSED: dict[str, Changes] = {
    "Closed, effort varies": lambda rng: {"survival": 1.0, "capture": varying(rng, 0.3, 0.5, 8)},
    "Closed, unequal capture": lambda rng: {"survival": 1.0, "heterogeneity": 0.6},
    "Closed, trap-happy": lambda rng: {"survival": 1.0, "trap_response": 0.5},
}
VISITS = {"occasions": 6, "visits": 4, "capture": 0.2}
IN_SEASONS: dict[str, Changes] = {
    f"Seasons: {name[0].lower()}{name[1:]}": lambda rng, change=change: VISITS | change
    for name, (change, _) in list(SEASONS.items())[:7]
} | {
    "Seasons: 10% away, and 50% in every third": lambda rng: (
        VISITS | {"away": lambda x: np.where(x["occasion"] % 3, 0.1, 0.5)}
    )
}
ROWS = OPEN | CLOSED | IN_SEASONS


def one_study(name: str, ages: str, n: int, number: int) -> dict[str, float]:
    """Score the estimates that are not marked as untested."""
    warnings.simplefilter("ignore")
    rng = np.random.default_rng([zlib.crc32(f"{name} {ages} {n}".encode()), number])
    design = YEARLY | ROWS[name](rng) | AGES[ages]
    residents = round(n * (1 - design.get("transients", 0)))
    histories, truth = agecr.simulate(residents, seed=rng, **design)
    result = agecr.assess(histories, progress=False)
    sizes, growth = result.abundance(), result.mean_growth()
    sizes, occasions = sizes[~is_untested(sizes)].dropna(subset="N"), len(sizes)
    true, width = truth[sizes.index], sizes["upper"] - sizes["lower"]
    scores = {
        "bias": (sizes["N"] / true - 1).mean(),
        "coverage": ((sizes["lower"] <= true) & (true <= sizes["upper"])).mean(),
        "trend": growth["lower"] > 1 or growth["upper"] < 1,
        "scored": len(sizes) / occasions,
        "closed": result.design == "closed",
    }
    if name in OPEN:
        rival = agecr.jolly_seber(histories)
        scores["width"] = (width / (rival["upper"] - rival["lower"])).median()
    return scores


def main(studies: int) -> None:
    scores = kept_scores("assess", one_study, {"row": ROWS, "ages": AGES, "n": SIZES}, studies)
    means = 100 * scores.groupby(["row", "n"]).mean(numeric_only=True)
    by_ages = 100 * scores.groupby(["row", "ages"])["coverage"].mean()
    rows = [
        [name]
        + [f"{means.bias[name, n]:+z.0f}; {means.coverage[name, n]:.0f}" for n in SIZES]
        + [", ".join(f"{by_ages[name, ages]:.0f}" for ages in AGES)]
        + [f"{means.loc[name, key].mean():.0f}" for key in ("trend", "closed")]
        + [f"{means.width[name, SIZES[-1]]:.0f}".replace("nan", "n/a")]
        for name in ROWS
    ]
    header = ["Coverage by ages", "Rose or fell", "Called closed", "Width"]
    sizes = [f"N = {n:,}" for n in SIZES]
    note = (
        f"Each row has {len(scores) // len(ROWS)} studies, {studies} for each N and kind of age. "
        f"{scores['scored'].mean():.0%} of the estimates are scored.\n\n"
    )
    publish("assess", note + table(["Truth", *sizes, *header], rows))


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 34)

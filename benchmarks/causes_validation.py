"""Transients, trap responses, modelled growth and seasons against simulated truth.

Run: python benchmarks/causes_validation.py [studies] [causes] [seasons] [growth]
"""

from __future__ import annotations

import sys
import warnings
from typing import Any

import numpy as np
import pandas as pd
from common import publish, repeat, table
from open_validation import against
from scipy import special

import agecr

Scenario = tuple[dict[str, Any], dict[str, Any]]
AGES = {"Exact ages": {}, "3+": {"top_age": 3}, "No ages": {"unaged": 1.0}}
VISITS = pd.DataFrame({"plot": [*"aaaaaaaabbbbbb"], "occasion": [*range(1, 9), 1, 2, 4, 5, 7, 8]})

# Each scenario is a change to a study, and the right terms for it.
YEARLY = {"n": 750, "occasions": 8, "survival": 0.85, "capture": 0.3}
BOTH: Scenario = (
    YEARLY | {"transients": 0.25, "next_response": 0.8},
    {"transients": "~ 1", "capture": "~ previous", "immigration": 0},
)
CAUSES: dict[str, Scenario] = {
    "Nothing more": ({}, {}),
    "Trap-shy in its place, -0.8": ({"next_response": -0.8}, {}),
    "20% losses": ({"losses": 0.2}, {}),
    "Uneven years": ({"occasions": [1, 2, 4, 5, 6, 9, 10, 11]}, {}),
    "One of two plots missed twice": (
        {"covariates": {"plot": ["a", "b"]}, "sampled": VISITS, "by": "plot"},
        {},
    ),
    "Capture depends on size": (
        {
            "covariates": {"size": [-1, -0.5, 0, 0.5, 1]},
            "capture": lambda x: special.expit(x["size"] - 0.85),
        },
        {"capture": "~ previous + size"},
    ),
    "Half of the recruits immigrate": ({"immigrants": 0.5}, {"immigration": "~ 1"}),
    "The same, with m by cohort and year": (
        {"immigrants": 0.5},
        {"immigration": "~ I(birth > 0) + trend"},
    ),
    "Unequal capture, SD 0.6": ({"heterogeneity": 0.6}, {"heterogeneity": True}),
}
SEASONAL: Scenario = (
    {"n": 500, "occasions": 6, "visits": 4, "survival": 0.85, "capture": 0.2},
    {"primary": "season", "immigration": 0},
)
SEASONS: dict[str, Scenario] = {
    "Assumptions hold": ({}, {}),
    "30% away at random": ({"away": 0.3}, {"away": "~ 1"}),
    "Away for a time: 0.2 leave, 0.6 stay away": ({"away": (0.2, 0.6)}, {"away": "~ was_away"}),
    "Trap-happy for life, +0.5": ({"trap_response": 0.5}, {"capture": "~ behavior"}),
    "Trap-shy for life, -0.5": ({"trap_response": -0.5}, {"capture": "~ behavior"}),
    "Unequal capture, SD 0.6": ({"heterogeneity": 0.6}, {"heterogeneity": True}),
    "A quarter passing through": ({"transients": 0.25}, {"transients": "~ 1"}),
    "60% away at ages 1 and 2, and 10% later": (
        {"away": lambda x: np.where(x["age"] < 3, 0.6, 0.1)},
        {"away": "~ I(age_class < 3)"},
    ),
    "Away for a time, immigration and 10% losses": (
        {"away": (0.2, 0.6), "immigrants": 0.5, "losses": 0.1},
        {"away": "~ was_away", "immigration": "~ 1"},
    ),
}


def sizes(design: dict[str, Any], model: dict[str, Any], seed: Any) -> np.ndarray:
    """Score N, and the residents if there are transients, by occasion."""
    warnings.simplefilter("ignore")
    seed, scores = seed.generate_state(1)[0], []
    for residents in (False, True)[: 1 + ("transients" in design)]:
        histories, truth = agecr.simulate(seed=seed, residents=residents, **design)
        if "sampled" in design:
            truth = truth[list(VISITS[["occasion", "plot"]].itertuples(False, None))]
            truth = truth.groupby(level=0).sum()
        if not residents:
            fit = agecr.open_population(histories, **model)
        scores.append(against(fit.abundance(residents=residents), truth.to_numpy()))
    return np.array(scores)


def cell(studies: list[np.ndarray]) -> str:
    """Give the bias, the RMSE and the coverage, over all occasions."""
    error, covered = np.moveaxis(np.array(studies), 1, 0)
    text = f"{100 * np.nanmean(error):+z.1f}; {100 * np.nanmean(error**2) ** 0.5:.0f}; "
    missing = np.isnan(error).mean()
    return (
        text + f"{100 * np.nanmean(covered):.1f}" + f" ({missing:.0%} NaN)" * int(missing > 0.005)
    )


def cells(results: list[list[np.ndarray]], i: int) -> list[str]:
    found = [cell([each[i] for each in studies]) for studies in results]
    return found + ["n/a"] * (len(AGES) - len(found))


def by_ages(name: str, base: Scenario, change: Scenario, n: int) -> list[list[np.ndarray]]:
    design, model = base[0] | change[0], base[1] | change[1]
    results = [
        repeat(sizes, f"{name}, {kind}", n, design | ages, model)
        for kind, ages in AGES.items()
        if not ("unaged" in ages and "age_class" in str(model))
        and not (ages and "birth" in str(model))
    ]
    print(name, [cell([x[0] for x in each]) for each in results], file=sys.stderr, flush=True)
    return results


def trend(design: dict[str, Any], rate: float, seed: Any) -> np.ndarray:
    """Score N, the expected growth and the recruits per head of a population that grows."""
    warnings.simplefilter("ignore")
    recruits = np.round(1000 * (rate - 0.85) * rate ** np.arange(7)).astype(int)
    rng = np.random.default_rng(seed)
    design = YEARLY | {"n": 1000, "recruits": rng.poisson(recruits).tolist()} | design
    histories, truth = agecr.simulate(seed=rng, **design)
    fit = agecr.open_population(histories, growth="~ 1", immigration=0)
    return np.array(
        [
            against(fit.abundance(), truth.to_numpy()).mean(axis=1),
            against(fit.expected_growth()[:1], rate, "growth")[:, 0],
            against(fit.recruits_per_head()[:1], rate - 0.85, "f")[:, 0],
        ]
    )


def main(n: int, parts: list[str]) -> None:
    if "causes" in parts:
        rows = []
        for name, change in CAUSES.items():
            results = by_ages(name, BOTH, change, n)
            for i, what in enumerate(["N", "Residents"]):
                rows.append([name * (1 - i), what, *cells(results, i)])
        publish("causes", table(["Also", "Of", *AGES], rows))
    if "seasons" in parts:
        rows = []
        for name, change in SEASONS.items():
            rows.append([name, *cells(by_ages(name, SEASONAL, change, n), 0)])
        publish("seasons", table(["Truth", *AGES], rows))
    if "growth" in parts:
        rows = []
        for kind, rate in [("No ages", 1.05), ("3+", 1.05), ("No ages", 0.87)]:
            studies = np.array(repeat(trend, f"{kind} {rate}", n, AGES[kind], rate))
            scores = [f"{100 * x:+z.1f}; {100 * y:.1f}" for x, y in np.nanmean(studies, axis=0)]
            rows.append([f"{kind}, growth {rate}", *scores])
        publish("growth", table(["Truth", "N", "Expected growth", "Recruits per head"], rows))


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 400, sys.argv[2:] or ["causes", "seasons", "growth"])

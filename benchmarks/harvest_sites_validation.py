"""Carcasses and sites in `open_population` and `assess`, against simulated truth.

Run: python benchmarks/harvest_sites_validation.py [studies a row] [studies a row for assess]

The scores are kept in benchmarks/harvest_sites*_scores.csv, and a run goes on from there. Delete
those files when `assess` or the models change.
"""

from __future__ import annotations

import sys
import warnings
import zlib
from typing import Any

import numpy as np
import pandas as pd
from common import kept_scores, publish, table

import agecr

HUNTED = {"n": 1000, "occasions": 6, "survival": 0.9, "capture": 0.15, "harvest": 0.12}
# Each is a change to the study, and the right terms for it.
HARVESTS: dict[str, tuple[dict[str, Any], dict[str, Any]]] = {
    "Assumptions hold": ({}, {"immigration": 0}),
    "Heterogeneity, SD 0.8": ({"heterogeneity": 0.8}, {"immigration": 0, "heterogeneity": True}),
    "Half of the recruits immigrate": ({"immigrants": 0.5}, {"immigration": "~ 1"}),
    "Marked animals are killed 0.7 times as often": (
        {"harvest": lambda x: np.where(x["marked"], 0.084, 0.12)},
        {"immigration": 0},
    ),
}
USES = {
    "No carcasses": {},
    "Marked only": {"recovery": "~ 1", "carcasses": "marked"},
    "All": {"recovery": "~ 1", "carcasses": "all"},
}


def at_sites(*values: float) -> Any:
    return lambda animals: np.array(values)[animals["site"].astype(int) - 1]


TWO_SITES = {"n": 1000, "occasions": 6, "survival": 0.85, "sites": 2, "by": "site"}
MOVES = {
    "Capture 0.3 at both; 10% move": {"capture": 0.3, "movement": 0.1},
    "Capture 0.5 and 0.15; 10% move": {"capture": at_sites(0.5, 0.15), "movement": 0.1},
    "The same; 30% move": {"capture": at_sites(0.5, 0.15), "movement": 0.3},
    "Survival 0.9 and 0.7, capture 0.4 and 0.25; 20% and 3% move": {
        "survival": at_sites(0.9, 0.7),
        "capture": at_sites(0.4, 0.25),
        "movement": [[0.8, 0.2], [0.03, 0.97]],
    },
}
TWELVE_YEARS = {"occasions": range(2011, 2023), "survival": 0.92}
DOUBLED = "The kill doubles from 10% for the last 4 years; 800 animals, capture 0.10"
THREE_SITES = (
    "Three sites with capture 0.06, 0.12 and 0.24; 15% move, 12% are killed; 1,200 animals"
)
ASSESSED = {
    DOUBLED: {"n": 800, "capture": 0.1, "harvest": [0.1] * 8 + [0.2] * 4, "recruits": 138},
    THREE_SITES: {"n": 1200, "capture": at_sites(0.06, 0.12, 0.24), "harvest": 0.12}
    | {"sites": 3, "movement": 0.15, "by": "site"},
}


def scored(label: Any, sizes: pd.DataFrame, true: Any) -> dict[str, float]:
    """Return the mean error, its mean square and the coverage of some estimates, under a label."""
    error = sizes["N"].to_numpy() / true - 1
    covers = (sizes["lower"].to_numpy() <= true) & (true <= sizes["upper"].to_numpy())
    means = {"error": error.mean(), "square": (error**2).mean(), "covers": covers.mean()}
    return {f"{label} {name}": mean for name, mean in means.items()}


def one_study(name: str, number: int) -> dict[str, float]:
    warnings.simplefilter("ignore")
    seed, scores = [zlib.crc32(name.encode()), number], {}
    if name in HARVESTS:
        histories, true = agecr.simulate(seed=seed, **HUNTED | HARVESTS[name][0])
        for use, keywords in USES.items():
            model = agecr.open_population(
                histories, progress=False, **HARVESTS[name][1], **keywords
            )
            scores |= scored(use, model.abundance(), true.to_numpy())
    elif name in MOVES:
        histories, true = agecr.simulate(seed=seed, **TWO_SITES | MOVES[name])
        terms = {"survival": "site", "capture": "site", "movement": "site:to", "immigration": 0}
        for ages, data in {"ages": histories, "none": histories.without_ages()}.items():
            sizes = agecr.open_population(data, progress=False, **terms).abundance(by="site")
            for site in (1, 2):
                own, truth = (x.xs(site, level="site") for x in (sizes, true))
                scores |= scored(f"{ages} {site}", own, truth.to_numpy())
    else:
        histories, true = agecr.simulate(seed=seed, **TWELVE_YEARS | ASSESSED[name])
        sizes = agecr.assess(histories, progress=False).abundance(by=ASSESSED[name].get("by"))
        for i, truth in enumerate(np.atleast_1d(true.loc[2022])):
            scores |= scored(f"last {i}", sizes.loc[[2022]].iloc[[i]], truth)
    return scores


def main(studies: int, assessed_studies: int) -> None:
    scores = [
        kept_scores("harvest_sites", one_study, {"row": [*HARVESTS, *MOVES]}, studies),
        kept_scores("harvest_sites_assess", one_study, {"row": ASSESSED}, assessed_studies),
    ]
    means = pd.concat(scores).groupby("row").mean()

    def cell(name: str, *labels: str) -> str:
        figures = [
            [means.loc[name, f"{x} {y}"] for y in ("error", "square", "covers")] for x in labels
        ]
        cells = [
            f"{100 * a:+z.1f}; {100 * b**0.5:.0f}; {100 * c:.0f}"
            for a, b, c in figures
            if pd.notna(a)
        ]
        return " and ".join(cells)

    note = f"Each row has {studies} studies.\n\n"
    harvests = [[name, *(cell(name, use) for use in USES)] for name in HARVESTS]
    publish("open_harvest", note + table(["Truth", *USES], harvests))
    moves = [[x, cell(x, "ages 1", "ages 2"), cell(x, "none 1", "none 2")] for x in MOVES]
    publish("open_sites", note + table(["Truth", "Exact ages", "No ages"], moves))
    assessed = [[name, cell(name, "last 0", "last 1", "last 2")] for name in ASSESSED]
    note = f"Each row has {assessed_studies} studies.\n\n"
    publish("assess_harvest_sites", note + table(["Truth", "The last N"], assessed))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:] or [200, 200]))

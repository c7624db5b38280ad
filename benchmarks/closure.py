"""How often simulated studies are warned that their seasons are not closed.

python benchmarks/closure.py [studies]
"""

from __future__ import annotations

import sys
from typing import Any

import numpy as np
import pandas as pd
from common import repeat, table

import agecr
from agecr.classical.closure import closure_doubt
from agecr.histories.read import records_of
from agecr.records.seasons import in_seasons

SEASONS = 6
DESIGNS = {
    "60 animals, 4 visits, p 0.3": (60, 4, 0.3),
    "500 animals, 4 visits, p 0.2": (500, 4, 0.2),
    "300 animals, 6 visits, p 0.3": (300, 6, 0.3),
}
UNEQUAL = {"heterogeneity": 0.6}
# What is true, and the responses that the capture formula has.
SCENARIOS: dict[str, tuple[dict[str, Any], list[str]]] = {
    "Closed": ({}, []),
    "Unequal capture (SD 1), varying by visit": ({"heterogeneity": 1.0, "varies": True}, []),
    "The same, with 20% losses, missed visits, transients and absence": (
        {"heterogeneity": 1.0, "varies": True, "losses": 0.2, "missed": True}
        | {"transients": 0.2, "away": (0.2, 0.5)},
        [],
    ),
    "Trap-happy for life, with `behavior`": (UNEQUAL | {"trap_response": 0.8}, ["behavior"]),
    "Trap-happy in the season, with `recapture`": (
        UNEQUAL | {"season_response": 0.8},
        ["recapture"],
    ),
    "Trap-happy on the next visit, with `previous`": (
        UNEQUAL | {"next_response": 0.8},
        ["previous"],
    ),
    "Trap-shy on the next visit, with `previous`": (
        UNEQUAL | {"next_response": -0.8},
        ["previous"],
    ),
    "Trap-happy for life, not in the formula": (UNEQUAL | {"trap_response": 0.8}, []),
    "40% leave": ({"leave": 0.4}, []),
    "40% arrive": ({"arrive": 0.4}, []),
    "40% leave, with `behavior`": ({"leave": 0.4}, ["behavior"]),
}


def doubted(design: tuple[int, int, float], truth: Any, responses: list[str], seed: Any) -> bool:
    n, visits, p = design
    rng, truth = np.random.default_rng(seed), dict(truth)
    arrive, leave = truth.pop("arrive", 0), truth.pop("leave", 0)
    occasions = np.arange(1, SEASONS * visits + 1)
    capture = p * rng.uniform(0.4, 1.6, len(occasions)) if truth.pop("varies", False) else p
    if truth.pop("missed", False):
        plan = pd.DataFrame({"plot": ["a", "b"] * len(occasions), "occasion": occasions.repeat(2)})
        truth |= {"covariates": {"plot": ["a", "b"]}, "sampled": plan[rng.random(len(plan)) < 0.9]}
    histories, _ = agecr.simulate(
        n, occasions=SEASONS, visits=visits, survival=0.85, capture=capture, seed=rng, **truth
    )
    records = records_of(histories)
    if arrive or leave:
        # In each season some animals come or go at a random gap, and miss the visits beyond it.
        shape = len(records), SEASONS, 1
        comes = np.where(rng.random(shape) < arrive, rng.integers(1, visits, shape), 0)
        goes = np.where(rng.random(shape) < leave, rng.integers(1, visits, shape), visits)
        there = (comes <= np.arange(visits)) & (np.arange(visits) < goes)
        records = records.keep_captures(there.reshape(len(records), -1)[records.captures])
    return bool(closure_doubt(in_seasons(records, (occasions - 1) // visits), responses))


def main(studies: int = 400) -> None:
    rows = []
    for name, scenario in SCENARIOS.items():
        shares = [
            np.mean(repeat(doubted, name + label, studies, design, *scenario))
            for label, design in DESIGNS.items()
        ]
        rows.append([name, *(f"{100 * share:.1f}" for share in shares)])
    print(table([f"Warned, in % of {studies} studies of {SEASONS} seasons", *DESIGNS], rows))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))

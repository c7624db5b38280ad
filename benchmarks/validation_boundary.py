"""Coverage of N where shares are truly 0, or small enough to be often estimated as 0.

Run: python benchmarks/validation_boundary.py [studies]
"""

from __future__ import annotations

import sys
import warnings
from functools import partial
from typing import Any

import numpy as np
from common import publish, repeat, span, table
from validation import columns, score

import agecr

DESIGN = {"n": 500, "occasions": 7, "survival": 0.85, "capture": 0.3}
SMALL = {"immigrants": 0.12, "transients": 0.04, "heterogeneity": 0.25}
# Each model, which has as many of the causes in SMALL as its place in this list.
MODELS = {
    "`fit`: immigration": partial(agecr.fit, "~ 1", immigration="~ 1"),
    "`open_population`: and transients": partial(agecr.open_population, transients="~ 1"),
    "And unequal capture": partial(agecr.open_population, transients="~ 1", heterogeneity=True),
}


def one_study(name: str, causes: dict[str, float], seed: Any) -> dict[str, Any]:
    warnings.simplefilter("ignore")
    histories, truth = agecr.simulate(seed=seed, **DESIGN, **causes)
    model = MODELS[name](histories)
    return {"N": columns(model.abundance(), truth), "zero": model.params.isna().any()}


def main(n_studies: int) -> None:
    rows = []
    for n_causes, name in enumerate(MODELS, 1):
        for truth, causes in ("0", {}), ("Small", dict(list(SMALL.items())[:n_causes])):
            studies = repeat(one_study, name + truth, n_studies, name, causes)
            ours, zero = score(studies, "N"), np.mean([each["zero"] for each in studies])
            rows.append(
                [name, truth, f"{100 * zero:.0f}", span(ours.bias, "+z.1f"), span(ours.coverage)]
            )
    header = ["Causes in the model", "Truth", "Some estimated as 0, %", "Bias %", "Coverage %"]
    publish("boundary", table(header, rows))


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 300)

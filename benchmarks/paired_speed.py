"""This checkout against an earlier one, taking turns in one run.

Run: python benchmarks/paired_speed.py OLD SHARED [words, to time some jobs and publish nothing]

OLD is a folder with the earlier `agecr` package, as from ``git archive 740db8a``, and SHARED holds
``data/`` and ``cases/``.
"""

from __future__ import annotations

import json
import os
import resource
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Callable
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from common import publish, seconds, table
from likelihood_speed import study

import agecr

FILES: dict[str, dict[str, Any]] = {
    "data/buntings.csv": {},
    "data/capsid.inp": {},
    "data/chase.inp": {"groups": {"g": ["adult", "jack"]}},
    "data/cutthroat.csv": {},
    "data/dipper.inp": {"groups": {"sex": ["male", "female"]}},
    "data/hare.csv": {},
    "data/plovers.csv": {"age_classes": {"J": 0, "A": "1+"}},
    "data/polar_bears.csv": {"min_age": 2},
    "data/possums.csv": {},
    "cases/18_long_monthly_study.csv": {"period": "month"},
}
Job = Callable[[], Any]


def grid(name: str, shared: Path) -> Job:
    histories, forms = agecr.read(shared / name, **FILES[name]), ["~ 1", "~ time"]
    return lambda: [
        agecr.open_population(histories, survival=phi, capture=p, heterogeneity=unequal).llf
        for phi, p, unequal in product(forms, forms, [False, True])
    ]


def report(name: str, shared: Path) -> Job:
    histories = agecr.read(shared / name, **FILES[name])

    def job() -> None:
        with tempfile.TemporaryDirectory() as folder:
            agecr.report(histories, output=Path(folder) / "report.html")

    return job


def simulated(size: tuple[int, int], ages: dict[str, Any], model: dict[str, Any], _: Path) -> Job:
    histories = study(*size, **ages)
    return lambda: [(fit := agecr.open_population(histories, **model)).abundance(), fit.llf][1:]


def by_site(step: str, _: Path) -> Job:
    sites = {"site": [f"s{i}" for i in range(50)]}
    fit = partial(agecr.open_population, study(2700, 15, covariates=sites), capture="~ site")
    model = fit()
    return fit if step == "fit" else partial(model.abundance, by=["site", "age"])


UNEQUAL, MASS = {"heterogeneity": True}, {"capture": "~ mass"}
JOBS: dict[str, Callable[[Path], Job]] = {
    "Eight models of the buntings": partial(grid, "data/buntings.csv"),
    "Eight models of the plovers": partial(grid, "data/plovers.csv"),
    **{f"The report on `{Path(name).name}`": partial(report, name) for name in FILES},
    "3+, 30 occasions": partial(simulated, (2700, 30), {"top_age": 3}, {}),
    "3+, 300 occasions": partial(simulated, (2700, 300), {"top_age": 3}, {}),
    "Unequal capture, 30 occasions": partial(simulated, (2700, 30), {}, UNEQUAL),
    "Unequal capture, 300 occasions": partial(simulated, (2700, 300), {}, UNEQUAL),
    "Capture `~ mass`, 30 occasions": partial(simulated, (2700, 30), {}, MASS),
    "Capture `~ mass`, no ages, 10 occasions": partial(
        simulated, (2700, 10), {"unaged": 1.0}, MASS
    ),
    "Capture `~ mass`, 3+, 10 occasions": partial(simulated, (2700, 10), {"top_age": 3}, MASS),
    "`~ mass` and unequal capture, 12,000 animals, 30 occasions": partial(
        simulated, (12_000, 30), {}, MASS | UNEQUAL
    ),
    "Capture `~ site`, 50 sites, 15 occasions": partial(by_site, "fit"),
    "Its N by site and age": partial(by_site, "table"),
}


def measure(name: str, shared: str) -> None:
    """Print the seconds, the peak memory and any log-likelihoods. Quick jobs are repeated."""
    warnings.simplefilter("ignore")
    job, results = JOBS[name](Path(shared)), []
    (time,) = seconds(lambda: results.append(job()), repeats=0)
    if time < 6:
        (time,) = seconds(job, repeats=3 if time < 1 else 0)
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1000
    print(json.dumps([time, megabytes, results[0] if isinstance(results[0], list) else []]))


def run(package: Path, name: str, shared: str) -> list[Any]:
    command = [sys.executable, __file__, "--measure", name, shared]
    environment = os.environ | {"PYTHONPATH": str(package), "OPENBLAS_NUM_THREADS": "1"}
    return list(
        json.loads(
            subprocess.check_output(
                command, env=environment, stderr=subprocess.DEVNULL
            ).splitlines()[-1]
        )
    )


def main(old: str, shared: str, *words: str) -> None:
    rows = []
    for name in (x for x in JOBS if not words or any(word in x for word in words)):
        then, now = (run(each, name, shared) for each in (Path(old), Path(__file__).parent.parent))
        gain = f"{np.subtract(now[2], then[2]).min():+z.3f}" if now[2] else ""
        times = [f"{then[0]:.2f}", f"{now[0]:.2f}", f"{now[0] / then[0]:.2f}"]
        rows.append([name, *times, f"{then[1]:.0f}; {now[1]:.0f}", gain])
        print(rows[-1], file=sys.stderr)
    header = ["Job", "0.2.0, s", "Now, s", "Ratio", "Peak MB, then; now", "Least gain in log L"]
    if not words:
        publish("speed_paired", table(header, rows))


if __name__ == "__main__":
    measure(*sys.argv[2:]) if sys.argv[1] == "--measure" else main(*sys.argv[1:])

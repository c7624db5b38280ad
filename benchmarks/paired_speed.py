"""This checkout against an earlier one, taking turns in one run.

Run: python benchmarks/paired_speed.py OLD SHARED [words, to time only the jobs that have one]

OLD is a folder with the earlier `agecr` package, as from ``git archive``, and SHARED holds
``data/`` and ``cases/``. The table is printed, and is no part of the manual. Times are CPU times.
"""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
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
    "cases/04_slow_seasons.csv": {"occasion": ["year", "visit"], "primary": "year", "min_age": 0},
}
Job = Callable[[], Any]


def on_file(name: str, work: Callable[[agecr.Histories], Any], shared: Path) -> Job:
    return partial(work, agecr.read(shared / name, **FILES[name]))


def simulated(design: dict[str, Any], work: Callable[[agecr.Histories], Any], _: Path) -> Job:
    return partial(work, study(**{"animals": 2700, "occasions": 30} | design))


def sizes(estimator: Callable[..., Any], **model: Any) -> Callable[[agecr.Histories], Any]:
    return lambda histories: estimator(histories=histories, **model).abundance()


def report(histories: agecr.Histories) -> None:
    with tempfile.TemporaryDirectory() as folder:
        agecr.report(histories, output=Path(folder) / "report.html")


TIME, MIXED = {"survival": "time", "capture": "time"}, {"heterogeneity": True}
NIGHTS = np.repeat(np.arange(9), [10, 8, 6, 4, 4, 4, 5, 5, 6])
CJS, CLOSED, OPEN = (partial(sizes, x) for x in (agecr.cjs, agecr.closed, agecr.open_population))
ON_FILES = {
    "chain: cjs, dippers": ("data/dipper.inp", CJS()),
    "chain: cjs by time, dippers": ("data/dipper.inp", CJS(**TIME)),
    "chain: closed by time, hares": ("data/hare.csv", CLOSED(formula="time")),
    "chain: closed Mb, full": ("data/hare.csv", CLOSED(formula="behavior", likelihood="full")),
    "chain: closed Mth": ("data/hare.csv", CLOSED(formula="time", **MIXED)),
    "chain: open, bears": ("data/polar_bears.csv", OPEN()),
    "chain: open, bears, heterogeneity": ("data/polar_bears.csv", OPEN(**MIXED)),
    "chain: open by time, dippers": ("data/dipper.inp", OPEN(**TIME)),
    "chain: growth, dippers": ("data/dipper.inp", OPEN(growth="1")),
    "chain: away, possums": ("data/possums.csv", OPEN(primary=NIGHTS, away="was_away")),
    **{f"assess: {Path(name).name}": (name, sizes(agecr.assess)) for name in FILES},
    "assess: possums in seasons": ("data/possums.csv", sizes(agecr.assess, primary=NIGHTS)),
    **{f"report: {Path(name).name}": (name, report) for name in FILES if "data" in name},
}
SIMULATED = {
    "chain: cjs, 27,000 animals": ({"animals": 27_000}, CJS()),
    "chain: cjs by mass": ({}, CJS(survival="mass")),
    "chain: open, exact ages": ({}, OPEN()),
    "chain: open, 3+": ({"top_age": 3}, OPEN()),
    "chain: open, heterogeneity": ({}, OPEN(**MIXED)),
    "chain: open by mass, no ages": ({"occasions": 10, "unaged": 1.0}, OPEN(capture="mass")),
    "chain: open, transients, losses and a response": (
        {"occasions": 10, "losses": 0.2, "transients": 0.2},
        OPEN(transients="1", capture="previous"),
    ),
}
JOBS = {name: partial(on_file, *job) for name, job in ON_FILES.items()}
JOBS |= {name: partial(simulated, *job) for name, job in SIMULATED.items()}


def measure(shared: str) -> None:
    """Time each job that is named on standard input, by the least of its runs in half a second."""
    warnings.simplefilter("ignore")
    agecr.fit("1", agecr.datasets.load_bears()).plot()  # Loads the libraries.
    for name in sys.stdin:
        job, times = JOBS[name.strip()](Path(shared)), [0.0]
        while sum(times) < 0.5:
            start = time.process_time()
            job()
            times.append(time.process_time() - start)
        print(min(times[1:]), flush=True)


def main(old: str, shared: str, *words: str) -> None:
    command, pipes = [sys.executable, __file__, "--measure", shared], subprocess.PIPE
    workers = [
        subprocess.Popen(
            command,
            stdin=pipes,
            stdout=pipes,
            stderr=subprocess.DEVNULL,
            text=True,
            env=os.environ | {"PYTHONPATH": str(package), "OPENBLAS_NUM_THREADS": "1"},
        )
        for package in (old, Path(__file__).parent.parent)
    ]

    def timed(worker: Any, name: str) -> float:
        print(name, file=worker.stdin, flush=True)
        return float(worker.stdout.readline())

    for name in (x for x in JOBS if not words or any(word in x for word in words)):
        then, now = (timed(worker, name) for worker in workers)
        print(f"{name:48} {then:7.3f} s, now {now:7.3f} s, ratio {now / then:.2f}", flush=True)
    for worker in workers:
        worker.communicate()


if __name__ == "__main__":
    measure(sys.argv[2]) if sys.argv[1] == "--measure" else main(*sys.argv[1:])

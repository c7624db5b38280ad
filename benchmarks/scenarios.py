"""The simulated studies of `validation.py`. Each is the paper's design with some changes."""

from __future__ import annotations

from typing import Any, NamedTuple

from scipy.special import expit

PAPER = {"n": 1000, "occasions": 6, "survival": 0.9, "capture": 0.25, "age_structure": "young"}


class Scenario(NamedTuple):
    design: dict[str, Any]
    formulas: tuple[str, ...]
    bias_reduction: bool
    by: str | None


def scenario(
    *formulas: str, reduced: bool = False, by: str | None = None, **changes: Any
) -> Scenario:
    return Scenario(PAPER | changes, formulas or ("time",), reduced, by)


WEATHER = {
    "age_structure": "standing",
    "occasion_covariates": {"temp": [-1.0, 0.5, 1.2, -0.4, 0.0, 0.8]},
    "capture": lambda each: expit(-1.4 - 0.3 * each["temp"] + 0.03 * each["age"]),
}
MASS = {
    "covariates": {"mass": lambda rng, size: rng.normal(size=size)},
    "capture": lambda each: expit(-1.1 + 0.5 * each["mass"]),
}
SEXES = {
    "covariates": {"sex": lambda rng, size: rng.choice(["F", "M"], size)},
    "capture": lambda each: 0.2 + 0.1 * (each["sex"] == "F"),
}

VALID = {
    "The paper's design": scenario(),
    "Two occasions": scenario(occasions=2),
    "p = 0.1": scenario(capture=0.1),
    "p = 0.7": scenario(capture=0.7),
    "N = 100": scenario(n=100),
    "`temp + age`": scenario("temp + age", **WEATHER),
    "An animal covariate": scenario("mass", **MASS),
    "Classes up to 3+": scenario(top_age=3, age_structure="standing"),
    "A third unaged": scenario(unaged=1 / 3),
    "20% losses": scenario(losses=0.2),
    "Uneven years": scenario(occasions=[2001, 2002, 2004, 2005, 2008, 2009]),
    "`by=` sex": scenario("time + sex", by="sex", **SEXES),
    "Model averaging": scenario("1", "temp", "age", "temp + age", "time + age", **WEATHER),
    "Bias reduction, the paper's design": scenario(reduced=True),
    "Bias reduction, p = 0.1": scenario(reduced=True, capture=0.1),
    "Bias reduction, N = 100": scenario(reduced=True, n=100),
    "Bias reduction, N = 50": scenario(reduced=True, n=50, capture=0.3),
}
BROKEN = {
    "Half of the recruits are immigrants": scenario(immigrants=0.5),
    "The same, in a population of all ages": scenario(immigrants=0.5, age_structure="standing"),
    "Ageing error, SD 1 year": scenario(ageing_error=1, age_structure="standing"),
    "Ageing error, SD 3 years": scenario(ageing_error=3, age_structure="standing"),
    "Heterogeneity, SD 0.6": scenario(heterogeneity=0.6),
    "Trap-happy, +0.5": scenario(trap_response=0.5),
    "Trap-shy, -0.5": scenario(trap_response=-0.5),
}
CJS = {
    "The paper's design: `1`, `1`": scenario("1", "1"),
    "The paper's design: `time`, `time`": scenario("time", "time"),
    "N = 150, survival 0.6, p = 0.7: `1`, `1`": scenario(
        "1", "1", n=150, survival=0.6, capture=0.7
    ),
    "An animal covariate: `1`, `mass`": scenario("1", "mass", **MASS),
}

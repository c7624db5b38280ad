"""Bias, error and coverage in simulated studies. Run: python benchmarks/validation.py [studies]"""

from __future__ import annotations

import sys
import warnings
from typing import Any

import numpy as np
import pandas as pd
from common import DOCS, percent, publish, repeat, span, table
from scenarios import BROKEN, CJS, VALID, Scenario

import agecr

BY_OCCASION = DOCS / "validation_by_occasion.csv"
VARIANCES = ("full", "huggins", "mcdonald-amstrup")
COVERAGES = ("coverage", "coverage_huggins", "coverage_mcdonald_amstrup")
CHECKS = ["prior_capture", "occasion", "age", "overdispersion", "influence", "immigration"]


def columns(estimates: pd.DataFrame, truth: pd.Series, name: str = "N") -> np.ndarray:
    """Give the truth, the estimate, its standard error and its limits, for each occasion."""
    return np.vstack([truth, estimates.reindex(truth.index)[[name, "se", "lower", "upper"]].T])


def one_study(scenario: Scenario, seed: Any) -> dict[str, Any]:
    warnings.simplefilter("ignore")
    histories, truth = agecr.simulate(by=scenario.by, seed=seed, **scenario.design)
    result: dict[str, Any] = {"labels": truth.index}
    if scenario.by is None:
        result["Jolly-Seber"] = columns(agecr.jolly_seber(histories), truth)
        result["Manly-Parr"] = columns(agecr.manly_parr(histories, use_age=False), truth)
    if len(scenario.formulas) > 1:
        ranking = agecr.compare(scenario.formulas, histories, progress=False)
        return result | {"full": columns(ranking.average(), truth)}

    model = agecr.fit(scenario.formulas[0], histories, bias_reduction=scenario.bias_reduction)
    for variance in VARIANCES:
        result[variance] = columns(model.abundance(variance=variance, by=scenario.by), truth)
    result["checks"] = model.check()[["failed", "statistic"]].to_numpy(dtype=float)
    if scenario.by is None and len(truth) > 2:
        rate = (truth.shift(-1) / truth)[:-1] ** (1 / np.diff(truth.index))
        result["growth"] = columns(model.growth(), rate, "growth")
        mean = model.mean_growth()
        start, end = mean["start"], mean["end"]
        overall = (truth[end] / truth[start]) ** (1 / (end - start))
        result["mean growth"] = np.array([[overall, *mean[["growth", "se", "lower", "upper"]]]]).T
    return result


def one_cjs_study(scenario: Scenario, seed: Any) -> dict[str, Any]:
    histories, truth = agecr.simulate(seed=seed, **scenario.design)
    model = agecr.cjs(histories, survival=scenario.formulas[0], capture=scenario.formulas[1])
    return {variance: columns(model.abundance(variance=variance), truth) for variance in VARIANCES}


def score(studies: list[dict[str, Any]], key: str) -> pd.DataFrame:
    """Summarise by occasion, over the studies that have an estimate with an interval."""
    if key not in studies[0]:
        return pd.DataFrame(columns=["bias", "rmse", "coverage"], dtype=float)
    truth, estimate, se, lower, upper = np.array([each[key] for each in studies]).transpose(1, 0, 2)
    error = pd.DataFrame(np.where(np.isnan(lower), np.nan, estimate / truth - 1))
    covered = pd.DataFrame((lower <= truth) & (truth <= upper)).astype(float).where(error.notna())
    rmse = (error**2).mean() ** 0.5
    scores = {
        "studies": error.count(),
        "bias": error.mean(),
        "bias_error": error.sem(),
        "rmse": rmse,
        "rmse_error": (error**2).sem() / (2 * rmse),
        "coverage": covered.mean(),
        "se_over_sd": pd.DataFrame(se).mean() / pd.DataFrame(estimate - truth).std(),
    }
    return pd.DataFrame(scores)[error.count() > len(studies) / 2]


def by_occasion(name: str, studies: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """Give a row for each occasion and estimator: percentages, with their Monte Carlo errors."""
    keys = [key for key in (*VARIANCES, "Jolly-Seber", "Manly-Parr") if key in studies[0]]
    scores, rows = {key: score(studies, key) for key in keys}, []
    for i in scores["full"].index:
        for key in keys:
            if key in VARIANCES[1:] or i not in scores[key].index:
                continue
            each = scores[key].loc[i]
            figures = {"bias": each.bias, "bias_se": each.bias_error}
            figures |= {"rmse": each.rmse, "rmse_se": each.rmse_error}
            for column, kind in zip(COVERAGES, VARIANCES if key == "full" else [key], strict=False):
                if kind in scores:
                    figures[column] = share = scores[kind].coverage[i]
                    figures[f"{column}_se"] = np.sqrt(share * (1 - share) / each.studies)
            rows.append(
                {
                    "scenario": name.replace("`", ""),
                    "occasion": " ".join(map(str, np.ravel(studies[0]["labels"][i]))),
                    "estimator": "agecr" if key == "full" else key,
                    "studies": int(each.studies),
                    **{column: f"{100 * value:z.1f}" for column, value in figures.items()},
                }
            )
    return rows


def alarms(studies: list[dict[str, Any]]) -> list[str]:
    failed, statistic = np.array([each["checks"] for each in studies]).transpose(2, 0, 1)
    cells = [
        "n/a" if np.isnan(statistic[:, i]).all() else percent(failed[:, i].mean(), len(failed))
        for i in range(len(CHECKS))
    ]
    return [*cells, percent(failed.any(axis=1).mean(), len(failed))]


def main(n_studies: int) -> None:
    overview, details, growth, false_alarms, broken = [], [], [], [], []
    for name, scenario in VALID.items():
        studies = repeat(one_study, name, n_studies, scenario)
        ours, rival = score(studies, "full"), score(studies, "Jolly-Seber")
        coverage = [span(score(studies, variance).coverage) for variance in VARIANCES]
        shared = span(ours.rmse.reindex(rival.index) / rival.rmse, ".0f")
        overview.append([name, span(ours.bias, "+z.1f"), span(ours.rmse), shared, *coverage])
        details += by_occasion(name, studies)
        if "growth" in studies[0]:
            steps, mean = score(studies, "growth"), score(studies, "mean growth")
            growth.append(
                [name, span(steps.se_over_sd, ".0f"), span(steps.coverage), span(mean.coverage)]
            )
        if "checks" in studies[0]:
            false_alarms.append([name, *alarms(studies)])
        print(overview[-1], file=sys.stderr)
    for name, scenario in BROKEN.items():
        studies = repeat(one_study, name, n_studies, scenario)
        ours, rival = score(studies, "full"), score(studies, "Jolly-Seber")
        errors = span(ours.bias, "+z.0f"), span(ours.coverage, ".0f"), span(rival.bias, "+z.0f")
        broken.append([name, *errors, *alarms(studies)[:4], *alarms(studies)[-2:]])
    cjs = []
    for name, scenario in CJS.items():
        studies = repeat(one_cjs_study, name, n_studies, scenario)
        cjs.append([name, *(span(score(studies, variance).coverage) for variance in VARIANCES)])

    kinds = ["Coverage %, full", "Huggins", "McDonald-Amstrup"]
    checks = [f"`{name}`" for name in CHECKS]
    header = ["Scenario", "Bias %", "RMSE %", "RMSE as % of Jolly-Seber's", *kinds]
    publish("overview", table(header, overview))
    pd.DataFrame(details).to_csv(BY_OCCASION, index=False, lineterminator="\n")
    header = ["Scenario", "Mean SE as % of the true spread", "Coverage %", "Coverage of the mean %"]
    publish("fit_growth", table(header, growth))
    publish("false_alarms", table(["Scenario", *checks, "Any"], false_alarms))
    header = [
        "What is wrong",
        "Bias %",
        "Coverage %",
        "Jolly-Seber's bias %",
        *checks[:4],
        checks[-1],
        "Any",
    ]
    publish("broken", table(header, broken))
    publish("cjs", table(["Scenario", *kinds], cjs))


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 2000)

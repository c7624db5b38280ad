"""A report's sentences, for a reader who is not a statistician."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from agecr.errors import counted, listing
from agecr.estimates.model import contract_of
from agecr.records.captures import Records
from agecr.records.dates import are_years
from agecr.regression.fit import Fit

_HIDDEN_CAUSE = (
    "Animals that were caught before are not caught as the model expects. Some may have arrived as "
    "adults, which makes N too high, or some may be harder to catch than others, which makes it "
    "too low. Wrong ages, or a reaction to being caught, would also show like this."
)
_FAILED = {
    "prior_capture": _HIDDEN_CAUSE,
    "immigration": _HIDDEN_CAUSE,
    "overdispersion": "Some animals are caught more often than others, by more than chance. That "
    "tends to make N too low, and its intervals too narrow.",
    "occasion": "Animals were easier to catch on some occasions than the model allows, so changes "
    "in N may really be changes in the catch.",
    "age": "Capture differs with age in a way that the model misses, which can bias N.",
    "influence": "Much of an estimate rests on a few animals that were very unlikely to be caught.",
}
REFERENCES = [
    "Hostetter, Lunn, Richardson, Regehr & Converse 2021. PLOS ONE 16:e0252748.",
    "Manly, McDonald, Amstrup & Regehr 2003. Improving size estimates of open animal populations "
    "by incorporating information on age.",
]


def headline(table: pd.DataFrame, records: Records, level: float) -> str:
    """State the latest estimate."""
    when = table["N"].last_valid_index()
    row = table.loc[when]
    who = "" if np.isnan(records.birth).all() else f" aged {records.min_age:g} or more"
    where = " in the groups sampled then" * bool(records.partly_sampled[table.index.get_loc(when)])
    return (
        f"{_on(when, records).capitalize()} there were about {row['N']:,.0f} animals{who}{where} "
        f"({100 * level:g}% interval {row['lower']:,.0f} to {row['upper']:,.0f})."
    )


def _on(label: Any, records: Records) -> str:
    years = records.labels.dtype.kind == "i" and are_years(records.labels.to_numpy())
    return f"in {label}" if years else f"on occasion {label}"


def trend(growth: pd.Series, records: Records) -> str:
    unit = "a year" if are_years(records.times) else "per unit of time"
    rate, lower, upper = (100 * (growth[name] - 1) for name in ("growth", "lower", "upper"))
    change = f"From {growth['start']} to {growth['end']}, N changed by {rate:+z.1f}% {unit}"
    if np.isnan(lower):
        return f"{change}. Recaptures are too few to say how sure that is."
    verdict = "The data do not show whether the population rose or fell."
    if lower > 0 or upper < 0:
        verdict = f"If the model holds, the population {'rose' if lower > 0 else 'fell'}."
    return f"{change} (interval {lower:+z.1f}% to {upper:+z.1f}%). {verdict}"


def doubts(model: Fit, table: pd.DataFrame, records: Records) -> list[str]:
    checks, found = model.check(), []
    failed = checks.index[checks["failed"]]
    meaning = pd.Series([_FAILED[name] for name in failed], index=failed, dtype=object)
    if "overdispersion" in failed and _HIDDEN_CAUSE in set(meaning):
        meaning["overdispersion"] = _HIDDEN_CAUSE
    for sentence, names in meaning.groupby(meaning, sort=False):
        found.append(f"{sentence} (Failed: {listing(names.index)}.)")
    vague = table.index[table["se"] > table["N"] / 3]
    if len(vague):
        found.append(
            f"N is poorly known for {listing(vague)}: so few animals were recaptured that the "
            "standard error is over a third of the estimate, which also tends to be too high."
        )
    if (table["note"] != "").any():
        found.append("Some estimates have a caveat, or are missing: see the notes under the table.")
    if np.isnan(records.birth).all():
        found.append("No animal has an age, so the estimates rest on recaptures alone.")
    if failed.empty:
        found.append(
            "No check of the assumptions failed. The checks can miss a problem, above all in a "
            "small study."
        )
    return found


def methods(model: Fit, records: Records, n_models: int, level: float, version: str) -> str:
    captures = counted(records.count[records.captures.animal].sum(), "capture")
    sentences = [
        f"We analysed {captures} of {counted(records.count.sum(), 'animal')} on "
        f"{records.sampled.sum()} occasions by the method of Manly et al. (2003), in agecr "
        f"{version}.",
        "An animal was known to be alive between its first and last captures.",
    ]
    if not np.isnan(records.birth).all():
        sentences.append(
            "It was also known alive on earlier occasions when its age showed it to have been "
            f"{records.min_age:g} or more."
        )
    sentences.append(
        f"Capture on those {model.nobs:,} animal-occasions was modelled by logistic regression, as "
        f"{model.formula}."
    )
    if "immigration" in contract_of(model).name.removeprefix(model.formula):
        sentences.append("The model allowed for adult immigrants, by an extension of agecr's own.")
    if records.partly_sampled.any():
        sentences.append("Occasions on which an animal's group was not sampled were left out.")
    if records.lost.any():
        sentences.append("An offset allowed for animals that were not released.")
    if n_models > 1:
        criterion = "QAICc" if model.c_hat > 1 else "AICc"
        sentences.append(f"This was the best of {n_models} models by {criterion}.")
    sentences += [
        "N is the sum of 1/p over the animals caught (a Horvitz-Thompson estimate).",
        f"The {100 * level:g}% intervals are log-normal on the animals not caught. Their variance "
        "is agecr's derivation, which is tested by simulation and is not peer reviewed.",
    ]
    if model.c_hat > 1:
        sentences.append(f"It was multiplied by {model.c_hat:.3g} for overdispersion.")
    return " ".join(sentences)


SENSITIVITY_METHOD = (
    "Sensitivity was judged with Jolly-Seber models fitted by maximum likelihood, with constant "
    "survival and any ages used as by Hostetter et al. (2021), and with or without immigration and "
    "a logit-normal effect of the animal on capture."
)

"""What a Cormack-Jolly-Seber model has to say about its data: doubts, and plain notices."""

from __future__ import annotations

import numpy as np

from agecr.errors import counted, listing
from agecr.formula.parse import Formula
from agecr.likelihood.cjs_likelihood import CJSLikelihood
from agecr.likelihood.engine.optimum import Optimum
from agecr.records.captures import SITE_UNKNOWN, Records
from agecr.records.kills import doubt_of_kills_as_losses
from agecr.records.ungrouped import DIE_EACH_VISIT, Ungrouped

# An interval with no recovery is doubted if this many were expected. By chance, that is 1 in 150.
_TOO_MANY_TO_MISS = 5


def doubts_of_data(
    given: Records, likelihood: CJSLikelihood, survival: Formula, capture: Formula
) -> list[str]:
    """List the doubts that need no fit. `given` are the records with their sites."""
    doubts = _doubt_of_visits(likelihood.records, survival, capture)
    if kills := doubt_of_kills_as_losses(given):
        doubts.append(kills)
    if likelihood.movement is not None:
        doubts += likelihood.movement.doubts
    elif given.sites is not None and len(given.sites.labels) > 1:
        doubts.append(
            "The sites are ignored, since there is no movement=. If capture differs among them, "
            "the estimates are biased. Give movement='~ site:to' to use them."
        )
    return doubts


def _doubt_of_visits(records: Records, survival: Formula, capture: Formula) -> list[str]:
    """Visits within seasons do no harm if ages play no part, and survival can be 1 between them."""
    if (visits := Ungrouped.of(records)) is None:
        return []
    by_visit = {"time", "occasion", *records.occasion_covariates} - {visits.primary}
    too_many_die = visits.numbered and not by_visit.intersection(survival.names)
    by_age = {"age", "age_class", "birth"}.intersection(survival.names + capture.names)
    ages_matter = records.underage.any() or (visits.numbered and bool(by_age))
    return visits.doubt(DIE_EACH_VISIT * too_many_die, visits.fault_in_ages if ages_matter else "")


def doubts_of_recoveries(likelihood: CJSLikelihood, optimum: Optimum) -> list[str]:
    """Doubt that carcasses were collected in an interval that has none, but should have many."""
    if not likelihood.has_recoveries:
        return []
    records, expected = likelihood.records, likelihood.expected_recoveries(optimum.values)
    empty = ~np.isin(np.arange(records.n_occasions), records.death_occasion())
    if not (doubted := empty & (expected >= _TOO_MANY_TO_MISS)).any():
        return []
    labels = records.labels[doubted]
    return [
        f"No marked animal was found dead in the interval after {listing(labels)}, where the model "
        f"expects {expected[doubted].sum():,.0f}. If carcasses were not collected then, the "
        "estimates are biased: give recovery= a term for those intervals, as in "
        f"recovery={f'~ I(occasion == {labels.tolist()[-1]!r})'!r}, or use '~ time'."
    ]


def notices(likelihood: CJSLikelihood) -> list[str]:
    """List what the summary says of data that the model leaves out or takes on trust."""
    records, found = likelihood.records, []
    died = records.death_occasion() >= 0
    if died.any() and not likelihood.has_recoveries:
        found.append(
            f"The carcasses of {counted(records.count[died].sum(), 'marked animal')} are ignored. "
            "Give recovery='~ 1' to use them."
        )
    if likelihood.has_recoveries and records.carcasses is not None:
        if unmarked := records.carcasses.count[~records.carcasses.marked].sum():
            found.append(
                f"The carcasses of {counted(unmarked, 'unmarked animal')} play no part. "
                "open_population() can use them."
            )
        if lost := records.count[died & records.lost].sum():
            found.append(
                f"The carcasses of {counted(lost, 'animal')} lost on capture play no part, since a "
                "loss is never released."
            )
        if not records.has_recaptures:
            found.append("No animal was recaught alive, so p is 0 and capture= plays no part.")
    releases = likelihood.releases
    if unknown := releases.count[releases.event == SITE_UNKNOWN].sum():
        found.append(
            f"The site is unknown for {counted(unknown, 'capture')}, which is assumed to happen at "
            "random. Each history is used from its first capture at a known site."
        )
    return found

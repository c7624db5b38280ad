"""Pollock's robust design: closed estimates within primary periods, and survival between them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from agecr.arrays import Array, following
from agecr.classical.common import births, live_captures, out_of_range
from agecr.classical.jolly_seber import jolly_seber_table
from agecr.errors import DataError, ModelError, held_warnings, require_choice, warn
from agecr.estimates.intervals import abundance_table, first_reason, join_notes
from agecr.formula.parse import parse
from agecr.histories.read import Data, records_of
from agecr.likelihood.closed import LIKELIHOODS, ClosedFit, warn_of_empty_occasions
from agecr.likelihood.open.layout import by_season
from agecr.limits import memory_checked
from agecr.records.captures import Records, Visits
from agecr.records.counts import summary_counts
from agecr.records.dates import are_years
from agecr.records.primary import Dating, grouping_of
from agecr.records.seasons import in_seasons


@memory_checked
def robust_design(
    histories: Data,
    primary: Sequence[Any] | Mapping[Any, Any] | str,
    *,
    formula: str = "~ 1",
    likelihood: str = "huggins",
    bias_correction: bool = True,
    context: Mapping[str, Any] | None = None,
    level: float = 0.95,
    heterogeneity: bool = False,
) -> pd.DataFrame:
    """Estimate N within primary periods, survival between them, and births from the two.

    N comes from :func:`closed` on each period, and survival from :func:`jolly_seber` on the
    periods taken as occasions, as Nichols & Pollock describe. ``B_se`` takes the two as
    independent. Emigration is assumed to be permanent.

    Parameters
    ----------
    histories : Histories, DataFrame or path
    primary : sequence, mapping or str
        The primary period of each occasion, such as ``[1, 1, 1, 2, 2, 2]``; or the name of an
        occasion covariate; or, for dated visits, ``"year"``, ``"month"``, or ``"gaps"`` to cut at
        the long breaks.
    formula, likelihood, context
        As for :func:`closed`.
    bias_correction : bool, default True
        As for :func:`jolly_seber`.
    level : float, default 0.95
    heterogeneity : bool, default False
        As for :func:`closed`, with an SD for each period.

    Returns
    -------
    DataFrame
        ``n``, ``N``, ``se``, ``lower``, ``upper``, ``phi``, ``phi_se``, ``B``, ``B_se`` and
        ``note``, indexed by ``primary``. With `heterogeneity`, also ``sd`` and ``sd_se``.

    Examples
    --------
    >>> import agecr
    >>> histories, _ = agecr.simulate(200, survival=1.0, capture=0.4, seed=1)
    >>> agecr.robust_design(histories, [1, 1, 2, 2, 3, 3]).index.tolist()
    [1, 2, 3]
    """
    require_choice("likelihood", likelihood, LIKELIHOODS)
    records, parsed = live_captures(records_of(histories, primary)), parse(formula)
    period, labels = seasons = grouping_of(records, primary).seasons
    seasonal = _seasonal(records, primary)
    warn_of_empty_occasions(records)
    counted = np.zeros((len(records), len(labels)), dtype=bool)
    models = []
    for i, label in enumerate(labels):
        part, within = _period(records, period == i, label)
        if seasonal is not None:
            aged = _period(seasonal, period == i, label)[0]
            birth = aged.birth + (part.times - aged.times)[part.first]
            part = replace(part, birth=birth, open_ended=aged.open_ended)
        try:
            with held_warnings():  # They are of coefficients, which are not shown.
                models.append(ClosedFit(parsed, part, likelihood, 1, context, level, heterogeneity))
        except ModelError as error:
            raise ModelError(f"In primary period {label}: {error}") from error
        counted[np.unique(records.captures.animal[within]), i] = ~part.underage[part.first_entry]
    estimates = [model.abundance() for model in models]

    animal, occasion = records.captures
    in_periods = replace(records, times=period, seasons=seasons)
    counts = summary_counts(by_season(in_periods.keep_captures(counted[animal, period[occasion]])))
    between = jolly_seber_table(counts, labels, bias_correction, "full", level)
    phi, phi_se = between["phi"].to_numpy(), between["phi_se"].to_numpy()

    size, variance = np.array([(each.N, each.se**2) for each in estimates]).T
    recruits = births(size, phi, counts.n, counts.R)
    at_large = size - counts.n + counts.R
    recruit_variance = following(variance) + phi**2 * variance + (at_large * phi_se) ** 2
    unknown = first_reason((np.isnan(phi), "Survival needs recaptures in two later periods."))
    notes = join_notes([each.note for each in estimates], unknown, out_of_range(phi, recruits))
    extra = {"phi": phi, "phi_se": phi_se, "B": recruits, "B_se": np.sqrt(recruit_variance)}
    if heterogeneity:
        spreads = pd.DataFrame([model.heterogeneity() for model in models])
        extra |= {"sd": spreads["sd"].to_numpy(float), "sd_se": spreads["se"].to_numpy(float)}
    return abundance_table(labels, counts.n, size, variance, level, notes, **extra)


def _seasonal(records: Records, primary: Any) -> Records | None:
    """Return the records in seasons, if some animals have to come of age.

    A list of periods leaves the ages in the units of occasions that are only numbered, or years.
    """
    if not records.underage.any():
        return None
    dating = Dating.of(records)
    if not isinstance(primary, str) and dating.years is None and not dating.timed:
        if not are_years(records.times) and records.min_age > 1:
            warn(
                "Animals under min_age are taken to be one unit older on each occasion. If they "
                "age from one primary period to the next, pass primary= to read() too."
            )
        return None
    return in_seasons(records, primary)


def _period(records: Records, occasions: Array, label: Any) -> tuple[Records, Array]:
    """Return one primary period as a study of its own, and which of the captures are in it."""
    animal, occasion = records.captures
    within = occasions[occasion] & records.exposed(animal, occasion)
    if (records.sampled & occasions).sum() < 2 or not within.any():
        raise DataError(f"Primary period {label} needs captures on two or more occasions.")
    visited = records.visited & occasions
    if not np.any(visited, axis=1)[records.sampling_group].all():
        raise ModelError(
            f"Some groups were not sampled in primary period {label}, and survival between periods "
            "cannot allow for that. Take each group apart, with subset()."
        )
    visits = Visits(visited) if records.visits is None else records.visits._replace(table=visited)
    return replace(records, visits=visits).keep_captures(within), within

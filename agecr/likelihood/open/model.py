"""An open-population model as the user states it, and the values of its terms in each cell."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from agecr.arrays import Array
from agecr.errors import ModelError, listing, require_choice, warn
from agecr.formula.parse import Formula, formula_or_number, parse
from agecr.formula.variables import Variables, factor_columns
from agecr.likelihood.chain.pairs import Pairs
from agecr.likelihood.chain.terms import submodel_on
from agecr.likelihood.engine.derivatives import pick
from agecr.likelihood.engine.submodels import SURVIVAL_LINKS, Link, Submodel, Values
from agecr.likelihood.open.layout import Layout, by_season
from agecr.records.captures import Records

# The variables that each formula has beside the usual ones, with or without seasons.
_OWN = {
    "survival": ("age_class",),
    "capture": ("age_class", "previous", "behavior"),
    "immigration": ("age_class",),
    "transients": ("age_class",),
    "away": ("age_class", "was_away"),
    "age_structure": ("age_class",),
    "recovery": ("age_class",),
    "harvest": ("age_class", "behavior"),
    "movement": ("age_class",),
    "settlement": ("age_class", "initial"),
}
# The formulas that may use `site`, in a model with movement.
_BY_SITE = ("survival", "capture", "recovery", "harvest", "transients", "settlement")
BY_SITE_AT_START_AND_LATER = "~ site * initial"
SHARES = "class_shares"
# The keyword whose formula a submodel takes, where that is not its own name.
_KEYWORD = {"recruitment_unaged": "recruitment", SHARES: "age_structure"}
_OF_INTERVALS = ("survival", "growth", "recovery", "harvest", "movement")


class Formulas(NamedTuple):
    """A model. `terms` has a formula or a fixed value for each keyword."""

    terms: dict[str, Formula | float]
    heterogeneity: bool
    survival_link: str
    top_age: float | None = None
    priors: bool = False
    carcasses: str | None = None
    pairs: Any = None
    impossible: Any = None

    @property
    def uses_carcasses(self) -> bool:
        return "recovery" in self.terms or "harvest" in self.terms


def formulas_of(
    survival: Any,
    capture: Any,
    recruitment: Any = "~ time",
    immigration: Any = "~ 1",
    heterogeneity: bool = False,
    survival_link: str = "logit",
    *,
    transients: Any = 0,
    growth: Any = None,
    away: Any = 0,
    top_age: float | None = None,
    age_structure: str | None = None,
    priors: bool = False,
    recovery: Any = None,
    harvest: str | None = None,
    carcasses: str | None = None,
    movement: Any = None,
    settlement: Any = BY_SITE_AT_START_AND_LATER,
    pairs: Any = None,
    impossible: Any = None,
) -> Formulas:
    require_choice("survival_link", survival_link, SURVIVAL_LINKS)
    given = {"survival": survival, "capture": capture, "immigration": immigration}
    given |= {"recruitment": recruitment} if growth is None else {"growth": growth}
    given |= {"transients": transients, "away": away}
    if growth is not None and recruitment != "~ time":
        raise ModelError("growth= takes the place of recruitment=. Give one or the other.")
    terms = {name: formula_or_number(each, name) for name, each in given.items()}
    if age_structure is not None:
        terms["age_structure"] = parse(age_structure, "age_structure")
    if recovery is not None and harvest is not None:
        raise ModelError("harvest= takes the place of recovery=. Give one or the other.")
    if recovery is not None:
        terms["recovery"] = formula_or_number(recovery, "recovery")
    elif harvest is not None:
        terms["harvest"] = parse(harvest, "harvest")
    elif carcasses is not None:
        raise ModelError("carcasses= needs a model for the deaths. Add recovery='~ 1'.")
    if movement is not None:
        if growth is not None:
            raise ModelError(
                "growth= cannot go with movement=, since it does not say at which site the "
                "recruits enter. Use recruitment= and settlement=, and read the trend from "
                "mean_growth()."
            )
        terms["movement"] = formula_or_number(movement, "movement")
        terms["settlement"] = formula_or_number(settlement, "settlement")
    elif settlement != BY_SITE_AT_START_AND_LATER or pairs is not None or impossible is not None:
        raise ModelError("settlement=, pairs= and impossible= need movement=, as in '~ site:to'.")
    if not isinstance(priors, bool | np.bool_):
        raise ModelError(f"priors={priors!r} must be True or False.")
    return Formulas(
        terms, heterogeneity, survival_link, top_age, bool(priors), carcasses, pairs, impossible
    )


class Terms:
    """The terms of a model on its `layout`.

    Each that is added has a submodel or a `fixed` value, and `rows` gives its row in each cell.
    `weight` is the number of animals in each cell's group. `pairs` describes the sites, if animals
    move.
    """

    def __init__(
        self,
        records: Records,
        model: Formulas,
        context: Mapping[str, Any] | None,
        pairs: Pairs | None = None,
    ) -> None:
        self.given, self.context = model.terms, context
        self.pairs = pairs
        seasonal = by_season(records)
        self.variables = {
            name: self._variables(name, each, records, seasonal)
            for name, each in model.terms.items()
            if isinstance(each, Formula)
        }
        self.layout = layout = Layout(
            records, seasonal, list(self.variables.values()), to_the_end=model.uses_carcasses
        )
        self.weight = np.bincount(layout.group, records.count)[layout.cells.group]
        self.submodels: list[Submodel] = []
        self.fixed: Values = {}
        self.rows: dict[str, Array] = {}
        self.cell: dict[str, Array] = {}

    def _variables(
        self, name: str, formula: Formula, visits: Records, seasons: Records
    ) -> Variables:
        own = _OWN.get(name, ())
        if visits.seasons is not None:
            own += ("primary", "recapture") if name == "capture" else ("primary",)
        # A user's column or constant keeps its meaning.
        taken = {each.lower() for each in visits.covariate_names} | set(self.context or ())
        own = tuple(each for each in own if each == "age_class" or each not in taken)
        if self.pairs is not None:
            own += self._of_sites(name, formula, self.pairs)
        if formula.text == "recruitment ~ time":  # The default, whatever the user's columns are.
            visits, seasons = (replace(each, clashes=()) for each in (visits, seasons))
        if name == "capture":
            return Variables.of(formula, visits, self.context, own)
        used = Variables.of(formula, visits, self.context, own).columns.values()
        for column in used if visits.seasons is not None else ():
            _require_constant_in_seasons(visits, column, name)
        return Variables.of(formula, _filled(seasons, set(used), name), self.context, own)

    @staticmethod
    def _of_sites(name: str, formula: Formula, pairs: Pairs) -> tuple[str, ...]:
        """Name the variables of the sites that a formula may use."""
        if name == "movement":
            return pairs.names
        if name in _BY_SITE:
            return ("site",)
        if "site" in formula.names:
            raise ModelError(
                f"{name}= is for all the sites together, so it cannot use 'site'. Recruits are "
                "shared among the sites by settlement=, and immigrants in proportion to the "
                "residents."
            )
        return ()

    def periods(self) -> pd.Categorical:
        """Return the value of ``primary`` in each cell."""
        return pd.Categorical.from_codes(
            self.layout.season, self.layout.seasonal.labels.rename(None)
        )

    def uses(self, name: str, *own: str) -> bool:
        """Tell whether a term's formula has one of these variables of the model's own."""
        variables = self.variables.get(name)
        return variables is not None and variables.uses(
            *set(own) & {*variables.extra, "time", "occasion"}
        )

    def factors(self, *keywords: str) -> list[str]:
        """Name the animals' covariates that the formulas of some keywords treat as factors."""
        found: list[str] = []
        for keyword in keywords:
            if isinstance(formula := self.given.get(keyword), Formula):
                found += factor_columns(formula, self.variables[keyword])
        return list(dict.fromkeys(found))

    @property
    def free_recruitment(self) -> bool:
        """Whether each occasion has its own number of recruits."""
        formula = self.given.get("recruitment")
        fixed = set(formula.names) - formula.only_random if isinstance(formula, Formula) else set()
        return self.uses("recruitment", *fixed & {"time", "occasion", "primary"})

    def add(
        self,
        name: str,
        wanted: Array,
        link: Link,
        start: float,
        as_given: Callable[[float], float],
        *,
        cell: Array | None = None,
        **extra: Any,
    ) -> None:
        """Add a term, with a value in the `wanted` cells or at the `wanted` places of `cell`.

        `as_given` takes a fixed value to the scale on which the link hands values over.
        """
        keyword, layout = _KEYWORD.get(name, name), self.layout
        if not wanted.any():
            return
        self.cell[name] = np.arange(len(wanted)) if cell is None else cell
        if not isinstance(formula := self.given[keyword], Formula):
            self.fix(name, as_given(formula), wanted)
            return
        there = self.cell[name][wanted]
        extra = {key: each[wanted] for key, each in extra.items()}
        if self.uses(keyword, "primary"):
            extra["primary"] = self.periods()[there]
        when = layout.cells.occasion if name == "capture" else layout.season
        values = self.variables[keyword].values(
            layout.cells.animal[there], when[there], age_class=layout.age_class[there], **extra
        )
        weight = self.weight[np.where(wanted, self.cell[name], 0)]
        submodel, self.rows[name] = submodel_on(
            name, formula, values, weight, wanted, link, start, self.context
        )
        self.submodels.append(submodel)

    def add_free(self, submodel: Submodel, row: Array, wanted: Array) -> None:
        """Add parameters that have no formula, given the `row` of each `wanted` cell."""
        self.submodels.append(submodel)
        self.cell[submodel.name] = np.arange(len(wanted))
        self.rows[submodel.name] = np.full(len(wanted), len(submodel.x))
        self.rows[submodel.name][wanted] = row

    def fix(self, name: str, value: float, wanted: Array) -> None:
        self.fixed[name], self.rows[name] = np.full((1, 1, 1), value), (~wanted).astype(np.intp)

    def no_row(self, name: str) -> int:
        """Return the row of the cells in which a term has no value."""
        return next((len(submodel.x) for submodel in self.submodels if submodel.name == name), 1)

    def at(self, values: Values, name: str, fill: float = 0) -> Any:
        """Return a term's value in each cell, and `fill` where it has none."""
        if name not in self.rows:
            return np.full((1, 1, len(self.weight)), float(fill))
        return pick(self.fixed[name] if name in self.fixed else values[name], self.rows[name], fill)


def _require_constant_in_seasons(records: Records, column: str, keyword: str) -> None:
    values = records.varying.get(column)
    if column in records.occasion_covariates:
        values = records.occasion_covariates[column].to_numpy()[None]
    if values is None:
        return
    same = (values[:, 1:] == values[:, :-1]) | (pd.isna(values[:, 1:]) & pd.isna(values[:, :-1]))
    if not (same | records.opens_period[1:]).all():
        raise ModelError(
            f"{column!r} changes between the visits of a season, so only capture= can use it. For "
            f"{keyword}=, add a covariate with one value for each season."
        )


def _filled(records: Records, used: set[str], keyword: str) -> Records:
    """Where there was no sampling, let a missing covariate take its value from the next visit.

    For an interval it takes that of the visit before.
    """

    def fill(table: pd.DataFrame, sampled: Array) -> pd.DataFrame:
        borrowed = table.ffill() if keyword in _OF_INTERVALS else table.bfill()
        return table.where(np.broadcast_to(sampled, table.shape), borrowed)

    covariates, varying = records.occasion_covariates, dict(records.varying)
    gaps = [name for name in used & set(covariates) if covariates[name].isna().any()]
    if gaps:
        covariates = covariates.assign(**fill(covariates[gaps], records.sampled[:, None]))
    for name in used & set(varying):
        if pd.isna(varying[name]).any():
            sampled = records.visited[records.sampling_group].T
            varying[name] = fill(pd.DataFrame(varying[name].T), sampled).to_numpy().T
            gaps.append(name)
    if not gaps or records.visited.all():
        return records
    side = "before" if keyword in _OF_INTERVALS else "after"
    warn(
        f"Where {listing(sorted(gaps))} is missing on an occasion that was not sampled, {keyword}= "
        f"uses its value on the visit {side}. Fill it in if it is known."
    )
    return replace(records, occasion_covariates=covariates, varying=varying)

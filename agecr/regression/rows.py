"""Step 1, pooled: the rows known alive, as counts for each distinct row of the design."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from agecr.arrays import Array
from agecr.errors import ModelError
from agecr.formula.design import Design, pooled_design
from agecr.formula.parse import Formula
from agecr.formula.variables import Variables
from agecr.records.captures import Records
from agecr.records.kills import losses_fall_on_unmarked
from agecr.records.known_alive import KnownAlive
from agecr.records.pooling import RowCounts, pool
from agecr.regression.carcasses import known_alive_with, require_variables
from agecr.regression.corrections.losses import Losses, followed_variables
from agecr.regression.sites import merge_sites

_SAMPLE = 1000


class PooledRows:
    """The data of the regression.

    Rows are counted into `cells`, by covariate group and occasion. Cells that agree on the
    formula's variables and the offset share a row of the `design`, which `design_row` gives for
    each cell. A design row stands for `trials` rows, `successes` of them captures, and has an
    `offset`. One with no trials is there because a capture has its values, and needs a p.

    The records are kept as they were `given`, as `live` with their sites merged, and as `records`,
    which also lists any unmarked carcasses that have rows under the rule `carcasses`.
    """

    def __init__(
        self,
        formula: Formula,
        records: Records,
        context: Mapping[str, Any] | None,
        carcasses: str | None = None,
    ) -> None:
        self.given, self.carcasses = records, carcasses
        self.live, self.sites = merge_sites(records, carcasses)
        self.sites.require_fixed(formula.names, self.live)
        self.records, self.known = records, _ = known_alive_with(self.live, carcasses)
        self.variables = Variables.of(formula, records, context)
        require_variables(self.variables)
        # Losses on the last occasion thin no row, unless carcasses give it rows.
        thinned = records.n_occasions - (carcasses is None)
        has_losses = (self.known.released < self.known.n)[:thinned].any()
        self._unique = unique = _animals_are_unique(self.variables)
        self.keys: list[Any] = [range(len(records))] if unique else self.variables.animal_keys()
        if has_losses and "age" in followed_variables(self.variables):
            self.keys.append(records.exact_birth)
        by_marking = bool(has_losses) and losses_fall_on_unmarked(self.live)
        if by_marking:
            self.keys.append(records.first)

        cells = pool(records, self.known, self.keys)
        _require_recaptures(cells, self.live, carcasses)
        self.n_rows = round(cells.trials.sum())
        values = self.variables.values(cells.animal, cells.occasion)

        self.losses: Losses | None = None
        offsets = []
        if has_losses:
            self.losses = Losses.of(formula, self.variables, cells, thinned, by_marking=by_marking)
            offsets = [self.losses.offset[self.losses.index]]
            # A group of which none was released can have no capture among its rows.
            cells = replace(cells, trials=cells.trials * np.isfinite(offsets[0]))
        self.cells = cells

        if unique:
            self.design = Design(formula, values, cells.trials, context)
            self.design_row, self.successes = np.arange(len(cells.trials)), cells.successes
        else:
            self.design, self.design_row = pooled_design(
                formula, values, cells.trials, context, offsets
            )
            self.successes = np.bincount(self.design_row, cells.successes)
        self.trials = self.design.weight
        self.offset = np.broadcast_to(0.0, len(self.trials))
        if offsets:
            self.offset = np.zeros(len(self.trials))
            self.offset[self.design_row] = np.nan_to_num(offsets[0], neginf=0)

    def all_columns(self) -> tuple[Array, list[str]]:
        """The fixed columns and then the random ones, with their names."""
        design = self.design
        if not design.random:
            return design.matrix(), design.columns
        names = [f"{term.label}[{level}]" for term in design.random for level in term.levels]
        x = np.hstack([design.matrix(), *(term.z for term in design.random)])
        return x, [*design.columns, *names]

    def variables_named(self, names: Sequence[str]) -> Variables:
        """Variables for ``by=`` or a plot, which every row must have."""
        self.sites.require_fixed(names, self.live)
        variables = Variables(self.records, names)
        require_variables(variables)
        return variables

    def design_row_of(self, animal: Array, occasion: Array) -> Array:
        """Find the design row of each row or capture."""
        return self.design_row[self.cells.find(animal, occasion)]

    def pool_by(self, keys: list[Any], known: KnownAlive | None = None) -> tuple[RowCounts, Array]:
        """Pool again by further `keys`, and return the counts and the design row of each.

        With `known`, only some of the rows are counted.
        """
        if known is None and (self._unique or not keys):
            return self.cells, self.design_row
        cells = pool(self.records, known or self.known, [*self.keys, *keys])
        design_row = self.design_row_of(cells.animal, cells.occasion)
        return replace(cells, trials=cells.trials * (self.trials > 0)[design_row]), design_row


def _animals_are_unique(variables: Variables) -> bool:
    """Whether a continuous covariate and the occasion leave next to nothing to pool.

    This only saves the time of trying: the results are the same either way.
    """
    records = variables.records
    if len(records) < _SAMPLE or not variables.uses(
        "time", "trend", "occasion", "age", *records.occasion_covariates
    ):
        return False
    step = len(records) // _SAMPLE
    columns = (records.covariates[name] for name in records.covariates if variables.uses(name))
    return any(len(pd.unique(each.values[::step][:_SAMPLE])) > 0.98 * _SAMPLE for each in columns)


def _require_recaptures(cells: RowCounts, records: Records, carcasses: str | None) -> None:
    if cells.successes.any():
        return
    if carcasses is not None:
        raise ModelError(
            f"With carcasses={carcasses!r}, no animal was caught while it was known to be alive, "
            "so capture probability cannot be estimated. Check the tags, the ages and min_age."
        )
    if not records.has_recaptures:
        raise ModelError("There are no recaptures, so capture probability cannot be estimated.")
    raise ModelError(
        "There are no recaptures of animals known to be alive, so capture probability cannot be "
        "estimated. Without ages that takes an animal caught three times; check ages and min_age."
    )

"""The sizes B of the cohorts, relative to the population on the first occasion."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from agecr.arrays import Array, group_rows
from agecr.formula.parse import Formula
from agecr.formula.variables import Variables
from agecr.likelihood.cells import design_on_cells
from agecr.likelihood.cohorts import Cohorts
from agecr.likelihood.engine.blocks import LOG, Block, Values, rate_link
from agecr.likelihood.engine.derivatives import add_up, pick

_SHARES = "class_shares"


class Recruitment:
    """Where animals enter by coming of age, and how many.

    B is 1 for a cohort of exactly known age, since it cancels. Otherwise the cohorts of a pool's
    first occasion add up to 1, and those of a later one to exp(x'b) times the time since the last.
    Cohorts that begin together divide their total by free shares. Beside age classes, the unaged
    have coefficients of their own, since their recruits include immigrants.
    """

    def __init__(
        self,
        cohorts: Cohorts,
        formula: Formula,
        variables: Variables,
        weight: Array,
        context: Mapping[str, Any] | None,
    ) -> None:
        cells, records = cohorts.cells, cohorts.records
        aged = cohorts.aged[cohorts.animal]
        starts = ~cells.has_previous | ~aged
        self._origin, self._n_cells = np.flatnonzero(starts), len(cells)
        later = starts & ~cohorts.at_outset
        parts = {"recruitment": later & ~aged}
        if cohorts.in_classes:
            parts = {"recruitment": later & aged, "recruitment_unaged": later & ~aged}

        visit_times = np.where(records.visited, records.times, -np.inf)
        latest = np.maximum.accumulate(visit_times, axis=1)
        stratum = records.stratum[cohorts.animal]
        gap = records.times[cells.occasion] - latest[stratum, np.maximum(cells.occasion - 1, 0)]
        modelled = np.logical_or.reduce(list(parts.values()))
        self._gap = np.where(modelled, gap, 1.0)[starts]

        self.blocks: list[Block] = []
        self.rows: dict[str, Array] = {}
        for name, wanted in parts.items():
            if wanted.any():
                values = variables.values(cohorts.animal[wanted], cells.occasion[wanted])
                design, self.rows[name] = design_on_cells(formula, values, weight, wanted, context)
                self.blocks.append(
                    Block.of(name, design, rate_link(1), np.log(0.25 / gap[wanted].mean()))
                )
        self._together = group_rows(
            [cohorts.cell_pool[starts], cells.occasion[starts]], len(self._origin)
        )[0]
        if cohorts.in_classes:
            self._add_shares(cohorts, variables)

    def _add_shares(self, cohorts: Cohorts, variables: Variables) -> None:
        """Give a parameter to each cohort but the oldest of those that begin together.

        The shares differ between the levels of any factor in the formula.
        """
        records, origin = cohorts.records, self._origin
        younger = pd.Series(self._together).duplicated().to_numpy()
        if not younger.any():
            return
        cell, animal = origin[younger], cohorts.animal[origin[younger]]
        names = [*variables.columns.values(), records.visits.by if records.visits else None]
        factors = {
            name: records.covariates[name].to_numpy()[animal]
            for name in names
            if name in records.covariates
            and (records.covariates[name].dtype.kind not in "if" or name == names[-1])
        }
        keys = {
            "occasion": records.labels[cohorts.cells.occasion[cell]],
            "age": cohorts.age_class[cell],
        }
        table = pd.DataFrame(keys | factors)
        row = table.groupby(list(table), sort=True).ngroup().to_numpy()
        labels = [
            f"{_SHARES}:"
            + ", ".join(
                f"{name} {value:g}" if name == "age" else f"{name} {value}"
                for name, value in each.items()
            )
            for each in table.iloc[np.unique(row, return_index=True)[1]].to_dict("records")
        ]
        self.rows[_SHARES] = np.full(self._n_cells, len(labels))
        self.rows[_SHARES][cell] = row
        self.blocks.append(Block.free(_SHARES, labels, LOG, -1.0))

    def sizes(self, values: Values) -> Any:
        """Give B in the cell where each cohort begins, and 0 in the others."""
        size = self._gap[None, None]
        for name, rows in self.rows.items():
            if name != _SHARES:
                size = size * pick(values[name], rows[self._origin], 1)
        if _SHARES in self.rows:
            log_odds = pick(values[_SHARES], self.rows[_SHARES][self._origin], 0)
            odds = np.exp(np.minimum(log_odds, 100))
            total = add_up(odds, self._together, len(self._origin))
            size = size * odds / pick(total, self._together)
        return add_up(size, self._origin, self._n_cells)

"""What is found while data are read: problems to raise together, and notices to keep."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from agecr.arrays import Array
from agecr.errors import DataError, Remarks, listing
from agecr.io.grid import Table
from agecr.reading.roles.record import Roles


@dataclass
class Findings(Remarks):
    """Knows where each row came from and how its numbers are written, and collects findings.

    The `rows` of stacked tables are pairs of a table's name and a row. There is one of the `ids`
    for each row, unless `id_of_row` says which is each row's, with -1 for none.

    `roles` records the part that each column plays. A guess among them may be `doubted`, or
    `blamed` for a problem. Where occasions are visits, `clock` is the time of each's season.
    """

    rows: pd.Index
    decimal: str | None = None
    semicolons: bool = False
    ids: Array | None = None
    id_of_row: Array | None = None
    roles: Roles = field(default_factory=Roles)
    problems: list[str] = field(default_factory=list)
    stacked: bool = False
    doubted: dict[str, str] = field(default_factory=dict)
    blamed: set[str] = field(default_factory=set)
    clock: Array | None = None

    @classmethod
    def on(cls, tables: Sequence[Table], decimal: str | None) -> Findings:
        """Begin with what was found as the tables were loaded."""
        for table in tables:
            if not isinstance(table.frame, pd.DataFrame):
                raise DataError(
                    f"Expected a DataFrame, not {type(table.frame).__name__}. "
                    "For a file, use agecr.read()."
                )
        findings = cls(tables[0].frame.index, decimal, all(each.semicolons for each in tables))
        for table in tables:
            findings.take(table.remarks)
        return findings

    def elsewhere(self, rows: pd.Index) -> Findings:
        """Findings on the rows of another table, which add to these."""
        return replace(self, rows=rows, ids=None, id_of_row=None, roles=Roles(), stacked=False)

    def keep(self, rows: Array) -> None:
        self.rows = self.rows[rows]
        if self.id_of_row is not None:
            self.id_of_row = self.id_of_row[rows]
        elif self.ids is not None:
            self.ids = self.ids[rows]

    def where(self, rows: Array, values: Any = None) -> str:
        """Name the rows of a mask or a list of positions, with their animals and values."""
        positions = np.flatnonzero(rows) if rows.dtype == bool else rows
        cells = None if values is None or not len(positions) else np.asarray(values, dtype=object)

        def describe(position: Any) -> str:
            details = []
            tag = position if self.id_of_row is None else self.id_of_row[position]
            if self.ids is not None and tag >= 0:
                details.append(f"animal {self.ids[tag]}")
            if cells is not None:
                details.append(repr(str(cells[position])[:60]))
            row = self.rows[position]
            place = f"row {row[1]} of {row[0]}" if self.stacked else f"row {row}"
            return place + (f" ({': '.join(details)})" if details else "")

        return listing(map(describe, positions), len(positions))

    def problem(self, rows: Array, what: str, remedy: str, values: Any = None) -> None:
        """Record a problem, if any row has it."""
        if place := self.where(rows, values):
            self.problems.append(f"{what}: {place}. {remedy}")

    @contextmanager
    def about(self, *roles: str) -> Iterator[None]:
        """Blame the columns of some roles for any problem or error that arises."""
        before = len(self.problems)
        try:
            yield
        except DataError:
            if not before or len(self.problems) > before:
                self.blamed |= set(roles)
            raise
        if len(self.problems) > before:
            self.blamed |= set(roles)

    def raise_problems(self) -> None:
        if len(self.problems) == 1:
            raise DataError(self.problems[0])
        if self.problems:
            lines = "".join(f"\n- {problem}" for problem in self.problems)
            raise DataError(f"The data have {len(self.problems)} problems:{lines}")

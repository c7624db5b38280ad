"""A table together with the record of its columns' parts: what the values are read from."""

from __future__ import annotations

from typing import Any

import pandas as pd

from agecr.arrays import Array
from agecr.reading.findings import Findings
from agecr.reading.roles.choose import column_named
from agecr.reading.roles.record import Roles


class Columns:
    """The rows that are still in, looked up by part. Rows may be left out; `roles` is fixed."""

    def __init__(self, frame: pd.DataFrame, roles: Roles, findings: Findings) -> None:
        self.frame, self.roles, self.findings = frame, roles, findings
        findings.roles = roles

    @property
    def covariates(self) -> list[Any]:
        """The names of the columns that play no part."""
        return list(self.roles.covariates)

    def keep(self, rows: Array) -> None:
        """Keep the rows of a mask."""
        if not rows.all():
            self.frame = self.frame[rows]
            self.findings.keep(rows)

    def chosen(self, part: str) -> Any:
        """The name or names of a part's columns, or None."""
        return self.roles.chosen.get(part)

    def find(self, part: str) -> pd.Series | None:
        """The cells of a part that has one column, or None."""
        name = self.chosen(part)
        return None if name is None else self.frame[name]

    def named(self, name: Any, keyword: str, among: list[Any] | None = None) -> Any:
        """The column that a keyword such as ``where=`` names."""
        return column_named(self.frame, name, keyword, among)

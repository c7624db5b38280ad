"""Sizes past which input is refused, before any memory is spent on it."""

from __future__ import annotations

from agecr.errors import DataError

MAX_FILE_BYTES = 2_000_000_000
MAX_RECORDS = 20_000_000
MAX_ANIMALS = 1_000_000_000
MAX_OCCASIONS = 5_000
MAX_CELLS = 1_000_000_000
MAX_ROWS = 200_000_000
MAX_SHEET_CELLS = 100_000_000
MAX_DESIGN_CELLS = 500_000_000


def require_within(size: float, limit: int, what: str) -> None:
    """Refuse a size that is past its limit."""
    if size > limit:
        raise DataError(
            f"There would be {size:,.0f} {what}, and the limit is {limit:,}. "
            "Look for a mistyped value, or analyse the study in parts."
        )


def require_shape(records: int, occasions: int) -> None:
    """Refuse a capture matrix that is too large."""
    require_within(records, MAX_RECORDS, "histories")
    require_within(occasions, MAX_OCCASIONS, "occasions")
    require_within(records * occasions, MAX_CELLS, "cells (histories times occasions)")

"""A progress bar that appears only when a run turns out to be long."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TypeVar

T = TypeVar("T")
DELAY_SECONDS = 2.0


def tracked(items: Iterable[T], total: int | None, what: str, *, show: bool) -> Iterable[T]:
    from tqdm import tqdm

    return tqdm(items, what, total, leave=False, delay=DELAY_SECONDS, disable=not show)

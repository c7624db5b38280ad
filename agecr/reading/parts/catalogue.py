"""Every part that a column can play. A new one is a `Part`, listed here and in its layouts."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from agecr.reading.names import spelt
from agecr.reading.parts.ages import Age, Birth
from agecr.reading.parts.captures import Count, History, Id, Occasion, Site
from agecr.reading.parts.fates import Captured, Dead, Lost, Unread

PARTS = {
    part.role: part()
    for part in (Id, History, Occasion, Age, Birth, Count, Captured, Lost, Dead, Unread, Site)
}


def conventional(names: Iterable[Any], role: str) -> list[Any]:
    """The names that are a usual spelling for a role."""
    return spelt(names, PARTS[role].usual)


def rarer(names: Iterable[Any], role: str) -> list[Any]:
    """The names that are taken for a role only if no column has a usual one."""
    return spelt(names, PARTS[role].rarer)

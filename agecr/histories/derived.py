"""Histories for records that were made from those of others."""

from __future__ import annotations

from dataclasses import replace

from agecr.histories.data import Histories, origin_of
from agecr.records.captures import Records


def with_records(histories: Histories, records: Records) -> Histories:
    """Histories of the same origin with other records, such as those of merged seasons."""
    return Histories._of(records, replace(origin_of(histories), merged=None, clock=None))

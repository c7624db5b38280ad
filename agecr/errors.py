"""Errors, warnings, and the phrasing that their messages share."""

from __future__ import annotations

import difflib
import inspect
import math
import os
import warnings
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import islice
from numbers import Real

_PACKAGE = os.path.dirname(__file__) + os.sep
_held: ContextVar[list[str] | None] = ContextVar("held_warnings", default=None)


class AgecrError(ValueError):
    """Base class of every error that agecr raises."""


class DataError(AgecrError):
    """The data cannot be read as capture histories."""


class ModelError(AgecrError):
    """A model cannot be fitted, or used in the way that was asked."""


class AgecrWarning(UserWarning):
    """A doubt about the data or an estimate."""


def warn(message: str) -> None:
    """Raise an `AgecrWarning` that points at the user's line."""
    held = _held.get()
    if held is not None:
        held.append(message)
        return
    frame, depth = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, depth = frame.f_back, depth + 1
    warnings.warn(message, AgecrWarning, stacklevel=depth)


@contextmanager
def held_warnings() -> Iterator[list[str]]:
    """Collect agecr's warnings in a list, for a caller that reports them in its own way."""
    messages: list[str] = []
    token = _held.set(messages)
    try:
        yield messages
    finally:
        _held.reset(token)


def listing(items: Iterable[object], total: int | None = None, *, most: int = 5) -> str:
    """Join the first few items, and count the rest."""
    if total is None:
        items = list(items)
        total = len(items)
    shown = [str(item) for item in islice(items, most)]
    rest = f" and {total - len(shown):,} more" if total > len(shown) else ""
    return ", ".join(shown) + rest


def counted(number: float, noun: str) -> str:
    """Write "1 animal" or "2 animals"."""
    return f"{int(number):,} {noun}{'' if number == 1 else 's'}"


def suggestion(name: object, known: Iterable[object]) -> str:
    """Suggest the nearest known name, as a sentence with a leading space, if one is near."""
    spellings = {str(option).lower(): str(option) for option in known}
    wanted = str(name).lower()
    swapped = [option for option in spellings if sorted(option) == sorted(wanted)]
    near = swapped or difflib.get_close_matches(wanted, spellings, n=1)
    return f" Did you mean {spellings[near[0]]!r}?" if near else ""


def require_choice(name: str, value: object, choices: Collection[str]) -> None:
    """Refuse an option that is not one of its choices."""
    if not isinstance(value, str) or value not in choices:
        raise ModelError(f"{name}={value!r} is not known. Use one of: {', '.join(choices)}.")


def non_negative(name: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) < math.inf:
        raise DataError(f"{name}={value!r} must be a number, zero or more.")
    return float(value)

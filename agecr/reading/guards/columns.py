"""Every guess about a column is checked here. A column that the user named is trusted."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from agecr.arrays import Array
from agecr.errors import DataError
from agecr.reading.columns import Columns
from agecr.reading.draft import Draft
from agecr.reading.findings import Findings
from agecr.reading.parts.catalogue import PARTS
from agecr.reading.parts.part import Evidence, Part


def question(columns: Columns, draft: Draft, lost: Array, *, in_log: bool) -> None:
    """Doubt the guesses whose values do not look their part, and the unused columns that do."""
    findings = columns.findings
    chosen = columns.roles.chosen
    declined = set(columns.roles.parts) - set(chosen)
    evidence = Evidence(columns.frame, draft, chosen, declined, lost, in_log)
    by_value = [name for each in chosen.values() if isinstance(each, dict) for name in each]
    for role, part in PARTS.items():
        if role in declined:
            continue
        if columns.roles.guessed(role) and (doubt := _doubt(part, columns.covariates, evidence)):
            findings.doubted[role] = doubt
            findings.doubt_of(doubt)
            continue
        unused = dict.fromkeys(columns.covariates + (by_value if role == "dead" else []))
        doubts = [part.overlooked(name, evidence) for name in unused]
        for doubt in filter(None, doubts if any(doubts) else [part.lacking(evidence)]):
            findings.doubt(doubt)


def _doubt(part: Part, unused: list[Any], evidence: Evidence) -> str | None:
    role, guess = part.role, evidence.chosen[part.role]
    guess = guess[0] if isinstance(guess, list) else guess
    rivals = [(name, why) for name in unused if (why := part.rival(name, evidence))]
    reasons = [part.flaw(guess, evidence), *(f"{name!r} {why}" for name, why in rivals[:1])]
    if not any(reasons):
        return None
    remedy = f"If that is the one, pass {role}={rivals[0][0]!r}" if rivals else _way_out(part)
    if rivals and role == "occasion":
        remedy += f", or occasion={[rivals[0][0], guess]} for visits within seasons"
    return (
        f"{_taken(part, repr(guess))}, but {', and '.join(filter(None, reasons))}. {remedy}. "
        f"To keep it, pass {role}={guess!r}."
    )


def _taken(part: Part, name: str) -> str:
    return f"Column {name} was taken for the {part.noun} by its name"


def _way_out(part: Part) -> str:
    if part.required:
        return f"If it is something else, name the right column with {part.role}="
    return f"If it is something else, set it aside with {part.role}=False"


@contextmanager
def explained(findings: Findings) -> Iterator[None]:
    """Add to any error the guesses that were in doubt, and those that it was blamed on."""
    try:
        yield
    except DataError as error:
        notes = dict(findings.doubted)
        for role in findings.blamed - set(notes):
            if findings.roles.guessed(role):
                notes[role] = (
                    f"{_taken(PARTS[role], findings.roles.written(role))}. {_way_out(PARTS[role])}."
                )
        if not notes:
            raise
        lines = [str(error), *(notes[role] for role in PARTS if role in notes)]
        raise DataError(("\n" if "\n" in lines[0] else " ").join(lines)) from None

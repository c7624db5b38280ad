"""The parts that say what became of an animal: caught or missed, not released, or found dead."""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import Any

import numpy as np

from agecr.arrays import last_true
from agecr.errors import counted
from agecr.reading import values
from agecr.reading.chance import RARE, at_most
from agecr.reading.draft import Draft
from agecr.reading.names import plain, words_of
from agecr.reading.parts.part import Evidence, Part

_NAMED_DETECTION = r"det(ect(ion)?s?)?|obs(erved)?|captures?|present|(re)?sighted|encounter(ed)?"
_MISSES = frozenset(
    {"miss", "missed", "absent", "not seen", "not detected", "not caught", "not found", "dnf"}
)
_NAMED_DEATH = r"(found|is)?dead|died|death|killed|removed|mortality|carcass"
_NAMED_FATE = {"fate", "status", "condition", "outcome", "disposition"}
_DEATH = re.compile(
    r"((found|recovered|freshly|long)[ _-])?dead([ _-](recovery|(in|on)[ _-]\w+))?|died( .*)?"
    r"|deceased|carcass|(road[ _-]?)?kill(ed)?|shot|harvested|euthani[sz]ed"
    r"|(trap[ _-])?(death|mortality)"
)


class Lost(Part):
    role, noun = "lost", "losses on capture"
    by_value = True
    usual = r"(lost|loss)(oncapture)?|notreleased"

    def flaw(self, name: Any, evidence: Evidence) -> str | None:
        """Doubt a vague name, where well over a tenth of captures would be the animal's last."""
        draft = evidence.draft
        n_lost, n_captures = int(evidence.lost.sum()), int(draft.caught.sum())
        if plain(name) not in ("lost", "loss") or n_lost < len(draft.ids) / 4:
            return None
        as_exported = name == "lost" and set(evidence.cells(name)[1]) <= {"True", "False"}
        if as_exported or at_most(n_captures - n_lost, n_captures, 0.9) >= RARE / 10:
            return None
        return f"it removes {n_lost:,} of {counted(len(draft.ids), 'animal')}"


class Dead(Part):
    role = "dead"
    by_value = True

    def overlooked(self, name: Any, evidence: Evidence) -> str | None:
        if "lost" in evidence.declined and not evidence.in_log:
            return None
        meaning: Any = name
        by_value = [evidence.chosen.get(role) for role in ("lost", "dead")]
        listed = any(isinstance(each, dict) and name in each for each in by_value)
        if listed or not re.fullmatch(_NAMED_DEATH, plain(name)):
            meaning = {name: deaths} if (deaths := _deaths(name, evidence)) else None
        elif (evidence.lost | values.matching(evidence.frame[name], [None, False])[0]).all():
            meaning = None
        if meaning is None:
            return None
        carcasses = ""
        if evidence.in_log:
            carcasses = f"dead={meaning!r} for carcasses, which are not captures, or "
        return (
            f"Column {name!r} says that some animals were dead, but they were read as caught "
            f"and released. Pass {carcasses}lost={meaning!r} for animals that died at capture."
        )


def tells_of_deaths(name: Any, labels: Iterable[Any]) -> bool:
    """Whether a column is named for death, or has a label that means it."""
    texts = {str(label).lower() for label in labels}
    lettered = bool(words_of(name) & _NAMED_FATE) and "d" in texts and texts <= {"a", "l", "d"}
    return lettered or any([re.fullmatch(_NAMED_DEATH, plain(name)), *map(_DEATH.fullmatch, texts)])


def _deaths(name: Any, evidence: Evidence) -> list[str]:
    """List the values that mean death, on rows that are not losses."""
    if evidence.frame[name].dtype.kind in "biufM":
        return []
    codes, texts = evidence.cells(name)
    fate = bool(words_of(name) & _NAMED_FATE)
    if not fate and not re.search("[a-z]{4}", "\n".join(texts).lower()):
        return []
    # D is for dead only beside a letter for alive: a condition may be graded from A to E.
    lettered = fate and {text.lower() for text in texts} <= {"a", "l", "d", ""}
    released = np.bincount(codes[~evidence.lost], minlength=len(texts)) > 0
    return [
        str(text)
        for text, there in zip(texts, released, strict=True)
        if there and (_DEATH.fullmatch(text.lower()) or (lettered and text.lower() == "d"))
    ][:8]


class Unread(Part):
    """Marks the rows with no tag that are recaptures. `fields.untagged` notices such a column."""

    role = "unread"
    by_value = True


class Captured(Part):
    role = "captured"
    by_value = True

    def overlooked(self, name: Any, evidence: Evidence) -> str | None:
        if not evidence.in_log or "captured" in evidence.chosen:
            return None
        if (keyword := _captures_in(name, evidence)) is None:
            return None
        return (
            f"Column {name!r} looks as if it tells captures from misses, but every row was "
            f"read as a capture. Pass captured={keyword!r}, or captured=False if it does not."
        )

    def lacking(self, evidence: Evidence) -> str | None:
        draft = evidence.draft
        if not evidence.in_log or "captured" in evidence.chosen or not evidence.unbroken:
            return None
        if not _none_leaves(draft) or draft.caught[:, :-2].sum() < 100:
            return None
        return (
            "Every animal has a row on every occasion from its first to the end of the study, and "
            "each was read as a capture. If some are misses, say which are not with captured=; if "
            "none is, pass captured=False."
        )


def _none_leaves(draft: Draft) -> bool:
    return bool(draft.caught[:, draft.occasion.max()].all())


def _captures_in(name: Any, evidence: Evidence) -> Any:
    """What ``captured=`` should be, for a column named so or in a log with no gaps."""
    named = re.fullmatch(_NAMED_DETECTION, plain(name)) is not None
    if not (evidence.unbroken or named or words_of(name) & _NAMED_FATE):
        return None
    (codes, texts), draft = evidence.cells(name), evidence.draft
    words, blank = values.among(texts, _MISSES), values.among(texts, values.MISSING)
    no, yes = words | values.among(texts, values.NO), values.among(texts, values.YES | set("2345"))
    if words.any():
        return {name: [str(text) for text, miss in zip(texts, no | blank, strict=True) if not miss]}
    yes_or_no = (yes | no | blank).all() and yes.any() and not yes.all()
    if yes_or_no and named and (no.any() or evidence.unbroken):
        return name
    if not evidence.unbroken or len(texts) > 6 or not evidence.varies(name):
        return None
    at_first = np.bincount(codes[evidence.first_row], minlength=len(texts)) > 0
    if yes_or_no:
        # In a census, a no that ends an animal's rows or begins them is its fate or its state.
        last = last_true(draft.caught)
        followed = (~yes[codes] & (draft.occasion < last[draft.animal])).any()
        return name if _none_leaves(draft) or (followed and not at_first[~yes].any()) else None
    if _none_leaves(draft) and at_first.sum() == 1 and words_of(name) & _NAMED_FATE:
        return {name: [str(texts[at_first.argmax()])]}
    return None

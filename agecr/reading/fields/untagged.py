"""Rows of a log that have no tag: new animals, or recaptures whose tag was lost or not read.

N is about M n / m on an occasion with n captures, m of them among the M marked animals alive. Rows
with no tag belong in n, and recaptures among them in m too, so leaving either kind out biases N.

- An unmarked animal on the last occasion is a history with that one capture.
- One that was killed is such a history on any occasion, and a loss on capture.
- One that was released unmarked on the first occasion may be left out. No animal was marked yet,
  so that only makes the first sample smaller.
- One that was released unmarked in between may be caught again as another animal. No history can
  stand for it.
- With two occasions, an unread recapture is one of the marked animals that were not seen again,
  and N is the same whichever it is. With more occasions, it matters which.
"""

from __future__ import annotations

import re
import unicodedata
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from agecr.arrays import Array
from agecr.errors import DataError, counted, listing
from agecr.reading import values
from agecr.reading.chance import RARE, at_most
from agecr.reading.columns import Columns
from agecr.reading.fields.tags import Tags
from agecr.reading.names import plain, words_of

CHOICES = ("released", "killed", "unread", "ignored")
# A change in N from this proportion up is a doubt or a refusal, and a smaller one is a notice.
MATERIAL = 0.02
_ALMOST_ALL = 0.9
_DIGIT = re.compile("[0-9]")
NO_TAG = (values.MISSING - {"", "?"}) | {
    *("none", "no tag", "notag", "no ring", "no band", "not tagged"),
    *("untagged", "unmarked", "unringed", "unbanded"),
}
_UNREAD = re.compile(
    r"tl|(tag|ring|band)[ _-]?(lost|loss|shed|scar)|(lost|shed)[ _-]?(tag|ring|band)"
    r"|unread(able)?|not[ _-]read|illegible|fin[ _-]?clip(ped)?"
)
_RECAPTURE_COLUMN = r"recap(ture)?d?|(fin|ad|adipose)?clip(ped)?|marked|(tag)?scar|taglo(ss|st)|tl"
_RECAPTURE_WORDS = frozenset({"recap", "recapture", "recaptured", "retrap"})


def means_unread(text: str) -> bool:
    return _UNREAD.fullmatch(unicodedata.normalize("NFKC", text).lower().rstrip(".")) is not None


def check_choice(untagged: Any) -> None:
    if untagged is not None and (not isinstance(untagged, str) or untagged not in CHOICES):
        raise DataError(f"untagged={untagged!r} is not known. Use one of: {', '.join(CHOICES)}.")


def without_placeholders(tags: Tags, columns: Columns, no_tag: Any) -> tuple[Tags, Array]:
    """The tags without words such as "none" and "TL", and the rows whose word means a lost tag.

    A word that could be an animal's code, such as "NA", has to be on more rows than an animal is.
    Words that ``unread=`` lists for a tag column are placeholders too.
    """
    unread = np.zeros(len(tags.codes), dtype=bool)
    if tags.names.dtype != object or not len(tags.names):
        return tags, unread
    listed = np.zeros(len(tags.names), dtype=bool)
    if isinstance(by_value := columns.chosen("unread"), dict):
        for name in set(by_value) & set(columns.chosen("id")):
            listed |= values.matching(pd.Series(tags.names, dtype=object), by_value[name])[0]
    if values.as_list(no_tag) == [] or not tags.has_words:
        return tags.without(listed), unread

    names = tags.names.tolist()
    words = np.array([digit is None for digit in map(_DIGIT.search, names)])
    lost = np.zeros_like(words)
    if not columns.roles.declined("unread"):
        lost[words] = [means_unread(name) for name in tags.names[words]]
    suspect = lost | values.among(names, frozenset(NO_TAG))
    n_rows = np.bincount(tags.codes[tags.codes >= 0], minlength=len(names))
    too_common = n_rows >= max(5, 2 * n_rows[~suspect].max(initial=0) + 1)
    # Among tags that all have numbers, a word is no animal's code.
    among_numbers = (~suspect).sum() >= 20 and not words[~suspect].any()
    found = suspect & (too_common | among_numbers) & ~listed
    if found.any():
        columns.findings.notice(
            f"{listing(map(repr, tags.names[found]))} was read as no tag, on "
            f"{counted(n_rows[found].sum(), 'row')}. If it names an animal, pass no_tag=[]."
        )
    recaptured = np.append(lost & found, False)[tags.codes]
    return tags.without(found | listed), np.asarray(recaptured.any(axis=1))


class Outcome(NamedTuple):
    """What becomes of each row: whether to `keep` it, and whether its animal was `killed`.

    `source` is the row whose tags it takes, which is its own unless it is an unread recapture.
    """

    keep: Array
    killed: Array
    source: Array


@dataclass
class Untagged:
    """The captures of a log, each with its `animal` and `occasion`, of which some are `blank`.

    `unread` marks the blank rows that are known to be recaptures, and `lost` the losses on capture.
    """

    columns: Columns
    animal: Array
    occasion: Array
    blank: Array
    unread: Array
    lost: Array

    def resolve(self, choice: str | None) -> Outcome:
        """Decide what each blank row is, from ``untagged=`` or else from when the rows fall."""
        occasion, findings = self.occasion, self.columns.findings
        first, last = occasion == occasion.min(), occasion == occasion.max()
        unread = self.blank & ~self.lost if choice == "unread" else np.zeros_like(self.blank)
        unread |= self.blank & self.unread
        killed = self.blank & ~unread & (self.lost | (choice == "killed"))
        rest = self.blank & ~unread & ~killed

        new = rest & last
        if choice is None and (new.sum() < _ALMOST_ALL * rest.sum() or self.blank[last].all()):
            new[:] = False
        if killed.any():
            findings.notice(
                f"Read {counted(killed.sum(), 'capture')} with no tag as new animals that were "
                "not released."
            )
        if new.any():
            findings.notice(
                f"Read {counted(new.sum(), 'capture')} with no tag on the last occasion as new "
                "animals. If they carried tags that were not read, pass untagged='unread'; if they "
                "are not captures, pass untagged='ignored'."
            )
            self._question_repeats(new, last)
        if (new | killed).any():
            self._question_recapture_signs(new | killed)
            self._question_missing_ages(new | killed, refuse=choice is not None)

        source = np.arange(len(occasion))
        matched = self._matchable(unread, first, last)
        if matched.any():
            source[matched] = self._stand_ins(matched, first, last)
        keep = ~self.blank | new | killed | matched
        if (unread & ~matched).any():
            self._leave_out_unread(unread & ~matched, keep, refuse=choice == "unread")
        if (rest & ~new).any() and choice == "released":
            self._leave_out_released(rest & ~new, keep, first)
        elif (rest & ~new).any():
            self._leave_out_unexplained(rest & ~new, keep)
        return Outcome(keep, killed, source)

    def _bias(self, left_out: Array, keep: Array) -> tuple[float, float]:
        """The largest error in N on any occasion, as a proportion, from leaving out x rows.

        Returns how much too low N is if they were unmarked, x / (n + x), and how much too high if
        they were marked, (n / m) / ((n + x) / (m + x)) - 1.
        """
        size = self.occasion.max() + 1
        animal, occasion = np.divmod(np.unique((self.animal * size + self.occasion)[keep]), size)
        again = np.append(False, np.diff(animal) == 0)
        n, m, x = (
            np.bincount(each, minlength=size)
            for each in (occasion, occasion[again], self.occasion[left_out])
        )
        low = x / np.maximum(n + x, 1)
        m = np.maximum(m, 1)
        high = np.maximum(n, 1) * (m + x) / (m * (np.maximum(n, 1) + x)) - 1
        return float(low.max()), float(high[self.occasion.min() + 1 :].max(initial=0))

    def _left_out(self, rows: Array, kind: str = "with no tag") -> str:
        place = self.columns.findings.where(rows)
        return f"Left out {counted(rows.sum(), 'capture')} {kind}: {place}."

    def _leave_out_unexplained(self, rows: Array, keep: Array) -> None:
        findings = self.columns.findings
        low, high = self._bias(rows, keep)
        if max(low, high) < MATERIAL:
            findings.notice(f"{self._left_out(rows)} That moves N by less than {MATERIAL:.0%}.")
            return
        if_marked = ""
        if high >= 0.005:
            if_marked = f", and if their tags were not read, it is up to {high:.0%} too high"
        findings.doubt(
            f"{self._left_out(rows)} If these animals were unmarked, N is up to {low:.0%} too "
            f"low{if_marked}. Say which they were with untagged='released', untagged='killed' or "
            "untagged='unread'. If the rows are not captures, or the animals escaped before "
            "anyone looked for a tag, pass untagged='ignored'."
        )

    def _leave_out_released(self, rows: Array, keep: Array, first: Array) -> None:
        findings = self.columns.findings
        if (low := self._bias(rows & ~first, keep)[0]) >= MATERIAL:
            raise DataError(
                f"With untagged='released', {counted((rows & ~first).sum(), 'animal')} went back "
                f"unmarked between the first occasion and the last: {findings.where(rows & ~first)}"
                ". Each may have been caught again as another animal, which agecr's estimators "
                f"cannot allow for, and without them N is up to {low:.0%} too low. Survival does "
                "not depend on them: for that alone, pass untagged='ignored'."
            )
        findings.notice(
            f"{self._left_out(rows, 'of animals released unmarked before the last occasion')} "
            "That lowers their occasion's capture probability, so let it vary with time."
        )

    def _leave_out_unread(self, rows: Array, keep: Array, *, refuse: bool) -> None:
        findings, high = self.columns.findings, self._bias(rows, keep)[1]
        said = self._left_out(rows, "whose tag was lost or not read")
        if high < MATERIAL:
            findings.notice(said)
            return
        reason = (
            "Such recaptures can be counted only in a study of two occasions with no ages, and "
            f"without them N is up to {high:.0%} too high."
        )
        if refuse:
            raise DataError(
                f"With untagged='unread', some recaptures are of unknown animals: "
                f"{findings.where(rows)}. {reason} Survival does not depend on tags that were "
                "there but not read: for that alone, pass untagged='ignored'."
            )
        findings.doubt(f"{said} {reason} If the tags were lost, survival is too low as well.")

    def _matchable(self, unread: Array, first: Array, last: Array) -> Array:
        """The unread recaptures for which any marked animal that was not seen again can stand."""
        aged = {"age", "birth"} & self.columns.roles.chosen.keys()
        if aged or not (first | last).all():
            return np.zeros_like(unread)
        return unread & ~first

    def _stand_ins(self, rows: Array, first: Array, last: Array) -> Array:
        """For each unread recapture, a row of the most alike marked animal not seen again."""
        findings = self.columns.findings
        gone = self.animal[last | self.lost]
        free = np.flatnonzero(first & ~self.blank & ~np.isin(self.animal, gone))
        free = free[np.unique(self.animal[free], return_index=True)[1]]
        if rows.sum() > len(free):
            raise DataError(
                f"{counted(rows.sum(), 'capture')} would be of marked animals whose tag was lost "
                f"or not read, but only {len(free):,} marked animals were not seen again: "
                f"{findings.where(rows)}. If they were unmarked, leave out untagged= and unread=."
            )
        # Ties must not go to the top of the file, which may be sorted by size or by place.
        free = free[np.argsort(pd.util.hash_array(np.arange(len(free))))]
        cells = [values.distinct(self.columns.frame[x])[0] for x in self.columns.covariates]
        of_free = [codes[free] for codes in cells]
        taken, chosen = np.zeros(len(free), dtype=bool), []
        for row in np.flatnonzero(rows):
            likeness = np.zeros(len(free))
            for codes, theirs in zip(cells, of_free, strict=True):
                likeness += theirs == codes[row]
            best = int(np.where(taken, -1, likeness).argmax())
            taken[best] = True
            chosen.append(free[best])
        findings.notice(
            f"Read {counted(rows.sum(), 'capture')} whose tag was lost or not read as recaptures. "
            "Each was credited to a marked animal that was not seen again, the most alike in the "
            "other columns. N does not depend on which, unless capture is modelled by a covariate."
        )
        return np.array(chosen)

    def _question_repeats(self, new: Array, last: Array) -> None:
        """Doubt new animals on an occasion that is long enough to catch tagged ones twice."""
        tagged = self.animal[last & ~self.blank]
        n_tagged = len(np.unique(tagged))
        if len(tagged) - n_tagged < 3:
            return
        distinct = new.sum() * n_tagged / len(tagged)
        if (high := (n_tagged + new.sum()) / (n_tagged + distinct) - 1) >= MATERIAL:
            self.columns.findings.doubt(
                f"On the last occasion, {counted(n_tagged, 'tagged animal')} had {len(tagged):,} "
                "captures. If untagged ones were caught again as often, each capture is not a new "
                f"animal, and N is about {high:.0%} too high. If they were not released, pass "
                "untagged='killed'."
            )

    def _question_missing_ages(self, new: Array, *, refuse: bool) -> None:
        """Doubt new animals that have an age less often than the tagged ones.

        An age at first capture proves that the animal was missed before. Where the untagged have
        none, too few misses are known beside the recaptures, and capture seems easier than it was.
        """
        columns = {part: self.columns.find(part) for part in ("age", "birth")}
        given = {
            part: ~values.matching(cells, [None, *values.NO_NUMBER])[0]
            for part, cells in columns.items()
            if cells is not None
        }
        if not given or self.blank.all():
            return
        aged = np.isin(self.animal, self.animal[np.logical_or.reduce(list(given.values()))])
        tagged = np.flatnonzero(~self.blank)
        tagged = tagged[np.argsort(self.occasion[tagged], kind="stable")]
        tagged = tagged[np.unique(self.animal[tagged], return_index=True)[1]]
        size, usual = self.occasion.max() + 1, aged[tagged].mean()
        lacking = np.bincount(self.occasion[new], usual - aged[new], size)
        newcomers = np.bincount(
            np.append(self.occasion[tagged], self.occasion[new]), minlength=size
        )
        later = slice(self.occasion.min() + 1, None)
        if (lacking / np.maximum(newcomers, 1))[later].max(initial=0) < MATERIAL:
            return
        n_new = new.sum()
        if at_most(int(aged[new].sum()), int(n_new), usual) >= RARE:
            return
        said = (
            f"Of {counted(n_new, 'new animal')} with no tag, {n_new - aged[new].sum():,} have no "
            f"age, though {usual:.0%} of the tagged have one. Ages that are known mainly for "
            "tagged animals make N too low. Give the missing ages, or set the ages aside with "
            f"{' and '.join(f'{part}=False' for part in given)}."
        )
        if refuse:
            raise DataError(said)
        self.columns.findings.doubt(said)

    def _question_recapture_signs(self, new: Array) -> None:
        """Doubt new animals that another column shows to have been caught before."""
        columns = self.columns
        if "unread" in columns.roles.parts:
            return
        for name in columns.covariates:
            codes, texts = values.distinct(columns.frame[name][new])
            signs = values.among(texts, _RECAPTURE_WORDS)
            signs |= np.array([means_unread(text) for text in texts])
            if re.fullmatch(_RECAPTURE_COLUMN, plain(name)) or "recap" in words_of(name):
                signs |= values.among(texts, values.YES | {"r"})
            if signs.any():
                listed = {name: [str(text) for text in np.array(texts, dtype=object)[signs]]}
                columns.findings.doubt(
                    f"Column {name!r} suggests that {counted(signs[codes].sum(), 'animal')} with "
                    "no tag had been caught before. They were read as new animals, which makes N "
                    f"too high if so. Pass unread={listed}, or unread=False if they are new."
                )

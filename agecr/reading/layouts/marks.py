"""The marks of a table with a row for each animal: captures, their sites, and deaths."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from agecr.arrays import Array, last_true
from agecr.errors import DataError, counted
from agecr.io.grid import cell_text
from agecr.reading import values
from agecr.reading.chance import RARE, all_alike
from agecr.reading.draft import Study
from agecr.reading.fields import site_codes
from agecr.reading.findings import Findings
from agecr.reading.roles.headers import header_number

_PLAIN = ["0", "1", "2"]
_ENOUGH = 2_000  # Histories, to see that most tables are not of live-dead pairs.


@dataclass
class Marks:
    """A `matrix` of places among the `codes`, of which the first is "not caught".

    `deaths` marks the occasion on which each carcass is recorded, and `died` is the side of that
    occasion on which such a record puts the death.
    """

    matrix: Array
    codes: list[str] | None = None
    deaths: Array | None = None
    died: str = "after"

    def split_pairs(self, findings: Findings) -> None:
        """Read MARK's pairs: a live capture, and a death in the interval that follows it."""
        findings.raise_problems()
        if self.matrix.shape[1] % 2:
            raise DataError(
                f"live_dead=True needs two marks for each occasion, but the histories have "
                f"{self.matrix.shape[1]}. Correct them, or leave out live_dead=."
            )
        codes, second = self.codes or _PLAIN, self.matrix[:, 1::2]
        self.deaths = second == (codes.index("1") if "1" in codes else -1)
        findings.problem(
            ((second != 0) & ~self.deaths).any(axis=1),
            "The second mark of a live-dead pair is not 0 or 1",
            "Correct it. Live resightings between occasions, as in Barker's model, are not read.",
        )
        self.matrix = np.ascontiguousarray(self.matrix[:, ::2])

    def read_dead(self, dead: Any, findings: Findings) -> None:
        """Take the code of ``dead=`` for a carcass that was found by its occasion."""
        if dead is None and self.codes is None:
            _tell_of_losses(self.matrix, findings)
        if dead is None or dead is False:
            return
        if self.deaths is not None:
            raise DataError("live_dead=True and dead= are two ways to mark a carcass. Pass one.")
        wanted = [cell_text(code) for code in values.as_list(dead)]
        if self.codes is None and wanted != ["2"]:
            raise DataError(
                "With a row per animal, dead=2 says that a 2 is a carcass; a column in dead= is "
                "only for a log. For deaths at capture, use lost=."
            )
        codes = self.codes or _PLAIN
        if not set(wanted) <= set(codes[1:]):
            raise DataError(f"No history has the code of dead={dead!r}. Correct it.")
        self.deaths, self.died = np.isin(self.matrix, list(map(codes.index, wanted))), "before"
        self.matrix = np.where(self.deaths, 0, self.matrix)

    def death_places(self, findings: Findings) -> Array | None:
        """The occasion on which each row's death is recorded, or -1."""
        if self.deaths is None:
            return None
        place = np.where(self.deaths.any(axis=1), self.deaths.argmax(axis=1), -1)
        caught = self.matrix > 0
        for rows, what in (
            (self.deaths.sum(axis=1) > 1, "found dead twice"),
            (caught.any(axis=1) & (last_true(caught) > place), "caught after it was found dead"),
        ):
            findings.problem(rows & (place >= 0), f"An animal was {what}", "Correct the history.")
        return place

    def sites(self, study: Study, findings: Findings) -> tuple[Array, pd.Index] | None:
        """The events and the labels of the sites, if the marks are the codes of sites."""
        if self.codes is None:
            return None
        return site_codes.site_events(
            self.matrix, self.codes, study.sites, study.site_unknown, findings
        )


def live_headers(headers: list[Any] | None) -> list[Any] | None:
    """The headers that name the occasions of live-dead pairs, as in ``L2001, D2001``."""
    if headers is None:
        return None
    numbers = [header_number(name) for name in headers]
    return headers[::2] if None not in numbers and numbers[::2] == numbers[1::2] else None


def removed(matrix: Array) -> Array:
    """Find the animals with a 2 in their history."""
    return (matrix == 2).any(axis=1) if matrix.max(initial=0) == 2 else np.zeros(len(matrix), bool)


def _tell_of_losses(matrix: Array, findings: Findings) -> None:
    if not (twos := removed(matrix)).any():
        return
    said = f"A 2 was read as caught and not released, on {counted(twos.sum(), 'row')}"
    remedy = "If it means found dead, pass dead=2; dead=False says that it does not."
    # A loss is as likely on a first capture as on a later one, but only the marked are found.
    recaptures = np.count_nonzero(matrix) - len(matrix)
    never_first = (matrix[twos] == 1).any(axis=1).all()
    if never_first and all_alike(twos.sum(), recaptures, len(matrix)) < RARE:
        findings.doubt(f"{said}, but no 2 is an animal's first record. {remedy}")
    else:
        findings.notice(f"{said}. {remedy}")


def refuse_live_dead(matrix: Array, count: pd.Series | None, findings: Findings) -> None:
    """Recognise live-dead pairs that were not declared: nothing ever follows a second mark."""
    width = matrix.shape[1]
    if width < 4 or width % 2 or findings.problems or _outlived(matrix[:_ENOUGH] > 0).any():
        return
    seen = matrix > 0
    if not seen[:, 1::2].any() or _outlived(seen).any():
        return
    animals = np.ones(len(seen))
    if count is not None:
        codes, texts = values.distinct(count)
        animals = np.abs(np.nan_to_num(values.with_points(texts)))[codes]
    begins_alive = not (seen.argmax(axis=1) % 2).any()
    # With unmarked carcasses some histories begin on a death, and it takes more animals to tell.
    live, dead = seen[:, :-2:2], seen[:, 1:-2:2]
    again = live & (last_true(seen)[:, None] > np.arange(1, width - 2, 2))
    n_live, n_again, n_dead = (animals @ each.sum(axis=1) for each in (live, again, dead))
    unlikely = n_dead > 0 and all_alike(n_dead, n_live - n_again + n_dead, n_again) < RARE**2
    if (begins_alive and animals.sum() >= 10) or unlikely:
        message = (
            "The histories look like MARK's live-dead (LDLD) pairs: no animal is seen again after "
            "a mark in an even position. If they are, pass live_dead=True. If every position is a "
            "live occasion, pass live_dead=False."
        )
        if n_dead > 0:
            raise DataError(message)
        findings.doubt(message)  # Nothing could follow a mark in the last position in any case.


def _outlived(seen: Array) -> Array:
    """Whether each history has any mark after one in an even position."""
    second = seen[:, 1::2]
    return np.asarray(second.any(axis=1) & (last_true(seen) > 2 * second.argmax(axis=1) + 1))

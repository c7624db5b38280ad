"""The Cormack-Jolly-Seber model: the probability of the recaptures, given the releases."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.special import log_expit

from agecr.arrays import Array, group_rows, ranges
from agecr.errors import ModelError
from agecr.formula.parse import Formula
from agecr.formula.variables import Variables
from agecr.likelihood.cells import Cells, Sample, covariate_keys, design_on_cells, short_runs
from agecr.likelihood.engine.blocks import LOGIT, SURVIVAL_LINKS, Block, Values
from agecr.likelihood.engine.derivatives import pick
from agecr.likelihood.survival import Fates, rough_estimates
from agecr.records.captures import Records
from agecr.records.counts import next_captures, without_chance_recaptures
from agecr.records.export import readable_ages

_OWN_VARIABLES = ("since_marking", "previous", "age_class")


class CJSLikelihood:
    """A history is cut into *spells*, one from each capture to the next, or to the study's end.

    Given the captures that begin them the spells are independent, so they are the `sample`.
    `begins` and `ends` are the cells of each capture's spell, and `rows` each cell's design rows.
    """

    def __init__(
        self,
        records: Records,
        survival: Formula,
        capture: Formula,
        link: str,
        context: Mapping[str, Any] | None,
    ) -> None:
        self.records = records = without_chance_recaptures(records)
        if not records.has_recaptures:
            raise ModelError("There are no recaptures, so survival cannot be estimated.")
        of_phi, of_p = (
            Variables.of(f, records, context, _OWN_VARIABLES) for f in (survival, capture)
        )
        self.has_abundance = not of_p.uses("since_marking", "previous")
        self._remembers = of_phi.uses("previous") or of_p.uses("previous")
        self._lay_out_spells([of_phi, of_p])

        cells, count = self.cells, records.count[records.captures.animal]
        self.exposed = records.exposed(self.animal, cells.occasion)
        self.gaps = cells.gaps(records.times)
        at_risk = cells.covering(self.begins, self.ends, count)
        could_be_recaught = cells.covering(self.begins + 1, self.ends + 1, count) * self.exposed
        # First captures are not fitted, but N needs their p, unless marking changes it.
        caught = np.bincount(self.begins, minlength=len(cells)) > 0
        for_n = caught & self.exposed & (cells.occasion > records.first.min()) & self.has_abundance

        # Visits to the track since it began, up to and including each cell.
        visits = cells.running_sum(1 * (self.exposed & cells.has_previous))
        wanted = at_risk > 0
        values = self._values(of_phi, wanted, previous=visits == 0)
        phi, phi_row = design_on_cells(survival, values, at_risk, wanted, context)
        wanted = (could_be_recaught > 0) | for_n
        values = self._values(of_p, wanted, previous=visits == 1)
        p, p_row = design_on_cells(capture, values, could_be_recaught, wanted, context)

        self.rows = {"survival": phi_row, "capture": p_row}
        self._next_p_row = np.append(p_row, len(p.x))[cells.following]
        self.fitted = {"survival": at_risk > 0, "capture": could_be_recaught > 0}
        phi_start, p_start = rough_estimates(records, link)
        self.blocks = [
            Block.of("survival", phi, SURVIVAL_LINKS[link], phi_start),
            Block.of("capture", p, LOGIT, p_start),
        ]

    def _lay_out_spells(self, variables: list[Variables]) -> None:
        records = self.records
        animal, occasion = records.captures
        following = next_captures(records)
        recaught = following >= 0
        at_large = ~recaught & ~records.lost[animal]
        study_end = np.maximum(records.last_visit[records.stratum[animal]], occasion)
        end = np.select([recaught, at_large], [following, study_end], occasion)

        keys = covariate_keys(records, variables)
        if any(each.uses("age", "birth", "age_class") for each in variables):
            keys += [records.birth, records.open_ended]
        if any(each.uses("since_marking") for each in variables):
            keys.append(records.first)
        kind = group_rows(keys, len(records))[0][animal]
        # With `previous`, what lies ahead depends on when the spell began.
        track, member = group_rows([kind, occasion * self._remembers], len(animal))
        start, stop = np.full(len(member), records.n_occasions), np.zeros(len(member), np.intp)
        np.minimum.at(start, track, occasion)
        np.maximum.at(stop, track, end)

        self.cells = cells = Cells(start, stop)
        self.animal = animal[member][cells.track]
        self.begins, self.ends = cells.find(track, occasion), cells.find(track, end)
        last = np.where(recaught, self.ends, self.begins)
        spell, one = group_rows([self.begins, last, at_large], len(animal))
        self.sample = Sample(
            count=np.bincount(spell, records.count[animal]),
            first=self.begins[one],
            last=last[one],
            released=at_large[one],
            recapture=last[one][recaught[one]],
            owner=np.flatnonzero(recaught[one]),
        )

    def _values(self, variables: Variables, wanted: Array, previous: Array) -> dict[str, Any]:
        records, animal, occasion = self.records, self.animal[wanted], self.cells.occasion[wanted]
        since_marking = records.times[occasion] - records.times[records.first[animal]]
        return variables.values(
            animal,
            occasion,
            since_marking=np.round(since_marking, 9),
            previous=previous[wanted],
            age_class=readable_ages(records, animal, occasion),
        )

    @property
    def count(self) -> Array:
        return self.sample.count

    @property
    def size(self) -> int:
        return max(len(self.cells), self.sample.size)

    def fates(self, values: Values) -> Fates:
        """Where a cell has no row, phi is 1 and p is 0."""
        log_phi = pick(values["survival"], self.rows["survival"], 0) * self.gaps
        log_missed_next = pick(log_expit(-values["capture"]), self._next_p_row, 0)
        return Fates.of(self.cells, log_phi, log_missed_next)

    def log_probability(self, values: Values) -> Any:
        fates = self.fates(values)
        return fates.log_after_first(self.sample, values["capture"], self.rows["capture"])

    def possible(self) -> CJSLikelihood:
        """Spells from the start of a track to each later visit, and from each visit to the next."""
        cells, catchable = self.cells, self.fitted["capture"]
        later = np.flatnonzero(catchable)
        spells = [np.column_stack([cells.first[cells.track[later]], later])]
        if not self._remembers:
            spells += short_runs(cells, catchable, [[0, 1]])
        other = copy.copy(self)
        other.sample = Sample.beginnings(spells)
        return other

    def data_cells(self, name: str) -> Array:
        """List the cells in which a block bears on each animal, animal by animal."""
        shift = int(name == "capture")
        cells = ranges(self.begins + shift, self.ends + shift)[1]
        return cells[self.fitted[name][cells]]

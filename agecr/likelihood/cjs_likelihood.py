"""The Cormack-Jolly-Seber model: the probability of the recaptures, given the releases."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.special import expit

from agecr.arrays import Array, ranges
from agecr.errors import ModelError
from agecr.formula.parse import Formula
from agecr.formula.variables import Variables
from agecr.likelihood.chain.arcs import ANY, GONE, Arc, Arcs, ArcTable
from agecr.likelihood.chain.chain import Chain, Encounters, Segments
from agecr.likelihood.chain.memory import CAUGHT, NEW, MemoryStates, missed
from agecr.likelihood.chain.sample import EncounterHistories, cut_into_segments
from agecr.likelihood.chain.terms import covariate_keys, rough_estimates, submodel_on
from agecr.likelihood.engine.derivatives import pick, safe_log
from agecr.likelihood.engine.submodels import LOGIT, SURVIVAL_LINKS, Values
from agecr.records.captures import NOT_SEEN, SEEN, Records
from agecr.records.cells import Cells
from agecr.records.counts import next_captures, without_chance_recaptures
from agecr.records.export import readable_ages

_OWN_VARIABLES = ("since_marking", "previous", "age_class")


def cjs_arcs(phi: Any, p: Any) -> list[Arc]:
    """The model's table. An animal survives with chance `phi`, and is then caught with `p`."""
    caught = phi * p
    return [
        Arc(ANY, CAUGHT, SEEN, caught),
        Arc(ANY, missed, NOT_SEEN, phi - caught),
        Arc(ANY, GONE, NOT_SEEN, 1 - phi),
    ]


class CJSLikelihood:
    """The likelihood of the segments, which are independent given the captures that begin them.

    `begins` and `ends` are the cells at the ends of the segment that follows each capture. For each
    submodel, `rows` gives the design row of each state index, and `fitted` marks the state indices
    that the data bear on.
    """

    def __init__(
        self,
        records: Records,
        survival: Formula,
        capture: Formula,
        link: str,
        context: Mapping[str, Any] | None,
    ) -> None:
        self.records = records = without_chance_recaptures(records.without_sites())
        if not records.has_recaptures:
            raise ModelError("There are no recaptures, so survival cannot be estimated.")
        of_phi = Variables.of(survival, records, context, _OWN_VARIABLES)
        of_p = Variables.of(capture, records, context, _OWN_VARIABLES)
        self.has_abundance = not of_p.uses("since_marking", "previous")
        remembers = of_phi.uses("previous") or of_p.uses("previous")
        self.states = states = MemoryStates(["previous"] if remembers else [])
        self._lay_out([of_phi, of_p])

        cells, count = self.cells, records.count[records.captures.animal]
        sampled = states.repeated(cells.sampled)
        at_risk = self._segments_through(count, shift=0)
        could_be_recaught = self._segments_through(count, shift=1) * sampled
        self.fitted = {"survival": at_risk > 0, "capture": could_be_recaught > 0}
        # First captures are not fitted, but N needs their p, unless marking changes it.
        needed_for_n = np.zeros(len(sampled), dtype=bool)
        later = self.begins[cells.occasion[self.begins] > records.first.min()]
        needed_for_n[states.index(later, NEW)] = self.has_abundance

        phi_start, p_start = rough_estimates(records, link)
        wanted = self.fitted["survival"]
        values, phi_link = self._values(of_phi, wanted), SURVIVAL_LINKS[link]
        phi, phi_row = submodel_on(
            "survival", survival, values, at_risk, wanted, phi_link, phi_start, context
        )
        wanted = self.fitted["capture"] | (needed_for_n & sampled)
        values = self._values(of_p, wanted)
        p, p_row = submodel_on(
            "capture", capture, values, could_be_recaught, wanted, LOGIT, p_start, context
        )
        self.submodels, self.rows = [phi, p], {"survival": phi_row, "capture": p_row}
        self._next_p_row = np.append(p_row, len(p.x))[states.arrivals(cells)]
        self._gaps = states.repeated(cells.gaps)

    def _lay_out(self, variables: list[Variables]) -> None:
        """Make the cells and the chain, and count the animals that share each segment."""
        records = self.records
        animal, occasion = records.captures
        following = next_captures(records)
        recaught = following >= 0
        at_large = ~recaught & ~records.lost[animal]
        study_end = np.maximum(records.last_visit[records.sampling_group[animal]], occasion)
        end = np.select([recaught, at_large], [following, study_end], occasion)

        keys = covariate_keys(records, variables)
        if any(each.uses("age", "birth", "age_class") for each in variables):
            keys += [records.birth, records.open_ended]
        if any(each.uses("since_marking") for each in variables):
            keys.append(records.first)
        self.cells = cells = Cells.of(records, keys, records.first, end[records.last_entry])
        self.begins, self.ends = cells.find(animal, occasion), cells.find(animal, end)
        # A capture is `previous` until the next sampled occasion is over.
        self._next_sampled = np.minimum(cells.next_where(cells.sampled)[self.begins], self.ends)

        table = ArcTable(self.states, cjs_arcs(phi=0, p=0))
        encounters = Encounters(self.begins, records.events[animal, occasion])
        histories = EncounterHistories(animal, encounters, ~records.lost)
        segments, user, segment, _ = cut_into_segments(cells, table, histories)
        self.chain = Chain(cells, table, segments)
        self.count = np.bincount(segment, records.count[user])

    def _segments_through(self, count: Array, *, shift: int) -> Array:
        """Count the segments that leave each state index, or with a `shift` of 1 that reach it."""
        cells, states, cell = self.cells, self.states, np.arange(len(self.cells))
        begin, fades, end = self.begins + shift, self._next_sampled + shift, self.ends + shift
        just_caught = cells.count_ranges(begin, fades, count)
        missed_since = cells.count_ranges(fades, end, count)
        counts = states.placed(just_caught, states.index(cell, CAUGHT))
        return np.asarray(counts + states.placed(missed_since, states.index(cell, NEW)))

    def _values(self, variables: Variables, wanted: Array) -> dict[str, Any]:
        records, cell = self.records, np.flatnonzero(wanted) // len(self.states)
        animal, occasion = self.cells.animal[cell], self.cells.occasion[cell]
        since_marking = records.times[occasion] - records.times[records.first[animal]]
        return variables.values(
            animal,
            occasion,
            since_marking=np.round(since_marking, 9),
            previous=self.states.field("previous", self.cells)[wanted],
            age_class=readable_ages(records, animal, occasion),
        )

    @property
    def size(self) -> int:
        return max(self.chain.size, len(self.count))

    def arcs(self, values: Values) -> Arcs:
        """Return the table. Where a state index has no design row, phi is 1 and p is 0."""
        phi = np.exp(pick(values["survival"], self.rows["survival"], 0) * self._gaps)
        return cjs_arcs(phi, p=pick(expit(values["capture"]), self._next_p_row, 0))

    def log_probability(self, values: Values) -> Any:
        return safe_log(self.chain.weights(self.arcs(values)).segments)

    def possible(self) -> CJSLikelihood:
        """Take segments from a group's start to each later occasion, and from each to the next.

        With `previous`, take those from each release to each occasion that its segments reach.
        """
        cells = self.cells
        catchable = self.fitted["capture"].reshape(len(cells), -1).any(axis=1)
        if len(self.states) == 1:
            cell = np.flatnonzero(catchable)
            release = np.append(cells.first[cells.group[cell]], cell)
            recapture = np.append(cell, cells.next_where(catchable)[cell])
        else:
            furthest = np.zeros(len(cells), dtype=np.intp)
            np.maximum.at(furthest, self.begins, self.ends)
            release, recapture = ranges(np.arange(len(cells)) + 1, furthest + 1)
        keep = np.append(catchable, False)[recapture]
        segments = Segments(
            release=self.states.index(release[keep], CAUGHT),
            recapture=Encounters(recapture[keep], np.full(keep.sum(), SEEN)),
        )
        other = copy.copy(self)
        other.chain, other.count = Chain(cells, self.chain.table, segments), np.ones(keep.sum())
        return other

    def data_cells(self, name: str) -> Array:
        """List the state indices at which a submodel bears on each animal, animal by animal."""
        shift, states = int(name == "capture"), self.states
        segment, cell = ranges(self.begins + shift, self.ends + shift)
        just_caught = cell < self._next_sampled[segment] + shift
        index = np.where(just_caught, states.index(cell, CAUGHT), states.index(cell, NEW))
        return index[self.fitted[name][index]]

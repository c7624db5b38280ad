"""The Cormack-Jolly-Seber model: the probability of the recaptures, given the releases."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.special import expit

from agecr.arrays import Array, group_rows, ranges
from agecr.errors import ModelError
from agecr.formula.parse import Formula
from agecr.formula.variables import Variables
from agecr.likelihood.chain.cells import Cells
from agecr.likelihood.chain.chain import Chain, Chances, Stretches
from agecr.likelihood.chain.states import CAUGHT, NEW, States
from agecr.likelihood.chain.terms import covariate_keys, rough_estimates, submodel_on
from agecr.likelihood.engine.derivatives import pick, safe_log
from agecr.likelihood.engine.submodels import LOGIT, SURVIVAL_LINKS, Values
from agecr.records.captures import Records
from agecr.records.counts import next_captures, without_chance_recaptures
from agecr.records.export import readable_ages

_OWN_VARIABLES = ("since_marking", "previous", "age_class")


class CJSLikelihood:
    """Given the captures that begin them the stretches are independent, so they are the sample.

    `begins` and `ends` are the cells of each capture's stretch, `rows` the design rows of each
    node, and `fitted` the nodes that the data bear on.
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
        self.states = states = States(
            ["previous"] * any(v.uses("previous") for v in (of_phi, of_p))
        )
        self._lay_out([of_phi, of_p])

        cells, count = self.cells, records.count[records.captures.animal]
        sampled = states.by_node(cells.sampled)
        at_risk, could_be_recaught = self._covering(0, count), self._covering(1, count) * sampled
        self.fitted = {"survival": at_risk > 0, "capture": could_be_recaught > 0}
        # First captures are not fitted, but N needs their p, unless marking changes it.
        for_n = np.zeros(len(sampled), dtype=bool)
        later = self.begins[cells.occasion[self.begins] > records.first.min()]
        for_n[states.node(later, NEW)] = self.has_abundance

        phi_start, p_start = rough_estimates(records, link)
        wanted = self.fitted["survival"]
        values, its_link = self._values(of_phi, wanted), SURVIVAL_LINKS[link]
        phi, phi_row = submodel_on(
            "survival", survival, values, at_risk, wanted, its_link, phi_start, context
        )
        wanted = self.fitted["capture"] | (for_n & sampled)
        values = self._values(of_p, wanted)
        p, p_row = submodel_on(
            "capture", capture, values, could_be_recaught, wanted, LOGIT, p_start, context
        )
        self.submodels, self.rows = [phi, p], {"survival": phi_row, "capture": p_row}
        self._next_p_row = np.append(p_row, len(p.x))[states.arrives(cells)]
        self._gaps, self._goes_on = map(states.by_node, (cells.gaps(records.times), cells.goes_on))

    def _lay_out(self, variables: list[Variables]) -> None:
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
        kind, member = group_rows(keys, len(records))
        start, stop = np.full(len(member), records.n_occasions), np.zeros(len(member), np.intp)
        np.minimum.at(start, kind, records.first)
        np.maximum.at(stop, kind, end[records.last_entry])
        self.cells = cells = Cells.runs(records, member, start, stop)
        self.animal, kind = member[cells.kind], kind[animal]
        self.begins, self.ends = cells.find(kind, occasion), cells.find(kind, end)
        # A capture is `previous` until the next visit is over.
        self._next_visit = np.minimum(cells.next_where(cells.sampled)[self.begins], self.ends)

        release, recapture = self.begins[recaught], self.ends[recaught]
        between, one = group_rows([release, recapture], len(release))
        last, after = np.unique(self.begins[at_large], return_inverse=True)
        self.chain = Chain(
            cells, self.states, Stretches(last[:0], release[one], recapture[one], last)
        )
        count = records.count[animal]
        self.count = np.append(
            np.bincount(between, count[recaught]), np.bincount(after, count[at_large])
        )

    def _covering(self, shift: int, count: Array) -> Array:
        """Count the stretches that leave each node, or with a `shift` of 1 that come to it."""
        cells, states, nodes = self.cells, self.states, np.arange(len(self.cells))
        begin, fades, end = self.begins + shift, self._next_visit + shift, self.ends + shift
        fresh = states.placed(cells.covering(begin, fades, count), states.node(nodes, CAUGHT))
        return fresh + states.placed(cells.covering(fades, end, count), states.node(nodes, NEW))

    def _values(self, variables: Variables, wanted: Array) -> dict[str, Any]:
        records, cell = self.records, np.flatnonzero(wanted) // len(self.states)
        animal, occasion = self.animal[cell], self.cells.occasion[cell]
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

    def chances(self, values: Values) -> Chances:
        """Where a node has no row, phi is 1 and p is 0."""
        phi = (
            np.exp(pick(values["survival"], self.rows["survival"], 0) * self._gaps) * self._goes_on
        )
        return Chances(phi, pick(expit(values["capture"]), self._next_p_row, 0), 1 - phi)

    def log_probability(self, values: Values) -> Any:
        return safe_log(self.chain.weights(self.chances(values)).stretches)

    def possible(self) -> CJSLikelihood:
        """Take stretches from a kind's start to each later visit, and from each to the next.

        With `previous`, take those from each release to each visit that its stretches reach.
        """
        cells = self.cells
        catchable = self.fitted["capture"].reshape(len(cells), -1).any(axis=1)
        if len(self.states) == 1:
            visit = np.flatnonzero(catchable)
            release = np.append(cells.first[cells.kind[visit]], visit)
            recapture = np.append(visit, cells.next_where(catchable)[visit])
        else:
            furthest = np.zeros(len(cells), dtype=np.intp)
            np.maximum.at(furthest, self.begins, self.ends)
            release, recapture = ranges(np.arange(len(cells)) + 1, furthest + 1)
        keep = np.append(catchable, False)[recapture]
        other = copy.copy(self)
        other.chain = Chain(
            cells, self.states, Stretches(release=release[keep], recapture=recapture[keep])
        )
        other.count = np.ones(keep.sum())
        return other

    def data_cells(self, name: str) -> Array:
        """List the nodes in which a submodel bears on each animal, animal by animal."""
        shift, states = int(name == "capture"), self.states
        stretch, cell = ranges(self.begins + shift, self.ends + shift)
        fresh = cell < self._next_visit[stretch] + shift
        nodes = np.where(fresh, states.node(cell, CAUGHT), states.node(cell, NEW))
        return nodes[self.fitted[name][nodes]]

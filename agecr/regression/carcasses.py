"""The rows that carcasses prove. The rules are those of "Carcasses" in docs/method.md."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from agecr.arrays import Array, group_sums, ranges, ratio
from agecr.errors import ModelError, counted, listing, require_choice
from agecr.formula.variables import Variables
from agecr.records.captures import TIME_TOLERANCE, Carcasses, Records
from agecr.records.carcasses import stacked_covariates
from agecr.records.known_alive import KnownAlive, proof_by_captures
from agecr.records.pooling import RowCounts

RULES = ("all", "marked", "only")
# The ages of an interval's carcasses are used if this proportion of the unmarked ones has one.
_LEAST_AGED = 0.5


@dataclass(frozen=True, eq=False, kw_only=True)
class Roster(Records):
    """The animals of the `live` records, followed by unmarked carcasses, whose histories are empty.

    A marked animal that was not aged alive has the age of its carcass. Which captures count
    towards n and N is still as in the live records.
    """

    live: Records

    @classmethod
    def of(cls, live: Records, marked: Carcasses, unmarked: Carcasses) -> Roster:
        birth, open_ended = live.birth.copy(), live.open_ended.copy()
        birth[marked.animal], open_ended[marked.animal] = marked.birth, marked.open_ended
        extra = len(unmarked.ids)
        same_type = live.ids.dtype.kind == unmarked.ids.dtype.kind or extra == 0
        ids = live.ids if same_type else live.ids.astype(object)
        unknown = np.full((extra, live.n_occasions), np.nan)
        changes: dict[str, Any] = {
            "ids": np.append(ids, unmarked.ids) if extra else ids,
            "events": np.pad(live.events, ((0, extra), (0, 0))),
            "count": np.append(live.count, unmarked.count.astype(live.count.dtype)),
            "lost": np.pad(live.lost, (0, extra)),
            "birth": np.append(birth, unmarked.birth),
            "open_ended": np.append(open_ended, unmarked.open_ended),
            "covariates": stacked_covariates(live.covariates, unmarked),
            "varying": {name: np.vstack([x, unknown]) for name, x in live.varying.items()},
            "readings": None,
            "carcasses": None,
        }
        kept = {each.name: getattr(live, each.name) for each in fields(Records)}
        return cls(**(kept | changes), live=live)

    @cached_property
    def first(self) -> Array:
        """The occasion of the first capture, which is past the last occasion if there was none."""
        return self._padded(self.live.first, self.n_occasions)

    @cached_property
    def last(self) -> Array:
        """The occasion of the last capture, or -1 if there was none."""
        return self._padded(self.live.last, -1)

    @cached_property
    def visited(self) -> Array:
        return self.live.visited

    @cached_property
    def underage(self) -> Array:
        return self.live.underage

    def _padded(self, of_live: Array, fill: int) -> Array:
        return np.pad(of_live, (0, len(self) - len(of_live)), constant_values=fill)


def known_alive_with(records: Records, rule: str | None) -> tuple[Records, KnownAlive]:
    """The animals that have captures or rows under a value of ``carcasses=``, and their rows."""
    known = KnownAlive.of(records)
    if rule is None:
        return records, known
    dead = _usable_carcasses(records, rule)
    own_start, weight = _proof_by_carcass(records, dead, alike=rule != "marked")
    is_marked = dead.marked
    marked, since = dead.take(is_marked), own_start[is_marked]
    animal, end = marked.animal, marked.occasion + 1
    first, last = records.first[animal], records.last[animal]

    start, stop, skip_first = known.start.copy(), known.stop.copy(), known.skip_first.copy()
    mutual = np.zeros(len(records), dtype=bool)
    if rule == "only":
        start[:], skip_first[:] = stop, False
        start[animal], stop[animal] = since, end
    else:
        by_captures, first_is_proved = (each[animal] for each in proof_by_captures(records))
        n_captures = (records.last_entry - records.first_entry + 1)[animal]
        # Under "marked", a carcass would not have been reported without some other capture.
        first_is_proved |= (since <= first) & ((n_captures > 1) | (rule == "all"))
        stop[animal] = np.maximum(end, last)
        start[animal] = np.minimum(by_captures, since)
        skip_first[animal] = (start[animal] <= first) & (first < stop[animal]) & ~first_is_proved
        needs_first = (rule == "marked") | (last < since)
        mutual[animal] = (n_captures == 2) & first_is_proved & needs_first & (last < end)

    has_rows = ~is_marked & (own_start <= dead.occasion) & (weight > 0) & (rule != "marked")
    unmarked, extra = dead.take(has_rows), int(has_rows.sum())
    _require_sampling_groups(records, unmarked)
    found_dead = np.pad(np.isin(np.arange(len(records)), animal), (0, extra), constant_values=True)
    weight = np.append(np.ones(len(records)), weight[has_rows])
    return Roster.of(records, marked, unmarked), replace(
        known,
        start=np.append(start, own_start[has_rows]),
        stop=np.append(stop, unmarked.occasion + 1),
        skip_first=np.pad(skip_first, (0, extra)),
        found_dead=found_dead,
        weight=None if (weight == 1).all() else weight,
        mutual=np.flatnonzero(mutual),
    )


def has_carcasses(records: Records) -> bool:
    return records.carcasses is not None and bool(records.carcasses.count.sum() > 0)


def _usable_carcasses(records: Records, rule: str) -> Carcasses:
    """Check that the data suit a rule. An animal lost on capture is no carcass."""
    require_choice("carcasses", rule, RULES)
    dead = records.carcasses
    if dead is None or not has_carcasses(records):
        raise ModelError(
            f"carcasses={rule!r} needs carcasses, and these histories have none. Read them with "
            "dead= or with carcasses= in read(), or leave the option out."
        )
    dead = dead.take(~(dead.marked & records.lost[dead.animal]) & (dead.count > 0))
    if rule != "marked" and dead.marked.all():
        raise ModelError(
            f"carcasses={rule!r} assumes that unmarked carcasses are reported as marked ones are, "
            "but every carcass here is marked, so N would be too low. Use carcasses='marked'."
        )
    if not dead.marked.any():
        raise ModelError(
            "No carcass is of a marked animal, so the carcasses say nothing of capture. Check that "
            "their tags were read, or leave carcasses= out."
        )
    animal = dead.animal[dead.marked]
    if (
        len(np.unique(animal)) < len(animal)
        or (dead.count != records.count[dead.animal])[dead.marked].any()
    ):
        raise ModelError(
            "Animals that share a history must share their fate too. List the animals that were "
            "found dead on rows of their own."
        )
    return dead


def _proof_by_carcass(records: Records, dead: Carcasses, *, alike: bool) -> tuple[Array, Array]:
    """The first occasion on which each carcass alone proves its animal catchable, and its weight.

    A carcass that proves nothing has the occasion after its death. `alike` is whether the marked
    and the unmarked are both used, so that neither may have more ages than the other.
    """
    times, death, aged = records.times, dead.occasion, ~np.isnan(dead.birth)
    # An open class is read at death, which may be well after the occasion. That time is not kept
    # for a marked animal, so the longest delay among the unmarked is allowed for all.
    delays = (dead.birth + records.top - times[death])[dead.open_ended & ~dead.marked]
    latest_birth = np.maximum(dead.birth, times[death] + delays.max(initial=0) - records.top)
    by_age = np.searchsorted(times, latest_birth + records.min_age - TIME_TOLERANCE)
    by_age = np.minimum(by_age, death + 1)  # An unknown age sorts past the end.
    at_death_only = np.where(aged, np.maximum(by_age, death), death)
    if not alike:
        return np.where(aged, by_age, death), np.ones(len(death))

    def proportion_aged(among: Array) -> Array:
        counts = (np.bincount(death, dead.count * among * x) for x in (aged, 1))
        return np.nan_to_num(ratio(*counts), nan=1)[death]

    of_marked, of_unmarked = proportion_aged(dead.marked), proportion_aged(~dead.marked)
    use_ages = of_unmarked >= _LEAST_AGED
    weight = np.where(use_ages & ~dead.marked, ratio(of_marked, of_unmarked), 1)
    return np.where(use_ages, by_age, at_death_only), weight


def _require_sampling_groups(records: Records, unmarked: Carcasses) -> None:
    visits = records.visits
    if visits is None or visits.levels is None or not len(unmarked.ids):
        return
    groups = unmarked.covariates.reindex(columns=[visits.by]).iloc[:, 0]
    if (unknown := ~groups.isin(visits.levels).to_numpy()).any():
        raise ModelError(
            f"{visits.by!r} is missing, or has a level that was never sampled, for "
            f"{_named(unmarked.count[unknown], unmarked.ids[unknown])}, so it is not known when "
            "they could have been caught. Fill it in, leave them out, or use carcasses='marked'."
        )


def require_variables(variables: Variables) -> None:
    """Refuse a variable that an unmarked carcass lacks, since all its rows are misses."""
    roster = variables.records
    if not isinstance(roster, Roster):
        return
    unmarked = slice(len(roster.live), None)
    for column in variables.columns.values():
        if column in ("age", "birth"):
            missing = np.isnan(roster.exact_birth[unmarked])
        elif column in roster.covariates:
            missing = roster.covariates[column].isna().to_numpy()[unmarked]
        else:
            missing = np.full(len(roster) - len(roster.live), column in roster.varying)
        if missing.any():
            who = _named(roster.count[unmarked][missing], roster.ids[unmarked][missing])
            raise ModelError(
                f"{column!r} is not known for {who}, and their rows need it. Supply it, do without "
                "it, or use carcasses='marked'."
            )


def _named(count: Array, ids: Array) -> str:
    return f"the carcasses of {counted(count.sum(), 'unmarked animal')} ({listing(ids)})"


def extra_score_variance(
    records: Records, known: KnownAlive, cells: RowCounts, row: Array, x: Array, q: Array
) -> Array:
    """C, by which the variance of the score sum x (y - q) exceeds the information.

    Each of the `cells` has a `row` of x and of q. An animal whose two captures are rows only
    because of each other adds (1 - q_i)(1 - q_k)(x_i x_k' + x_k x_i'). An unmarked carcass of
    weight w > 1 adds w (w - 1)(s - m)(s - m)', where s = sum x q over its rows, and m is the mean s
    of the carcasses of its interval.
    """
    extra = np.zeros((x.shape[1], x.shape[1]))
    if known.mutual is not None and len(animal := known.mutual):
        pair = records.first[animal], records.last[animal]
        both = known.has_row(records, animal, pair[0]) & known.has_row(records, animal, pair[1])
        i, k = (row[cells.find(animal[both], occasion[both])] for occasion in pair)
        products = (x[i].T * (records.count[animal[both]] * (1 - q[i]) * (1 - q[k]))) @ x[k]
        extra += products + products.T
    if known.weight is not None and len(animal := np.flatnonzero(known.weight > 1)):
        which, occasion = ranges(known.start[animal], known.stop[animal])
        used = known.has_row(records, animal[which], occasion)
        i = row[cells.find(animal[which[used]], occasion[used])]
        s = group_sums(which[used], len(animal), q[i], x, i)
        count, w = records.count[animal], known.weight[animal]
        interval = np.unique(known.stop[animal], return_inverse=True)[1]
        share = count / np.bincount(interval, count)[interval]
        s -= group_sums(interval, interval.max() + 1, share, s, np.arange(len(s)))[interval]
        extra += (s.T * (count * w * (w - 1))) @ s
    return extra

"""Which carcasses `assess` uses."""

from __future__ import annotations

from typing import Any, NamedTuple

from agecr.assessment.covariates import is_measured
from agecr.errors import ModelError
from agecr.likelihood.open.carcasses import CHOICES, unequally_recorded, with_deaths
from agecr.records.captures import Records


class CarcassUse(NamedTuple):
    """The `choice` of "all" or "marked" carcasses, or "" for none, with any `remarks` on it."""

    choice: str = ""
    remarks: tuple[str, ...] = ()


def carcass_use(records: Records, design: str, asked: Any) -> CarcassUse:
    """Use as many of the carcasses as can be, unless the user has `asked` for fewer."""
    if asked is not None and asked is not False and asked not in CHOICES:
        raise ModelError(f"carcasses={asked!r} is not known. Use 'all', 'marked' or False.")
    if records.carcasses is None:
        if asked:
            raise ModelError(
                "carcasses= needs carcasses, and these data have none. Read them with dead=, "
                "carcasses= or live_dead=True."
            )
        return CarcassUse()
    if asked is False:
        return CarcassUse("", ("The carcasses were left out, as you asked.",))
    if design == "closed":
        return CarcassUse("", ("The carcasses were not used, since the study is taken as closed.",))

    of_age, remarks = records.of_age(), []
    for choice in [asked] if asked else [None, "marked"]:
        try:
            deaths = with_deaths(of_age, choice, ())
        except ModelError as error:
            if asked:
                raise
            remarks.append(f"Not all of the carcasses could be used. {error}")
        else:
            return CarcassUse("all" if deaths.unmarked else "marked", (*remarks, *deaths.remarks))
    return CarcassUse("", (remarks[-1],))


def unknown_for_carcasses(records: Records) -> dict[str, str]:
    """Name the covariates that cannot be used beside unmarked carcasses, with the reason."""
    assert records.carcasses is not None
    unmarked = records.carcasses.take(~records.carcasses.marked)
    names = unequally_recorded(records.without_ages(), unmarked, records.covariate_names)
    remedy = "carcasses='marked' would use it"
    measured = [name for name, column in records.covariates.items() if is_measured(column)]
    reasons = dict.fromkeys(measured, f"a measurement of a carcass is not one at marking; {remedy}")
    return reasons | dict.fromkeys(names, f"it is not known as often for the carcasses; {remedy}")

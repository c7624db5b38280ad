"""The age codes of the ringing schemes, as the calendar years since the year of hatching."""

from __future__ import annotations

from collections.abc import Iterable
from string import ascii_lowercase

# A full-grown bird of unknown age, EURING's 2, is "0+": that proves nothing.
_EURING = {"0": "", "1": "0", "2": "0+", "3": "0", "4": "1+", "5": "1", "6": "2+", "7": "2"}
_EURING |= {"8": "3+", "9": "3", "a": "4+"}
_EURING |= {letter: str(age) for age, letter in enumerate(ascii_lowercase[1:], start=4)}
_EURING |= {"u": ""} | {f"{code}j": _EURING[code] for code in "1235"}

_BBL_CODES = [
    ("0", "u", ""),
    ("1", "ahy", "1+"),
    ("2", "hy", "0"),
    ("3", "j", "0"),
    ("4", "l", "0"),
    ("5", "sy", "1"),
    ("6", "asy", "2+"),
    ("7", "ty", "2"),
    ("8", "aty", "3+"),
]
_BBL = {code: age for *codes, age in _BBL_CODES for code in codes}

SCHEMES = {"euring": _EURING, "bbl": _BBL}
# What these mean in EURING is seldom what a ringer means by them.
EASILY_MISREAD = {"euring": frozenset("afijmp"), "bbl": frozenset()}


def scheme_of(labels: Iterable[str]) -> str | None:
    """Name the scheme that some labels surely belong to."""
    codes = {label.casefold() for label in labels}
    if codes & {"hy", "ahy", "sy", "asy"} and codes <= set(_BBL):
        return "bbl"
    if codes & {"3", "4", "3j"} and all(code in _EURING and code[0].isdigit() for code in codes):
        return "euring"
    return None

"""The names of columns and the words in them, however they are spelt."""

from __future__ import annotations

import re
from collections.abc import Iterable
from difflib import SequenceMatcher
from functools import lru_cache
from typing import Any

from agecr.io.grid import cell_text, shared_name

TAGS = frozenset({"tag", "ring", "band", "pit", "chip", "mark", "transponder"})
SEX, SPECIES = "sex|gender", "sp|spp|species(code|name|id)?|taxon"
OF_BIRTH = {"yob", "dob", "yb", "birth", "born", "hatch", "hatched", "birthdate", "hatchdate"}
OF_OTHERS = {"mother", "mothers", "maternal", "dam", "father", "sire", "mate", "nest", "stand"}
OF_PLACES = {"trap", "station", "site", "plot", "grid", "location", "detector", "net", "box"}
OF_STATES = {"area", "zone", "unit", "region", "pond", "colony", "state", "stratum", "stage"}


def plain(name: Any) -> str:
    return _plain(cell_text(name))


@lru_cache(1024)
def _plain(text: str) -> str:
    return re.sub(r"[\W_]", "", text.casefold())


def words_of(name: Any) -> frozenset[str]:
    """Split a name such as ``HatchDate`` or ``animal_yob`` into its words."""
    return _words(cell_text(name))


@lru_cache(1024)
def _words(text: str) -> frozenset[str]:
    parted = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", shared_name(text))
    return frozenset(re.findall(r"[^\W\d_]+", parted.casefold()))


def spelt(names: Iterable[Any], pattern: str) -> list[Any]:
    """Pick the names whose `plain` form matches."""
    return [name for name in names if re.fullmatch(pattern, plain(shared_name(name)))]


def alike(name: Any, names: Iterable[Any]) -> list[Any]:
    """Pick the name itself, or else those that differ from it only in case and punctuation."""
    names = list(names)
    return [each for each in names if each == name] or [
        each for each in names if plain(each) == plain(name)
    ]


def same_but_for_a_slip(text: str, word: str) -> bool:
    """Tell whether a text is a word misspelt. Other numbers or signs make another word."""
    if re.search(r"\d", word) and re.findall(r"[\d+-]+", text) != re.findall(r"[\d+-]+", word):
        return False
    one, other = plain(text), plain(word)
    swapped = len(one) > 3 and sorted(one) == sorted(other)
    return swapped or SequenceMatcher(None, one, other).ratio() > 0.85

"""Sites as the codes of a history string, and the moves that were observed between them."""

from __future__ import annotations

import string

import numpy as np
import pandas as pd

from agecr.arrays import Array
from agecr.errors import DataError
from agecr.records.captures import SITE_UNKNOWN, Records

UNKNOWN_CODE = "?"
_CODES = string.ascii_uppercase + "123456789" + string.ascii_lowercase


def site_codes(labels: pd.Index) -> list[str]:
    """One character for each site: its label if all are such, and otherwise A, B, C."""
    if all(len(str(label)) == 1 and str(label) in _CODES for label in labels):
        return [str(label) for label in labels]
    if len(labels) > len(_CODES):
        raise DataError(
            f"A history string has codes for {len(_CODES)} sites, and there are {len(labels)}. "
            "Use to_long()."
        )
    return list(_CODES[: len(labels)])


def site_strings(records: Records) -> list[str]:
    """Each history with the code of a site for each capture."""
    assert records.sites is not None
    codes = "0" + "".join(site_codes(records.sites.labels))
    characters = np.frombuffer(codes.ljust(256, UNKNOWN_CODE).encode(), np.uint8)
    text, k = characters[records.events].tobytes().decode(), records.n_occasions
    return [text[i : i + k] for i in range(0, len(text), k)]


def site_of_captures(records: Records) -> pd.Categorical:
    """The site of each capture, which is missing where it is unknown."""
    assert records.sites is not None
    event = records.events[records.captures].astype(np.intp)
    codes = np.where(event == SITE_UNKNOWN, -1, event - 1)
    return pd.Categorical.from_codes(codes, records.sites.labels.rename(None))


def observed_moves(records: Records) -> Array:
    """Count animals by the site of one capture (rows) and of their next at a known site."""
    assert records.sites is not None
    site, size = site_of_captures(records).codes.astype(np.intp), len(records.sites.labels)
    animal, site = records.captures.animal[site >= 0], site[site >= 0]
    again = np.diff(animal) == 0
    pairs = (site[:-1] * size + site[1:])[again]
    moves = np.bincount(pairs, records.count[animal[1:][again]], size * size)
    return moves.reshape(size, size).astype(np.int64)

"""Step 1: each history becomes rows of potential capture while known alive."""

from __future__ import annotations

import numpy as np
import pandas as pd

from agecr.formula.variables import lookup
from agecr.histories.read import Data, records_of
from agecr.limits import memory_checked
from agecr.records.kills import losses_fall_on_unmarked, releases_by_marking
from agecr.regression.carcasses import known_alive_with
from agecr.regression.sites import merge_sites


@memory_checked
def expand(histories: Data, *, carcasses: str | None = None) -> pd.DataFrame:
    """List the potential captures of each animal while it was known to be alive.

    An animal has a row on an occasion if captures on *other* occasions prove it alive and
    catchable then: it was caught later, and either was caught earlier or was old enough at its
    next capture (Manly et al. 2003, equation 2). It has none where it was not ``sampled``.
    :func:`fit` is a logistic regression on these rows, although it pools them and does not call
    this function.

    Parameters
    ----------
    histories : Histories, DataFrame or path
    carcasses : {"all", "marked", "only"}, optional
        Let carcasses prove rows too, as in :func:`fit`.

    Returns
    -------
    DataFrame
        ``id``, ``occasion``, ``captured``, ``count``, ``age``, ``birth``, ``time``, ``trend``
        and the covariates. With losses on capture there is also each occasion's ``offset``, which
        differs between the marked and the unmarked if losses fall on the unmarked;
        :func:`fit` refines it for groups or ages whose losses differ. Where unmarked carcasses with
        ages stand for some without, there is also a ``row_weight``. Data with sites have the
        column ``site`` only if no animal moved.

    Examples
    --------
    Table 2 of the paper:

    >>> import agecr, pandas as pd
    >>> rows = agecr.expand(pd.DataFrame({"ch": ["0000100110"], "age": [3]}))
    >>> rows["occasion"].tolist(), rows["captured"].tolist()
    ([3, 4, 5, 6, 7, 8], [0, 0, 1, 0, 0, 1])
    """
    live, _ = merge_sites(records_of(histories), carcasses)
    records, known = known_alive_with(live, carcasses)
    animal, occasion = known.rows(records)
    columns = {
        "id": records.ids[animal],
        "occasion": records.labels[occasion],
        "captured": records.caught[animal, occasion].astype(np.int64),
        "count": records.count[animal],
    }
    for name in ("age", "birth", "time", "trend", *records.covariate_names):
        columns[name] = lookup(records, name, animal, occasion)
        if isinstance(columns[name], pd.Categorical):
            columns[name] = columns[name].remove_unused_categories()
    kept = np.ones(len(animal), dtype=bool)
    if losses_fall_on_unmarked(live):
        n, released = releases_by_marking(live)
        cell = (occasion > records.first[animal]).astype(np.intp), occasion
        columns["offset"] = np.log(np.maximum(released, 1) / np.maximum(n, 1))[cell]
        # Where none of the marked or of the unmarked was released, they can have no capture.
        kept = ((released > 0) | (n == 0))[cell]
    elif records.lost.any():
        columns["offset"] = np.log(np.maximum(known.released, 1) / np.maximum(known.n, 1))[occasion]
    if known.weight is not None:
        columns["row_weight"] = known.weight[animal]
    rows = pd.DataFrame(columns)
    return rows if kept.all() else rows[kept].reset_index(drop=True)

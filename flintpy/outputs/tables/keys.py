"""The key columns of tables, from codes."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from flintpy.arrays import Array, Index
from flintpy.expressions.codes import Labels, as_column, sort_key


def key_column(codes: Array, labels: Labels) -> tuple[pd.Series, Index]:
    """Codes as the user spelt them, empty for NaN, and each one's rank for sorting."""
    distinct, position = np.unique(codes, return_inverse=True)
    known = distinct[~np.isnan(distinct)].tolist()
    shown = pd.Series(as_column(known, labels))
    ranks = np.empty(len(distinct), np.intp)
    ranks[sorted(range(len(known)), key=lambda at: sort_key(known[at], labels))] = range(len(known))
    if len(known) < len(distinct):
        ranks[-1] = len(known)
        shown = (shown.astype("Int64") if shown.dtype.kind == "i" or not known else shown).reindex(
            range(len(distinct))
        )
    return shown.take(position).reset_index(drop=True), ranks[position]


def text_column(texts: Sequence[str], position: Index) -> tuple[pd.Series, Index]:
    ranks = np.argsort(np.argsort(np.array(texts, object)))
    return pd.Series(texts, dtype="str").take(position).reset_index(drop=True), ranks[position]


def sorted_keys(columns: Mapping[str, tuple[pd.Series, Index]]) -> tuple[pd.DataFrame, Index]:
    """The key columns in their order, and the order in which the rows were taken."""
    order = np.lexsort([ranks for _, ranks in reversed(list(columns.values()))])
    keys = pd.DataFrame({name: shown for name, (shown, _) in columns.items()})
    return keys.take(order).reset_index(drop=True), order

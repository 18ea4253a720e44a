"""Key categories: the IPCC's 2006 Guidelines, volume 1, section 4.3."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from flintpy.arrays import Array

if TYPE_CHECKING:
    import pandas as pd

THRESHOLDS = {1: 95.0, 2: 90.0}
"""By approach: the percentage that the key categories make up together."""


def level(emissions: Array) -> Array:
    """Equation 4.1. A removal counts by its size."""
    size = np.abs(emissions)
    return size / (size.sum() or 1.0)


def trend(base: Array, latest: Array) -> Array:
    """Equation 4.2, multiplied out so that it is also 4.3 where the base year is 0.

    A base year whose total is 0 has no trend to depart from, so each change then counts whole.
    """
    size, total = np.abs(base).sum(), abs(base.sum())
    overall = (latest.sum() - base.sum()) / total if total > 1e-14 * size else 0.0
    departure = np.abs(latest - base - np.abs(base) * overall)
    rounding = 1e-12 * (np.abs(base) + np.abs(latest))
    return np.where(departure > rounding, departure, 0.0) / (size or 1.0)


def key_categories(
    names: Mapping[str, Sequence[str]],
    base: Array,
    latest: Array,
    percents: tuple[Array, Array] | None = None,
) -> pd.DataFrame:
    """Each assessment's categories by rank. `names` are the columns that name a category.

    `percents`, the uncertainties in the base year and the latest, add Approach 2 (4.4 and 4.5).
    """
    import pandas as pd

    scores = {"level_base": level(base), "level": level(latest), "trend": trend(base, latest)}
    parts = []
    for approach in (1, 2) if percents else (1,):
        for name, own in scores.items():
            percent = percents[name != "level_base"] if percents else np.full(len(base), np.nan)
            score = own * percent if approach == 2 else own
            order = np.argsort(-score, kind="stable")
            share = 100 * level(score)[order]
            cumulative = share.cumsum()
            is_key = (cumulative - share < THRESHOLDS[approach] - 1e-9) & (share > 0)
            columns = {
                "approach": np.full(len(base), approach),
                "assessment": pd.Series([name] * len(base), dtype="str"),
                **{k: pd.Series([v[at] for at in order], dtype="str") for k, v in names.items()},
                "base": base[order],
                "latest": latest[order],
                "uncertainty_percent": percent[order],
                "share_percent": share,
                "cumulative_percent": cumulative,
                "is_key": pd.Series(np.where(is_key, "yes", "no"), dtype="str"),
            }
            parts.append(pd.DataFrame(columns))
    return pd.concat(parts, ignore_index=True)

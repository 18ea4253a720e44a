"""The Gaussian copula: correlated sources take their quantiles from correlated normal numbers."""

from collections.abc import Mapping, Sequence
from itertools import combinations

import numpy as np

from .base import Array, DrawError

_ROUNDING = 1e-12  # an eigenvalue nearer to 0 than this is 0


def mixing(
    names: Sequence[str], pairs: Mapping[tuple[str, str], float]
) -> dict[str, dict[str, float]]:
    """For each source in `pairs`, its weights on the sources' own independent normal numbers.

    The weights are the symmetric square root of the correlation matrix of each connected set.
    Unlike a Cholesky factor it favours no order, and it exists when r is 1 or -1.
    """
    links = _links(names, pairs)
    weights: dict[str, dict[str, float]] = {}
    for name in sorted(links):
        if name in weights:
            continue
        members = _connected(name, links)
        values, vectors = np.linalg.eigh(_matrix(members, links))
        if values[0] < -_ROUNDING:
            raise DrawError(_impossible(members, links))
        root = (vectors * np.sqrt(np.where(values > _ROUNDING, values, 0))) @ vectors.T
        for member, row in zip(members, root.tolist(), strict=True):
            weights[member] = dict(zip(members, row, strict=True))
    return weights


def estimate(x: Array, y: Array) -> float:
    """The copula's r from paired data: the correlation of their normal scores."""
    if len(x) != len(y):
        raise DrawError(f"the columns have {len(x)} and {len(y)} values; give them in pairs")
    if len(x) < 3:
        raise DrawError(f"a correlation needs at least 3 pairs, not {len(x)}; add data or give `r`")
    if missing := np.count_nonzero(~(np.isfinite(x) & np.isfinite(y))):
        raise DrawError(
            f"a number is missing in {missing} of the {len(x)} pairs; complete or remove those rows"
        )
    if np.ptp(x) == 0 or np.ptp(y) == 0:
        raise DrawError("a column has the same value in every row, so no correlation; give `r`")
    return float(np.corrcoef(_scores(x), _scores(y))[0, 1])


def _scores(x: Array) -> Array:
    """The normal quantile at rank / (n + 1). Tied values share their mean rank."""
    from scipy.special import ndtri

    _, which, counts = np.unique(x, return_inverse=True, return_counts=True)
    ranks = np.cumsum(counts) - (counts - 1) / 2
    return np.asarray(ndtri(ranks[which] / (len(x) + 1)))


_Links = dict[str, dict[str, float]]


def _links(names: Sequence[str], pairs: Mapping[tuple[str, str], float]) -> _Links:
    """The checked correlations, in both directions."""
    links: _Links = {}
    for (a, b), r in pairs.items():
        for name in (a, b):
            if name not in names:
                raise DrawError(f"there is no source `{name}`; the sources are {', '.join(names)}")
        if a == b:
            raise DrawError(f"`{a}` is correlated with itself; name two different sources")
        if not -1 <= r <= 1:
            raise DrawError(f"`r` between `{a}` and `{b}` is {r:g}; it must be from -1 to 1")
        if (earlier := links.setdefault(a, {}).setdefault(b, r)) != r:
            raise DrawError(f"`r` between `{a}` and `{b}` is both {earlier:g} and {r:g}; keep one")
        links.setdefault(b, {})[a] = r
    return links


def _connected(name: str, links: _Links) -> list[str]:
    members = [name]
    for member in members:
        members += [other for other, r in links[member].items() if r and other not in members]
    return sorted(members)


def _matrix(members: Sequence[str], links: _Links) -> Array:
    return np.array([[1.0 if a == b else links[a].get(b, 0.0) for b in members] for a in members])


def _impossible(members: list[str], links: _Links) -> str:
    """Describe a contradictory set from which no source can be spared."""
    for name in members.copy():
        rest = [member for member in members if member != name]
        if np.linalg.eigvalsh(_matrix(rest, links))[0] < -_ROUNDING:
            members = rest
    stated = "; ".join(
        f"`{a}` and `{b}`: " + (f"{links[a][b]:g}" if b in links[a] else "not given, so 0")
        for a, b in combinations(members, 2)
    )
    return (
        f"no quantities can have all of these correlations at once ({stated}); "
        "weaken them, or give any that are missing"
    )

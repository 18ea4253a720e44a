"""For modules whose roles a model may bind to one pool."""

from collections.abc import Iterator
from itertools import combinations

from flintpy.errors import InputError
from flintpy.module import Module, PoolView, Transfer


def emptied(sink: PoolView, *pools: PoolView) -> Iterator[Transfer]:
    """A pool that plays two roles is emptied once."""
    for pool in {pool.name: pool for pool in pools}.values():
        yield Transfer(pool, sink, pool.stock)


def check_apart(module: Module, *roles: str) -> None:
    """Each role's sums need its own stock."""
    for a, b in combinations(roles, 2):
        if (name := getattr(module, a).name) == getattr(module, b).name:
            raise InputError(f"`{a}` and `{b}` are both the pool {name}; give each its own")

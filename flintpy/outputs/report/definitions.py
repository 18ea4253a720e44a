"""What each result sums, in words, so that a reader needs no model file."""

from collections.abc import Iterator, Sequence

from flintpy.model.schema import Selector


def definition(spec: Selector) -> str:
    return ", ".join(_clauses(spec))


def _clauses(spec: Selector) -> Iterator[str]:
    if spec.value is not None:
        yield f"the formula {spec.value}"
    elif spec.flux is not None:
        yield f"the flux from {_pools(spec.flux.src)} to {_pools(spec.flux.sink)}"
    elif spec.net is not None:
        yield f"what enters {_pools(spec.net)} less what leaves"
    elif spec.area:
        yield "the area at the year's end"
    else:
        yield f"the stock of {_pools(spec.stock)} at the year's end"
    if spec.year is not None:
        yield f"in {spec.year}"
    elif spec.years:
        yield f"from {spec.years[0]} to {spec.years[1]}"
    elif spec.value is None:
        yield "over the whole run"
    if spec.annual:
        yield "as a yearly mean"
    if spec.process:
        yield f"by {' and '.join(spec.process)}"
    if spec.domains:
        yield f"in domain {' and '.join(spec.domains)}"
    if isinstance(spec.where, dict):
        yield from (f"where {key} is {' or '.join(own)}" for key, own in spec.where.items())
    elif spec.where is not None:
        yield f"where {spec.where}"
    if spec.scenario:
        yield f"in the scenario {spec.scenario}"
    if spec.by:
        yield "for each " + " and ".join(by.replace("localdomain_id", "domain") for by in spec.by)


def _pools(names: Sequence[str] | None) -> str:
    return " and ".join(names) if names else "any pool"

"""What each result sums, in words, so that a reader needs no model file."""

from collections.abc import Iterator, Sequence

from flintpy.model.schema import Selector
from flintpy.outputs.language import _, joined


def definition(spec: Selector) -> str:
    return ", ".join(_clauses(spec))


def key_name(key: str) -> str:
    """A column of the tables, or a word of `per`. A model's own names stay."""
    names = {"localdomain_id": _("domain"), "year": _("year"), "month": _("month")}
    return (names | {"process": _("process"), "pixel": _("pixel"), "row": _("row")}).get(key, key)


def condition(name: str, values: Sequence[str]) -> str:
    return _("where {name} is {values}", name=name, values=joined(values, _("or")))


def _clauses(spec: Selector) -> Iterator[str]:
    if spec.value is not None:
        yield _("the formula {formula}", formula=spec.value)
    elif spec.flux is not None:
        for at, term in enumerate(spec.terms):
            sign = "− " if term.subtract else "+ " * bool(at)
            yield sign + _(
                "the flux from {src} to {sink}", src=_pools(term.src), sink=_pools(term.sink)
            )
            if term.process:
                yield _("by {processes}", processes=joined(term.process))
    elif spec.net is not None:
        yield _("what enters {pools} less what leaves", pools=_pools(spec.net))
    elif spec.area:
        yield _("the area at the year's end")
    else:
        yield _("the stock of {pools} at the year's end", pools=_pools(spec.stock))
    if spec.year is not None:
        yield _("in {year}", year=spec.year)
    elif spec.years:
        yield _("from {first} to {last}", first=spec.years[0], last=spec.years[1])
    elif spec.value is None:
        yield _("over the whole run")
    if spec.annual:
        yield _("as a yearly mean")
    if spec.process:
        yield _("by {processes}", processes=joined(spec.process))
    if spec.domains:
        yield _("in domain {names}", names=joined(spec.domains))
    if isinstance(spec.where, dict):
        yield from (condition(key, own) for key, own in spec.where.items())
    elif spec.where is not None:
        yield _("where {condition}", condition=spec.where)
    if spec.scenario:
        yield _("in the scenario {name}", name=spec.scenario)
    if spec.by:
        yield _("for each {keys}", keys=joined(map(key_name, spec.by)))


def _pools(names: Sequence[str] | None) -> str:
    return joined(names) if names else _("any pool")

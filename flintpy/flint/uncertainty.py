"""`Uncertainty`: each replaced field becomes a source."""

from itertools import combinations
from typing import Any

from flintpy.errors import listing, suggest
from flintpy.flint.document import Json
from flintpy.flint.draft import Draft
from flintpy.flint.variables import TYPES, Variables, identifier, kind_of

MOST_TIED = 200

_PARAMETERS = {
    "normal": {"mean": "mean", "std_dev": "sd"},
    "triangular": {"min": "min", "peak": "peak", "max": "max"},
    "manual": {"distribution": "values"},
}


def add_uncertainty(draft: Draft, block: Json, variables: Variables, level: int) -> None:
    if not block.fields():
        return
    if not block.get("enabled", True).flag():
        block.warn("`Uncertainty` is not enabled, so there is only the central run")
        return
    block.warn_of_other_keys("enabled", "iterations", "sampling", "variables")
    if (sampling := block.get("sampling")).value:
        sampling.warn("`sampling` is dropped, since every pixel is run")
    draft.places["uncertainty",] = block.place
    draft.put(block["iterations"], "uncertainty", "iterations", value=block["iterations"].whole(1))
    draft.put(block, "uncertainty", "seed", value=1)
    draft.put(block, "uncertainty", "level", value=level)
    seeds: dict[tuple[str, int], dict[str, Json]] = {}
    for entry in block["variables"].items():
        entry.warn_of_other_keys("variable", "replacements")
        for replacement in entry["replacements"].items():
            replacement.warn_of_other_keys("query", "replace")
            for field in replacement["replace"].fields().values():
                target = _target(entry["variable"], replacement.get("query"), field, variables)
                name = _add_source(draft, target, field)
                kind, seed = field["type"].text(), field.get("seed", 0).whole()
                if kind != "manual":
                    seeds.setdefault((kind, max(seed, 0)), {})[name] = field
    _add_seeds(draft, block, seeds)


def _target(name: Json, query: Json, field: Json, variables: Variables) -> dict[str, Any]:
    variable = variables.need(name.text(), name)
    kind = kind_of(variable)
    if kind not in ("", TYPES):
        raise name.fault(
            f"`{name.value}` is a `{kind}`; only numbers, objects and lists can be replaced"
        )
    own = variables.use(name.text(), name)
    if kind or isinstance(variable.value, list):
        where = {key: wanted.plain() for key, wanted in query.fields().items()}
        if not kind:
            name.warn(
                f"FLINT would put one drawn number in place of the whole list `{name.value}`; "
                "flintpy draws the field of its items"
            )
        elif "id" not in where:
            query.warn(
                f"FLINT picks forest types by `id` alone, so it would not draw `{field.key}`; "
                f"flintpy draws it for {'the types that match' if where else 'every type'}"
            )
        else:
            for other in (other for key, other in query.fields().items() if key != "id"):
                other.warn(f"`{other.key}` has no effect: as in FLINT, `id` alone picks the type")
            where = {"id": where["id"]}
        return {"variable": f"{own}.{field.key}", **({"where": where} if where else {"per": "all"})}
    if query.fields():
        query.warn(f"`{name.value}` is no list, so `query` has no effect")
    if isinstance(variable.value, dict):
        if field.key not in variable.value:
            hint = suggest(field.key, variable.value)
            raise field.fault(f"`{name.value}` has no field `{field.key}`; {hint}")
        return {"variable": variables.field(name.text(), field.key, name)}
    return {"variable": own}


def _add_source(draft: Draft, target: dict[str, Any], field: Json) -> str:
    kind = field["type"].choice(_PARAMETERS)
    field.warn_of_other_keys("type", "seed", *_PARAMETERS[kind])
    spec = target | {"distribution": kind}
    if target.get("where", {"id": 0}).keys() != {"id"}:
        spec["per"] = "all"
    for key, own in _PARAMETERS[kind].items():
        listed = kind == "manual"
        spec[own] = (
            [item.number() for item in field[key].items()] if listed else field[key].number()
        )
    name = identifier("_".join(map(str, [target["variable"], *target.get("where", {}).values()])))
    if ("uncertainty", "sources", name) in draft.places:
        first = draft.places["uncertainty", "sources", name]
        raise field.fault(f"`{target['variable']}` is already replaced at {first}; remove one")
    draft.put(field, "uncertainty", "sources", name, value=spec)
    return name


def _add_seeds(draft: Draft, block: Json, seeds: dict[tuple[str, int], dict[str, Json]]) -> None:
    """FLINT gives each field its own generator, so one seed and one type make the same draws."""
    ties = []
    for (kind, seed), fields in seeds.items():
        names, last = listing(f"`{name}`" for name in fields), list(fields.values())[-1]
        if not seed:
            last.warn(
                f"FLINT would draw {names} anew in each run, for want of a seed above 0; flintpy "
                "repeats its draws unless --seed changes"
            )
        elif len(fields) > MOST_TIED:
            raise last.fault(f"over {MOST_TIED} fields have the seed {seed}; give each its own")
        elif len(fields) > 1:
            last.warn(
                f"{names} are {kind} with the same seed {seed}, so they move together, as in "
                "FLINT; give each its own seed if their errors are independent"
            )
            ties += [{"between": list(pair), "r": 1} for pair in combinations(fields, 2)]
    if ties:
        draft.put(block, "uncertainty", "correlations", value=ties)
    # Every seed counts, so that a change to any of them gives other draws.
    draft.put(block, "uncertainty", "seed", value=sum({seed for _, seed in seeds}) % 2**63 or 1)

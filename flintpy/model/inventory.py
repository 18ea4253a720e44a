"""A model's `inventory`, and the IPCC's names that it uses."""

import re
from collections.abc import Iterable
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator

from flintpy.errors import InputError, listing, suggest
from flintpy.model.value_types import Expression, Period, Section, Text, Texts

CATEGORIES = ("forest", "cropland", "grassland", "wetlands", "settlements", "other")
LAND_POOLS = (
    "living_biomass",
    "dead_wood",
    "litter",
    "dead_organic_matter",
    "mineral_soil",
    "organic_soil",
)
WOOD_POOLS = ("sawnwood", "panels", "other_solid_wood", "paper", "other_wood")
SUBJECTS = (*LAND_POOLS, "ch4", "n2o", "nox", "co", "nmvoc")
"""What a notation key can be set for, beside a row."""

_KINDS = (*LAND_POOLS, *WOOD_POOLS, "other", "atmosphere", "nitrogen")
_ROW = re.compile(r"4(\.[A-H](\.[1-3](\.[a-e])?)?)?")


def _known_pools(value: Any) -> Any:
    if not isinstance(value, dict):
        return value
    # The tables' headings have the soils in the plural.
    pools = {str(kind).replace("_soils", "_soil"): own for kind, own in value.items()}
    for kind in pools:
        if kind not in _KINDS:
            raise ValueError(
                f"has `{kind}`, which is no pool of the IPCC's; {suggest(kind, _KINDS)}"
            )
    if len(pools) < len(value):
        raise ValueError("names a soil twice; keep one")
    return pools


class Inventory(Section):
    """Ties the model to the IPCC's categories and pools, for the UNFCCC's reporting tables."""

    pools: Annotated[dict[str, Texts], BeforeValidator(_known_pools)]
    years: Period | None = None
    subdivision: Expression | None = None
    organic: Expression | None = None
    unmanaged: Expression | None = None
    notation: dict[Text, Literal["NO", "NE", "NA", "IE"]] = {}


def check_notation(cells: Iterable[str]) -> None:
    for cell in cells:
        first, *others = cell.split()
        subjects = others if _ROW.fullmatch(first) else [first, *others]
        if len(subjects) > 1 or not set(subjects) <= set(SUBJECTS):
            raise InputError(
                f"`notation` cannot name `{cell}`; write a row such as 4.A.1, one of "
                f"{listing(SUBJECTS)}, or both, as in `4.A.1 litter`"
            )

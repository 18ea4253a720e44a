"""CBM's usual figures as the `pools` and `results` of a model."""

from collections.abc import Mapping, Sequence
from typing import Any

from ..pools import (
    ABOVE_GROUND,
    AG_FAST,
    AG_SLOW,
    AG_VERY_FAST,
    BG_FAST,
    BG_SLOW,
    BG_VERY_FAST,
    BIOMASS,
    CO2,
    ECOSYSTEM,
    MEDIUM,
    SNAGS,
)

GASES = (CO2, "CH4", "CO")
BELOW_GROUND = tuple(pool for pool in BIOMASS if pool not in ABOVE_GROUND)
IPCC_POOLS = {
    "above_ground_biomass": ABOVE_GROUND,
    "below_ground_biomass": BELOW_GROUND,
    "dead_wood": (*SNAGS, MEDIUM, BG_FAST),
    "litter": (AG_VERY_FAST, AG_FAST, AG_SLOW),
    "soil": (BG_VERY_FAST, BG_SLOW),
}


def pools(stocks: Mapping[str, float]) -> list[Any]:
    """From each one's initial stock."""
    keys = {
        name: ({"gas": name} if name in GASES[1:] else {}) | ({"initial": stock} if stock else {})
        for name, stock in stocks.items()
    }
    return [{name: own} if own else name for name, own in keys.items()]


def results(air: str, names: Sequence[str]) -> dict[str, Any]:
    """In t C for each year. `air` is the pool from which growth comes."""
    sinks = [name for name in names if name not in (*ECOSYSTEM, air)]
    sums: dict[str, dict[str, Any]] = {
        "NPP": {"flux": {"src": air}},
        "Rh": {"flux": {"sink": CO2}, "process": "decay"},
        "ecosystem_losses": {"flux": {"src": [*ECOSYSTEM], "sink": sinks}},
        **{name: {"stock": [*own]} for name, own in IPCC_POOLS.items()},
        "ecosystem": {"stock": [*ECOSYSTEM]},
    }
    yearly = {name: own | {"by": "year"} for name, own in sums.items()}
    return yearly | {"NEP": "NPP - Rh", "NBP": "NPP - ecosystem_losses"}

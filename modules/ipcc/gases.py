"""Methane and nitrous oxide, which pools hold as carbon and nitrogen."""

from flintpy.errors import InputError
from flintpy.module import Module

CARBON_IN_CH4 = 12 / 16
NITROGEN_IN_N2O = 28 / 44

_ROLES = {"CH4": ("ch4",), "N2O": ("n2o", "nitrogen")}


def check_gas_pools(module: Module, gas: str, *inputs: str) -> None:
    """In `start`: any of these inputs needs the pools of its gas."""
    for name in filter(module.given, inputs):
        for role in _ROLES[gas]:
            if not module.given(role) or getattr(module, role).gas != gas:
                raise InputError(f"`{name}` needs `{role}: {{gas: {gas}}}` in `pools`; add it")

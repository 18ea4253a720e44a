"""Land-sector carbon modelling with Monte Carlo uncertainty."""

import importlib
from pathlib import Path
from typing import TYPE_CHECKING, Any

__version__ = "0.2.0"

# In a checkout, modules/, providers/ and examples/ lie beside this package, not inside it.
if not (Path(__file__).parent / "modules").is_dir():
    __path__.append(str(Path(__file__).parent.parent))

if TYPE_CHECKING:
    from flintpy.api.calibration import calibrate as calibrate
    from flintpy.api.calibration import validate as validate
    from flintpy.api.design import design as design
    from flintpy.api.fitting import fit as fit
    from flintpy.api.methods import propagate as propagate
    from flintpy.api.methods import sensitivity as sensitivity
    from flintpy.api.result import Result as Result
    from flintpy.api.running import run as run
    from flintpy.errors import InputError as InputError
    from flintpy.errors import InputWarning as InputWarning
    from flintpy.estimators.acr import acr as acr
    from flintpy.estimators.area import estimate_areas as estimate_areas
    from flintpy.estimators.area import read_sample as read_sample
    from flintpy.model.schema import Model as Model
    from flintpy.outputs.loading import load as load
    from flintpy.outputs.recalculation import compare as compare
    from flintpy.outputs.report import sensitivity_chart as sensitivity_chart

# Each name is imported on first use, so that `flintpy --help` and workers start quickly.
_HOMES = {
    "InputError": "errors",
    "InputWarning": "errors",
    "Model": "model.schema",
    "Result": "api.result",
    "acr": "estimators.acr",
    "calibrate": "api.calibration",
    "compare": "outputs.recalculation",
    "design": "api.design",
    "estimate_areas": "estimators.area",
    "fit": "api.fitting",
    "load": "outputs.loading",
    "propagate": "api.methods",
    "read_sample": "estimators.area",
    "run": "api.running",
    "sensitivity": "api.methods",
    "sensitivity_chart": "outputs.report",
    "validate": "api.calibration",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'flintpy' has no attribute {name!r}")
    found = getattr(importlib.import_module(f"flintpy.{_HOMES[name]}"), name)
    if not isinstance(found, type):
        found = importlib.import_module("flintpy.api.arguments").type_checked(found)
        found.__module__, found.__qualname__ = __name__, name  # where pickle will find it
    globals()[name] = found
    return found


def __dir__() -> list[str]:
    return [*__all__, "__version__"]

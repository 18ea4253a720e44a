"""The importer interface: what it takes to turn another program's project into a model.

An importer is a function `(files, lists, years) -> Imported | None`, registered in the entry-point
group `flintpy.importers`. It gives None for files that are not its own.
"""

from collections.abc import Mapping
from typing import Any

from pydantic import ValidationError

from flintpy.compiler import plugins
from flintpy.compiler.inputs import provider_key
from flintpy.engine.rehearsal import Rehearsal
from flintpy.errors import InputError
from flintpy.files.tables.database import open_database
from flintpy.flint.config import entries, located, read_config
from flintpy.flint.document import Json, read_json
from flintpy.flint.model_file import yaml_text
from flintpy.model.document import Origin
from flintpy.model.importers import Imported
from flintpy.model.value_types import explain
from flintpy.outputs.formats.csv_file import sheet_csv
from flintpy.provider import Context, Layer, Provider, Table

__all__ = [
    "Imported",
    "Json",
    "Origin",
    "Rehearsal",
    "entries",
    "located",
    "open_database",
    "open_provider",
    "read_config",
    "read_json",
    "sheet_csv",
    "yaml_text",
]


def open_provider(keys: Mapping[str, Any], context: Context) -> Table | Layer:
    """What a variable with these keys would hold."""
    kind = plugins.load(plugins.PROVIDERS, provider_key(keys) or "", Provider)  # type: ignore[type-abstract]
    try:
        return kind.model_validate(keys).open(context)
    except ValidationError as error:
        raise InputError(*explain(error, kind, Origin(context.name))) from None

"""A translated config as the text of a model file."""

import io
import textwrap
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML
from ruamel.yaml.comments import CommentedMap, CommentedSeq

from flintpy.files.paths import relative_path
from flintpy.flint.translation import Translation

_LONGEST_ON_A_LINE = 90


def model_text(translation: Translation, folder: Path) -> str:
    """For a file in `folder`, where its paths will start."""
    formats = ",".join(["flint", *translation.writers.formats])
    remarks = [
        f"Converted from FLINT's config. Run it with: flintpy run model.yaml --out DIR --format "
        f"{formats}",
        *translation.notes,
    ]
    return yaml_text(translation.data, remarks, folder)


def yaml_text(data: Mapping[str, Any], remarks: Sequence[str], folder: Path) -> str:
    """A model's keys, with each file as a `Path`, under some comments."""
    plain = ("".join(sign if sign.isprintable() else " " for sign in text) for text in remarks)
    head = [
        textwrap.fill(text, 100, initial_indent="# ", subsequent_indent="#   ") for text in plain
    ]
    yaml = YAML()
    yaml.indent(mapping=2, sequence=4, offset=2)
    yaml.width = 4096
    parts = ["\n".join(head) + "\n"]
    for key, value in data.items():
        text = io.StringIO()
        yaml.dump({key: _styled(value, folder)}, text)
        parts.append(text.getvalue())
    return "\n".join(parts)


def _styled(value: Any, folder: Path, key: str = "") -> Any:
    """A table's rows, lists of plain values and short mappings each go on one line."""
    styled: CommentedMap | CommentedSeq
    if isinstance(value, Path):
        return relative_path(value, folder)
    if isinstance(value, Mapping):
        styled = CommentedMap({name: _styled(item, folder, name) for name, item in value.items()})
        short = len(str(dict(styled)).replace("'", "")) <= _LONGEST_ON_A_LINE
        flat = key == "table" or (short and not any(map(_is_nested, value.values())))
    elif isinstance(value, list):
        styled = CommentedSeq(_styled(item, folder, key) for item in value)
        flat = not any(map(_is_nested, value))
    else:
        return value
    if flat:
        styled.fa.set_flow_style()
    return styled


def _is_nested(value: object) -> bool:
    return isinstance(value, Mapping | list)

"""Paths as a model file, a config or a manifest has them."""

import os
from pathlib import Path

from flintpy.errors import suggest


def written_path(text: str | os.PathLike[str]) -> Path:
    """Either slash parts its folders, on any system, and `~/` is the home folder."""
    text = str(text).replace("\\", "/")
    # Path.expanduser raises where there is no home, and the caller's message for no file is better.
    return Path(os.path.expanduser(text) if text.startswith("~/") else text)  # noqa: PTH111


def relative_path(path: Path, folder: Path) -> str:
    try:
        return Path(os.path.relpath(path.resolve(), folder.resolve())).as_posix()
    except ValueError:  # on another drive
        return path.resolve().as_posix()


def suggest_file(missing: Path) -> str:
    """The end of a message about a file that is not there."""
    beside = [other.name for other in missing.parent.glob("*")]
    return suggest(missing.name, beside) if beside else "correct the path"

"""Paths as a model file, a config or a manifest has them."""

import os
from pathlib import Path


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

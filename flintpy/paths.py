"""A path as a user wrote it in a model file or a config."""

import os
from pathlib import Path


def written_path(text: str | os.PathLike[str]) -> Path:
    """Either slash parts its folders, on any system, and `~/` is the home folder."""
    text = str(text).replace("\\", "/")
    # Path.expanduser raises where there is no home, and the caller's message for no file is better.
    return Path(os.path.expanduser(text) if text.startswith("~/") else text)  # noqa: PTH111

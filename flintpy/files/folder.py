"""Write an output folder whole, or not at all."""

from __future__ import annotations

import errno
import glob
import json
import os
import shutil
import uuid
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from flintpy.errors import InputError
from flintpy.files.lock import hidden_paths, locked

MANIFEST = "manifest.json"
CALIBRATION = "calibration.json"
LISTING = ".flintpy-files"
"""Names the files that flintpy wrote, so that the next run removes those and no others."""


@contextmanager
def staged(
    out: Path, inputs: Iterable[Path] = (), *, over_run: bool = False, over_fit: bool = False
) -> Iterator[Path]:
    """An empty folder to fill. Its files replace the earlier outputs only if all goes well."""
    check_writable(out, over_run=over_run, over_fit=over_fit)
    with locked(out):
        inside, beside = hidden_paths(out, "work-")
        for stem in inside, beside:
            for left_by_a_kill in stem.parent.glob(f"{glob.escape(stem.name)}*"):
                _discard(left_by_a_kill)
        work = Path(f"{inside if out.is_dir() else beside}{uuid.uuid4().hex[:12]}")
        try:
            (work / "new").mkdir(parents=True)
            yield work / "new"
            _install(work, out, {Path(path).resolve() for path in inputs})
        except OSError as error:
            own = error.filename and not str(error.filename).startswith(str(work))
            raise InputError(
                f"{error.filename if own else out}: cannot write ({error.strerror or error}); "
                "close any program that has these files open, free some space, or choose another "
                "--out"
            ) from None
        finally:
            _discard(work)


def write_whole(contents: Mapping[Path, bytes]) -> None:
    """Write all of these files or none. One that is cut short could pass for a whole one."""
    drafts = {path: path.with_name(f".flintpy-{uuid.uuid4().hex[:12]}") for path in contents}
    try:
        for path, draft in drafts.items():
            draft.write_bytes(contents[path])
            _flush(draft)
        for path, draft in drafts.items():
            draft.replace(path)
    finally:
        for draft in drafts.values():
            with suppress(OSError):
                draft.unlink()


def _flush(path: Path) -> None:
    """A network disk or a quota may report a failed write only now."""
    with path.open("rb+") as file:
        try:
            os.fsync(file.fileno())
        except OSError as error:
            if error.errno not in (errno.EINVAL, errno.ENOTSUP):
                raise


def _discard(work: Path) -> None:
    shutil.rmtree(work / "new", ignore_errors=True)
    # Earlier outputs that could not be put back stay in `old`, and so does the folder.
    with suppress(OSError):
        work.rmdir()


def check_writable(out: Path, *, over_run: bool = False, over_fit: bool = False) -> None:
    """A run's results may have taken days, so only another run may replace them. So with a fit."""
    if not over_fit and CALIBRATION in _listed(out) and (out / CALIBRATION).is_file():
        raise InputError(
            f"{out} holds a calibration, which this command would remove; choose another --out"
        )
    if not over_run and MANIFEST in _listed(out) and (out / MANIFEST).is_file():
        raise InputError(
            f"{out} holds the results of a run, which this command would remove; choose another "
            "--out"
        )
    for path in (out, *out.parents):
        if path.exists() and not path.is_dir():
            raise InputError(f"{path} is a file, so {out} cannot be a folder; choose another --out")


def _install(work: Path, out: Path, inputs: set[Path]) -> None:
    new = work / "new"
    names = sorted(path.relative_to(new).as_posix() for path in new.rglob("*") if path.is_file())
    (new / LISTING).write_text(json.dumps(names), encoding="utf-8")
    for name in (*names, LISTING):
        _flush(new / name)
    if not out.exists():
        new.rename(out)
        return
    for name in names:
        if (out / name).resolve() in inputs or (out / name).is_dir():
            raise InputError(
                f"{out / name} is an input or a folder, so it cannot be written over; choose "
                "another --out"
            )
    stale = [name for name in _listed(out) if (out / name).resolve() not in inputs]
    leaving = [name for name in dict.fromkeys([LISTING, *stale, *names]) if (out / name).is_file()]
    # All the old files leave before a new one comes, so no moment shows a mix of two runs.
    moves = [(out / name, work / "old" / name) for name in leaving]
    moves += [(new / name, out / name) for name in (LISTING, *names)]
    done: list[tuple[Path, Path]] = []
    try:
        for source, target in moves:
            target.parent.mkdir(parents=True, exist_ok=True)
            source.rename(target)
            done.append((source, target))
    except BaseException:
        for source, target in reversed(done):
            target.rename(source)
        shutil.rmtree(work / "old", ignore_errors=True)
        raise
    shutil.rmtree(work / "old", ignore_errors=True)
    for name in stale:
        if (out / name).parent != out:
            with suppress(OSError):
                (out / name).parent.rmdir()


def _listed(out: Path) -> list[str]:
    try:
        names = json.loads((out / LISTING).read_text(encoding="utf-8"))
        return [name for name in names if (out / name).resolve().is_relative_to(out.resolve())]
    except (OSError, ValueError, TypeError):
        return []

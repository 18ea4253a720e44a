"""Save each long stage's state now and then, so that a run that was stopped can go on.

A stage's file is an .npz of plain arrays, of which `header` holds JSON. Opening it runs no code.
"""

from __future__ import annotations

import json
import math
import os
import shutil
import time
import zlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import IO, Any, Generic, Protocol, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from flintpy import __version__
from flintpy.errors import InputError, listing
from flintpy.files.digests import digest_of

S = TypeVar("S")
Arrays = dict[str, NDArray[Any]]

FORMAT = 1
INTERVAL_SECONDS = 10.0
"""The least time between saves."""
WORK_A_SAVE = 20
"""A run also works this many times as long as its last save took."""
LEAST_SECONDS = 3.0
"""Less work than this is not saved when a stage ends or is stopped."""
_BYTES_A_SECOND = 200e6


class Fingerprint(Protocol):
    """What must be the same for a run to go on from another's checkpoint."""

    def facts(self) -> dict[str, Any]: ...

    def changes(self, then: Mapping[str, Any]) -> Iterator[str]: ...


class Outdated(Exception):
    """A saved state lacks something that an earlier release did not keep. This names it."""


@dataclass(frozen=True)
class Codec(Generic[S]):
    pack: Callable[[S], tuple[Any, Arrays]]
    """The state as JSON data and named arrays."""
    unpack: Callable[[Any, Mapping[str, NDArray[Any]]], S]
    cuts: Callable[[], object]
    """All that fixes what each of the stage's tasks covers."""
    log: IO[bytes] | None = None
    """A file that is part of the state, and that only grows. A save copies what is new in it."""


@dataclass
class Position(Generic[S]):
    """A stage after its first `done` tasks."""

    state: S
    done: int = 0
    warnings: dict[str, None] = field(default_factory=dict)
    whole: bool = True
    """False during a merge, when the state must not be saved."""


class Checkpoints:
    def __init__(
        self,
        folders: Sequence[Path],
        fingerprint: Fingerprint,
        resume: bool,
        tell: Callable[[str], None],
    ) -> None:
        """It uses the first of `folders` that exists, or else the first that can be made.

        `tell` is for news that cannot wait for the run's end.
        """
        self._folders, self.fingerprint, self.tell = folders, fingerprint, tell
        usable = [f for f in folders if f.is_dir()] or [f for f in folders if f.parent.is_dir()]
        self.folder, self._stages = usable[0], 0
        self.saved_at, self.save_seconds = time.monotonic(), 0.0
        self.digested = False
        found = sorted(self.folder.glob("stage-*.npz"))
        self.foreign = not resume and bool(found)
        """Whether the folder still holds another run's work."""
        if self.foreign:
            tell(
                f"{self.folder} holds an unfinished run, which this one will replace in "
                f"{INTERVAL_SECONDS:g} s or when it ends; to go on with it, stop now and add "
                "--resume"
            )
        elif resume and not found:
            tell("there is no checkpoint to resume, so the run starts from the beginning")
        self.verified = {path for path in found if resume and self._verify(path)}

    def _verify(self, path: Path) -> bool:
        """False if the file is damaged. One from another run is refused."""
        try:
            header = read(path, arrays=False)[0]
            known = header["format"] == FORMAT
            changes = list(self.fingerprint.changes(header["run"])) if known else []
        except InputError:
            raise
        except Exception:
            self.tell_damaged(path)
            return False
        if not known:
            raise InputError(
                f"{path} was written by flintpy {header.get('flintpy')} in format "
                f"{header['format']}, which this release cannot read; finish the run with that "
                "one, or leave out --resume to start again"
            )
        if changes:
            raise InputError(
                f"cannot resume from {self.folder}, since these have changed: {listing(changes)}; "
                "put them back, or leave out --resume to start again"
            )
        return True

    def tell_damaged(self, path: Path) -> None:
        self.tell(f"{path} is damaged, so that stage of the run starts again")

    def begin(self, codec: Codec[S]) -> StageFile[S]:
        self._stages += 1
        return StageFile(self, self.folder / f"stage-{self._stages}.npz", codec)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: object, *_: object) -> None:
        if not failure:
            self.remove()
        elif not self.foreign and any(self.folder.glob("stage-*.npz")):
            self.tell(f"the work so far is kept in {self.folder} for --resume")

    def remove(self) -> None:
        for folder in self._folders:
            shutil.rmtree(folder, ignore_errors=True)


class StageFile(Generic[S]):
    def __init__(self, home: Checkpoints, path: Path, codec: Codec[S]) -> None:
        self._home, self._path, self._codec = home, path, codec
        self._began, self._saved, self._told = time.monotonic(), 0, False
        self._log_path, self._logged = path.with_suffix(".log"), (0, 0)
        """The size and the checksum of the log's saved part."""

    @cached_property
    def _cuts(self) -> str:
        return digest_of(self._codec.cuts())

    def restored(self) -> Position[S] | None:
        if self._path not in self._home.verified:
            return None
        cuts = self._cuts
        try:
            header, arrays = read(self._path)
            at = None
            if header["cuts"] == cuts:
                self._restore_log(header)
                state = self._codec.unpack(header["state"], arrays)
                at = Position(state, header["done"], dict.fromkeys(header["warnings"]))
        except MemoryError:
            raise
        except Outdated as lacking:
            self._home.tell(f"{self._path} lacks {lacking}, so that stage of the run starts again")
            return None
        except Exception:  # a damaged archive fails in too many ways to list
            self._home.tell_damaged(self._path)
            return None
        writer = header["flintpy"]
        if at is None:
            raise InputError(
                f"cannot resume from {self._path}: another command wrote it, or a flintpy "
                f"({writer}) that cuts the work differently; finish the run with that one, or "
                "leave out --resume to start again"
            )
        if writer != __version__:
            at.warnings[f"part of this run was computed by flintpy {writer}"] = None
        self._home.tell(f"resuming from {self._path}, which holds {at.done:,} finished tasks")
        self._saved = at.done
        return at

    def _restore_log(self, header: Mapping[str, Any]) -> None:
        if log := self._codec.log:
            size, checksum = header["log"]
            with self._log_path.open("rb") as saved:
                if _copy(saved, log, size, 0) != checksum:
                    raise ValueError("another checksum")
            self._logged = size, checksum

    def _save_log(self) -> tuple[int, int]:
        """Whatever an unfinished save added is written over."""
        log, (before, checksum) = self._codec.log, self._logged
        assert log
        size = log.seek(0, os.SEEK_END)
        self._path.parent.mkdir(exist_ok=True)
        with self._log_path.open("r+b" if before else "wb") as saved:
            saved.seek(log.seek(before))
            checksum = _copy(log, saved, size - before, checksum)
            saved.flush()
            os.fsync(saved.fileno())
        self._logged = size, checksum
        return self._logged

    def save_if_due(self, at: Position[S]) -> None:
        home = self._home
        unsaved = time.monotonic() - home.saved_at
        if unsaved >= max(INTERVAL_SECONDS, WORK_A_SAVE * home.save_seconds):
            self._save(at, unsaved)

    def end(self, at: Position[S], finished: bool) -> None:
        spent = time.monotonic() - self._began
        worth = self._saved or spent >= LEAST_SECONDS
        if worth and at.whole and at.done > self._saved and not self._home.foreign:
            self._save(at, spent if finished else math.inf)

    def _save(self, at: Position[S], at_stake: float) -> None:
        """Unless the state is too large for the seconds of work that it would protect."""
        home = self._home
        state, arrays = self._codec.pack(at.state)
        expected = sum(array.nbytes for array in arrays.values()) / _BYTES_A_SECOND
        if at_stake < WORK_A_SAVE * expected:
            home.save_seconds = expected
            return
        start = time.monotonic()
        header = {
            "format": FORMAT,
            "flintpy": __version__,
            "run": home.fingerprint.facts(),
            "cuts": self._cuts,
            "done": at.done,
            "warnings": list(at.warnings),
            "state": state,
        }
        if not home.digested:  # that is paid only once
            home.digested, start = True, time.monotonic()
        if home.foreign:
            home.remove()
            home.foreign = False
        try:
            if self._codec.log:
                header["log"] = self._save_log()
            write(self._path, header, arrays)
            self._saved, self._told = at.done, False
        except OSError as error:
            if not self._told:
                home.tell(
                    f"cannot write the checkpoint {self._path} ({error.strerror or error}). The "
                    "run goes on and will try again; free some space before it writes its tables"
                )
            self._told = True
        home.saved_at = time.monotonic()
        home.save_seconds = home.saved_at - start


def _copy(source: IO[bytes], target: IO[bytes], size: int, checksum: int) -> int:
    while size and (part := source.read(min(size, 1 << 22))):
        target.write(part)
        size, checksum = size - len(part), zlib.crc32(part, checksum)
    return checksum


def write(path: Path, header: Mapping[str, Any], arrays: Arrays) -> None:
    """The earlier file stays until the new one is wholly on the disk."""
    unfinished = path.with_suffix(".partial")
    text = np.frombuffer(json.dumps(header).encode(), np.uint8)
    everything: dict[str, Any] = {"header": text, **arrays}
    try:
        path.parent.mkdir(exist_ok=True)
        with unfinished.open("wb") as file:
            np.savez(file, **everything)
            file.flush()
            os.fsync(file.fileno())
        unfinished.replace(path)
    except BaseException:
        with suppress(OSError):
            unfinished.unlink(missing_ok=True)
            path.parent.rmdir()
        raise


def read(path: Path, *, arrays: bool = True) -> tuple[dict[str, Any], Arrays]:
    """The archive's checksums cover every array."""
    with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
        return json.loads(archive["header"].tobytes()), dict(archive) if arrays else {}

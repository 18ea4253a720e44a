"""Let only one run at a time write an output folder."""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from flintpy.errors import InputError, warn

_held: set[tuple[int, Path]] = set()


def hidden_paths(out: Path, kind: str) -> tuple[Path, Path]:
    """Where a run keeps its own files: inside the folder, or beside it until it exists."""
    out = out.resolve()
    return out / f".flintpy-{kind}", out.parent / f".{out.name[:200]}.flintpy-{kind}"


@contextmanager
def locked(out: Path) -> Iterator[None]:
    """Refuse if another run holds `out`. Blocks may nest, and the folder is not made.

    The system holds the lock, so it ends with a process that is killed.
    """
    claim = threading.get_ident(), out.resolve()
    if claim in _held:
        yield
        return
    inside, beside = hidden_paths(out, "lock")
    with ExitStack() as stack:
        try:
            # A run that began before the folder was there may still hold the lock beside it.
            if not out.is_dir() or beside.exists():
                stack.enter_context(_folder(beside.parent))
                stack.enter_context(_lock(beside, out))
            if out.is_dir():
                stack.enter_context(_lock(inside, out))
        except OSError as error:
            raise InputError(
                f"{out}: cannot write ({error.strerror or error}); free some space, or choose "
                "another --out"
            ) from None
        _held.add(claim)
        stack.callback(_held.discard, claim)
        yield


@contextmanager
def _folder(path: Path) -> Iterator[None]:
    """Make it, and afterwards remove what was made if it stayed empty."""
    missing = [each for each in (path, *path.parents) if not each.exists()]
    try:
        path.mkdir(parents=True, exist_ok=True)
        yield
    finally:
        for each in missing:
            with suppress(OSError):
                each.rmdir()


@contextmanager
def _lock(path: Path, out: Path) -> Iterator[None]:
    from filelock import FileLock, Timeout

    lock = FileLock(path, blocking=False)
    busy = InputError(f"another run is writing {out}; wait for it to end, or choose another --out")
    path.touch()
    try:
        before = path.stat()
        lock.acquire()
        # A lock on a file that its last holder has just removed would keep nobody out.
        if path.stat().st_ino != before.st_ino:
            raise Timeout(str(path))
    except (Timeout, FileNotFoundError):
        lock.release()
        raise busy from None
    except NotImplementedError:
        warn(f"the file system of {out} has no locks, so see that no other run writes there")
    try:
        yield
    finally:
        with suppress(OSError):
            path.unlink()
        lock.release()

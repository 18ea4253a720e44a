"""A job as it is sent to a cluster's workers, with what each must check before it runs it."""

from __future__ import annotations

import pickle
from dataclasses import dataclass
from pathlib import Path

import cloudpickle

from flintpy import __version__
from flintpy.errors import InputError
from flintpy.files.digests import code_digest, digest, stamp
from flintpy.parallel.task_result import Job


@dataclass(frozen=True)
class Payload:
    job: bytes
    version: str
    files: dict[str, tuple[str, str]]
    """The stamp and the digest of each."""
    code: dict[str, str]
    """The digest of each Python module that holds one of the model's modules."""

    @classmethod
    def of(cls, job: Job) -> Payload:
        return cls(
            cloudpickle.dumps(job),
            __version__,
            {str(path): (stamp(path), digest(path)) for path in job.worker_files},
            {name: code for name in job.worker_code if (code := code_digest(name))},
        )

    def open(self) -> Job:
        """On a worker. The faults are worded to follow its name."""
        if self.version != __version__:
            raise InputError(other_version(__version__, self.version))
        faults = [_file_fault(Path(path), *known) for path, known in self.files.items()]
        faults += [
            f"lacks the Python module `{name}`, or has another version of it; install the same "
            "one there, and start the worker again"
            for name, code in self.code.items()
            if code_digest(name) != code
        ]
        if any(faults):
            raise InputError(*filter(None, faults))
        try:
            job: Job = pickle.loads(self.job)
            job.load()
        except Exception as error:
            raise InputError(
                f"cannot load the model ({error}); give it the same Python and packages as here"
            ) from None
        return job


def other_version(found: str | None, wanted: str) -> str:
    has = f"has flintpy {found}" if found else "cannot import flintpy"
    return f"{has}, but this run needs flintpy {wanted}; install that there, and start it again"


def _file_fault(path: Path, known_stamp: str, known_digest: str) -> str | None:
    try:
        if stamp(path) == known_stamp or digest(path) == known_digest:
            return None
    except InputError:
        return f"cannot see {path}; every worker needs the inputs at the same paths"
    return f"has another {path} than this machine; copy the file there again"

"""What a mount writes to its log and its trace. Its callers get nothing but an errno."""

from __future__ import annotations

import errno
import logging
import os

from s5fs.kernel.calls.mounts import MountTable
from s5fs.kernel.trace import Tracer
from s5fs.messages import describe, printable
from s5fs.probe.suspect_ranges import SuspectRanges

log = logging.getLogger("s5fs")

_TRACED_AS = {
    "release": "close",
    "fsyncdir": "sync",
    "setxattr": "sync",
    "forget": "iput",
    "ftruncate": "truncate",
}
_TRACED_ALWAYS = frozenset(
    """create mknod mkdir symlink link unlink rmdir rename chmod chown utimens truncate ftruncate
    write fsync fsyncdir""".split()  # noqa: SIM905
)


def errno_for(problem: Exception, call: str, subject: object) -> int:
    """The errno for a call that has failed. EIO could mean anything, so its cause is logged."""
    if not isinstance(problem, OSError):
        log.error("%s %r: internal error: %r", call, subject, problem)
        return errno.EIO
    if problem.errno == errno.EIO:
        log.error("%s %r: %s", call, subject, problem.strerror)
    return problem.errno or errno.EIO


def log_doubts(image: str, path: bytes, suspects: SuspectRanges) -> None:
    """Log that a caller has been given bytes that may be wrong."""
    log.warning("%s", printable(f"{image}: {os.fsdecode(path)}: {suspects}"))


def trace_call(trace: Tracer, call: str, paths: list[bytes], failure: OSError | None) -> None:
    """End a call's line in the trace. A call that only looks gets none, unless it wrote."""
    title = " ".join((_TRACED_AS.get(call, call), *map(os.fsdecode, paths)))
    trace.finish(title, failure, always=call in _TRACED_ALWAYS)


class FailureLog:
    """Logs why a volume has turned read-only, once."""

    def __init__(self, mounts: MountTable) -> None:
        self._mounts = mounts
        self._logged: set[OSError] = set()

    def update(self) -> None:
        for volume in self._mounts.volumes:
            if volume.failure and volume.failure not in self._logged:
                self._logged.add(volume.failure)
                log.error("now read-only: %s", describe(volume.failure))

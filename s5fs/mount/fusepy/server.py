"""Mounting through libfuse, and running its loop."""

from __future__ import annotations

import ctypes
import errno
import os
from collections.abc import Callable
from contextlib import closing
from types import ModuleType

from s5fs.library.system import System
from s5fs.mount.fusepy.binding import Callbacks
from s5fs.mount.fusepy.caching import ENTRY_SECONDS
from s5fs.mount.fusepy.operations import Operations
from s5fs.mount.fusepy.stat_layout import StatLayout
from s5fs.mount.host import FOREVER, MountRequest, ignore_stop_signals
from s5fs.mount.options import MountOptions


def serve(
    fusepy: ModuleType,
    layout: StatLayout,
    system: System,
    options: MountOptions,
    request: MountRequest,
    ready: Callable[[], None],
) -> None:
    """Mount, and answer one call at a time until the mount is gone or a signal comes."""
    refusals: list[OSError] = []

    def on_init() -> None:
        complaints.stop()
        try:
            ready()
        except OSError as refusal:
            refusals.append(refusal)
            fusepy.fuse_exit()

    with closing(Operations(system, options, lambda: fusepy.fuse_get_context()[:2])) as operations:
        table = Callbacks(fusepy, layout, operations, on_init).as_table()
        settings = ",".join(_libfuse_options(request, options))
        words = [*map(os.fsencode, ("s5fs", "-f", "-s", "-o", settings, request.directory))]
        argv = (ctypes.c_char_p * (len(words) + 1))(*words)
        size = ctypes.c_size_t(ctypes.sizeof(table))
        complaints = _CapturedStderr()
        fusepy._libfuse.fuse_main_real(len(words), argv, ctypes.byref(table), size, None)
        ignore_stop_signals()
    if complaints.is_capturing:
        reason = complaints.stop() or "libfuse gave no reason"
        raise OSError(errno.EIO, f"cannot mount: {reason}", request.directory)
    if refusals:
        raise refusals[0]


def _libfuse_options(request: MountRequest, options: MountOptions) -> list[str]:
    settings = [*request.fusermount_options(), "use_ino", "big_writes"]
    if os.listdir(request.directory):
        settings.append("nonempty")
    if "ro" in request.flags:
        timeouts = (f"{kind}_timeout={FOREVER}" for kind in ("attr", "entry", "negative"))
        return [*settings, "kernel_cache", *timeouts]
    # ENTRY_SECONDS also turns `AttributeCache` on. With `truncate`, any file has many names.
    return [
        *settings,
        "attr_timeout=0",
        f"entry_timeout={0 if options.truncate else ENTRY_SECONDS}",
    ]


class _CapturedStderr:
    """Collects the complaints that libfuse and fusermount print, to give them as one line."""

    def __init__(self) -> None:
        self.is_capturing = True
        self._listen, speak = os.pipe2(os.O_NONBLOCK | os.O_CLOEXEC)
        self._saved = os.dup(2)
        os.dup2(speak, 2)
        os.close(speak)

    def stop(self) -> str:
        self.is_capturing = False
        os.dup2(self._saved, 2)
        os.close(self._saved)
        with open(self._listen, "rb", buffering=0) as pipe:
            return "; ".join(os.fsdecode(pipe.read() or b"").strip().splitlines())

"""Choosing between the two adapters."""

from __future__ import annotations

import errno
import os
from collections.abc import Callable
from functools import partial

from s5fs.library.system import System
from s5fs.mount.host import MountRequest
from s5fs.mount.options import ADAPTERS, MountOptions

# Mounts, calls its last argument, and answers the host until the mount is gone or a signal comes.
Serve = Callable[[System, MountOptions, MountRequest, Callable[[], None]], None]

_SETTING = "S5FS_LIBFUSE"
_BY_SETTING = dict(zip("23", ADAPTERS, strict=True))


def load_adapter(name: str | None) -> Serve:
    """The adapter with this name, or the one that the environment names, or fusepy if it works."""
    name = name or _from_environment()
    if name != "inode":
        try:
            return _load_fusepy()
        except OSError as problem:
            if name:
                reason = f"{problem.strerror}; -o adapter=inode needs no fusepy"
                raise OSError(problem.errno, reason) from None
    from s5fs.mount.inode.server import serve

    return serve


def _from_environment() -> str | None:
    value = os.environ.get(_SETTING)
    if value and value not in _BY_SETTING:
        raise OSError(errno.EINVAL, f"it must be 2 or 3, not {value!r}", _SETTING)
    return _BY_SETTING[value] if value else None


def _load_fusepy() -> Serve:
    from s5fs.mount.fusepy.loading import load_fusepy
    from s5fs.mount.fusepy.server import serve
    from s5fs.mount.fusepy.stat_layout import StatLayout

    fusepy = load_fusepy()
    return partial(serve, fusepy, StatLayout(fusepy.c_stat))

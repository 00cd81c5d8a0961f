"""Find fusepy, and say what to install if it or what it needs is missing."""

from __future__ import annotations

import errno
import importlib
import os
import sys
from types import ModuleType

_ALTERNATIVE = "or use 's5fs ls', 'get' and 'put', which need no mount"


def load_fusepy() -> ModuleType:
    """Debian installs it as `fusepy`. PyPI calls it `fuse`, a name that python-fuse has too."""
    reason = "fusepy is not installed; run: pip install fusepy"
    for name in ("fusepy", "fuse"):
        try:
            module = importlib.import_module(name)
        except ImportError:
            continue
        except OSError:
            package = "install libfuse2 (on Debian and Ubuntu: apt install libfuse2 fuse3)"
            raise OSError(
                errno.ENOENT, f"cannot load libfuse 2; {package}, {_ALTERNATIVE}"
            ) from None
        if hasattr(module, "FUSE") and hasattr(module, "fuse_operations"):
            return module
        reason = (
            f"the Python module {name!r} is not fusepy; install python3-fusepy, "
            "or s5fs in a virtualenv of its own"
        )
    raise OSError(errno.ENOENT, reason)


def check_fuse_device() -> None:
    if sys.platform != "linux":
        raise OSError(errno.ENOTSUP, "mounting needs Linux; use 's5fs ls', 'get' and 'put'")
    try:
        os.close(os.open("/dev/fuse", os.O_RDWR))
    except OSError as problem:
        advice = "run 'modprobe fuse' (in a container: --device /dev/fuse)"
        if isinstance(problem, PermissionError):
            advice = "ask for access to it (its usual mode is 666)"
        reason = f"{problem.strerror}; {advice}, {_ALTERNATIVE}"
        raise OSError(problem.errno, reason, "/dev/fuse") from None

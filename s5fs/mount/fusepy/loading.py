"""Import fusepy, which loads libfuse 2 and declares its structures as it is imported."""

from __future__ import annotations

import errno
import importlib
import platform
import sysconfig
from collections.abc import Iterator
from contextlib import contextmanager
from types import ModuleType

# Debian installs fusepy under its own name. PyPI calls it `fuse`, a name that python-fuse has too.
_MODULES = ("fusepy", "fuse")
_NO_LIBRARY = "cannot load libfuse 2; install it (on Debian and Ubuntu: apt install libfuse2)"
# The name under which fusepy knows a processor's `struct stat`, where it is another.
_KNOWN_AS = {
    "powerpc": "ppc",
    "powerpc64": "ppc64",
    "powerpc64le": "ppc64le",
    "riscv64": "aarch64",
    "loongarch64": "aarch64",
}


def load_fusepy() -> ModuleType:
    """Return the module, or raise an error that says what to install."""
    reason = "fusepy is not installed; run 'pip install fusepy'"
    for name in _MODULES:
        try:
            with _as_pythons_own_processor():
                module = importlib.import_module(name)
        except ImportError:
            continue
        except (OSError, AttributeError):  # The second: a library that lacks a function.
            raise OSError(errno.ENOENT, _NO_LIBRARY) from None
        if not (hasattr(module, "FUSE") and hasattr(module, "fuse_operations")):
            reason = f"the Python module {name!r} is not fusepy; install python3-fusepy"
        elif str(module._libfuse.fuse_version()).startswith("2"):
            return module
        else:  # FUSE_LIBRARY_PATH names another version.
            reason = _NO_LIBRARY
    raise OSError(errno.ENOENT, reason)


@contextmanager
def _as_pythons_own_processor() -> Iterator[None]:
    """Have fusepy lay its structures out for Python's processor, and not for the host kernel's.

    The two differ under `setarch`, and on a 32-bit system with a 64-bit kernel.
    """
    processor = (sysconfig.get_config_var("HOST_GNU_TYPE") or platform.machine()).partition("-")[0]
    machine, platform.machine = platform.machine, lambda: _KNOWN_AS.get(processor, processor)
    try:
        yield
    finally:
        platform.machine = machine

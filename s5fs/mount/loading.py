"""Find libfuse and its binding, and say what to install if either is missing.

fusepy binds libfuse 2, and its fork mfusepy libfuse 3. Each loads the library and declares its
structures as it is imported.
"""

from __future__ import annotations

import errno
import importlib
import os
import platform
import sysconfig
from collections.abc import Iterator
from contextlib import contextmanager
from types import ModuleType
from typing import NamedTuple

SETTING = "S5FS_LIBFUSE"
ALTERNATIVE = "use 's5fs ls', 'get' and 'put', which need no mount"

# Debian installs fusepy under its own name. PyPI calls it `fuse`, a name that python-fuse has too.
_MODULES = {2: ("fusepy", "fuse"), 3: ("mfusepy",)}
_PACKAGES = {2: "libfuse2 fuse3", 3: "fuse3"}
# The name under which the bindings know a processor's `struct stat`, where it is another.
_KNOWN_AS = {
    "powerpc": "ppc",
    "powerpc64": "ppc64",
    "powerpc64le": "ppc64le",
    "riscv64": "aarch64",
    "loongarch64": "aarch64",
}


class Libfuse(NamedTuple):
    version: int
    binding: ModuleType


def load_libfuse() -> Libfuse:
    """The version that the setting names, or else the oldest that is there."""
    wanted = os.environ.get(SETTING, "")
    if wanted not in ("", "2", "3"):
        raise OSError(errno.EINVAL, f"it must be 2 or 3, not {wanted!r}", SETTING)
    problems = []
    for version in [int(wanted)] if wanted else _MODULES:
        try:
            return Libfuse(version, _import_binding(version))
        except OSError as problem:
            problems.append(problem)
    raise problems[-1]


def check_fuse_device() -> None:
    try:
        os.close(os.open("/dev/fuse", os.O_RDWR))
    except OSError as problem:
        advice = "run 'modprobe fuse' (in a container: --device /dev/fuse)"
        if isinstance(problem, PermissionError):
            advice = "ask for access to it (its usual mode is 666)"
        reason = f"{problem.strerror}; {advice}, or {ALTERNATIVE}"
        raise OSError(problem.errno, reason, "/dev/fuse") from None


def _import_binding(version: int) -> ModuleType:
    names = _MODULES[version]
    reason = f"{names[0]} is not installed; run: pip install {names[0]}"
    no_library = (
        f"cannot load libfuse {version}; install it "
        f"(on Debian and Ubuntu: apt install {_PACKAGES[version]}), or {ALTERNATIVE}"
    )
    for name in names:
        try:
            with _guiding_the_import():
                module = importlib.import_module(name)
        except ImportError:
            continue
        except (OSError, AttributeError):  # The second: a library of a version that it rejects.
            raise OSError(errno.ENOENT, no_library) from None
        if not (hasattr(module, "FUSE") and hasattr(module, "fuse_operations")):
            reason = (
                f"the Python module {name!r} is not fusepy; install python3-fusepy, "
                "or s5fs in a virtualenv of its own"
            )
        elif str(module._libfuse.fuse_version()).startswith(str(version)):
            return module
        else:  # FUSE_LIBRARY_PATH names the other one.
            reason = no_library
    raise OSError(errno.ENOENT, reason)


@contextmanager
def _guiding_the_import() -> Iterator[None]:
    """Left alone, mfusepy prefers libfuse 2, and both lay structures out for the kernel's
    processor. That is not Python's own under `setarch`, or on a 32-bit system with a 64-bit kernel.
    """
    processor = (sysconfig.get_config_var("HOST_GNU_TYPE") or platform.machine()).partition("-")[0]
    os.environ["FUSE_LIBRARY_NAME"] = "fuse3"
    machine, platform.machine = platform.machine, lambda: _KNOWN_AS.get(processor, processor)
    try:
        yield
    finally:
        platform.machine = machine
        del os.environ["FUSE_LIBRARY_NAME"]

"""The System V filesystem. `System` opens an image, and its processes make the calls."""

from __future__ import annotations

__version__ = "1.0.0"
__all__ = ["Process", "System"]

TYPE_CHECKING = False  # Importing `typing` for this would slow every `--help`.
if TYPE_CHECKING:
    from s5fs.library.process import Process
    from s5fs.library.system import System


def __getattr__(name: str) -> object:
    """Load the kernel on first use, so that commands start without it."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from s5fs.messages import check_host

    check_host()
    from s5fs.library import process, system

    return {"Process": process.Process, "System": system.System}[name]

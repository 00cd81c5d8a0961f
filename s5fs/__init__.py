"""The System V filesystem. `System` opens an image, and its processes make the calls."""

from __future__ import annotations

__version__ = "1.0.0"

# Each public name, and the module that defines it. No subpackage may have one of these names:
# importing it would replace the attribute.
_PUBLIC = {
    "DamageWarning": "s5fs.messages",
    "DirEntry": "s5fs.library.listing",
    "Doubt": "s5fs.probe.suspect_ranges",
    "FsckFinding": "s5fs.library.checking",
    "FsckReport": "s5fs.library.checking",
    "ImageError": "s5fs.disk.device",
    "MisreadWarning": "s5fs.messages",
    "NewVolume": "s5fs.making.api",
    "Path": "s5fs.library.path",
    "Process": "s5fs.library.process",
    "RecordedWrite": "s5fs.library.recording",
    "Recording": "s5fs.library.recording",
    "SourceError": "s5fs.making.api",
    "System": "s5fs.library.system",
    "Tables": "s5fs.kernel.tables",
    "VolumeInfo": "s5fs.library.inventory",
    "fsck": "s5fs.library.checking",
    "mkfs": "s5fs.making.api",
    "volumes": "s5fs.library.inventory",
}

TYPE_CHECKING = False  # Importing `typing` for this would slow every `--help`.
if TYPE_CHECKING:
    from s5fs.disk.device import ImageError as ImageError
    from s5fs.kernel.tables import Tables as Tables
    from s5fs.library.checking import FsckFinding as FsckFinding
    from s5fs.library.checking import FsckReport as FsckReport
    from s5fs.library.checking import fsck as fsck
    from s5fs.library.inventory import VolumeInfo as VolumeInfo
    from s5fs.library.inventory import volumes as volumes
    from s5fs.library.listing import DirEntry as DirEntry
    from s5fs.library.path import Path as Path
    from s5fs.library.process import Process as Process
    from s5fs.library.recording import RecordedWrite as RecordedWrite
    from s5fs.library.recording import Recording as Recording
    from s5fs.library.system import System as System
    from s5fs.making.api import NewVolume as NewVolume
    from s5fs.making.api import SourceError as SourceError
    from s5fs.making.api import mkfs as mkfs
    from s5fs.messages import DamageWarning as DamageWarning
    from s5fs.messages import MisreadWarning as MisreadWarning
    from s5fs.probe.suspect_ranges import Doubt as Doubt
else:
    __all__ = [*_PUBLIC]

    def __getattr__(name: str) -> object:
        """Load a public name on first use, so that commands start without the kernel."""
        if name not in _PUBLIC:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        from importlib import import_module

        from s5fs.messages import check_host

        check_host()
        return getattr(import_module(_PUBLIC[name]), name)

    def __dir__() -> list[str]:
        return sorted({*globals(), *_PUBLIC})

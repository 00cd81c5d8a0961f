"""Opening a volume, for every command: `probe` proposes a reading, and the checker settles it."""

from __future__ import annotations

from s5fs.disk.hostfile import Image
from s5fs.probe import opening
from s5fs.probe.opening import Disk, Found, OpenVolume
from s5fs.probe.selection import Purpose, Selection

_ANY = Selection()


def open_volume(image: Image, purpose: Purpose, selection: Selection = _ANY) -> OpenVolume:
    """Find and lock one volume, or raise a one-line `OSError`."""
    return opening.open_volume(image, purpose, selection, _passes_full_check)


def find_volumes(image: Image, purpose: Purpose, selection: Selection = _ANY) -> Found:
    """Find every volume that `selection` allows, with no lock. The caller closes `disk.device`."""
    disk = opening.open_disk(image, purpose.writes, selection)
    try:
        return volumes_on(disk, purpose, selection)
    except BaseException:
        disk.device.close()
        raise


def volumes_on(disk: Disk, purpose: Purpose, selection: Selection = _ANY) -> Found:
    """Find every volume that `selection` allows, on a disk that is open already."""
    return opening.volumes_on(disk, purpose, selection, _passes_full_check)


def _passes_full_check(volume: OpenVolume) -> bool:
    from s5fs.check.checker import is_consistent  # It loads numpy.

    return is_consistent(volume)

"""The table of containers, and the loop that takes a disk out of them."""

from __future__ import annotations

from s5fs.disk.containers import compressed, diskcopy, imagedisk
from s5fs.disk.containers.container import Container, Test, read_only_reason
from s5fs.disk.device import Device, ImageError

CONTAINERS = (
    compressed.GZIP,
    compressed.XZ,
    compressed.BZIP2,
    imagedisk.IMAGEDISK,
    diskcopy.DISKCOPY,
)
NESTING_LIMIT = 4


def container_of(device: Device, is_raw: Test | None = None) -> Container | None:
    """A boot block may begin with anything, so `is_raw` can overrule a signature."""
    found = next((container for container in CONTAINERS if container.matches(device)), None)
    return None if found and is_raw and is_raw(device) else found


def unpack(
    device: Device, member: str | None = None, is_raw: Test | None = None
) -> tuple[Device, list[str]]:
    """The raw disk inside, and the containers around it, outermost first.

    Takes over `device`, also when it fails. `member` names a file in a zip archive.
    """
    names: list[str] = []
    try:
        while container := container_of(device, is_raw):
            if len(names) == NESTING_LIMIT:
                raise ImageError(device.name, f"more than {NESTING_LIMIT} containers are nested")
            names.append(container.name)
            device = container.open(device)
            device.read_only = read_only_reason(f"{names[0]} files are read-only", device.name)
            if not container.holds_files:
                break
    except BaseException:
        device.close()
        raise
    return device, names

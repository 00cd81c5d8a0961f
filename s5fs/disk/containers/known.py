"""The table of containers, and the loop that takes a disk out of them."""

from __future__ import annotations

from s5fs.disk.containers import compressed, diskcopy, imagedisk
from s5fs.disk.containers.container import Container
from s5fs.disk.device import Device, ImageError

CONTAINERS = (
    compressed.GZIP,
    compressed.XZ,
    compressed.BZIP2,
    imagedisk.IMAGEDISK,
    diskcopy.DISKCOPY,
)
NESTING_LIMIT = 4


def container_of(device: Device) -> Container | None:
    return next((container for container in CONTAINERS if container.matches(device)), None)


def unpack(device: Device) -> tuple[Device, list[str]]:
    """The raw disk inside, and the containers around it, outermost first.

    Takes over `device`, also when it fails.
    """
    names: list[str] = []
    try:
        while container := container_of(device):
            if len(names) == NESTING_LIMIT:
                raise ImageError(device.name, f"more than {NESTING_LIMIT} containers are nested")
            names.append(container.name)
            device = container.open(device)
            if not container.holds_files:
                break
    except BaseException:
        device.close()
        raise
    return device, names

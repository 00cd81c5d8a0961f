"""Mounting an image in a kernel: as it is, or for a rescue as the checker would repair it."""

from __future__ import annotations

import errno
from contextlib import ExitStack

from s5fs.advice import reworded, warn_caller
from s5fs.check.opening import open_volume
from s5fs.disk.hostfile import Image
from s5fs.kernel.calls.kernel import Kernel
from s5fs.kernel.errors import error
from s5fs.kernel.storage.inode import Inode
from s5fs.messages import MisreadWarning, notify
from s5fs.probe.selection import Purpose, Selection


def attach(
    kernel: Kernel,
    image: Image,
    on: Inode | None,
    writable: bool,
    selection: Selection,
    rescue: bool,
) -> None:
    """Open a volume, and mount it on a directory or as the root. A failure leaves no lock."""
    if isinstance(writable, str):  # A mode such as "r" would count as true.
        raise TypeError(f"writable is True or False, and not a mode such as {writable!r}")
    if rescue and writable:
        raise error(errno.EINVAL, "a rescue is read-only")
    if on is not None and not on.is_directory:
        raise error(errno.ENOTDIR)
    if selection == Selection(as_is=selection.as_is) and kernel.mounts.volumes_of(image):
        raise error(errno.EBUSY, "it is mounted already")
    if rescue:
        from s5fs.check.rescue import open_rescued

        opened = open_rescued(image, selection)
    else:
        opened = open_volume(image, Purpose.WRITE if writable else Purpose.READ, selection)
    with ExitStack() as on_failure:
        on_failure.callback(opened.device.close)
        if kernel.trace:
            kernel.trace.keep_out_of(opened.device)
        if opened.misreading:  # The caller's filters may turn the warning into an error.
            warn_caller(MisreadWarning(f"{opened.device.name}: {reworded(opened.misreading)}"))
        elif (
            missing := opened.superblock.fsize * opened.format.block_size - opened.device.size
        ) > 0:
            cause = f"the image is truncated: the volume's last {missing} bytes are missing"
            notify(opened.device.name, f"{cause}; reading what is there")
        on_failure.pop_all()
    kernel.mount(opened, on, writable)

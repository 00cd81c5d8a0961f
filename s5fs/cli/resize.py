"""`s5fs resize`."""

from __future__ import annotations

import argparse
import errno
import os

from s5fs.cli.access import editing
from s5fs.cli.common import Parser
from s5fs.cli.editing import add_editor
from s5fs.disk.device import ImageError
from s5fs.messages import errors_about, printable
from s5fs.probe.selection import parse_size
from s5fs.progress import progress

TYPE_CHECKING = False
if TYPE_CHECKING:
    from s5fs.kernel.storage.volume import Volume
    from s5fs.library.process import Process

_HOST_BLOCK = 4096


def register(commands: argparse._SubParsersAction[Parser]) -> None:
    parser = add_editor(
        commands,
        "resize",
        "make a volume larger",
        "Grow a volume. A bare image grows with it; on a partitioned disk it can reach the\n"
        "end of its partition. The inode list cannot grow, and a volume cannot shrink. For\n"
        "those, rebuild it: s5fs tar IMAGE | mkfs.s5fs -t DIALECT -N INODES -d - NEW SIZE",
        "disk.img 40M",
        "--volume 2 disk.img max",
    )
    parser.add_argument(
        "size",
        metavar="SIZE",
        type=lambda text: None if text == "max" else parse_size(text),
        help="the volume's new size, such as 40M; or max, for all the room that there is",
    )
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> int:
    from s5fs.kernel.storage.growth import grow
    from s5fs.library.process import user_of
    from s5fs.library.syscall import syscall

    with editing(arguments) as process, errors_about(arguments.image):
        volume = user_of(process).root.volume
        old, blocks = volume.superblock.fsize, _new_blocks(volume, arguments.size)
        if blocks > old:
            _check_host_space(volume, arguments.image, blocks)
            with progress("growing", blocks - old) as advance:

                @syscall
                def resize(process: Process) -> None:
                    grow(volume, blocks, advance)

                resize(process)
        free = process.statvfs("/")
    before, after = (_kib(volume, count) for count in (old, blocks))
    change = f"grew from {before} to {after}" if blocks > old else f"has {after} already"
    print(f"{printable(arguments.image)}: {change}, with {_kib(volume, free.f_bfree)} free")
    print(f"The inode list cannot grow: {free.f_ffree} of its {free.f_files} inodes are free.")
    print(f"For more, rebuild: {_rebuild(volume, f'-N INODES -d - NEW {after}')}")
    return 0


def _new_blocks(volume: Volume, size: int | None) -> int:
    """Or an error, if the volume cannot have that size. None asks for all its room."""
    from s5fs.format.codec import MAX_BLOCKS
    from s5fs.probe.room import room_of

    name, old = volume.device.name, volume.superblock.fsize
    blocks = MAX_BLOCKS if size is None else size // volume.block_size
    if blocks < old:
        advice = f"rebuild it: {_rebuild(volume, '-d - NEW SIZE')}"
        raise ImageError(name, f"the volume has {_kib(volume, old)} and cannot shrink; {advice}")
    if blocks > MAX_BLOCKS:
        limit = f"{MAX_BLOCKS * volume.block_size >> 30}G with {volume.block_size}-byte blocks"
        raise ImageError(name, f"that is too large for a volume; the limit is {limit}")
    if blocks == old:
        return old
    room = room_of(volume.opened)
    most = room.size // volume.block_size
    if size is None:
        blocks = min(blocks, most)
    elif blocks > most and not room.extensible:
        advice = f"for more, rebuild it: {_rebuild(volume, '-d - NEW SIZE')}"
        reason = f"the volume cannot grow past {_kib(volume, most)}: {room.edge}; {advice}"
        raise ImageError(name, reason, errno.ENOSPC)
    volume.device.lock(0, blocks * volume.block_size, exclusive=True)
    return blocks


def _check_host_space(volume: Volume, image: str, blocks: int) -> None:
    """A host that filled up midway would have no room for fsck to finish the free chain either."""
    links = (blocks - volume.superblock.fsize) // volume.format.dialect.batch_length
    if blocks * volume.block_size > volume.device.size:
        host = os.statvfs(image)
        if host.f_blocks and links * _HOST_BLOCK > host.f_bavail * host.f_frsize:
            reason = f"the host's disk is too full: growing takes {links * _HOST_BLOCK >> 10}K"
            raise ImageError(image, reason, errno.ENOSPC)


def _rebuild(volume: Volume, rest: str) -> str:
    """The command that makes a new volume in the same format, with the same files."""
    fmt, dialect = volume.format, volume.format.dialect
    options = f"-t {dialect.name}"
    if fmt.order is not dialect.orders[0]:
        options += f" --byte-order {fmt.order.name}"
    if fmt.block_size != dialect.block_sizes[0]:
        options += f" -b {fmt.block_size}"
    return printable(f"s5fs tar {volume.opened.fsck_arguments} | mkfs.s5fs {options} {rest}")


def _kib(volume: Volume, blocks: int) -> str:
    """Exact, and in a form that SIZE takes."""
    size = blocks * volume.block_size
    return f"{size} bytes" if size % 1024 else f"{size >> 10}K"

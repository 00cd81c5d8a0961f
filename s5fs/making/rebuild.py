"""Advice for what `resize` cannot do: the command that copies a volume into a new one."""

from __future__ import annotations

import shlex

from s5fs.format.codec import MAX_BLOCKS
from s5fs.kernel.storage.volume import Volume
from s5fs.making.empty import VolumeShape
from s5fs.making.sizing import (
    BLOCKS_PER_INODE,
    SPARE,
    SpaceNeeded,
    choose_shape,
    most_inodes,
    needs_when_empty,
    shortfalls,
    size_text,
)
from s5fs.messages import shell_word

# Inodes are short if the free space could be filled only with files larger than this.
_LARGE_FILE = 128 << 10


def rebuild_at_size(volume: Volume, blocks: int) -> str:
    """Advise a rebuild with so many blocks, or with more if the files need them."""
    fmt, needs = volume.format, _needs(volume)
    least = VolumeShape(fmt, 0, needs.inodes).first_data_block + needs.blocks
    if blocks >= least:
        return f"rebuild it: {_command(volume, blocks)}"
    fitted = choose_shape(fmt, None, None, needs)
    return f"rebuild it, in a size that holds its files: {_command(volume, fitted.blocks)}"


def rebuild_for_inodes(volume: Volume) -> str | None:
    """The command that gives the volume more inodes, if they are short and it can have more."""
    fmt, free = volume.format, volume.statvfs()
    enough = max(SPARE, free.f_files // 10, free.f_bfree * fmt.block_size // _LARGE_FILE)
    if free.f_ffree >= enough or free.f_files >= most_inodes(fmt):
        return None
    blocks, needs = volume.superblock.fsize, _needs(volume)
    inodes = min(max(2 * free.f_files, 2 * SPARE, blocks // BLOCKS_PER_INODE), most_inodes(fmt))
    if shortfalls(VolumeShape(fmt, blocks, inodes), needs):  # The longer list takes room.
        blocks = choose_shape(fmt, None, inodes, needs).blocks
    return _command(volume, blocks, inodes)


def _needs(volume: Volume) -> SpaceNeeded:
    """An upper bound on what a copy of the volume takes, with a lost+found that it may now lack."""
    use, empty = volume.statvfs(), needs_when_empty(volume.format)
    inodes = min(use.f_files - use.f_ffree + 1, most_inodes(volume.format))
    return SpaceNeeded(use.f_blocks - use.f_bfree + empty.blocks, inodes)


def _command(volume: Volume, blocks: int, inodes: int | None = None) -> str:
    """The command that makes NEW with the volume's format, names, boot block and files."""
    fmt, dialect, opened = volume.format, volume.format.dialect, volume.opened
    options = ["-t", dialect.name]
    if fmt.order is not dialect.orders[0]:
        options += ["--byte-order", fmt.order.name]
    if fmt.block_size != dialect.block_sizes[0]:
        options += ["-b", str(fmt.block_size)]
    if volume.superblock.label:
        options.append(f"--label={_quoted(volume.superblock.label)}")
    if any(volume.read(0, dialect.superblock_offset)):
        options += ["--boot", shell_word(volume.device.name), "--boot-offset", str(opened.offset)]
    if (date := volume.clock.latest()) is not None:
        options += ["--time", f"@{date}"]
    if inodes:
        options += ["-N", str(inodes)]
    size = size_text(min(blocks, MAX_BLOCKS) * fmt.block_size).removesuffix(" bytes")
    command = f"s5fs tar {opened.fsck_arguments} | mkfs.s5fs {' '.join(options)} -d - NEW {size}"
    if pack := volume.superblock.pack_name:  # `set` reads a backslash as an escape.
        pack = pack.replace(b"\\", rb"\x5c")
        command += f" && s5fs set NEW super fpack={_quoted(pack)}"
    return command


def _quoted(label: bytes) -> str:
    """A shell word for any bytes, in printable ASCII."""
    if label.isascii() and label.decode().isprintable():
        return shlex.quote(label.decode())
    escapes = "".join(f"\\{byte:03o}" for byte in label)
    return f"\"$(printf '{escapes}')\""

"""Many small files at once, for mkfs: one write for their data and one for each inode block.

Only for a volume that nobody else is using, and that is thrown away after a crash or an error.
The writes are not ordered, and the files never enter the inode table.
"""

from __future__ import annotations

from array import array
from collections.abc import Sequence
from itertools import groupby

from s5fs.format.codec import ENTRY_SIZE, INODE_SIZE, Format
from s5fs.format.layouts import ADDRESS_COUNT
from s5fs.kernel.storage import directory
from s5fs.kernel.storage.bmap import bmap, runs
from s5fs.kernel.storage.inode import Inode, iupdat
from s5fs.kernel.storage.readwrite import writei
from s5fs.kernel.storage.volume import Volume

SmallFile = tuple[bytes, int, int, int, int, int, bytes]  # Name, mode, ids, atime, mtime, data.


def small_file_limit(fmt: Format) -> int:
    """The size of the largest small file, which needs no more than one indirect block."""
    return (fmt.direct + fmt.per_indirect) * fmt.block_size


def make_small_files(dp: Inode, files: Sequence[SmallFile]) -> list[int]:
    """Add regular files to a locked directory, and give their inode numbers.

    The caller has checked that the names are new, the ids fit, and there is room.
    """
    volume = dp.volume
    fmt, block_size, now = volume.format, volume.block_size, volume.now()
    direct = fmt.direct
    counts = [-(-len(file[-1]) // block_size) for file in files]
    total = sum(counts) + sum(count > direct for count in counts)
    blocks = volume.free_blocks.alloc(total, at_least=total)
    padding, no_addresses = bytes(block_size), array("I", (0,)) * ADDRESS_COUNT
    contents: list[bytes] = []
    inodes = []
    start = 0
    for (_, mode, uid, gid, atime, mtime, data), count in zip(files, counts, strict=True):
        addr = blocks[start : start + count]
        start += count
        contents += data, padding[: -len(data) % block_size]
        if count > direct:  # Its indirect block follows its data.
            contents.append(fmt.order.pack_words(addr[direct:]).ljust(block_size, b"\0"))
            addr[direct:] = blocks[start : start + 1]
            start += 1
        addr += no_addresses[len(addr) :]
        inodes.append(fmt.pack_inode((mode, 1, uid, gid, len(data), addr, 0, atime, mtime, now)))

    rest = memoryview(b"".join(contents))
    for block, count in runs(dp, blocks) if blocks else ():
        volume.write(block * block_size, rest[: count * block_size])
        rest = rest[count * block_size :]
    numbers = volume.free_inodes.take(len(files))
    _write_inodes(volume, dict(zip(map(fmt.inode_offset, numbers), inodes, strict=True)))
    _enter_all(dp, [file[0] for file in files], numbers)
    return numbers


def _write_inodes(volume: Volume, by_offset: dict[int, bytes]) -> None:
    block_size = volume.block_size
    for block, offsets in groupby(by_offset, block_size.__rfloordiv__):
        with volume.buffers.bread(block) as buffer:
            for offset in offsets:
                at = offset % block_size
                buffer.data[at : at + INODE_SIZE] = by_offset[offset]
            volume.buffers.bdwrite(buffer)


def _enter_all(dp: Inode, names: list[bytes], numbers: list[int]) -> None:
    index = directory.index_of(dp)
    reused = len(index.empty_slots)
    for name, number in zip(names[:reused], numbers, strict=False):
        directory.enter(dp, name, number)
    names, numbers = names[reused:], numbers[reused:]
    index.numbers.update(zip(names, numbers, strict=True))
    index.slots.update((name, slot) for slot, name in enumerate(names, dp.size // ENTRY_SIZE))
    volume = dp.volume
    volume.buffers.binval(bmap(dp, dp.size // volume.block_size))  # `writei` goes past the cache.
    writei(dp, dp.size, b"".join(map(volume.format.pack_entry, numbers, names)))
    iupdat(dp)

"""Volumes, new or filled, and changes to their bytes."""

import io
import random
from contextlib import contextmanager
from functools import cache
from stat import S_IFREG

import s5fs
from s5fs.disk.hostfile import StreamDevice
from s5fs.format.byteorder import LITTLE
from s5fs.format.codec import DiskInode, Format
from s5fs.format.dialects import SVR4
from s5fs.format.superblock import Superblock
from s5fs.making.empty import VolumeShape, write_empty

DEFAULT_FORMAT = Format(SVR4, LITTLE, 1024)
SOME_TIME = 700_000_000


def empty_image(fmt=DEFAULT_FORMAT, blocks=400, inodes=64):
    """A new volume in memory."""
    image = io.BytesIO(bytes(blocks * fmt.block_size))
    write_empty(StreamDevice(image), VolumeShape(fmt, blocks, inodes), SOME_TIME)
    return image


def volume(fmt=DEFAULT_FORMAT, blocks=400, inodes=64, **fields):
    return edited(bytearray(empty_image(fmt, blocks, inodes).getvalue()), fmt, **fields)


@cache
def _filled(fmt, blocks, inodes, seed):
    rng, image, files = random.Random(seed), empty_image(fmt, blocks, inodes), {}
    with s5fs.System(image, writable=True, time=SOME_TIME) as system:
        sh = system.process()
        for number in range(inodes * 3 // 4):
            if number % 12 == 0:
                sh.mkdir(folder := f"/d{number}")
                continue
            path = f"{folder}/f{number}"
            files[path] = rng.randbytes(
                rng.randrange(1, rng.choice((2, 2, 5, 16)) * fmt.block_size)
            )
            with sh.file(path, "wb") as file:
                file.write(files[path])
    return image.getvalue(), files


def filled(fmt=DEFAULT_FORMAT, blocks=600, inodes=96, seed=1):
    """A volume with files of many sizes in several directories, and those files by path."""
    image, files = _filled(fmt, blocks, inodes, seed)
    return bytearray(image), files


def superblock_of(image, fmt):
    return Superblock(fmt, image[fmt.dialect.superblock_offset :][: fmt.superblock_layout.size])


def edited(image, fmt, **fields):
    superblock = superblock_of(image, fmt)
    for name, value in fields.items():
        superblock[name] = value
    return place(image, fmt.dialect.superblock_offset, superblock.raw)


def without_free_list(image, fmt, clean):
    """As a full volume is when `clean`, and as a mount that was cut off leaves one otherwise."""
    superblock = superblock_of(image, fmt)
    superblock.set_free_space([], 0, superblock["tinode"] if clean else 0)
    superblock.stamp(SOME_TIME, clean)
    return place(image, fmt.dialect.superblock_offset, superblock.raw)


def with_root(image, fmt, **fields):
    """Change the root inode, or wipe it if no field is given."""
    root = fmt.unpack_inode(image, fmt.inode_offset(2))._replace(**fields)
    return place(image, fmt.inode_offset(2), fmt.pack_inode(root if fields else DiskInode()))


def with_stored_file(image, fmt, block, contents):
    """A file whose data lies in one piece from `block`, as inode 4."""
    addr = [*range(block, block + fmt.direct), 0, 0, 0]
    inode = DiskInode(S_IFREG | 0o644, 1, size=len(contents), addr=addr)
    place(image, fmt.inode_offset(4), fmt.pack_inode(inode))
    return place(image, block * fmt.block_size, contents)


def place(image, offset, data):
    image.extend(bytes(max(offset + len(data) - len(image), 0)))
    image[offset : offset + len(data)] = data
    return image


def disk(size, pieces):
    image = bytearray(size)
    for offset, data in pieces.items():
        place(image, offset, data)
    return image


@contextmanager
def building(**geometry):
    """A process on a new `disk.img` in the working directory."""
    with open("disk.img", "wb") as file:
        file.write(empty_image(**geometry).getvalue())
    with s5fs.System("disk.img", True, barriers=False, time=SOME_TIME) as system:
        yield system.process(umask=0)

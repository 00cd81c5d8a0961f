"""Volumes, partition tables and containers, built byte by byte for the tests of opening."""

import io
import random
import struct
from contextlib import closing
from functools import cache
from stat import S_IFREG, S_ISDIR, S_ISREG

import pytest

import s5fs
from s5fs.check.opening import open_volume
from s5fs.disk.hostfile import StreamDevice
from s5fs.format.codec import DiskInode
from s5fs.format.superblock import Superblock
from s5fs.probe.find.survey import Survey
from s5fs.probe.opening import open_disk
from s5fs.probe.selection import Purpose, Selection
from tests.support import DEFAULT_FORMAT, SOME_TIME, empty_image, sha256


def volume(fmt=DEFAULT_FORMAT, blocks=400, inodes=64, **fields):
    return edited(bytearray(empty_image(fmt, blocks, inodes).getvalue()), fmt, **fields)


@cache
def _filled(fmt, blocks, inodes, seed):
    rng, image, files = random.Random(seed), empty_image(fmt, blocks, inodes), {}
    with s5fs.System(image, writable=True) as system:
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


def files_of(image, **options):
    """Every regular file that the library finds in these bytes, by path."""
    with s5fs.System(io.BytesIO(image), **options) as system:
        return {path: data for path, _, data in walk(system.process()) if data is not None}


def walk(sh, folder=""):
    """The path, status and contents of each name. Only a regular file has contents."""
    for name in sh.listdir(folder or "/"):
        status, data = sh.lstat(path := f"{folder}/{name}"), None
        if S_ISREG(status.st_mode):
            with sh.file(path, "rb") as file:
                data = file.read()
        yield path, status, data
        if S_ISDIR(status.st_mode):
            yield from walk(sh, path)


def as_manifest(sh):
    """A volume's names, in the form of a historical disk's manifest."""
    return {
        path: (s.st_ino, s.st_mode, s.st_nlink, s.st_size, "-" if data is None else sha256(data))
        for path, s, data in walk(sh)
    }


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


def opened(image, writable=False, damaged_ok=False, **selection):
    """What `open_volume` finds in these bytes."""
    purposes = (Purpose.CHECK, Purpose.REPAIR) if damaged_ok else (Purpose.READ, Purpose.WRITE)
    return open_volume(io.BytesIO(image), purposes[writable], Selection(**selection))


def refused(image, *arguments, **options):
    with pytest.raises(OSError) as caught:
        opened(image, *arguments, **options)
    assert "\n" not in str(caught.value)
    return caught.value


def offsets(image):
    """Of the volumes in these bytes."""
    with closing(StreamDevice(io.BytesIO(image))) as device:
        survey = Survey(open_disk(device).device)
        return [survey.offset_of(found.start) for found in survey.volumes()]


def mbr(*entries, heads=1, sectors=0):
    """Each entry is a type, a first sector and a count."""
    table = b"".join(
        struct.pack("<4xBBBxII", kind, heads - 1, sectors, *rest) for kind, *rest in entries
    )
    return bytes(446) + table.ljust(64, b"\0") + b"\x55\xaa"


def vtoc_slices(prefix, slices):
    return b"".join(struct.pack(prefix + "HHII", tag, 0, first, n) for tag, first, n in slices)


def x86_vtoc(slices, gap=100):
    """For sector 29 of a partition. Each slice is a tag, an absolute sector and a count."""
    pdinfo = disk(gap, {4: struct.pack("<I", 0xCA5E600D), 84: struct.pack("<I", 29 * 512 + gap)})
    header = struct.pack("<II8xH", 0x600DDEEE, 1, len(slices)).ljust(60, b"\0")
    return pdinfo + header + vtoc_slices("<", slices)


def home_block(cylinders, heads, track_sectors, tracks, wide=True):
    geometry = struct.pack(">4H", cylinders, heads, track_sectors, heads * track_sectors)
    table = b"".join(struct.pack(">I" if wide else ">H2x", track) for track in tracks)
    return b"UQVQ" + bytes(10) + geometry + bytes([8 * wide, 0, 2, 0]) + table


def imagedisk(raw, sectors=9, heads=2, records=(), first=1):
    """Interleaved. `records` maps a sector's index to its record type, or to None to omit it."""
    records, dump = dict(records), bytearray(b"IMD 1.18: made for a test\r\n\x1a")
    order = [*range(0, sectors, 2), *range(1, sectors, 2)]
    for track in range(len(raw) // (512 * sectors)):
        kept = [n for n in order if records.get(track * sectors + n, 1) is not None]
        cylinder, head = divmod(track, heads)
        dump += bytes([5, cylinder, head | 0x80, len(kept), 2])
        dump += bytes(first + n for n in kept) + bytes([cylinder]) * len(kept)
        for index in (track * sectors + n for n in kept):
            data = raw[index * 512 : index * 512 + 512]
            record = records.get(index, 2 if len(set(data)) == 1 else 1)
            dump += bytes([record]) + (data if record % 2 else data[: min(record, 1)])
    return bytes(dump)


def diskcopy(raw, tags=True):
    tag_size = len(raw) // 512 * 12 * tags
    header = struct.pack(">64pII10xH", b"test", len(raw), tag_size, 0x0100)
    return header + raw + b"t" * tag_size

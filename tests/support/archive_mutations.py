"""Damaged archives, by seed, for the fuzz campaign."""

import gzip
import io
import random
import tarfile
from stat import S_IFCHR, S_IFDIR, S_IFIFO, S_IFLNK, S_IFREG

import ncompress

from tests.support.archives import (
    CPIO_FORMS,
    TAR_END,
    cpio_archive,
    package_part,
    package_stream,
    tar_member,
)
from tests.support.containers import imagedisk

_FLOPPY = 160 << 10
_TELLING = b"\0/.01789Ff -\xc7\x71\xff"


def archive_mutant(seed):
    """An archive of some form, usually damaged, and perhaps on a floppy or packed."""
    chance = random.Random(seed)
    data = bytearray(chance.choice((_cpio, _cpio, _package, _old_tar, _pax))(chance))
    used = [at for at, byte in enumerate(data) if byte]
    for _ in range(chance.choice((0, 1, 1, 2, 5, 20))):
        at = chance.choice(used)
        data[at] = chance.choice(_TELLING) if chance.random() < 0.7 else chance.randrange(256)
    if chance.random() < 0.7:
        _mend_tar_checksums(data)
    if chance.random() < 0.15:
        data = data[: chance.randrange(len(data))]
    if chance.random() < 0.1:
        data = data[chance.randrange(1024) :]
    before = chance.choice((b"", b"", b"", bytes(1024), chance.randbytes(9216)))
    after = chance.choice((b"", b"", chance.randbytes(700), data, data[512:]))
    image = before + bytes(data) + bytes(after)
    packing = chance.randrange(6)
    if packing < 2:
        image = image.ljust(_FLOPPY, b"\xf6")
    if packing == 0:
        return imagedisk(image, 8, records={chance.randrange(40): chance.choice((0, 5))})
    return gzip.compress(image) if packing == 2 else image


def _members(chance):
    return [
        (b"d", b"", S_IFDIR | 0o755),
        (b"d/one", chance.choice((b"", b"shared")), S_IFREG | 0o644, 5, 2),
        (b"d/two", b"shared", S_IFREG | 0o644, 5, 2),
        (b"/large", bytes(chance.randrange(3000)) + b"end"),
        (b"d/soft", b"../large", S_IFLNK | 0o777),
        (b"dev/tty", b"", S_IFCHR | 0o620, 6, 1, (4, 1)),
        (b"dev/fifo", b"", S_IFIFO | 0o600),
    ]


def _cpio(chance):
    return cpio_archive(chance.choice(CPIO_FORMS), *_members(chance))


def _package(chance):
    parts = (package_part(name, *_members(chance)) for name in (b"one", b"two"))
    return package_stream(b"one", b"two") + bytes(chance.choice((0, 512))).join(parts)


def _old_tar(chance):
    packed = ncompress.compress(b"text" * 100)
    split = {261: b"2", 265: b"%o" % 600}
    members = (
        tar_member(b"d/", b""),
        tar_member(b"d/one", b"shared"),
        tar_member(b"d/two", b"", {156: b"1", 157: b"d/one"}),
        tar_member(b"packed", packed, {277: b"1"}),
        tar_member(b"split", bytes(512), {257: b"1", **split}),
        tar_member(b"split", bytes(88), {257: b"2", **split}),
    )
    return b"".join(members) + TAR_END


def _pax(chance):
    holes = {"GNU.sparse.map": "0,1,9,1", "GNU.sparse.size": "20", "atime": "1e5"}
    output = io.BytesIO()
    with tarfile.open(fileobj=output, mode="w", format=tarfile.PAX_FORMAT) as archive:
        for name, fields in (
            ("holes", {"pax_headers": holes, "size": 2}),
            ("d/" * 60 + "deep", {"size": 2, "mtime": 1.5, "uname": "dmr"}),
            ("soft", {"type": tarfile.SYMTYPE, "linkname": "d"}),
            ("tty", {"type": tarfile.CHRTYPE, "devmajor": 4}),
        ):
            member = tarfile.TarInfo(name)
            for field, value in fields.items():
                setattr(member, field, value)
            archive.addfile(member, io.BytesIO(b"xy"))
    return output.getvalue()


def _mend_tar_checksums(data):
    """Lets a damaged header be believed. A block that never had a checksum gets none."""
    for at in range(0, len(data) - 511, 512):
        if data[at + 154 : at + 156] == b"\0 ":
            data[at + 148 : at + 156] = b" " * 8
            data[at + 148 : at + 155] = b"%6o\0" % sum(data[at : at + 512])

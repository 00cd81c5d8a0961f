"""Archives as old systems wrote them, built byte by byte."""

import io
import struct
import tarfile
from stat import S_IFREG

from tests.support.volumes import SOME_TIME

TAR_END = bytes(1024)
CPIO_FORMS = "<", ">", "070707", "070701", "070702"


def tar_member(name, data, fields=()):
    """In the Seventh Edition's format, with `fields` by their offsets."""
    header = bytearray(512)
    standard = {0: name, 100: b"755", 124: b"%o" % len(data), 136: b"1", 148: b" " * 8}
    for at, field in {**standard, **dict(fields)}.items():
        header[at : at + len(field)] = field
    header[148:155] = b"%6o\0" % sum(header)
    return bytes(header) + data + bytes(-len(data) % 512)


def cpio_member(form, name, data=b"", mode=S_IFREG | 0o644, inode=1, links=1, device=(0, 0)):
    """`form` is a magic number, or a byte order for the binary form. The owner is 3:4."""
    name, number = name + b"\0", device[0] << 8 | device[1]
    if form in "<>":
        longs = *divmod(SOME_TIME, 1 << 16), len(name), *divmod(len(data), 1 << 16)
        header = struct.pack(f"{form}13H", 0o70707, 1, inode, mode, 3, 4, links, number, *longs)
    elif form == "070707":
        header = b"%06o" * 8 % (0o70707, 1, inode, mode, 3, 4, links, number)
        header += b"%011o%06o%011o" % (SOME_TIME, len(name), len(data))
    else:
        fields = inode, mode, 3, 4, links, SOME_TIME, len(data), 0, 1, *device, len(name)
        header = form.encode() + b"%08X" * 13 % (*fields, sum(data) * (form == "070702"))
    alignment = 2 if form in "<>" else 1 if form == "070707" else 4
    return b"".join(part + bytes(-len(part) % alignment) for part in (header + name, data))


def cpio_archive(form, *members):
    """Each member is the further arguments of `cpio_member`."""
    data = b"".join(cpio_member(form, *each) for each in (*members, (b"TRAILER!!!", b"", 0)))
    return data + bytes(-len(data) % 512)


def package_part(package, *members):
    return cpio_archive("070701", (b"pkginfo", b"NAME=x\nPKG=%s\n" % package), *members)


def package_stream(*packages):
    """The header and the first archive. The parts of the packages follow."""
    lines = b"".join(b"%s 1 10\n" % package for package in packages)
    header = b"# PaCkAgE DaTaStReAm\n%s# end of header\n" % lines
    infos = ((package + b"/pkginfo", b"PKG=%s\n" % package) for package in packages)
    return header.ljust(512, b"\0") + cpio_archive("070701", *infos)


def write_tar(path, *members):
    """Each member is a name, its bytes, and optionally a dict of `TarInfo` fields."""
    with tarfile.open(path, "w", format=tarfile.PAX_FORMAT) as archive:
        for name, data, *fields in members:
            member = tarfile.TarInfo(name)
            member.size, member.mtime = len(data), SOME_TIME
            for field, value in dict(*fields).items():
                setattr(member, field, value)
            archive.addfile(member, io.BytesIO(data))
    return path

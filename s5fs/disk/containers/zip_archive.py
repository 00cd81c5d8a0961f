"""Unpacking one image from a zip archive.

`zipfile` reads only the directory here: it would expand a bzip2 or LZMA member all at once.
"""

from __future__ import annotations

import errno
import struct
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from s5fs.disk.containers.compressed import BadStream, inflate, zstd_decompressor
from s5fs.disk.containers.container import Advice, SeveralMembers, broken
from s5fs.disk.containers.scratch import DeviceAsFile, UnpackedFile, chunks
from s5fs.disk.device import Device, ImageError, Window
from s5fs.messages import printable, shell_option

_LOCAL_HEADER = struct.Struct("<4s22xHH")  # Signature, and the lengths of name and extra field.
_ENCRYPTED = 1
_ZIP_ZSTD = 93
_LZMA_PREAMBLE = 4
_LZMA_MEMORY = 300 << 20
_UNZIP = Advice("unpack it with 'unzip {}' first")
_LIST = Advice("'unzip -l {}' lists them")
_SALVAGE = Advice("'zip -FF {} --out OUT.zip' may recover some of it", ".zip")
_MOST_LISTED = 40
_MOST_EXAMINED = 200
_SAMPLE = 4096
# What collectors pack beside a disk: scans, manuals, programs, and the litter of macOS.
_OTHER_FILE_MARKS = (
    *(b"%PDF", b"\xff\xd8\xff", b"\x89PNG", b"GIF8", b"II*\0", b"MM\0*", b"RIFF", b"MZ"),
    *(b"\xd0\xcf\x11\xe0", b"\0\5\x16\7", b"\0\0\0\1Bud1"),
)


def extract(archive: Device, wanted: str | None, path: str) -> tuple[Device, str | None, str]:
    """Unpack the member that `wanted` names, or else the only one that may be an image.

    `path` leads to this archive through those around it. Returns the member, what is left of
    `wanted` for an archive inside it, and `path` with the member's name.
    """
    try:
        entry, rest = _choose(archive, _entries(archive), wanted, path)
        with UnpackedFile(archive, _UNZIP) as scratch:
            scratch.expect(entry.file_size)
            size = checksum = 0
            for data in _contents(archive, entry):
                size += scratch.write(data)
                checksum = zlib.crc32(data, checksum)
                if size > entry.file_size:
                    break
            if (size, checksum) != (entry.file_size, entry.CRC):
                raise BadStream(f"damaged ({entry.filename!r} does not match its checksum)")
            member = scratch.finish()
    except BadStream as fault:
        raise broken(archive, "zip", str(fault), _SALVAGE) from None
    member.description = f"member {printable(entry.filename)}"
    return member, rest, f"{path}{entry.filename}/"


def _entries(archive: Device) -> list[zipfile.ZipInfo]:
    reader: Any = DeviceAsFile(archive)
    try:
        entries = zipfile.ZipFile(reader).infolist()
    except Exception as error:  # `zipfile` has many.
        if isinstance(error, OSError) and error.errno != errno.EINVAL:
            raise
        raise BadStream(f"truncated or damaged ({printable(str(error))})") from None
    for entry in entries:
        with suppress(UnicodeError):  # Info-ZIP writes UTF-8 without saying so.
            entry.filename = entry.filename.encode("cp437").decode()
    return [entry for entry in entries if entry.file_size and not entry.filename.endswith("/")]


def _choose(
    archive: Device, entries: list[zipfile.ZipInfo], wanted: str | None, path: str
) -> tuple[zipfile.ZipInfo, str | None]:
    """Pick the member to unpack. Returns it, and what is left of `wanted`."""
    if wanted is not None:
        named = [entry for entry in entries if f"{wanted}/".startswith(f"{entry.filename}/")]
        named = named or [e for e in entries if e.filename.rpartition("/")[2] == wanted]
        if len(named) == 1:
            return named[0], wanted[len(named[0].filename) + 1 :] or None
        count = "more than one" if named else "no"
        listing = _list(archive, entries, path)
        reason = f"the zip archive has {count} member {wanted!r}; it holds {listing}"
        raise ImageError(archive.name, reason if entries else "the zip archive is empty")
    images = entries
    if 1 < len(entries) <= _MOST_EXAMINED:
        images = [entry for entry in entries if _may_be_image(archive, entry)]
    if len(images) == 1:
        return images[0], None
    if images:
        reason = f"the zip archive holds {len(images)} files that may be images"
        example = printable(shell_option("member", path + images[0].filename))
        several = SeveralMembers(
            archive.name, f"{reason}: {_list(archive, images, path)}; pick one, as in {example}"
        )
        several.members = sorted(path + entry.filename for entry in images)
        raise several
    contents = f"no disk image, only {_list(archive, entries, path)}" if entries else "nothing"
    raise ImageError(archive.name, f"the zip archive holds {contents}")


def _list(archive: Device, entries: list[zipfile.ZipInfo], path: str) -> str:
    names = ", ".join(printable(path + entry.filename) for entry in entries[:_MOST_LISTED])
    more = len(entries) - _MOST_LISTED
    return f"{names} and {more} more ({_LIST.about(archive)})" if more > 0 else names


def _may_be_image(archive: Device, entry: zipfile.ZipInfo) -> bool:
    """Whether a member could be a disk. If unsure say yes: the user is then asked to choose."""
    head = b""
    with suppress(BadStream, ImageError):
        head = next(filter(None, _contents(archive, entry)), b"")[:_SAMPLE]
    if head.startswith((b"\xff\xfe", b"\xfe\xff")):
        head = head.decode("utf-16", "replace").encode()
    # A blank or boot track may lack NULs too, but then the text would be all of the file.
    is_text = b"\0" not in head and (b"\n" in head or b"\r" in head or len(head) < _SAMPLE)
    is_text = is_text and not (entry.file_size > 1 << 17 and entry.file_size % 128 == 0)
    return not head or not (is_text or head.startswith(_OTHER_FILE_MARKS))


def _contents(archive: Device, entry: zipfile.ZipInfo) -> Iterator[bytes]:
    """Yield a member's expanded bytes."""
    if entry.flag_bits & _ENCRYPTED:
        raise _unsupported(archive, entry, "is encrypted")
    header = archive.peek(entry.header_offset, _LOCAL_HEADER.size)
    signature, name, extra = _LOCAL_HEADER.unpack(header)
    if signature != b"PK\3\4":
        raise BadStream(f"damaged ({entry.filename!r} is not where its directory says)")
    start = entry.header_offset + len(header) + name + extra
    packed = Window(archive, start, entry.compress_size)
    if entry.compress_type == zipfile.ZIP_STORED:
        yield from chunks(packed)
    elif entry.compress_type == zipfile.ZIP_DEFLATED:
        yield from inflate(packed, 0, zlib.decompressobj(-zlib.MAX_WBITS))
    elif entry.compress_type == zipfile.ZIP_BZIP2:
        import bz2

        yield from inflate(packed, 0, bz2.BZ2Decompressor())
    elif entry.compress_type == zipfile.ZIP_LZMA:
        yield from _lzma_contents(packed, entry.file_size)
    elif entry.compress_type == _ZIP_ZSTD:
        yield from inflate(packed, 0, zstd_decompressor())
    else:
        method = zipfile.compressor_names.get(entry.compress_type, entry.compress_type)  # type: ignore[attr-defined]
        raise _unsupported(archive, entry, f"is packed by method '{method}'")


def _lzma_contents(packed: Device, size: int) -> Iterator[bytes]:
    """Expand a member that is an `.lzma` stream without its length, and maybe its end mark."""
    import lzma

    stream = lzma.LZMADecompressor(lzma.FORMAT_ALONE, _LZMA_MEMORY)
    properties = packed.peek(_LZMA_PREAMBLE, 5)
    try:
        stream.decompress(properties + b"\xff" * 8)
    except lzma.LZMAError as error:
        raise BadStream(f"damaged ({error})") from None
    for data in inflate(packed, _LZMA_PREAMBLE + len(properties), stream):
        yield data[:size]
        size -= len(data)
        if size <= 0:
            return


def _unsupported(archive: Device, entry: zipfile.ZipInfo, fact: str) -> ImageError:
    reason = f"the zip archive's member {entry.filename!r} {fact}; {_UNZIP.about(archive)}"
    return ImageError(archive.name, reason, errno.ENOTSUP)

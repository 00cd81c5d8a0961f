"""Writers of the containers that s5fs reads, and damaged ones from a seed for the fuzzer."""

import gzip
import io
import shutil
import struct
import subprocess
import tempfile
import zipfile
from pathlib import Path

import ncompress

from s5fs.disk.containers.compressed import zstd_module
from s5fs.disk.containers.teledisk import crc
from s5fs.disk.containers.teledisk_compression import AdaptiveCode
from s5fs.disk.containers.tracks import RecordedTrack, Sector


def tracks_of(raw, sizes=(512,) * 9, heads=2, first=1):
    """As many whole tracks as `raw` fills, with their sectors interleaved."""
    tracks, stream = [], io.BytesIO(raw)
    for index in range(len(raw) // sum(sizes)):
        place = divmod(index, heads)
        row = [Sector(*place, n, s, stream.read(s), True) for n, s in enumerate(sizes, first)]
        tracks.append(RecordedTrack(*place, True, row[::2] + row[1::2]))
    return tracks


def _code(size):
    return size.bit_length() - 8


def _is_lost(sector):
    return len(sector.data) < sector.size


def imd(tracks):
    dump = bytearray(b"IMD 1.18: made for a test\x1a")
    for cylinder, head, double_density, sectors in tracks:
        sizes = [sector.size for sector in sectors]
        code = 0xFF if len(set(sizes)) > 1 else _code(max(sizes, default=128))
        dump += bytes([5 if double_density else 2, cylinder, head | 0xC0, len(sectors), code])
        for field in ("number", "cylinder", "head"):
            dump += bytes(getattr(sector, field) for sector in sectors)
        dump += struct.pack(f"<{len(sizes)}H", *sizes) if code == 0xFF else b""
        for sector in sectors:
            dump += (
                b"\0" if _is_lost(sector) else bytes([1 if sector.readable else 5]) + sector.data
            )
    return bytes(dump)


def dsk(tracks, extended=True):
    """The plain form needs every track, and one size of sector on each."""
    sides = 1 + max(track.head for track in tracks)
    records = [b""] * (sides * (1 + max(track.cylinder for track in tracks)))
    for cylinder, head, double_density, sectors in tracks:
        code = _code(max((sector.size for sector in sectors), default=128))
        mode = 2 if double_density else 1
        record = struct.pack(
            "<16s6B2x", b"Track-Info\r\n", cylinder, head, 1, mode, code, len(sectors)
        )
        stored = [b"" if extended and _is_lost(s) else s.data.ljust(s.size) for s in sectors]
        for sector, data in zip(sectors, stored, strict=True):
            status = 0 if sector.readable else 0x20
            record += struct.pack(
                "<6BH", *sector[:3], _code(sector.size), status, status, len(data)
            )
        record += bytes(-len(record) % 256) + b"".join(stored)
        records[cylinder * sides + head] = record + bytes(-len(record) % 256)
    longest = max(map(len, records))
    signature = b"EXTENDED CPC DSK File" if extended else b"MV - CPCEMU Disk-File"
    units = bytes(len(record) // 256 for record in records) if extended else b""
    header = struct.pack("<48sBBH204s", signature, len(records) // sides, sides, longest, units)
    return header + b"".join(r if extended else r.ljust(longest, b"\0") for r in records)


def teledisk(tracks, compression=None):
    comment = struct.pack("<H6B", 5, 94, 2, 2, 10, 11, 12) + b"test\0"
    body = bytearray(struct.pack("<H", crc(comment)) + comment)
    for cylinder, head, double_density, sectors in tracks:
        header = bytes([len(sectors), cylinder, head | (0 if double_density else 0x80)])
        body += header + bytes([crc(header) & 0xFF])
        for sector in sectors:
            flags = 0x20 if _is_lost(sector) else 0 if sector.readable else 0x02
            body += bytes([*sector[:3], _code(sector.size), flags, crc(sector.data) & 0xFF])
            if not _is_lost(sector):
                record = _teledisk_record(sector.data)
                body += struct.pack("<H", len(record)) + record
    body += b"\xff"
    version = 15 if compression is lzw else 21
    header = struct.pack("<2s2xB2xBxB", b"td" if compression else b"TD", version, 0x80, 2)
    return header + struct.pack("<H", crc(header)) + (compression or bytes)(bytes(body))


def _teledisk_record(data):
    if data == data[:2] * (len(data) // 2):
        return struct.pack("<BH2s", 1, len(data) // 2, data)
    pieces = [data[at : at + 64] for at in range(0, len(data), 64)]
    runs = b"".join(b"\1\x20" + p[:2] if p == p[:2] * 32 else b"\0\x40" + p for p in pieces)
    return b"\2" + runs if len(runs) < len(data) else b"\0" + data


def lzhuf(data):
    widths = [3] + [4] * 3 + [5] * 8 + [6] * 12 + [7] * 24 + [8] * 16
    code, bits = AdaptiveCode(), []
    root, text, at = len(code.below) - 1, b" " * 4096 + data, 4096
    while at < len(text):
        length, source = 1, -1
        for trial in (3, 5, 12, 60):
            found = text.rfind(text[at : at + trial], at - 4000, at + trial - 1)
            if found < 0 or at + trial > len(text):
                break
            length, source = trial, found
        leaf = root + 1 + (text[at] if length == 1 else 253 + length)
        node, path = code.above[leaf], ""
        while node != root:
            node, path = code.above[node], str(node % 2) + path
        code.count(leaf)
        bits.append(path)
        if length > 1:
            upper, lower = divmod(at - source - 1, 64)
            word = sum(256 >> width for width in widths[:upper])
            bits.append(f"{word:08b}"[: widths[upper]] + f"{lower:06b}")
        at += length
    digits = "".join(bits)
    return int(digits + "0" * (-len(digits) % 8), 2).to_bytes(-(-len(digits) // 8), "big")


def lzw(data):
    packed, at = b"", 0
    while at < len(data):
        table, codes = {bytes([byte]): byte for byte in range(256)}, []
        while at < len(data) and len(codes) < 4096:
            end = at + 1
            while end < len(data) and data[at : end + 1] in table:
                end += 1
            codes.append(table[data[at:end]])
            if len(table) < 4096:
                table.setdefault(data[at : end + 1], len(table))
            at = end
        number = sum(code << 12 * index for index, code in enumerate(codes))
        packed += struct.pack("<H", 3 * len(codes))
        packed += number.to_bytes((3 * len(codes) + 1) // 2, "little")
    return packed


def zipped(members, method=zipfile.ZIP_DEFLATED):
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w") as writer:
        for name, data in members.items():
            writer.writestr(zipfile.ZipInfo(name), data, method)
    return archive.getvalue()


def fixed_vhd(raw, created=0):
    head = b"conectix", 2, 1 << 16, 2**64 - 1, created
    fields = struct.pack(">8sIIQI12xQQ4xI", *head, len(raw), len(raw), 2)
    return raw + (fields + struct.pack(">I", ~sum(fields) % 2**32)).ljust(512, b"\0")


def by_tool(raw, *command):
    """What a command makes of the file `raw` as the file `out`."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "raw").write_bytes(raw)
        subprocess.run(command, cwd=folder, check=True, capture_output=True)
        return Path(folder, "out").read_bytes()


def by_qemu(raw, driver, *options):
    return by_tool(raw, "qemu-img", "convert", "-f", "raw", "-O", driver, *options, "raw", "out")


def qemu_img(folder, *arguments):
    subprocess.run(["qemu-img", *map(str, arguments)], cwd=folder, check=True, capture_output=True)


def raw_of(image, driver):
    """What QEMU reads in a virtual disk."""
    with tempfile.TemporaryDirectory() as folder:
        qemu_img(image.parent, "convert", "-f", driver, "-O", "raw", image.name, f"{folder}/raw")
        return Path(folder, "raw").read_bytes()


def chd(raw, codec="zlib"):
    sizes = "-hs", "4096", "-us", "512"
    return by_tool(raw, "chdman", "createraw", "-i", "raw", "-o", "out", "-c", codec, *sizes)


DUMPS = {
    "imd": imd,
    "td0": teledisk,
    "td0, LZHUF": lambda tracks: teledisk(tracks, lzhuf),
    "td0, LZW": lambda tracks: teledisk(tracks, lzw),
    "extended dsk": dsk,
    "plain dsk": lambda tracks: dsk(tracks, extended=False),
}
ARCHIVES = {
    "zstd": lambda raw: zstd_module().compress(raw, options={_checksum(): 1}),
    "compress": lambda raw: ncompress.compress(raw),
    "zip": lambda raw: zipped({"README": b"One disk.\n", "disk.img": raw}),
    "zip, stored": lambda raw: zipped({"disk.img": raw}, zipfile.ZIP_STORED),
    "zip, bzip2": lambda raw: zipped({"disk.img": raw}, zipfile.ZIP_BZIP2),
    "zip, LZMA": lambda raw: zipped({"disk.img": raw}, zipfile.ZIP_LZMA),
}


def _checksum():
    return zstd_module().CompressionParameter.checksum_flag


def damaged_container(chance, raw):
    """`raw` in one of these containers, which may be damaged. Only a fixed VHD is writable."""
    raw += bytes(-len(raw) % 4096)
    kind = chance.choice(["dump"] * 5 + ["archive"] * 3 + ["fixed", "virtual", "virtual"])
    if kind == "fixed":
        return raw + scratched(chance, fixed_vhd(raw)[-512:])
    if kind == "virtual" and shutil.which("qemu-img") and shutil.which("chdman"):
        driver = chance.choice(["qcow2", "qcow2", "vmdk", "vmdk", "vpc", "vdi", "vhdx", "chd"])
        packed = chd(raw) if driver == "chd" else by_qemu(raw, driver)
        return gzip.compress(scratched(chance, packed), 1, mtime=0)
    if kind == "archive":
        return scratched(chance, chance.choice(list(ARCHIVES.values()))(raw))
    tracks = _misread(chance, tracks_of(raw, (512,) * 8)[:200])
    return scratched(chance, chance.choice(list(DUMPS.values()))(tracks))


def _misread(chance, tracks):
    """Damage that no checksum of the dump shows, since the drive did it."""
    for _ in range(chance.choice([0, 1, 5, 60])):
        sectors = chance.choice(tracks).sectors
        if sectors:
            index = chance.randrange(len(sectors))
            changes = [{field: chance.randrange(256)} for field in ("cylinder", "head", "number")]
            changes += [{"readable": False}, {"size": 128 << chance.randrange(5), "data": b"\0"}]
            sectors[index] = sectors[index]._replace(**chance.choice(changes))
            del sectors[chance.choice([len(sectors)] * 4 + [0, 1]) :]
    return tracks


def scratched(chance, packed):
    """Headers lie at the start of a file, or at its end."""
    data = bytearray(packed)
    for _ in range(chance.choice([0, 1, 1, 4])):
        at = chance.randrange(min(chance.choice([100, 100, 1000, len(data)]), len(data)))
        data[chance.choice([at, at, ~at])] = chance.choice([0, 1, 255, chance.randrange(256)])
    return bytes(data[: chance.choice([None] * 5 + [chance.randrange(len(data))])])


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

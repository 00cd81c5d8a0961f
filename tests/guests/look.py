"""Builds `look.c` for the guests, and says what it should print."""

import os
import stat
import struct
import tempfile
import zlib
from functools import cache
from pathlib import Path

import s5fs
from tests.support.commands import run

_GCC = """gcc -m32 -march=i386 -Os -static -nostdlib -fno-pie -no-pie -fno-stack-protector
    -fno-builtin -fcf-protection=none -fno-asynchronous-unwind-tables
    -Wl,--build-id=none,-z,noseparate-code,-z,norelro"""
_TEXT, _DATA, _DATA_SIZE, _BSS_SIZE = 0xA8, 0x401000, 16, 16384


@cache
def program(coff):
    with tempfile.TemporaryDirectory() as folder:
        elf, flat = Path(folder, "elf"), Path(folder, "flat")
        layout = f"-Wl,-N,-Ttext={_TEXT:#x},-Tbss={_DATA + _DATA_SIZE:#x}"
        options = ["-DCOFF", layout] if coff else ["-s"]
        run(*_GCC.split(), *options, Path(__file__).with_suffix(".c"), "-o", elf)
        if not coff:
            return elf.read_bytes()
        run("objcopy", "-O", "binary", "-j", ".text", "-j", ".rodata", elf, flat)
        (entry,) = struct.unpack_from("<I", elf.read_bytes(), 24)
        return _as_coff(flat.read_bytes().ljust(0x1000 - _TEXT, b"\0"), entry)


def _as_coff(text, entry):
    sections = [
        (b".text", _TEXT, len(text), _TEXT, 0x20),
        (b".data", _DATA, _DATA_SIZE, _TEXT + len(text), 0x40),
        (b".bss", _DATA + _DATA_SIZE, _BSS_SIZE, 0, 0x80),
    ]
    header = struct.pack("<2H3I2H", 0x14C, len(sections), 0, 0, 0, 28, 0x10F)
    header += struct.pack("<2H6I", 0o413, 0, len(text), _DATA_SIZE, _BSS_SIZE, entry, _TEXT, _DATA)
    for name, address, size, offset, flags in sections:
        header += struct.pack("<8s4I12xI", name, address, address, size, offset, flags)
    return header + text + bytes(_DATA_SIZE)


def expected(image, **selection):
    """The lines that `look` prints if its kernel sees what we see."""
    with s5fs.System(image, **selection) as system:
        sh = system.process()
        paths = (
            os.path.join(top, name)
            for top, *names in sh.walk("/")
            for name in (*names[0], *names[1])
        )
        return sorted(_line(sh, path) for path in paths)


def listed(output):
    return sorted(line for line in output.splitlines() if line.startswith("/") and "|" in line)


def _line(sh, path):
    status, detail = sh.lstat(path), "-"
    if stat.S_ISREG(status.st_mode):
        with sh.file(path, "rb") as file:
            detail = f"{zlib.adler32(file.read()):x}"
    elif stat.S_ISLNK(status.st_mode):
        detail = sh.readlink(path)
    elif stat.S_ISCHR(status.st_mode) or stat.S_ISBLK(status.st_mode):
        detail = f"{os.major(status.st_rdev)},{os.minor(status.st_rdev)}"
    ids = status.st_nlink, status.st_uid, status.st_gid
    size = 0 if stat.S_ISFIFO(status.st_mode) else status.st_size  # Coherent keeps one on disk.
    fields = path, status.st_ino, f"{status.st_mode:o}", *ids, size, int(status.st_mtime), detail
    return "|".join(map(str, fields))

"""Rebuild `sample.img`, and write the frozen image of any format that has none yet.

A frozen image is never rewritten: it stands for the images that users made with that release.
"""

from __future__ import annotations

import io
import lzma
import os
import stat
from pathlib import Path

import s5fs
from s5fs.disk.hostfile import StreamDevice
from s5fs.format.codec import Format, all_formats
from s5fs.making.empty import VolumeShape, write_empty

HERE = Path(__file__).parent
DATE = 626_400_000  # November 1989.
FILES = {
    "README": b"A small System V volume, to try s5fs on.\n",
    "etc/motd": b"Welcome to s5fs.\n",
    "usr/fourteen-bytes": b"No name is longer than this one.\n",
    "usr/numbers": b"".join(b"%d\n" % number for number in range(1, 4001)),
}


def build(fmt: Format, size: int) -> bytes:
    image = io.BytesIO(bytes(size))
    label = b"sample" if "fname" in fmt.superblock_layout.fields else b""
    write_empty(StreamDevice(image), VolumeShape(fmt, size // fmt.block_size, 32), DATE, label)
    with s5fs.System(image, writable=True, time=DATE) as system:
        sh = system.process()
        for folder in ("dev", "etc", "usr"):
            sh.mkdir(folder)
        for path, contents in FILES.items():
            with sh.file(path, "wb") as file:
                file.write(contents)
        with sh.file("usr/sparse", "wb") as file:
            file.seek(1_000_000)
            file.write(b"A hole comes before this line.\n")
        sh.link("etc/motd", "etc/issue")
        sh.chown("usr/numbers", 100, 10)
        sh.mknod("dev/null", stat.S_IFCHR | 0o666, os.makedev(2, 2))
        if fmt.dialect.has_symlinks:
            sh.symlink("etc/motd", "motd")
        if fmt.dialect.has_fifos:
            sh.mknod("dev/pipe", stat.S_IFIFO | 0o600)
    return image.getvalue()


def main() -> None:
    formats = all_formats()
    (HERE / "sample.img").write_bytes(build(formats[0], 160 << 10))
    (HERE / "frozen").mkdir(exist_ok=True)
    for fmt in formats:
        frozen = HERE / "frozen" / f"{fmt!r}.img.xz"
        if not frozen.exists():
            frozen.write_bytes(lzma.compress(build(fmt, 160 << 10)))


if __name__ == "__main__":
    main()

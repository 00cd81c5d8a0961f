"""The historical disks that S5FS_MEDIA names."""

import csv
import lzma
import os
from pathlib import Path

import pytest

_FOLDER = Path(os.environ.get("S5FS_MEDIA", "")).resolve()  # Before any test changes directory.


def media_folder():
    if not os.environ.get("S5FS_MEDIA"):
        pytest.skip("S5FS_MEDIA does not name the historical disks")
    return _FOLDER


def unpack_media(name, directory):
    """A private copy of a historical disk, such as `zeus-s8000-tmp.img`."""
    path = directory / Path(name).name
    path.write_bytes(lzma.decompress((media_folder() / f"{name}.xz").read_bytes()))
    return path


def manifest(disk):
    """{volume offset: {path: (inode, mode, links, size, sha256 or "-")}} of a historical disk."""
    volumes = {}
    with open(media_folder() / f"{disk}.tsv", newline="", errors="surrogateescape") as table:
        for row in csv.DictReader(table, delimiter="\t", quoting=csv.QUOTE_NONE):
            numbers = int(row["inode"]), int(row["mode"], 8), int(row["nlink"]), int(row["size"])
            volumes.setdefault(int(row["fs_offset"]), {})[row["path"]] = (*numbers, row["sha256"])
    return volumes

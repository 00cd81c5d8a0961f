"""SCO's EAFS and ES51K: long names are read everywhere, and nothing is written."""

import errno
import io
import os
import tarfile

import pytest

import s5fs
from s5fs.disk.device import ReadOnlyImage
from s5fs.format.dialects import EAFS_MAGIC
from s5fs.format.long_names import CONTINUED, join_long_names
from tests.support.commands import run
from tests.support.mounts import mounted
from tests.support.opening import refused
from tests.support.reading import files_of, warned
from tests.support.volumes import DEFAULT_FORMAT, place, volume, with_root

# The third crosses from one block to the next.
NAMES = ["a" * 14, "b" * 15, "c" * 28, "d" * 255, "e" * 254 + "f", "e" * 255, "g" * 200]
FILES = {f"/{name}": name.encode() for name in NAMES}


def eafs(**fields):
    """Each name takes the slots of as many short ones, of which the last has the contents."""
    image = io.BytesIO(volume(inodes=128, **fields))
    pieces = [(name, at) for name in NAMES for at in range(0, len(name), 14)]
    with s5fs.System(image, writable=True) as system:
        sh = system.process()
        sh.close(sh.creat("/lost+found/pad"))
        pad = DEFAULT_FORMAT.inode_offset(sh.stat("/lost+found/pad").st_ino)
        for slot, (name, at) in enumerate(pieces):
            if at + 14 < len(name):
                sh.link("/lost+found/pad", f"/slot{slot}.")
            else:
                with sh.file(f"/slot{slot}.", "wb") as file:
                    file.write(name.encode())
    data = bytearray(image.getvalue())
    one_name = DEFAULT_FORMAT.unpack_inode(data, pad)._replace(nlink=1)
    place(data, pad, DEFAULT_FORMAT.pack_inode(one_name))
    for slot, (name, at) in enumerate(pieces):
        entry = data.index(b"slot%d." % slot) - 2
        number = CONTINUED if at + 14 < len(name) else data[entry]
        place(data, entry, DEFAULT_FORMAT.pack_entry(number, name[at : at + 14].encode()))
    return place(data, 1016, EAFS_MAGIC.to_bytes(4, "little"))


def with_contents(files):
    return {path: data for path, data in files.items() if data}


@pytest.fixture(scope="module")
def image():
    return bytes(eafs())


def test_pieces_are_joined_and_broken_names_are_not_made_up():
    def names(*slots):
        return [(number, name) for _, number, name in join_long_names(slots) if number]

    piece = b"x" * 14
    assert names((0, CONTINUED, piece), (1, 7, b"y"), (2, 8, b"z")) == [
        (7, piece + b"y"),
        (8, b"z"),
    ]
    assert names((0, CONTINUED, piece), (1, 0, b"y"), (2, 8, b"z")) == [(8, b"z")]
    assert names((0, CONTINUED, piece), (65, 7, b"y")) == [(7, b"")]
    assert names(*((n, CONTINUED, piece) for n in range(19)), (19, 7, b"y")) == [(7, b"")]
    assert names((0, CONTINUED, piece)) == []


@pytest.mark.parametrize("nfree", [b"", b"\xff\xff"], ids=["ES51K", "EAFS"])
def test_the_library_serves_long_names(image, nfree):
    image = place(bytearray(image), 520, nfree)
    assert with_contents(files_of(image)) == FILES
    with s5fs.System(io.BytesIO(image)) as system:
        sh = system.process()
        assert sh.statvfs("/").f_namemax == 255
        for name, code in (("b" * 14, errno.ENOENT), ("d" * 256, errno.ENAMETOOLONG)):
            with pytest.raises(OSError) as caught:
                sh.stat(name)
            assert caught.value.errno == code


def test_it_is_never_written_or_checked(image):
    assert isinstance(refused(image, writable=True), ReadOnlyImage)
    for data in (image, bytes(1024) + image[1024:], bytes(2560) + image[2560:]):
        for options in ({}, {"writable": True}, {"writable": True, "dialect": "svr4"}):
            assert "EAFS" in str(refused(data, damaged_ok=True, **options))


def test_a_rescue_keeps_long_names(image):
    no_links = with_root(bytearray(image), DEFAULT_FORMAT, nlink=0)
    assert with_contents(files_of(no_links, rescue=True)) == FILES
    with warned("the superblock is lost"):
        assert with_contents(files_of(bytes(2048) + image[2048:], rescue=True)) == FILES


def test_the_commands_and_a_mount_serve_long_names(image, tmp_path):
    path = tmp_path / "eafs.img"
    path.write_bytes(image)
    run("s5fs", "get", path, "/", tmp_path / "out")
    with tarfile.open(fileobj=io.BytesIO(run("s5fs", "tar", path, text=False).stdout)) as tar:
        assert set(NAMES) <= {os.path.basename(name) for name in tar.getnames()}
    with mounted(path, tmp_path / "mnt", "-o", "ro") as mnt:
        for folder in (tmp_path / "out", mnt):
            assert sorted(os.listdir(folder)) == sorted([*NAMES, "lost+found"])
            assert [(folder / name).read_text() for name in NAMES] == NAMES
    assert path.read_bytes() == image

"""The files that a virtual disk names: only plain ones in its own directory are opened."""

import gzip
import os
import random
import select
import shutil
import socket
import struct
from contextlib import closing

import pytest

from s5fs.check.opening import open_volume
from s5fs.disk.containers.virtual import nbd
from s5fs.disk.device import ReadOnlyImage
from s5fs.probe.opening import open_disk
from s5fs.probe.selection import Purpose
from tests.support.containers import by_qemu, fixed_vhd, qemu_img, raw_of, scratched
from tests.support.host import require
from tests.support.volumes import place, volume

RAW = bytes(volume(blocks=512))
SECTORS = len(RAW) // 512


@pytest.fixture(scope="module")
def blank():
    """An empty disk of each kind, with the tools' presence checked."""
    require(shutil.which("qemu-nbd"), "qemu-utils")
    return {driver: by_qemu(bytes(len(RAW)), driver) for driver in ("qcow2", "vmdk")}


@pytest.fixture
def home(tmp_path, blank):
    """The image's own directory. A sound disk lies in it, beside it and below it."""
    (tmp_path / "home/below").mkdir(parents=True)
    for path in ("outside", "home/base", "home/below/base"):
        (tmp_path / path).write_bytes(RAW)
    return tmp_path / "home"


def read(image):
    with closing(open_disk(image).raw) as device:
        return device.read(0, device.size)


def overlay(blank, name):
    image = place(bytearray(blank["qcow2"]), 8, struct.pack(">QI", 4096, len(name)))
    return place(image, 4096, name)


def with_data_file(blank, name):
    image = place(bytearray(blank["qcow2"]), 79, b"\4")
    extension = struct.pack(">II", 0x44415441, len(name)) + name + bytes(16)
    return place(image, int.from_bytes(image[100:104], "big"), extension)


def descriptor(*lines):
    head = b"# Disk DescriptorFile", b"version=1", b"CID=12345678", b"parentCID=ffffffff"
    return b"\n".join([*head, b'createType="monolithicFlat"', *lines, b""])


def flat(name):
    return b'RW %d FLAT "%s" 0' % (SECTORS, name)


def with_parent(blank, name):
    return place(
        bytearray(blank["vmdk"]), 512, descriptor(b'parentFileNameHint="%s"' % name) + b"\0"
    )


NAMERS = {
    "backing file": overlay,
    "data file": with_data_file,
    "extent": lambda blank, name: descriptor(flat(name)),
    "parent": with_parent,
}


@pytest.fixture
def no_qemu(monkeypatch):
    monkeypatch.setattr(nbd, "Connection", lambda *arguments: pytest.fail("QEMU was started"))


@pytest.mark.parametrize("namer", NAMERS.values(), ids=NAMERS)
def test_an_image_leads_nowhere_else(namer, blank, home, no_qemu):
    outside = home.parent / "outside"
    (home / "link").symlink_to(outside)
    (home / "up").symlink_to("..")
    os.mkfifo(home / "fifo")
    with socket.create_server(("127.0.0.1", 0)) as listener:
        port = listener.getsockname()[1]
        names = ["../outside", str(outside), f"file:{outside}", "link", "up/outside", "below/base"]
        names += ["fifo", "below", ".", "missing", "../outside\x1b", f"nbd:127.0.0.1:{port}"]
        names += [f"{scheme}://127.0.0.1:{port}/base" for scheme in ("nbd", "http")]
        names += [f"json:{{'driver':'file','filename':'{outside}'}}"]
        for name in names:
            (home / "middle").write_bytes(namer(blank, name.encode()))
            (home / "top").write_bytes(overlay(blank, b"middle"))
            for image in ("middle", "top"):
                with pytest.raises(OSError, match="only plain files in the image's own") as caught:
                    open_disk(home / image, True)
                assert str(caught.value).isprintable()
        assert not select.select([listener], [], [], 0)[0]


def test_a_descriptor_hidden_in_a_sparse_file_is_not_followed(blank, home, no_qemu):
    hiding = place(bytearray(blank["vmdk"]), 12, bytes(8))
    (home / "part").write_bytes(place(hiding, 512, descriptor(flat(b"../outside")) + b"\0"))
    (home / "disk").write_bytes(descriptor(b'RW 8 SPARSE "part"'))
    for image in ("part", "disk"):
        with pytest.raises(OSError, match="bad header"):
            read(home / image)


def test_qemu_never_reads_a_descriptor_that_it_might_take_otherwise(home):
    (home / "disk").write_bytes(descriptor(flat(b"base"), b"\v" + flat(b"../outside")))
    assert read(home / "disk") == RAW


def test_qemu_opens_no_parent_that_we_did_not(blank, home):
    text = descriptor(b'# parentFileNameHint="../outside"')
    (home / "disk").write_bytes(place(bytearray(blank["vmdk"]), 512, text + b"\0"))
    assert read(home / "disk") == bytes(len(RAW))


@pytest.mark.parametrize("name", ["nbd:a,b=c", 'json:{"x', "-r $(x)\n", os.fsdecode(b"\xff")])
def test_any_name_is_only_a_name(name, blank, home, monkeypatch):
    monkeypatch.chdir(home)
    os.rename("base", f"{name}1")
    (home / name).write_bytes(overlay(blank, os.fsencode(f"{name}1")))
    assert read(name) == RAW


def test_a_chain_is_read_through_and_only_its_top_is_written(blank, home):
    (home / "base").write_bytes(fixed_vhd(RAW))
    (home / "link").symlink_to("base")
    qemu_img(home, "create", "-f", "qcow2", "-b", "link", "-F", "vpc", "middle", len(RAW))
    qemu_img(home, "create", "-f", "qcow2", "-b", home / "middle", "-F", "qcow2", "top")
    (home.parent / "shortcut").symlink_to(home / "top")
    below = [(home / name).read_bytes() for name in ("base", "middle")]
    with closing(open_disk(home.parent / "shortcut", True).raw) as device:
        assert device.description == "backed by middle, base"
        device.write(300_000, b"new")
        assert device.read(0, len(RAW)) == place(bytearray(RAW), 300_000, b"new")
    assert [(home / name).read_bytes() for name in ("base", "middle")] == below


def test_a_raw_backing_file_may_begin_with_anything(blank, home):
    guests = bytes(place(bytearray(RAW), 0, overlay(blank, b"../outside")[:5000]))
    (home / "base").write_bytes(guests)
    qemu_img(home, "create", "-f", "qcow2", "-b", "base", "-F", "raw", "top")
    assert read(home / "top") == guests


def test_a_snapshot_learns_that_its_parent_was_written(home):
    (home / "parent").write_bytes(descriptor(flat(b"base")))
    qemu_img(home, "create", "-f", "vmdk", "-b", "parent", "-F", "vmdk", "child")
    assert read(home / "child") == RAW
    with closing(open_disk(home / "parent", True).raw) as device:
        device.write(300_000, b"new")
    assert raw_of(home / "parent", "vmdk")[300_000:][:3] == b"new"
    with pytest.raises(OSError, match="'parent' has changed"):
        read(home / "child")


def test_a_write_protected_extent_is_not_written(home):
    (home / "disk").write_bytes(descriptor(flat(b"base")))
    (home / "base").chmod(0o444)
    with pytest.raises(ReadOnlyImage, match="extent 'base' cannot be written"):
        open_volume(home / "disk", Purpose.WRITE)


@pytest.mark.parametrize(
    ("image", "words"),
    [
        (lambda blank: overlay(blank, b"disk"), "circle"),
        (lambda blank: gzip.compress(overlay(blank, b"base")), "unpack both"),
        (lambda blank: place(bytearray(blank["qcow2"]), 35, b"\1"), "encrypted"),
        (lambda blank: descriptor(), "names no file"),
        (lambda blank: descriptor(b"RW 8 ZERO", flat(b"base")), "extent 'RW 8 ZERO'"),
        (lambda blank: descriptor(b'RW 9999 FLAT "base" 0'), "truncated in 'base'"),
        (lambda blank: descriptor(flat(b"disk")), "names itself"),
        (lambda blank: place(bytearray(blank["vmdk"]), 512, b"\0"), "one piece"),
        (lambda blank: place(bytearray(by_qemu(RAW, "vpc")), 63, b"\4"), "changes to another"),
        (lambda blank: place(bytearray(by_qemu(RAW, "vdi")), 76, b"\4"), "changes to another"),
    ],
)
def test_what_qemu_would_misread_is_refused(image, words, blank, home, no_qemu):
    (home / "disk").write_bytes(image(blank))
    with pytest.raises(OSError, match=words):
        read(home / "disk")


def test_damaged_headers_are_refused_in_one_line(blank, home, monkeypatch):
    def refuse(*arguments):
        raise nbd.ServerEnded("not started")

    monkeypatch.setattr(nbd, "Connection", refuse)
    chance, open_files = random.Random(1), len(os.listdir("/proc/self/fd"))
    refusals = 0
    for _ in range(150):
        image = bytes(chance.choice(list(NAMERS.values()))(blank, b"base")[:8192])
        (home / "disk").write_bytes(image[:8] + scratched(chance, image[8:]))
        try:
            assert read(home / "disk")[:8] == image[:8]
        except OSError as error:
            assert error.filename and "\n" not in str(error)
            refusals += 1
    assert refusals > 75 and len(os.listdir("/proc/self/fd")) == open_files

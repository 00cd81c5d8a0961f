"""The project's own images. What a release wrote, every later one must read."""

import io
import lzma
import os
import stat

import pytest

import s5fs
from images.build import build
from s5fs.check.opening import open_volume
from s5fs.format.codec import all_formats
from s5fs.probe.selection import Purpose
from tests.support.calls import get, put
from tests.support.checking import assert_clean
from tests.support.host import ROOT
from tests.support.volumes import DEFAULT_FORMAT


@pytest.mark.parametrize("fmt", all_formats(), ids=repr)
def test_the_frozen_image_of_each_format_opens_whole(fmt):
    image = io.BytesIO(lzma.decompress((ROOT / f"images/frozen/{fmt!r}.img.xz").read_bytes()))
    assert repr(open_volume(image, Purpose.READ).format) == repr(fmt)
    assert_clean(image)
    with s5fs.System(image, writable=True) as system:
        sh = system.process()
        put(sh, "new", bytes(30000))
        assert get(sh, "README") == b"A small System V volume, to try s5fs on.\n"
        assert get(sh, "usr/fourteen-bytes") == b"No name is longer than this one.\n"
        assert list(map(int, get(sh, "usr/numbers").split())) == list(range(1, 4001))
        assert get(sh, "usr/sparse") == bytes(1_000_000) + b"A hole comes before this line.\n"
        assert sh.stat("etc/issue") == sh.stat("etc/motd")
        numbers = sh.stat("usr/numbers")
        assert (numbers.st_uid, numbers.st_gid, numbers.st_mtime) == (100, 10, 626_400_000)
        assert sh.stat("dev/null").st_rdev == os.makedev(2, 2)
        if fmt.dialect.has_symlinks:
            assert get(sh, "motd") == b"Welcome to s5fs.\n"
        if fmt.dialect.has_fifos:
            assert stat.S_ISFIFO(sh.stat("dev/pipe").st_mode)
    assert_clean(image)


def test_the_sample_is_what_make_images_builds():
    sample = (ROOT / "images/sample.img").read_bytes()
    assert sample == build(DEFAULT_FORMAT, len(sample))

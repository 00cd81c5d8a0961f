"""Real disks of the family's smaller branches."""

import io
import os
import stat

import pytest

import s5fs
from s5fs.check.checker import Mode
from tests.support.checking import assert_clean, findings, fsck
from tests.support.contents import sha256
from tests.support.media import manifest, unpack_media
from tests.support.opening import opened, refused
from tests.support.reading import as_manifest, files_of

C900, TANDY = "coherent-c900-floppy-a.img", "xenix3-tandy6000-install.img"


@pytest.fixture
def disk(tmp_path):
    return lambda name: unpack_media(f"more/{name}", tmp_path).read_bytes()


@pytest.mark.parametrize(
    ("name", "fmt"),
    [(C900, "coherent900-pdp-512"), (TANDY, "xenix3-big-512"), ("pnx1-floppy6.imd", "v7-pdp-512")],
)
def test_a_disk_opens_unaided_and_matches_its_manifest(name, fmt, disk):
    image = disk(name)
    ((offset, rows),) = manifest(f"more/{name[:-4]}").items()
    assert (repr(opened(image).format), opened(image).offset) == (fmt, offset)
    assert not opened(image).misreading
    with s5fs.System(io.BytesIO(image)) as system:
        assert as_manifest(system.process()) == rows


def test_the_900s_devices_have_junk_after_their_numbers(disk):
    with s5fs.System(io.BytesIO(disk(C900))) as system:
        assert system.process().stat("/dev/null").st_rdev == os.makedev(0, 0)
        assert system.process().stat("/dev/mem").st_rdev == os.makedev(0, 1)


@pytest.mark.parametrize(("name", "found"), [(C900, []), (TANDY, ["image-short"])])
def test_filling_a_disk_harms_nothing_else(name, found, disk, tmp_path):
    before, image = disk(name), tmp_path / "copy"
    image.write_bytes(before)
    assert findings(image) == found
    fsck(image, Mode.YES)
    with s5fs.System(image, writable=True) as system:
        sh = system.process()
        sh.mknod("/pipe", stat.S_IFIFO | 0o600)
        data = os.urandom(sh.statvfs("/").f_bfree * 512)
        written = sh.write(sh.creat("/fill"), data)
        assert sh.statvfs("/").f_bfree <= 2
    assert_clean(image)
    after = image.read_bytes()
    assert opened(after).format.dialect is opened(before).format.dialect
    assert files_of(after) == files_of(before) | {"/fill": data[:written]}


def test_the_stray_tracks_of_a_tricep_dump_move_nothing(disk):
    image = disk("tricep-8in-bu1.imd")
    assert not opened(image).misreading
    with s5fs.System(io.BytesIO(image)) as system, system.process().file("/devsize", "rb") as file:
        assert sha256(file.read()).startswith("4c0c6eb5085e2284")
    assert opened(image).device.disk.size == 26 * 128 + 153 * 8 * 1024


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("bsd211-pdp11-mscp", "2.11BSD"),
        ("cpio-microport", "cpio"),
        ("dnix-diab-boot", "DNIX"),
        ("micronix-8in-c1", "no System V filesystem"),
        ("pcix-dump-core1", "backup"),
    ],
)
def test_a_disk_of_something_else_is_refused_even_for_a_repair(name, words, disk):
    image = disk(f"not-s5/{name}.img")
    assert words in str(refused(image))
    assert words in str(refused(image, writable=True, damaged_ok=True))

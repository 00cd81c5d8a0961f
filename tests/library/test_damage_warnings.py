"""Doubtful bytes are never silent, however they are read, and sound ones always are."""

import io
import os
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest

import s5fs
from s5fs.disk.filler import FILLERS
from s5fs.format.byteorder import BIG, LITTLE
from s5fs.format.codec import Format
from s5fs.format.dialects import SVR4
from s5fs.messages import printable
from s5fs.reader.locator import Locator
from tests.support.commands import run
from tests.support.contents import text
from tests.support.damage import CASES
from tests.support.host import ROOT
from tests.support.in_process import archive, inside
from tests.support.messages import named
from tests.support.sample import Disk, saved
from tests.support.volumes import DEFAULT_FORMAT, empty_image

MARKER = b"-=[BAD SECTOR]=-" * 32
FILLED = s5fs.Doubt(3584, 4096, "a dump tool's BAD SECTOR filler")
READS = {
    "read": lambda system, sh, path: sh.read(sh.open(path, os.O_RDONLY), 1 << 20),
    "pread": lambda system, sh, path: sh.pread(sh.open(path, os.O_RDONLY), 1, 4000),
    "file": lambda system, sh, path: sh.file(path, "rb").read(4000),
    "lines": lambda system, sh, path: [*sh.file(path, encoding="latin-1")],
    "path": lambda system, sh, path: (system.root / path).read_bytes(),
}


@contextmanager
def heard():
    """The text of each warning, once the block has ended."""
    texts = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield texts
    assert all(w.category is s5fs.DamageWarning and w.filename == __file__ for w in caught)
    texts += [str(warning.message) for warning in caught]


def subjects(texts):
    return sorted(line.removeprefix("<image>: ").split(": ")[0] for line in texts)


def read_everything(system):
    """The paths that could not be read."""
    failed = []
    for path in system.root.rglob("*"):
        try:
            if path.is_symlink():
                path.readlink()
            elif path.is_file():
                path.read_bytes()
        except OSError:
            failed.append(printable(str(path)))
    return failed


def with_filler(fill=MARKER, file="/big", slot=3, within=512):
    disk = Disk()
    disk.write(disk.inode(file).addr[slot] * 1024 + within, fill)
    return disk.image


@pytest.mark.parametrize("how", READS)
@pytest.mark.parametrize("options", [{}, {"rescue": True}, {"writable": True}], ids=str)
@pytest.mark.parametrize("is_mounted", [False, True])
def test_every_way_of_reading_warns_once(how, options, is_mounted):
    path = "/a/big" if is_mounted else "/big"
    with (
        s5fs.System(Disk().image) if is_mounted else s5fs.System(with_filler(), **options) as system
    ):
        sh = system.process()
        if is_mounted:
            sh.mount(with_filler(), "/a", **options)
        with heard() as texts:
            assert system.doubts(path) == [FILLED] and system.doubts("/big2") == []
            for process in (sh, sh.fork(), system.process()):
                READS[how](system, process, path)
                READS[how](system, process, "/big2")
        assert texts == [f"<image>: {path}: {FILLED.reason} (bytes 3584-4095)"]


@pytest.mark.parametrize("fill", [MARKER, b"\xe5" * 512])
def test_only_a_read_that_touches_the_range_warns(fill):
    reads = {(0, 3584): 0, (4096, 999): 0, (3000, 585): 1, (4095, 2000): 1, (3700, 0): 0}
    for (offset, length), count in reads.items():
        with s5fs.System(with_filler(fill)) as system, heard() as texts:
            sh = system.process()
            sh.pread(sh.open("/big", os.O_RDONLY), length, offset)
        assert len(texts) == count, (offset, length)


def test_as_an_error_it_is_raised_at_every_try_and_the_offset_stays():
    with s5fs.System(with_filler()) as system, warnings.catch_warnings():
        warnings.simplefilter("error")
        sh = system.process()
        fd = sh.open("/big", os.O_RDONLY)
        sh.read(fd, 100)
        for _ in range(2):
            with pytest.raises(s5fs.DamageWarning):
                sh.read(fd, 8000)
        assert sh.lseek(fd, 0, os.SEEK_CUR) == 100


@pytest.mark.parametrize("name", [name for name in CASES if CASES[name].needs(DEFAULT_FORMAT)])
@pytest.mark.parametrize("rescue", [False, True])
def test_the_library_doubts_the_files_that_the_commands_name(name, rescue):
    disk = Disk()
    CASES[name](disk)
    try:
        system = s5fs.System(disk.image, rescue=rescue)
    except s5fs.ImageError:
        inside("ls", *(["--rescue"] if rescue else []), saved(disk), status=1)
        return
    with system, heard() as texts:
        failed = read_everything(system)
        paths = {printable(str(path)): path for path in system.root.rglob("*")}
        inodes = {name: path.lstat().st_ino for name, path in paths.items() if name not in failed}
    errors = archive(*(["--rescue"] if rescue else []), saved(disk), status=None)[1]
    # These are about where a name leads, and the library gives each file's right bytes.
    harmless = ("its own name is lost", "not entered", "obsolete type")
    lines = [line for line in errors.splitlines() if not any(words in line for words in harmless)]
    lines = [line for line in lines if "/tty: may be the wrong file" not in line]  # Never read.
    commands = {inodes.get(path, path) for path in named("\n".join(lines))}
    library = {inodes.get(path, path) for path in subjects(texts) + failed}
    assert commands - {"disk.img"} <= library
    assert "/" in library or "disk.img" not in commands or "truncated" in errors
    assert errors or not library


def test_on_a_large_volume_the_first_owner_of_a_block_is_named_with_the_second(monkeypatch):
    monkeypatch.setattr("s5fs.reader.alerts.SURVEYED_AT_ONCE", 0)
    monkeypatch.setattr("s5fs.reader.alerts.SURVEYED_PER_READ", 0)
    disk = Disk()
    CASES["data_block_in_two_files"](disk)
    with s5fs.System(disk.image) as system, heard() as texts:
        read_everything(system)
    with s5fs.System(disk.image) as system:
        assert len(texts) == 2 and all(system.doubts(path) for path in subjects(texts))


def test_a_large_volume_with_few_files_is_surveyed_at_the_first_read():
    image = empty_image(blocks=1000, inodes=4000)
    with s5fs.System(image, writable=True) as system:
        for name in "ab":
            (system.root / name).write_text(name)
        a, b = (DEFAULT_FORMAT.inode_offset((system.root / name).stat().st_ino) for name in "ab")
    image.getbuffer()[b : b + 64] = image.getvalue()[a : a + 64]
    with s5fs.System(image) as system, heard() as texts:
        (system.root / "a").read_bytes()
    assert texts == ["<image>: /a: blocks that another file has too (bytes 0-0)"]


@pytest.mark.parametrize("writable", [False, True])
@pytest.mark.parametrize("per_read", [2, 32])
def test_files_that_were_read_before_the_survey_are_named_after_it(monkeypatch, writable, per_read):
    monkeypatch.setattr("s5fs.reader.alerts.SURVEYED_AT_ONCE", 0)
    monkeypatch.setattr("s5fs.reader.alerts.SURVEYED_PER_READ", per_read)
    disk = Disk()
    disk.rename("/big2", b"big2", "/big")  # One wrong number in a directory.
    with s5fs.System(disk.image, writable) as system:
        with heard() as first:
            (system.root / "big").read_bytes()
        with heard() as texts:
            read_everything(system)
    root, file = sorted(texts, key=lambda line: "wrong file" in line)
    assert first == [] and "may be the wrong file" in file
    assert root.startswith("<image>: /: no name leads to inode")


@pytest.mark.parametrize("filler", FILLERS, ids=lambda filler: filler.unit[:8].hex())
@pytest.mark.parametrize("order", [LITTLE, BIG], ids=lambda order: order.name)
def test_an_inode_of_filler_is_not_taken_for_a_device(filler, order):
    disk = Disk(Format(SVR4, order, 1024))
    disk.write(disk.format.inode_offset(disk.number("/big")) // 128 * 128, filler.unit[:128])
    with s5fs.System(disk.image) as system, pytest.raises(OSError, match=filler.name):
        (system.root / "big").is_file()


def test_ctrl_c_in_a_read_casts_no_doubt_on_sound_files(monkeypatch):
    def interrupt(locator, first, count):
        claim(locator, first, count)
        locator._marked.clear()
        raise KeyboardInterrupt

    claim = Locator._claim_unshared
    with s5fs.System(Disk().image) as system, heard() as texts:
        with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
            patch.setattr(Locator, "_claim_unshared", interrupt)
            (system.root / "big").read_bytes()
        assert not read_everything(system)
    assert texts == []


def test_a_truncated_image_is_logged(caplog):
    s5fs.System(io.BytesIO(empty_image().getvalue()[:-204800])).close()
    assert "the volume's last 204800 bytes are missing" in caplog.text


def test_a_lost_file_with_an_empty_name_is_described():
    disk = Disk()
    disk.rename("/small", b"")
    disk.wipe(Disk().number("/small"))
    with s5fs.System(disk.image, rescue=True) as system:
        reasons = [doubt.reason for doubt in system.doubts("/")]
    assert "an empty name is lost, as its inode is destroyed" in reasons


def test_a_wiped_indirect_block_on_a_writable_volume():
    with s5fs.System(with_filler(bytes(512), slot=10, within=0), writable=True) as system:
        (system.root / "new").write_bytes(b"the free list on disk is empty from now on")
        with heard() as texts:
            read_everything(system)
        assert subjects(texts) == ["/big"] and "wiped" in texts[0]


def test_a_file_that_has_been_rewritten_or_replaced_is_judged_anew():
    with s5fs.System(with_filler(), writable=True) as system, heard() as texts:
        big = system.root / "big"
        assert system.doubts(big)
        big.write_bytes(text(1, 9000))
        assert big.read_bytes() and not system.doubts(big)
    assert texts == []


def test_a_sound_volume_is_silent_while_it_changes():
    with s5fs.System(empty_image(blocks=2000), writable=True) as system, heard() as texts:
        for turn in range(3):
            with (system.root / "file").open("w+b", 0) as file:
                file.write(b"header" + b"\xe5" * 4096)
                file.seek((10 + 128 * turn) << 10)
                file.write(text(turn, 30 << 10))
                assert not read_everything(system) and not system.doubts("/file")
            (system.root / "file").rename(f"/{turn % 2}")
        assert not system.doubts("/")
    assert texts == []


@pytest.mark.parametrize("rescue", [False, True])
@pytest.mark.parametrize("slot", [10, 11])
def test_an_empty_indirect_block_past_the_end_is_no_damage(rescue, slot):
    disk = Disk()
    disk.release(disk.inode("/big").addr[10], *words_in(disk, disk.inode("/big").addr[10]))
    disk.point("/big", 10, 0)
    disk.change("/big", size=10 << 10)
    disk.point("/big", slot, disk.take(bytes(1024)))
    with s5fs.System(disk.image, rescue=rescue) as system:
        assert system.doubts("/big") == []
    errors = archive(*(["--rescue"] if rescue else []), saved(disk))[1]
    assert "1 partial" not in errors


def words_in(disk, block):
    return filter(None, disk.format.order.words(disk.read(block * 1024, 1024)))


def test_a_size_that_ends_just_before_a_full_indirect_block_is_doubted():
    disk = Disk()
    disk.change("/big", size=10 << 10)
    disk.change("/small", size=0)
    with s5fs.System(disk.image) as system, heard() as texts:
        assert [doubt[:2] for doubt in system.doubts("/big")] == [(0, 10 << 10)]
        assert (system.root / "small").read_bytes() == b""
    assert subjects(texts) == ["/small"] and "cut short" in texts[0]


def test_the_root_has_the_doubts_about_the_volume():
    disk = Disk()
    disk.unname("/big")
    with s5fs.System(io.BytesIO(disk.image.getvalue())) as system:
        (doubt,) = system.doubts("/")
    assert doubt.reason.startswith("no name leads to inode 13; rescue=True")


def test_reading_sound_files_does_not_load_numpy():
    program = """if True:
        import sys, s5fs
        with s5fs.System("images/sample.img") as system:
            assert sum(len(p.read_bytes()) for p in system.root.rglob("*") if p.is_file())
            assert not system.doubts("/usr/sparse")
        assert "numpy" not in sys.modules
    """
    run(sys.executable, "-W", "error", "-c", program, cwd=ROOT)


def test_threads_that_read_one_file_get_one_warning():
    with s5fs.System(with_filler()) as system, heard() as texts, ThreadPoolExecutor(4) as pool:
        assert len({*pool.map(lambda _: (system.root / "big").read_bytes(), range(8))}) == 1
    assert len(texts) == 1


@pytest.mark.parametrize("order", [LITTLE, BIG])
@pytest.mark.parametrize("filler", [filler for filler in FILLERS if filler.certain])
def test_filler_in_the_inode_list_is_never_repaired_into_devices(order, filler):
    disk = Disk(Format(SVR4, order, 1024))
    disk.write(disk.format.inode_offset(9), filler.unit * (512 // len(filler.unit)))
    assert s5fs.fsck(disk.image, mode="preen", force=True).status == 4
    with heard() as texts, s5fs.System(disk.image, rescue=True) as system:
        odd = [p for p in system.root.rglob("*") if p.lstat().st_uid > 1000]
    assert odd == []
    assert any("8 inodes left out: destroyed" in text for text in texts)


def test_reading_as_many_bytes_as_a_wiped_size_says_gives_a_warning():
    disk = Disk()
    disk.change("/small", size=0)
    with heard() as texts, s5fs.System(disk.image) as system:
        sh = system.process()
        for path in "/zero", "/small":
            assert sh.read(sh.open(path, os.O_RDONLY), sh.stat(path).st_size) == b""
    assert subjects(texts) == ["/small"]

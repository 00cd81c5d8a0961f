"""A dump whose sectors are in a known order is read unaided, and never written."""

import pytest

from s5fs.disk.device import ReadOnlyImage
from s5fs.format.codec import all_formats
from tests.support.commands import refusal, run
from tests.support.in_process import inside
from tests.support.media import unpack_media
from tests.support.opening import opened, refused
from tests.support.reading import files_of, warned
from tests.support.scramblers import (
    SECTOR,
    interleaved,
    padded,
    reversed_within,
    sides_in_turn,
    single_stepped,
    swapped_bytes,
)
from tests.support.volumes import DEFAULT_FORMAT, filled, place

FORMS = {
    "sides-in-turn:9": lambda raw: sides_in_turn(raw, 9),
    "out-and-back:9": lambda raw: sides_in_turn(raw, 9, back=True),
    "sides-exchanged:9": lambda raw: reversed_within(raw, 18 * SECTOR, 9 * SECTOR),
    "even-cylinders:18": lambda raw: single_stepped(raw, 9, blank=True),
    "interleave:9:2:0": lambda raw: interleaved(raw, 9, 2),
    "interleave:9:3:4": lambda raw: interleaved(raw, 9, 3, 4),
    "tags-before:20": lambda raw: padded(raw, SECTOR, before=b"t" * 20),
    "tags-after:8": lambda raw: padded(raw, SECTOR, after=b"t" * 8),
    "swapped-bytes": swapped_bytes,
    "swapped-bytes+sides-in-turn:9": lambda raw: swapped_bytes(sides_in_turn(raw, 9)),
}
REAL_FLOPPIES = {
    "coherent-4.2.10-d1": 18,
    "pcix-1.0-maint": 9,
    "svr2-microport-at-boot": 15,
    "svr3-3b2-diags": 9,
    "unixpc-3b1-diag": 10,
    "xenix-sco386-2.3.4-n1": 18,
}


def floppy(fmt=DEFAULT_FORMAT, kib=360):
    blocks = kib * 1024 // fmt.block_size
    image, files = filled(fmt, blocks, blocks // 6)
    return bytes(image), files


@pytest.mark.parametrize("order", FORMS)
def test_each_order_is_found_named_and_undone(order, tmp_path):
    raw, files = floppy()
    dump, path = FORMS[order](raw), tmp_path / "dump"
    assert files_of(dump) == files_of(dump, order=order) == files
    assert isinstance(refused(dump, writable=True), ReadOnlyImage)
    path.write_bytes(dump)
    assert f"--order {order}\n" in inside("info", path)[0].decode()
    inside("convert", path, tmp_path / "plain")
    assert (tmp_path / "plain").read_bytes() == raw


@pytest.mark.parametrize(("number", "fmt"), [*enumerate(all_formats())], ids=str)
def test_every_format_in_some_order(number, fmt):
    raw, files = floppy(fmt)
    assert files_of([*FORMS.values()][number % len(FORMS)](raw)) == files


@pytest.mark.parametrize(
    ("kib", "sectors", "step", "skew"),
    [(320, 8, 3, 1), (400, 10, 2, 2), (720, 9, 4, 0), (1200, 15, 7, 11), (1440, 18, 6, 5)],
)
def test_any_interleave_on_the_common_floppies(kib, sectors, step, skew):
    raw, files = floppy(kib=kib)
    assert files_of(interleaved(raw, sectors, step, skew)) == files


def test_an_interleave_behind_boot_tracks():
    raw, files = floppy(kib=351)
    assert files_of(interleaved(b"boot" * 2304 + raw, 9, 2, 3, reserved=2)) == files


def test_each_cylinder_twice():
    raw, files = floppy()
    assert files_of(single_stepped(raw, 9)) == files


def test_a_little_damage_does_not_hide_the_order():
    raw, files = floppy()
    first_block = raw.index(b"f13".ljust(14, b"\0")) // SECTOR * SECTOR
    damaged = place(bytearray(raw), first_block, bytes(SECTOR))
    with warned("/d12: its first block is damaged"):
        rescued = files_of(interleaved(damaged, 9, 2, 1), rescue=True)
    assert set(files.values()) <= set(rescued.values())


def test_a_tie_names_both_orders_and_converts_nothing(tmp_path):
    """One long file covers the second track, and nothing there shows whether it is plain."""
    run("bash", "-c", "mkdir t; seq 30000 > t/a; mkfs.s5fs -q -N 16 -d t f 1440K", cwd=tmp_path)
    dump = interleaved((tmp_path / "f").read_bytes(), 18, 5, 0, reserved=2)
    (tmp_path / "dump").write_bytes(dump)
    message = refusal("s5fs", "convert", "dump", "out", cwd=tmp_path)
    assert message.count("interleave:18:5:") == 2 and "--order" in message
    assert not (tmp_path / "out").exists()
    assert files_of(dump, order="interleave:18:5:0:2") == {"/a": (tmp_path / "t/a").read_bytes()}


@pytest.mark.parametrize(
    ("order", "words"),
    [
        ("sideways", "unknown order"),
        ("interleave:9", "should have the form"),
        ("interleave:9:9", "the step must be"),
        ("sides-in-turn:7", "does not fit"),
        ("interleave:9999:2", "too small"),
    ],
)
def test_a_wrong_name_is_explained(order, words):
    assert words in str(refused(floppy()[0], order=order))


def test_a_sound_disk_is_not_searched(monkeypatch):
    monkeypatch.delattr("s5fs.probe.verify.sector_orders.likely_orders")
    monkeypatch.delattr("s5fs.probe.verify.verdict._by_structure")
    assert opened(floppy()[0], writable=True).misreading is None


def test_convert_writes_to_a_pipe(tmp_path):
    raw, _ = floppy()
    (tmp_path / "dump").write_bytes(swapped_bytes(raw))
    assert run("s5fs", "convert", "dump", "-", cwd=tmp_path, text=False).stdout == raw
    assert (
        "itself" in run("bash", "-c", "s5fs convert dump - >> dump", cwd=tmp_path, status=1).stderr
    )
    assert [path.name for path in tmp_path.iterdir()] == ["dump"]


@pytest.mark.parametrize(("name", "sectors"), REAL_FLOPPIES.items())
def test_real_floppies(name, sectors, tmp_path):
    raw = unpack_media(f"{name}.img", tmp_path).read_bytes()
    files = files_of(raw)
    for dump in sides_in_turn(raw, sectors), interleaved(raw, sectors, 3, 2), swapped_bytes(raw):
        assert files_of(dump) == files

"""Every command that writes is undone to the byte, however it or the undo is cut short."""

import random
import shutil
from contextlib import closing
from pathlib import Path

import pytest

import s5fs
from s5fs.probe.opening import open_disk
from s5fs.undo import saving
from tests.support.containers import by_qemu, fixed_vhd
from tests.support.contents import text
from tests.support.host import require
from tests.support.in_process import do
from tests.support.power_cuts import HARMLESS_FINDINGS
from tests.support.sample import Disk
from tests.undo.helpers import killed, listed, refuses

EDITS = [
    "s5fs put f data /new{n}",
    "s5fs put f data /big",
    "s5fs put f tree /",
    "s5fs rm -r f /a",
    "s5fs mkdir -p f /x{n}/y",
    "s5fs mv f /big2 /moved",
    "s5fs ln f /small /link{n}",
    "s5fs chmod --time @{n} f 700 /small",
    "s5fs chown -R f {n}:7 /",
    "s5fs mknod f /tty{n} c 4 1",
    "s5fs put --unpack f tree.tar /",
    "s5fs set f super fname=n{n}",
    "s5fs resize f {size}",
]
LAST = ["mkfs.s5fs -qF -d tree f 300K", "mkfs.s5fs -qF --offset 0 -t v7 f", "mkfs.s5fs -qF f 700K"]


def contents():
    with closing(open_disk("f").device) as disk:
        return disk.read(0, disk.size)


def prepare(kind, chance):
    Path("data").write_bytes(chance.randbytes(chance.randrange(30_000)))
    Path("tree").mkdir()
    for name in range(12):
        Path(f"tree/{name}").write_bytes(text(name, chance.randrange(3000)))
    shutil.make_archive("tree", "tar", "tree")
    raw = Disk().image.getvalue()
    if kind != "raw":
        raw = raw.ljust(1 << 20, b"\xe5")
    if kind == "qcow2":
        require(shutil.which("qemu-img"), "qemu-utils")
    packers = {"raw": bytes, "vhd": fixed_vhd, "qcow2": lambda raw: by_qemu(raw, "qcow2")}
    Path("f").write_bytes(packers[kind](raw))


@pytest.mark.parametrize(
    ("kind", "seed"), [("raw", 0), ("raw", 1), ("raw", 2), ("vhd", 3), ("qcow2", 4)]
)
def test_a_run_of_commands_is_undone_one_by_one(kind, seed, monkeypatch):
    if seed % 2:  # As on a volume that is too large to have checksums throughout.
        monkeypatch.setattr(saving, "COVERED_BY_AN_EDIT", 16 << 10)
    chance = random.Random(seed)
    prepare(kind, chance)
    states = [contents()]

    def note():
        if (state := contents()) != states[-1]:
            states.append(state)

    size = len(Disk().image.getvalue()) + 100 * 1024
    for n, edit in enumerate([*chance.sample(EDITS, len(EDITS)), LAST[seed % len(LAST)]]):
        line = edit.format(n=n, size=size)
        if chance.random() < 0.3:
            if killed(line, chance.randrange(1, 7)):
                note()
                do("fsck.s5fs -y f", None)
        else:
            do(line, None)
        note()
    assert len(listed()) == len(states) - 1 >= len(EDITS)
    for state in reversed(states[:-1]):
        cuts = [chance.randrange(6) for _ in range(chance.choice((0, 1, 1, 2)))]
        if all(killed("s5fs undo f", cut) for cut in cuts):
            do("s5fs undo f")
        assert contents() == state
    assert "no saved change" in refuses("s5fs undo f")


def test_an_undo_that_is_cut_short_leaves_only_what_a_crash_leaves():
    prepare("raw", random.Random(0))
    before = contents()
    for cut in range(0, 1000, 3):
        do("s5fs rm -r f /a")
        if not killed("s5fs undo f", cut):
            break
        assert {finding.code for finding in s5fs.fsck("f").findings} <= HARMLESS_FINDINGS
        assert listed() == ["s5fs rm -r f /a (partly undone)"]
        do("s5fs undo f")
        assert contents() == before
    assert cut > 5


@pytest.mark.parametrize(
    "before", [b"", b"Not an image at all.\n", bytes(3 << 20) + b"end"], ids=len
)
def test_any_file_that_mkfs_replaced_comes_back_with_its_holes(before):
    Path("f").write_bytes(before)
    do("mkfs.s5fs -F f 2M")
    used = Path("f").stat().st_blocks
    do("s5fs undo f")
    assert Path("f").read_bytes() == before
    assert Path("f").stat().st_blocks <= used + 16

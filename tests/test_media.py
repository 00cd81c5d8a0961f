"""Real historical disks: mounted as found, and written to on a copy."""

import os
import stat

import pytest

import s5fs
from s5fs.check.checker import Mode
from s5fs.check.opening import open_volume
from s5fs.probe.selection import Purpose, Selection
from tests.support.checking import assert_clean, fsck
from tests.support.commands import refusal, run
from tests.support.contents import sha256
from tests.support.linux import linux
from tests.support.media import manifest, unpack_media
from tests.support.mounts import mounted

# Each disk, and the type as which Linux's driver reads it.
DISKS = {
    "bsd29-pdp11-rl02": None,
    "coherent-4.2.10-d1": "sysv",
    "coherent-4.2.10-d2": "v7",
    "pcix-1.0-maint": "sysv",
    "svr2-microport-at-boot": "sysv",
    "svr3-3b2-diags": "sysv",
    "svr42-consensys-boot1": "sysv",
    "svr42-consensys-boot1-modified": "sysv",
    "svr42-consensys-espcp-1k": "sysv",
    "uniplus-lisa-zork-src": "sysv",
    "unixpc-3b1-diag": None,
    "v7-pdp11-rp04": "v7",
    "xenix-sco386-2.3.4-n1": "sysv",
    "xenix-sco86-2.1.3-n2": "sysv",
    "zeus-s8000-tmp": None,
}
CONTAINERS = ["svr42-consensys-espcp-1k.imd", "uniplus-lisa-zork-src.dc42"]
DAMAGED = "xenix-sco286-2.1.3-n1-damaged"


def survey(root):
    """A mounted tree, in the form of a manifest."""
    rows = {}
    for folder, folders, files in os.walk(root):
        for path in (os.path.join(folder, name) for name in folders + files):
            status = os.lstat(path)
            digest = "-"
            if stat.S_ISREG(status.st_mode):
                with open(path, "rb") as file:
                    digest = sha256(file.read())
            numbers = status.st_ino, status.st_mode, status.st_nlink, status.st_size
            rows[path.removeprefix(str(root))] = (*numbers, digest)
    return rows


def volumes_of(disk):
    """(arguments that choose it, offset, manifest) for each volume."""
    volumes = sorted(manifest(disk).items())
    for number, (offset, rows) in enumerate(volumes, 1):
        yield ["--volume", number] if len(volumes) > 1 else [], offset, rows


@pytest.mark.parametrize("name", [f"{disk}.img" for disk in DISKS] + CONTAINERS)
def test_a_disk_mounts_unaided_and_reading_changes_nothing(name, tmp_path):
    image = unpack_media(name, tmp_path)
    before = sha256(image.read_bytes())
    for choice, _, rows in volumes_of(image.stem):
        with mounted(image, tmp_path / "mnt", *choice) as mnt:
            assert survey(mnt) == rows
    assert sha256(image.read_bytes()) == before


def test_the_damaged_disk_is_refused_for_writing_and_reads_whole(tmp_path):
    image = unpack_media(f"{DAMAGED}.img", tmp_path)
    with mounted(image, tmp_path / "mnt", "-o", "ro") as mnt:
        assert survey(mnt) == manifest(DAMAGED)[0]
    assert "fsck.s5fs -y" in refusal("s5fs", "mount", image, tmp_path / "mnt")


@pytest.mark.parametrize("disk", DISKS)
def test_deleting_creating_and_filling_harm_nothing_else(disk, tmp_path):
    image = unpack_media(f"{disk}.img", tmp_path)
    for choice, offset, rows in volumes_of(disk):
        before, selection = image.read_bytes(), Selection(offset=offset)
        assert fsck(image, Mode.PREEN, selection).status in (0, 1)
        sums = {path: row[4] for path, row in rows.items() if row[4] != "-"}
        with s5fs.System(image, writable=True, offset=offset, barriers=False) as system:
            sh = system.process()
            for path in sorted(sums)[1::3]:
                sh.unlink(path)
                del sums[path]
            sh.mkdir("/new")
            data = os.urandom(sh.statvfs("/").f_bfree * sh.statvfs("/").f_frsize + 1)
            sums["/new/fill"] = sha256(data[: sh.write(sh.creat("/new/fill"), data)])
            assert sh.statvfs("/").f_bfree <= 2
        assert_clean(image, selection)

        with mounted(image, tmp_path / "mnt", "-o", "ro", *choice) as mnt:
            assert {path: row[4] for path, row in survey(mnt).items() if row[4] != "-"} == sums
        volume = open_volume(image, Purpose.READ, selection)
        volume.device.close()
        start = offset + volume.format.dialect.superblock_offset
        end = offset + volume.superblock.fsize * volume.format.block_size
        after = image.read_bytes()
        untouched = after[:start] == before[:start] and after[end:] == before[end:]
        assert untouched
        if DISKS[disk]:
            commands = "find . -type f | xargs sha256sum"
            lines = linux(image, commands, "-r", "-t", DISKS[disk], "-o", offset).splitlines()
            assert {line[67:]: line[:64] for line in lines} == sums


def test_the_two_volumes_of_a_v7_disk_as_one_tree(tmp_path):
    image = unpack_media("v7-pdp11-rp04.img", tmp_path)
    root, usr = (rows for _, _, rows in volumes_of(image.stem))
    with mounted(image, tmp_path / "mnt", "--volume=1", f"--attach=/usr={image}@2") as mnt:
        found = survey(mnt / "usr")
        assert {path: row[1:] for path, row in found.items()} == {
            path: row[1:] for path, row in usr.items()
        }
        assert not {row[0] for row in found.values()} & {row[0] for row in root.values()}
        run("mv", mnt / "bin/ls", mnt / "usr/ls")
        assert sha256((mnt / "usr/ls").read_bytes()) == root["/bin/ls"][4]
    for number in (1, 2):
        run("fsck.s5fs", "-n", "--volume", number, image)

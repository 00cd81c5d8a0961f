"""Historical disks: each system's habits are no damage, and real damage costs no file."""

import pytest

import s5fs
from s5fs.check.checker import Mode
from s5fs.probe.selection import Selection
from tests.support.checking import assert_clean, codes, fsck
from tests.support.commands import refusal, run
from tests.support.contents import sha256
from tests.support.media import manifest, media_folder, unpack_media

DAMAGED = "xenix-sco286-2.1.3-n1-damaged"
FINDINGS = {
    "bsd29-pdp11-rl02": ["blocks-missing"],
    "coherent-4.2.10-d1": [],
    "coherent-4.2.10-d2": [],
    "pcix-1.0-maint": [],
    "svr2-microport-at-boot": ["not-clean"],
    "svr3-3b2-diags": [],
    "svr42-consensys-boot1": [],
    "svr42-consensys-boot1-modified": ["free-block-total", "free-inode-total", "not-clean"],
    "svr42-consensys-espcp-1k": [],
    "uniplus-lisa-zork-src": [],
    "unixpc-3b1-diag": [],
    "v7-pdp11-rp04": [],
    "xenix-sco386-2.3.4-n1": [],
    "xenix-sco86-2.1.3-n2": ["free-inode-total"],
    "zeus-s8000-tmp": [],
    DAMAGED: ["volume-size", "free-block-in-use", "blocks-missing", "free-inode-total"],
}


@pytest.mark.parametrize("disk", FINDINGS)
def test_findings_and_repairs(disk, tmp_path):
    image = unpack_media(f"{disk}.img", tmp_path)
    original = image.read_bytes()
    for offset, rows in manifest(disk).items():
        report = fsck(image, Mode.YES if disk == DAMAGED else Mode.PREEN, Selection(offset=offset))
        assert codes(report) == FINDINGS[disk]
        if not report.findings:
            assert image.read_bytes() == original
            continue
        assert report.status == 1
        assert_clean(image)
        with s5fs.System(image) as system:
            sh = system.process()
            for path, (inode, mode, links, size, digest) in rows.items():
                status = sh.lstat(path)
                assert (status.st_ino, status.st_mode) == (inode, mode)
                assert (status.st_nlink, status.st_size) == (links, size)
                if digest != "-":
                    with sh.file(path, "rb") as file:
                        assert sha256(file.read()) == digest


def test_a_container_is_checked_but_not_repaired():
    packed = media_folder() / "uniplus-lisa-zork-src.dc42.xz"
    assert "clean" in run("fsck.s5fs", "-n", packed).stdout
    assert "s5fs convert" in refusal("fsck.s5fs", "-y", packed)

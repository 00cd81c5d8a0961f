"""Virtual disks as other programs than QEMU write them, and checks of them that do not finish."""

import os
import random
import shutil
import struct
from contextlib import closing

import pytest

import s5fs
from s5fs.disk.containers.virtual import soundness
from s5fs.probe.opening import open_disk
from tests.support.containers import by_qemu, qemu_img
from tests.support.host import require
from tests.support.opening import refused
from tests.support.volumes import filled

RAW, FILES = filled(blocks=1024)


@pytest.fixture(autouse=True)
def qemu():
    require(shutil.which("qemu-nbd"), "qemu-utils")


def with_descriptor(vmdk, lines):
    start, length = (512 * sectors for sectors in struct.unpack_from("<QQ", vmdk, 28))
    text = vmdk[start : start + length].rstrip(b"\0") + lines
    return vmdk[:start] + text.ljust(length, b"\0") + vmdk[start + length :]


def contents(image):
    with closing(open_disk(image).device) as device:
        return device.read(0, device.size)


@pytest.mark.parametrize("uuid", [b"a0000000-0000-0000-0000-000000000000", b"00000000-0000-0001"])
def test_a_virtualbox_snapshot_is_refused(uuid):
    vmdk = with_descriptor(by_qemu(RAW, "vmdk"), b'ddb.uuid.parent="%s"\n' % uuid)
    assert "only the changes to another" in str(refused(vmdk))


def test_a_whole_virtualbox_disk_opens_with_its_comment(tmp_path):
    lines = b"""ddb.uuid.image="11111111-2222-4333-8444-555555555555"
ddb.uuid.parent="00000000-0000-0000-0000-000000000000"
ddb.uuid.parentmodification="11111111-0000-0000-0000-000000000000"
ddb.comment="the old server"
"""
    (tmp_path / "disk").write_bytes(with_descriptor(by_qemu(RAW, "vmdk"), lines))
    with closing(open_disk(tmp_path / "disk").device) as device:
        assert (device.read(0, device.size), device.note.comment) == (RAW, "the old server")


@pytest.mark.parametrize(
    ("creator", "sectors"), [(b"vbox", 2048), (b"wa\0\0", 2048), (b"vpc ", 2040), (b"qemu", 2040)]
)
def test_a_dynamic_vhd_has_the_size_that_its_creator_means(creator, sectors, tmp_path):
    vhd = by_qemu(RAW, "vpc", "-o", "force_size=on")
    footer = bytearray(vhd[:512])
    footer[28:32], footer[56:60], footer[64:68] = creator, struct.pack(">HBB", 30, 4, 17), bytes(4)
    footer[64:68] = struct.pack(">I", ~sum(footer) % 2**32)
    (tmp_path / "disk").write_bytes(footer + vhd[512:-512] + footer)
    assert contents(tmp_path / "disk") == RAW[: sectors * 512]


def split_vmdk(folder, **pieces):
    lines = ["# Disk DescriptorFile", "CID=1", 'createType="twoGbMaxExtentSparse"']
    for name, data in pieces.items():
        (folder / "raw").write_bytes(data)
        form = "-O", "vmdk", "-o", "subformat=twoGbMaxExtentSparse"
        qemu_img(folder, "convert", "-f", "raw", *form, "raw", f"{name}.vmdk")
        lines.append(f'RW {len(data) // 512} SPARSE "{name}-s001.vmdk"')
    (folder / "disk").write_text("\n".join([*lines, ""]))
    return folder / "disk"


def test_only_the_last_part_of_a_split_vmdk_may_have_an_odd_size(tmp_path):
    whole, odd = (random.Random(sectors).randbytes(512 * sectors) for sectors in (256, 200))
    disk = split_vmdk(tmp_path, a=whole, b=odd)
    assert contents(disk) == whole + odd
    disk.write_text(disk.read_text().replace("RW 256", "RW 128"))
    with pytest.raises(OSError, match="odd size"):
        contents(disk)
    with pytest.raises(OSError, match="odd size"):
        contents(split_vmdk(tmp_path, a=odd, b=whole))


@pytest.mark.parametrize("cut", ["a-s001.vmdk", "b-s001.vmdk"])
def test_a_split_vmdk_that_ends_within_its_last_grain_is_refused(cut, tmp_path):
    """The other piece is longer than the one that is cut, or shorter."""
    first, second = random.Random(1).randbytes(1 << 19), b"b" * (1 << 17)
    assert contents(split_vmdk(tmp_path, a=first, b=second)) == first + second
    os.truncate(tmp_path / cut, (tmp_path / cut).stat().st_size - 512)
    with pytest.raises(OSError, match="the VMDK file is truncated"):
        contents(tmp_path / "disk")


def test_a_check_that_runs_out_of_time_is_not_damage(tmp_path, monkeypatch):
    image = tmp_path / "disk"
    image.write_bytes(by_qemu(RAW, "qcow2"))
    (tmp_path / "qemu-img").write_text("#!/bin/sh\nexec sleep 100\n")
    (tmp_path / "qemu-img").chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")
    monkeypatch.setattr(soundness, "CHECK_SECONDS", 0.05)
    path = min(FILES)
    with (
        pytest.warns(RuntimeWarning, match="did not finish its check"),
        s5fs.System(image) as system,
        system.process().file(path, "rb") as file,
    ):
        assert file.read() == FILES[path]
    with pytest.raises(OSError, match="did not finish its check") as caught:
        s5fs.System(image, writable=True)
    assert "damaged" not in str(caught.value)

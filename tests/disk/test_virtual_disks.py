"""Emulators' disks: reading, writing, locks, and the life of the helper."""

import errno
import glob
import gzip
import io
import os
import random
import shutil
import signal
import subprocess
import sys
import threading
from contextlib import closing, suppress
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings
from hypothesis.stateful import run_state_machine_as_test

import s5fs
from fsck.cli import main as fsck_main
from s5fs.check.opening import open_volume
from s5fs.disk import locking
from s5fs.disk.containers import scratch
from s5fs.disk.containers.virtual import nbd
from s5fs.disk.device import ReadOnlyImage
from s5fs.probe.opening import open_disk
from s5fs.probe.selection import Purpose
from tests.support.checking import assert_clean, fsck
from tests.support.commands import run
from tests.support.containers import by_qemu, chd, fixed_vhd, qemu_img, raw_of
from tests.support.host import require, wait_until
from tests.support.model import Model
from tests.support.mounts import mounted
from tests.support.opening import opened, refused
from tests.support.volumes import DEFAULT_FORMAT, place, volume

RAW = bytes(volume(blocks=1024))
DATA = random.Random(1).randbytes(300_000)
FORMS = {
    "qcow2": ("qcow2",),
    "compressed qcow2": ("qcow2", "-c", "-o", "compat=0.10"),
    "qcow2 with a data file": ("qcow2", "-o", "data_file=data"),
    "VHD": ("vpc", "-o", "force_size=on"),
    "fixed VHD": ("vpc", "-o", "subformat=fixed"),
    "VHDX": ("vhdx", "-o", "block_size=1M"),
    "VMDK": ("vmdk",),
    "flat VMDK": ("vmdk", "-o", "subformat=monolithicFlat"),
    "split VMDK": ("vmdk", "-o", "subformat=twoGbMaxExtentSparse"),
    "VDI": ("vdi",),
}


@pytest.fixture(autouse=True)
def tools(monkeypatch):
    require(shutil.which("qemu-nbd") and shutil.which("chdman"), "qemu-utils and mame-tools")
    monkeypatch.setattr(locking, "PATIENCE_SECONDS", 0.05)


def made(folder, form="qcow2", raw=RAW):
    (folder / "raw").write_bytes(raw)
    qemu_img(folder, "convert", "-f", "raw", "-O", *FORMS[form], "raw", "disk")
    (folder / "raw").unlink()
    return folder / "disk"


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def holders(image):
    """The other processes that have the file open."""
    found = set()
    for link in glob.glob("/proc/[0-9]*/fd/??"):
        with suppress(OSError):
            if os.readlink(link) == str(image):
                found.add(int(link.split("/")[2]))
    return found - {os.getpid()}


def store(system, path, data=DATA):
    with system.process().file(path, "wb") as file:
        file.write(data)


def fetch(image, path, **options):
    with s5fs.System(image, **options) as system, system.process().file(path, "rb") as file:
        return file.read()


@pytest.mark.parametrize("form", FORMS)
def test_qemu_reads_what_we_write(form, tmp_path):
    image = made(tmp_path, form)
    before = contents(tmp_path)
    with closing(open_volume(image, Purpose.WRITE).device) as device:
        assert device.read(777, len(RAW) - 777) == RAW[777:]
        device.barrier()
    assert contents(tmp_path) == before
    with s5fs.System(image, writable=True) as system:
        store(system, "/a")
    assert contents(tmp_path).keys() == before.keys()
    back = io.BytesIO(raw_of(image, FORMS[form][0]))
    assert fetch(back, "/a") == DATA
    assert_clean(back)


class VirtualModel(Model):
    """Works on a qcow2 file, and is judged by what QEMU reads in it."""

    def boot(self):
        if not hasattr(self, "file"):
            self.file = Path(f"{self.host}.qcow2")
            self.file.write_bytes(by_qemu(self.image.getvalue(), "qcow2"))
            self.image = self.file
        super().boot()

    def teardown(self):
        try:
            super().teardown()
            qemu_img(self.file.parent, "check", self.file)
            assert_clean(io.BytesIO(raw_of(self.file, "qcow2")))
        finally:
            self.file.unlink()


def test_a_virtual_disk_matches_the_host():
    options = {"derandomize": True, "database": None, "deadline": None}
    examples = 2 * int(os.environ.get("S5FS_MODEL_SCALE", "1"))
    run_state_machine_as_test(
        lambda: VirtualModel(DEFAULT_FORMAT),
        settings=settings(
            max_examples=examples, suppress_health_check=list(HealthCheck), **options
        ),
    )


def test_a_barrier_reaches_the_file(tmp_path):
    image = made(tmp_path)
    with closing(open_disk(image, True).device) as device:
        device.write(900_001, b"kept")
        device.barrier()
        shutil.copy(image, tmp_path / "copy")
    assert raw_of(tmp_path / "copy", "qcow2")[900_001:][:4] == b"kept"


def test_holes_are_leapt_and_long_transfers_are_split(tmp_path, monkeypatch):
    monkeypatch.setattr(nbd, "LONGEST_TRANSFER", 70_000)
    qemu_img(tmp_path, "create", "-f", "qcow2", "disk", "1T")
    with closing(open_disk(tmp_path / "disk", True).raw) as device:
        device.write(9 << 30, DATA)
        assert (device.next_data(0), device.next_data(10 << 30)) == (9 << 30, 1 << 40)
        assert device.read(9 << 30, len(DATA)) == DATA


def test_the_footer_of_a_fixed_vhd_is_out_of_reach(monkeypatch):
    monkeypatch.setenv("PATH", "")
    device = opened(fixed_vhd(RAW), writable=True).device
    assert (device.size, device.can_resize) == (len(RAW), False)
    assert opened(fixed_vhd(RAW)[:-1]).device.size == len(RAW)
    stored = RAW + fixed_vhd(bytes(4096))
    assert opened(stored).device.size == len(stored)


def test_what_is_inside_a_virtual_disk_is_no_container():
    raw = bytes(place(bytearray(4096) + RAW, 0, b"QFI\xfb\0\0\0\3"))
    for packed in by_qemu(raw, "qcow2"), fixed_vhd(raw):
        with closing((found := opened(packed)).device):
            assert found.offset == 4096


@pytest.mark.parametrize(
    ("pack", "words"),
    [
        (lambda: gzip.compress(by_qemu(RAW, "qcow2")), "gzip files are read-only"),
        (lambda: by_qemu(RAW, "vmdk", "-o", "subformat=streamOptimized"), "compressed VMDK"),
        (lambda: place(bytearray(by_qemu(RAW, "qcow2")), 79, b"\2"), "marked it as corrupt"),
        (lambda: chd(RAW), "CHD files are read-only"),
    ],
)
def test_some_are_only_read(pack, words, tmp_path):
    (tmp_path / "disk").write_bytes(pack())
    with closing(open_volume(tmp_path / "disk", Purpose.READ).device) as device:
        assert device.read(0, device.size) == RAW
    with pytest.raises(ReadOnlyImage, match=words):
        open_volume(tmp_path / "disk", Purpose.WRITE)


@pytest.mark.parametrize("driver", ["qcow2", "vpc", "vmdk", "vdi", "vhdx", "chd"])
def test_a_truncated_file_is_refused(driver):
    raw = RAW + DATA[: 64 << 12]
    packed = chd(raw, "none") if driver == "chd" else by_qemu(raw, driver)
    error = refused(packed[: packed.index(DATA[:99]) + 4096])
    assert error.errno == errno.EIO
    assert "/dev/fd" not in str(error)


@pytest.mark.parametrize("form", ["qcow2", "qcow2 with a data file", "VMDK", "split VMDK"])
def test_so_is_one_that_ends_within_its_last_cluster(form, tmp_path):
    disk = made(tmp_path, form, RAW + DATA[: 64 << 12])
    largest = max(tmp_path.iterdir(), key=lambda file: file.stat().st_size)
    os.truncate(largest, largest.stat().st_size - 4096)
    with pytest.raises(OSError, match="truncated"):
        open_disk(disk)


@pytest.mark.parametrize("form", ["qcow2", "fixed VHD", "flat VMDK"])
def test_mkfs_formats_the_disk_and_keeps_its_file(form, tmp_path):
    disk = made(tmp_path, form, bytes(2 << 20))
    assert ", 2M in" in run("mkfs.s5fs", disk).stdout or "VHD" in form  # It rounds to cylinders.
    assert "System V" in run("mkfs.s5fs", disk, status=1).stderr
    run("mkfs.s5fs", "-F", "-t", "xenix", disk)
    assert form.split()[-1] in run("s5fs", "info", disk).stdout
    assert "xenix" in run("s5fs", "info", disk).stdout


@pytest.mark.parametrize("command", ["get disk /file disk-flat", "map disk -o disk-flat"])
def test_no_output_replaces_a_file_of_the_disk(command, tmp_path):
    with s5fs.System(disk := made(tmp_path, "flat VMDK"), writable=True) as system:
        system.process().creat("/file")
    before = (tmp_path / "disk-flat").read_bytes()
    assert "image itself" in run("s5fs", *command.split(), cwd=disk.parent, status=1).stderr
    assert (tmp_path / "disk-flat").read_bytes() == before


def test_a_chd_file_is_held_to_the_limit_and_needs_no_parent(monkeypatch):
    packed = chd(RAW)
    assert "changes to another" in str(refused(place(bytearray(packed), 110, b"p")))
    monkeypatch.setattr(scratch, "EXPANSION_LIMIT", len(RAW) - 1)
    assert refused(packed).errno == errno.EFBIG


def test_the_tools_end_though_we_ignore_sigterm():
    images = chd(RAW), by_qemu(RAW, "qcow2")
    before = signal.signal(signal.SIGTERM, signal.SIG_IGN)
    try:
        for image in images:
            with closing(opened(image).device) as device:
                assert device.size == len(RAW)
    finally:
        signal.signal(signal.SIGTERM, before)


def test_without_the_tools_one_line_says_what_to_install(monkeypatch):
    images = {"qemu-utils": by_qemu(RAW, "vdi"), "mame-tools": chd(RAW)}
    monkeypatch.setenv("PATH", "")
    for package, image in images.items():
        assert f"install the package {package}" in str(refused(image))


WRITER = """
import itertools, sys, time, s5fs
with s5fs.System(sys.argv[1], writable=True) as system:
    sh = system.process()
    fd = sh.creat("/kept")
    sh.write(fd, b"k" * 99_000)
    sh.fsync(fd)
    try:
        print(flush=True)
        time.sleep(int(sys.argv[2]))
        for n in itertools.count():
            fd = sh.creat(f"/f{n % 5}")
            sh.write(fd, b"x" * 20_000)
            sh.close(fd)
            sh.unlink(f"/f{n % 5}") if n % 3 else None
    except KeyboardInterrupt:
        sh.write(fd, b"!")
"""


def writer(image, pause=0):
    command = [sys.executable, "-c", WRITER, image, str(pause)]
    process = subprocess.Popen(command, stdout=subprocess.PIPE, start_new_session=True)
    with process.stdout:
        assert process.stdout.readline()
    return process


def test_kill_9_ends_the_helper_and_loses_nothing_that_was_synced(tmp_path):
    image = made(tmp_path)
    process = writer(image)
    try:
        assert holders(image) - {process.pid}
    finally:
        process.kill()
        process.wait()
    wait_until(lambda: not holders(image))
    qemu_img(tmp_path, "check", "disk")
    assert fsck_main(["-p", "-f", "--no-undo", str(image)]) in (0, 1)
    assert not fsck(image).findings
    assert fetch(image, "/kept") == b"k" * 99_000


def test_ctrl_c_spares_the_helper_and_others_must_wait(tmp_path):
    image = made(tmp_path, "flat VMDK")
    process = writer(image, pause=150)
    try:
        for writable in (False, True):
            with pytest.raises(OSError, match="in use"):
                open_volume(image, Purpose.WRITE if writable else Purpose.READ)
        assert "lock" in run("qemu-img", "info", image, status=1).stderr
        with closing(open_disk(image).device) as unlocked:  # As for `info`.
            assert unlocked.read(0, 512) == RAW[:512]
        os.killpg(process.pid, signal.SIGINT)
        assert process.wait(60) == 0
    finally:
        process.kill()
    assert not holders(image)
    assert fetch(image, "/kept").endswith(b"k!")


def test_an_interrupted_request_does_not_spoil_the_next(tmp_path, monkeypatch):
    def interrupt(connection):
        raise KeyboardInterrupt

    image = made(tmp_path)
    with closing(open_disk(image, True).device) as device:
        device.write(800_000, b"before")
        with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
            patch.setattr(nbd.Connection, "_reply", interrupt)
            device.read(0, 9000)
        device.write(800_006, b"after")
        assert device.read(800_000, 11) == b"beforeafter"


def test_a_helper_that_dies_stops_the_writing(tmp_path):
    image = made(tmp_path)
    device = open_disk(image, True).device
    device.write(800_000, b"unflushed")
    programs = {Path(f"/proc/{pid}/comm").read_text(): pid for pid in holders(image)}
    os.kill(programs["qemu-nbd\n"], signal.SIGKILL)
    wait_until(lambda: not holders(image))
    with pytest.raises(OSError, match="qemu-nbd has ended"):
        device.read(0, 512)
    for call in (device.barrier, device.close):
        with pytest.raises(OSError, match="ended while it was writing"):
            call()


def test_the_helper_outlives_its_thread_and_is_not_shared_with_a_child(tmp_path):
    image, systems = made(tmp_path), []
    thread = threading.Thread(target=lambda: systems.append(s5fs.System(image, writable=True)))
    thread.start()
    thread.join()
    with systems[0] as system, closing(open_disk(image).device) as device:
        if not (child := os.fork()):
            try:
                device.read(0, 512)
            except OSError as error:
                device.close()
                os._exit("across a fork" in str(error))
            finally:
                os._exit(0)
        assert os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) == 1
        store(system, "/a")
    assert fetch(image, "/a") == DATA


def test_a_mount_can_write_two_volumes_of_one_disk(tmp_path):
    image = made(tmp_path, raw=RAW * 2)
    with mounted(image, tmp_path / "mnt", "--volume=1", f"--attach=/lost+found={image}@2") as mnt:
        (mnt / "a").write_bytes(b"first")
        (mnt / "lost+found/a").write_bytes(b"second")
    assert not holders(image)
    assert [fetch(image, "/a", volume=number) for number in (1, 2)] == [b"first", b"second"]


def test_one_program_cannot_write_a_volume_twice(tmp_path):
    image = made(tmp_path)
    with s5fs.System(image, writable=True), pytest.raises(OSError, match="in use"):
        s5fs.System(image)


def test_a_disk_that_qemu_is_writing_is_left_alone(tmp_path):
    image = made(tmp_path)
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(["qemu-io", "-f", "qcow2", image], **pipes) as qemu:
        assert qemu.stdout.read(1)
        for writable in (False, True):
            with pytest.raises(OSError, match="in use: QEMU"):
                open_volume(image, Purpose.WRITE if writable else Purpose.READ)


def test_a_reader_that_waited_sees_the_writers_work(tmp_path):
    image = made(tmp_path)
    with closing(open_disk(image).device) as device:
        assert device.read(900_000, 2) == b"\0\0"
        run("qemu-io", "-f", "qcow2", "-c", "write -P 7 900000 2", image)
        device.lock(0, 0, exclusive=False)
        assert device.read(900_000, 2) == b"\7\7"

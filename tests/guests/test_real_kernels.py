"""The old systems' own kernels and checkers judge our volumes, and we read what they write.

`make test` runs the quick ones, and `make guests` also those marked `guest`.
"""

import os
import random
import re
import stat
from contextlib import suppress

import pytest

import s5fs
from fsck.cli import main as fsck_main
from s5fs.cli.main import main as s5fs_main
from s5fs.format.codec import INODE_SIZE, ROOT_INODE
from s5fs.probe.selection import Selection
from tests.guests.look import expected, listed
from tests.guests.machine import boot
from tests.guests.systems import GUESTS, write
from tests.support.checking import assert_clean
from tests.support.contents import noise
from tests.support.in_process import call, mkfs
from tests.support.media import media_folder, unpack_media
from tests.support.reading import ask, read_file
from tests.support.trees import write_files

slow = pytest.mark.guest
DATE = "1993-06-01"
BIG = noise(300_000)  # Reaches the double indirect block.
COMPLAINT = re.compile(r"\?|BAD|DUP|UNREF|MISSING|WRONG|ERROR|COUNT|CORRUPT|MODIFIED")


@pytest.fixture(autouse=True)
def needs_the_boot_floppies():
    media_folder()


def made(image, options, size="1440K"):
    """With no holes: Xenix's and Microport's fsck doubt the size of any file that has one."""
    files = {"big": BIG, "a/b/fourteen-bytes": b"deep", "empty": b""}
    tree = write_files(
        image.with_suffix(""), files | {f"many/{n}": noise(n * 30) for n in range(70)}
    )
    os.link(tree / "big", tree / "a/linked")
    mkfs(*options, "--time", DATE, "--owner", "3:4", "-d", tree, image, size)


def filled(image, options):
    made(image, options)
    chance = random.Random(1)
    with s5fs.System(image, writable=True, time=740_000_000) as system:
        sh = system.process()
        sh.mknod("/tty", stat.S_IFCHR | 0o620, os.makedev(5, 3))
        sh.mknod("/pipe", stat.S_IFIFO | 0o644)
        sh.rename("/a/b", "/many/moved")
        if "svr4" in options:
            sh.symlink("a/linked", "/symlink")
        with suppress(OSError):
            for number in range(200):
                write(sh, f"/f{number}", chance.randbytes(chance.randrange(60_000)))
        assert not sh.statvfs("/").f_bfree
        for number in range(0, 70, 2):  # Scattered room for the guest.
            sh.unlink(f"/many/{number}")
        sh.unlink("/a/linked")
        sh.truncate("/big", 200_000)


def resized(image, options):
    made(image, options, "500K")
    call(s5fs_main, "resize", "--time", DATE, image, "1440K")
    call(s5fs_main, "put", "--time", DATE, image, image.with_suffix("") / "big", "/after")


def repaired(image, options):
    """It loses the inodes of its root and of a file."""
    made(image, options)
    block_size, victim = ask(image, "statvfs", "/").f_bsize, ask(image, "stat", "/many/9").st_ino
    with open(image, "r+b") as file:
        for number in (ROOT_INODE, victim):
            file.seek(2 * block_size + (number - 1) * INODE_SIZE)
            file.write(bytes(INODE_SIZE))
    call(fsck_main, "-y", "--time", DATE, image, status=1)


def volumes(folder, options, kinds=(made, filled, resized, repaired)):
    images = [folder / f"{kind.__name__}.img" for kind in kinds]
    for kind, image in zip(kinds, images, strict=True):
        kind(image, options)
    return images


def look_and_write(name, device, source):
    """The guest copies a file of the volume, by the means that its floppy has."""
    guest = GUESTS[name]
    copy = (
        f"dd if=/mnt{source} of=/mnt/theirs" if name == "xenix" else f"cp /mnt{source} /mnt/theirs"
    )
    mounted = "/mnt" if name == "svr42" else device
    return f"{guest.mount} {device} /mnt && look /mnt && {copy} && {guest.umount} {mounted}"


def assert_passed(output, count):
    assert output.count("Check Free List") == count and not COMPLAINT.search(output), output


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("xenix", "-t xenix"),
        pytest.param("coherent", "-t coherent", marks=slow),
        *(pytest.param("svr42", f"-t svr4 -b {size}", marks=slow) for size in (512, 1024, 2048)),
    ],
)
def test_a_kernel_reads_our_volumes_and_we_read_its_writes(name, options, tmp_path):
    images = volumes(tmp_path, options.split())
    ours = [expected(image) for image in images]
    step = f"load; {look_and_write(name, '$B', '/many/69')} || exit; echo NEXT\n"
    *theirs, _ = boot(name, step * len(images), images).split("NEXT")
    assert list(map(listed, theirs)) == ours
    for image in images:
        assert read_file(image, "/theirs") == noise(69 * 30)
        assert_clean(image)


def test_the_fsck_of_xenix_passes_our_volumes(tmp_path):
    images = volumes(tmp_path, ["-t", "xenix"])
    assert_passed(boot("xenix", "load; fsck -n $B\n" * len(images), images), len(images))


@slow
def test_the_fsck_of_xenix_would_complain(tmp_path):
    (image,) = volumes(tmp_path, ["-t", "xenix"], [made])
    with open(image, "r+b") as file:
        file.seek(2048 + INODE_SIZE + 2)  # The root's link count.
        file.write(b"\77")
    assert COMPLAINT.search(boot("xenix", "load; fsck -n $B; :", [image]))


@slow
@pytest.mark.parametrize("kind", [made, filled, resized, repaired])
def test_the_fsck_of_microport_passes_our_volumes(kind, tmp_path):
    (image,) = volumes(tmp_path, ["-t", "svr2"], [kind])
    os.truncate(image, 300 * 4 * 17 * 512)
    assert_passed(boot("microport", "fsck -n $B", disk=image, geometry=(4, 17)), 1)


# The system, its heads and sectors, and the device of each volume.
HARD_DISKS = {
    "xenix-sco386-2.3.4-hd": ("xenix", (16, 17), ["/dev/bAFA", "/dev/bAFC"]),
    "svr42-consensys-hd": ("svr42", (16, 63), [f"/dev/dsk/c0t0d0s{n}" for n in (1, 3, 4)]),
    "coherent-4.2.10-hd": ("coherent", (16, 17), ["/dev/at0a", "/dev/at0b"]),
}


def judge_hard_disk(model, disk, numbers):
    """After we have put a file in each of these volumes."""
    name, geometry, devices = HARD_DISKS[model]
    source = write_files(disk.parent / "host", {"ours": BIG}) / "ours"
    script = ""
    for number in numbers:
        call(s5fs_main, "put", "--time", DATE, "--volume", number, disk, source, "/")
        script += f"fsck -n {devices[number - 1]}\n" * (name == "xenix")
        script += f"{look_and_write(name, devices[number - 1], '/ours')} || exit; echo NEXT\n"
    ours = [expected(disk, volume=number) for number in numbers]
    *theirs, _ = boot(name, script, disk=disk, geometry=geometry).split("NEXT")
    assert list(map(listed, theirs)) == ours
    for number, output in zip(numbers, theirs, strict=True):
        if name == "xenix":
            said = output[: output.index(" free")].replace("POSSIBLE FILE SIZE ERROR", "has holes")
            assert_passed(said, 1)
        with (
            s5fs.System(disk, volume=number) as system,
            system.process().file("/theirs", "rb") as file,
        ):
            assert file.read() == BIG
        assert_clean(disk, Selection(number))


@slow
@pytest.mark.parametrize("model", list(HARD_DISKS)[:2])
def test_our_repair_after_a_power_cut_satisfies_the_kernel(model, tmp_path):
    disk = unpack_media(f"hard/{model}-powercut.img", tmp_path)
    numbers = range(1, len(HARD_DISKS[model][2]) + 1)
    statuses = [fsck_main(["-y", "--volume", str(number), str(disk)]) for number in numbers]
    assert max(statuses) == 1
    judge_hard_disk(model, disk, numbers)


@slow
@pytest.mark.parametrize("model", HARD_DISKS)
def test_a_partition_that_we_formatted(model, tmp_path):
    disk = unpack_media(f"hard/{model}.img", tmp_path)
    mkfs("-F", "--time", DATE, "--volume", 2, disk)
    judge_hard_disk(model, disk, [2])


@slow
def test_our_writes_follow_the_table_of_bad_tracks(tmp_path):
    disk = unpack_media("hard/xenix-sco386-2.3.4-hd-badtracks.img", tmp_path)
    mkfs("-F", "--time", DATE, "--volume", 1, disk)
    files = {f"{n // 100}/{n}": noise(2000, n) for n in range(1500)}
    call(s5fs_main, "put", "--volume", 1, disk, write_files(tmp_path / "tree", files), "/")
    judge_hard_disk("xenix-sco386-2.3.4-hd", disk, [1])

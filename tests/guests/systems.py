"""The systems that can judge us, and how each one's boot floppy is made to run a script.

Only what the floppies themselves offer is used. No installer is run.
"""

import os
import stat
from collections.abc import Callable
from typing import NamedTuple

END = "GUEST-STATUS"


class Guest(NamedTuple):
    floppies: tuple[str, ...]  # In S5FS_MEDIA. Our files go on the last.
    prepare: Callable  # Takes a process on each.
    prompt: str = ""  # What it shows once it waits for a key, and for its second floppy.
    answer: str = ""
    mount: str = "mount"
    umount: str = "umount"
    coff: bool = True  # Or else it runs ELF.
    has_serial_line: bool = True  # Without one, its output goes to a second hard disk.
    qemu_options: tuple[str, ...] = ()


def write(sh, path, contents):
    with sh.file(path, "wb") as file:
        file.write(contents if isinstance(contents, bytes) else contents.encode())
    sh.chmod(path, 0o755)


def _job(output, drive_b, folder="", flush=""):
    return f"""exec >{output} 2>&1 </dev/null
PATH=/bin:/usr/bin:/sbin:/etc:/usr/sbin:{folder}/ B={drive_b}
export PATH B
sh {folder}/commands
echo {END} $?.
{flush}
while :; do :; done
"""


def _svr42(first, second):
    with first.file("/INSTALL") as file:
        before_the_installer = file.read().partition("/sbin/sh /etc/inst/scripts/initialize.sh")[0]
    write(first, "/INSTALL", before_the_installer + "/sbin/sh /MOUNTED_ROOT/job|0|C|job\n")
    write(first, "/etc/loadmods", "6:1:dcd:dcd\n")  # IDE alone: probing for SCSI is slow.
    second.unlink("/usr/sbin/menu")  # For room.
    write(second, "/job", _job("/dev/tty00", "/dev/dsk/f13ht", "/MOUNTED_ROOT"))


def _xenix(sh):
    for language in ("fra", "ger", "ita", "spa", "ukd"):  # For room.
        sh.unlink(f"/usr/lib/keyboard/{language}.ibm")
    sh.mknod("/dev/tty1a", stat.S_IFCHR | 0o666, os.makedev(5, 0))
    sh.mknod("/dev/fd1", stat.S_IFBLK | 0o666, os.makedev(2, 61))
    # Without this, the first pipe is a panic.
    pipes = "/etc/mkfs -y /dev/ropipe 16:16 1 1 >/dev/null; /etc/mount /dev/ropipe /tmp\n"
    write(sh, "/.profile", pipes + _job("/dev/tty1a", "/dev/fd1"))


def _coherent(sh):
    attach_disks = "/conf/kpatch -v at_drive_ct=2\n/conf/kpatch -v atcon:11:in\n"
    write(sh, "/etc/brc", attach_disks + _job("/dev/at1x", "/dev/fva1", flush="sync"))


def _microport(sh):
    """It cannot open drive B, so $B is a hard disk that holds a bare volume."""
    write(sh, "/.profile", _job("/dev/tty0", "/dev/dsk/0s0"))


GUESTS = {
    "svr42": Guest(
        ("boot/svr42-consensys-1440-boot1", "boot/svr42-consensys-1440-boot2"),
        _svr42,
        prompt="to continue",
        mount="instcmd mount",
        umount="instcmd umount",
        coff=False,
    ),
    "xenix": Guest(("xenix-sco386-2.3.4-n1",), _xenix, prompt="Boot"),
    "coherent": Guest(("coherent-4.2.10-d1",), _coherent, "?", "begin", has_serial_line=False),
    # Its boot sector makes a BIOS call that QEMU's own BIOS lacks.
    "microport": Guest(
        ("svr2-microport-at-boot",),
        _microport,
        qemu_options=("-bios", "/usr/share/bochs/BIOS-bochs-legacy", "-m", "4"),
    ),
}

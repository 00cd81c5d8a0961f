"""Runs shell commands under a real kernel, in QEMU with no screen and no network."""

import re
import shutil
import socket
import subprocess
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import s5fs
from s5fs.check.report import Mode
from tests.guests import look
from tests.guests.systems import END, GUESTS, write
from tests.support.checking import fsck
from tests.support.host import require
from tests.support.media import unpack_media

_LOAD = "GUEST-LOAD\n"
_YEAR_1993 = 725_846_400
_PATIENCE_SECONDS = 170
_STARTS, _START_SECONDS = 8, 10  # On a busy host, the Bochs BIOS may hang before it boots.
_QEMU = """qemu-system-i386 -nic none -display none -machine isapc -m 15 -icount shift=5,sleep=off
    -no-fd-bootchk -no-reboot -boot a -rtc base=1994-01-01 -global isa-fdc.fallback=144
    -drive if=floppy,index=1"""


def boot(name, commands, floppies=(), disk=None, geometry=(16, 17)):
    """What `commands` print. They must succeed, and the power is cut when they end.

    `load` puts the next of `floppies` in drive B, which is $B. `look DIR` lists a tree. `disk` is a
    hard disk with that many heads and sectors. Both kinds are written in place.
    """
    guest = GUESTS[name]
    with tempfile.TemporaryDirectory() as folder:
        own = _boot_floppies(guest, commands, Path(folder))
        require(shutil.which("qemu-system-i386"), "qemu-system-x86")
        for _ in range(_STARTS):
            with _Machine(guest, own[0], disk, geometry, Path(folder)) as machine:
                if machine.starts():
                    return machine.attend(own[1:], list(floppies))
    raise AssertionError("the guest never showed anything")


def _boot_floppies(guest, commands, folder):
    floppies = [unpack_media(f"{name}.img", folder) for name in guest.floppies]
    with ExitStack() as stack:
        shells = []
        for floppy in floppies:
            fsck(floppy, Mode.PREEN, force=False)  # Microport's was shipped unclean.
            system = s5fs.System(floppy, writable=True, barriers=False, time=_YEAR_1993)
            shells.append(stack.enter_context(system).process())
        guest.prepare(*shells)
        flush = "" if guest.has_serial_line else "sync; "
        write(shells[-1], "/commands", f":\n{commands}\n")
        write(shells[-1], "/load", f":\necho {_LOAD}{flush}read x </dev/console\n")
        write(shells[-1], "/look", look.program(guest.coff))
    return floppies


class _Machine:
    def __init__(self, guest, floppy, disk, geometry, folder):
        self._guest, self._folder = guest, folder
        self._monitor, theirs = socket.socketpair()
        command = [
            *_QEMU.split(),
            *guest.qemu_options,
            "-drive",
            f"if=floppy,index=0,format=raw,file={floppy}",
        ]
        command += ["-chardev", f"socket,id=monitor,fd={theirs.fileno()}", "-mon", "monitor"]
        heads, sectors = geometry
        cylinder = 512 * heads * sectors
        for name in ("blank", "output"):
            (folder / name).write_bytes(bytes(8 * cylinder))
        if guest.has_serial_line:
            disks = [disk] if disk else []
            command += ["-serial", f"file:{folder}/output"]
        else:
            disks = [disk or folder / "blank", folder / "output"]
        for unit, path in enumerate(disks):
            shape = f"cyls={path.stat().st_size // cylinder},heads={heads},secs={sectors}"
            command += ["-drive", f"if=none,id=disk{unit},format=raw,file={path}"]
            command += ["-device", f"ide-hd,drive=disk{unit},bus=ide.0,unit={unit},{shape}"]
        with theirs:
            self._qemu = subprocess.Popen(
                command, pass_fds=[theirs.fileno()], stdin=subprocess.DEVNULL
            )

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        self._qemu.kill()
        self._qemu.wait()
        self._monitor.close()

    def starts(self):
        self._await_monitor()
        deadline = time.monotonic() + _START_SECONDS
        while not (self._screen() or self._output()):  # Microport soon leaves the screen blank.
            if time.monotonic() > deadline:
                return False
            time.sleep(0.2)
        return True

    def attend(self, second_floppy, floppies):
        """Answer its prompt and change its floppies, until its commands end."""
        deadline, prompt, loaded = time.monotonic() + _PATIENCE_SECONDS, self._guest.prompt, 0
        while not (end := re.search(END + r" (\d+)\.", output := self._output())):
            screen = self._screen()
            assert time.monotonic() < deadline and "panic" not in screen.lower(), output + screen
            if output.count(_LOAD) > loaded:
                self._order(f"change floppy1 {floppies[loaded]} raw")
                self._type("")
                loaded += 1
            if prompt and prompt in screen:
                prompt = ""
                time.sleep(0.5)
                for floppy in second_floppy:
                    self._order(f"change floppy0 {floppy} raw")
                self._type(self._guest.answer)
            time.sleep(0.2)
        assert end[1] == "0", output
        return output[: end.start()].replace(_LOAD, "")

    def _output(self):
        return (self._folder / "output").read_text("latin-1").replace("\r", "").rstrip("\0")

    def _screen(self):
        self._order(f'pmemsave 0xb8000 32000 "{self._folder}/screen"')
        text = (self._folder / "screen").read_bytes()[::2].decode("cp437").replace("\0", " ")
        rows = (text[at : at + 80].rstrip() for at in range(0, len(text), 80))
        return "\n".join(filter(None, rows))

    def _type(self, letters):
        for key in (*letters, "ret"):
            self._order(f"sendkey {key}")
            time.sleep(0.15)

    def _order(self, command):
        self._monitor.sendall(command.encode() + b"\n")
        self._await_monitor()

    def _await_monitor(self):
        reply = b""
        while not reply.endswith(b"(qemu) "):
            more = self._monitor.recv(65536)
            assert more, f"QEMU stopped after: {self._output()}"
            reply += more

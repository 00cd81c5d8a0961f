"""Running another program so that it ends when we do, even if we are killed."""

from __future__ import annotations

import errno
import fcntl
import os
import re
import shutil
import socket
import subprocess
import tempfile
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import IO

from s5fs.disk.device import ImageError
from s5fs.messages import printable

_PACKAGES = {"qemu-nbd": "qemu-utils", "qemu-img": "qemu-utils", "chdman": "mame-tools"}
_FIRST_PASSED_FD = 10  # The script uses lower ones.
_LONGEST_COMPLAINT = 300

# The shell runs the tool and a watchdog, which ends the tool at the end of standard input: when we
# close it, or die. (Linux's parent-death signal would come when the starting *thread* ends.)
# A server gets the shell's standard output as descriptor 3, where systemd passes a socket.
_SCRIPT = """
/bin/sh -c '[ -z "$LISTEN_FDS" ] || exec 3>&1 >/dev/null
export LISTEN_PID=$$; exec "$@"' tool "$@" & tool=$!
exec 3<&0 >/dev/null
(read line <&3; kill $tool) 2>/dev/null & watchdog=$!
wait $tool; status=$?
{ kill -9 $watchdog; wait; } 2>/dev/null
exit $status
"""

PathOf = Callable[[int], str]  # The name by which a tool can open one of our descriptors.


def require_tool(program: str, image: str, kind: str) -> None:
    """Raise, naming the package to install, if a program is missing."""
    if not shutil.which(program):
        reason = f"{kind} files are opened with {program}, which is missing"
        raise ImageError(image, f"{reason}; install the package {_PACKAGES[program]}", errno.ENOENT)


class Tool:
    """A running program, in a session of its own so that Ctrl-C at the terminal reaches only us.

    It shares the files that it is given, and so their locks last until it has ended.
    """

    def __init__(
        self,
        program: str,
        arguments: Callable[[PathOf], list[str]],
        listener: socket.socket | None = None,
        output: IO[bytes] | None = None,
    ) -> None:
        passed: dict[int, int] = {}

        def path_of(fd: int) -> str:
            if fd not in passed:
                passed[fd] = fcntl.fcntl(fd, fcntl.F_DUPFD_CLOEXEC, _FIRST_PASSED_FD)
            return f"/dev/fd/{passed[fd]}"

        self._errors = tempfile.TemporaryFile()  # noqa: SIM115
        self._lifeline, theirs = socket.socketpair()
        try:
            command = [os.path.abspath(shutil.which(program) or program), *arguments(path_of)]
            self._process = subprocess.Popen(
                ["/bin/sh", "-c", _SCRIPT, "s5fs", *command],
                stdin=theirs.fileno(),
                stdout=listener.fileno() if listener else output or subprocess.DEVNULL,
                stderr=self._errors,
                pass_fds=list(passed.values()),
                cwd="/",
                env=_environment(listens=listener is not None),
                start_new_session=True,
            )
        except BaseException:
            self.disown()
            raise
        finally:
            theirs.close()
            for fd in passed.values():
                os.close(fd)

    def run(self, timeout: float | None = None) -> tuple[int, str]:
        """Wait until it ends, or end it after `timeout`. Returns its exit status and complaint."""
        try:
            with suppress(subprocess.TimeoutExpired):
                self._process.wait(timeout)
        finally:
            complaint = self.stop()
        return self._process.returncode, complaint

    def stop(self) -> str:
        """Ask it to end, and wait for that. Returns its last complaint."""
        try:
            with suppress(OSError):
                self._lifeline.shutdown(socket.SHUT_WR)
            self._process.wait()
            self._errors.seek(max(self._errors.seek(0, os.SEEK_END) - 4096, 0))
            return _last_complaint(self._errors.read())
        finally:
            self.disown()

    def disown(self) -> None:
        """Close our ends without stopping the tool, as a forked child must."""
        self._lifeline.close()
        self._errors.close()


def _environment(listens: bool) -> Mapping[str, str]:
    kept = {name: value for name, value in os.environ.items() if not name.startswith("LISTEN_")}
    return {**kept, "LC_ALL": "C", **({"LISTEN_FDS": "1"} if listens else {})}


def _last_complaint(output: bytes) -> str:
    """A tool's last error, without its own names for the files, which mean nothing to the user."""
    lines = re.split(r"[\r\n]+", output.decode(errors="replace").strip())
    said = [line for line in lines if re.match(r"\S*qemu-\w+: |Error", line)] or lines
    line = re.sub(r"^\S*qemu-\w+: (.*'json:.*}': )?(Could not open.*?: )?", "", said[-1])
    line = re.sub(r" ?[('\"]*/dev/fd/\d+[)'\"]*", "", line)
    return printable(line[:_LONGEST_COMPLAINT])

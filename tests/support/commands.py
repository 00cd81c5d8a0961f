"""Commands in a process of their own."""

import os
import pty
import subprocess
import sys
from contextlib import suppress

from tests.support.host import ENV

NOBODY = 65534
# The interpreter may live where nobody else can read, so everything is imported first.
_AS_NOBODY = f"""
import encodings.latin_1, importlib, locale, os, pkgutil, shutil, sys
sys.modules["fuse"] = sys.modules["fusepy"] = None
import s5fs
for module in pkgutil.walk_packages(s5fs.__path__, "s5fs."):
    if not module.name.startswith("s5fs.mount."):
        importlib.import_module(module.name)
if not os.getuid():
    os.chown(".", {NOBODY}, {NOBODY})
    os.environ["XDG_STATE_HOME"] = "/proc/self/cwd/state"  # The folders above are root's alone.
    os.setgroups([])
    os.setgid({NOBODY})
    os.setuid({NOBODY})
sys.exit(s5fs.cli.main.main())
"""


def run(*command, status=0, timeout=60, **options):
    """Run a command, ours or the host's. `status=None` accepts any exit status."""
    options = {"env": ENV, "text": True, "errors": "surrogateescape", **options}
    if not options["text"]:
        del options["errors"]
    if "input" not in options:
        options.setdefault("stdin", subprocess.DEVNULL)
    done = subprocess.run(list(map(str, command)), capture_output=True, timeout=timeout, **options)
    assert "Traceback" not in str(done.stderr), done.stderr
    assert status in (None, done.returncode), (done.returncode, done.stdout[-2000:], done.stderr)
    return done


def shell(script, cwd, **options):
    """What a bash script prints. Any command that fails, fails the test."""
    return run("bash", "-euo", "pipefail", "-c", script, cwd=cwd, **options).stdout


def refusal(*command, **options):
    """The one line with which a command fails."""
    done = run(*command, status=None, **options)
    assert done.returncode > 0, done
    assert done.stderr.count("\n") == 1, done.stderr
    return done.stderr


def unprivileged(*arguments, **options):
    return run(sys.executable, "-c", _AS_NOBODY, *arguments, **options)


def on_terminal(*command, **environment):
    """The exit status, and all that a command shows on a terminal of 80 columns."""
    screen, terminal = pty.openpty()
    environment = {**ENV, "TERM": "xterm", "COLUMNS": "80", "NO_COLOR": "", **environment}
    with subprocess.Popen(command, stdout=terminal, stderr=terminal, env=environment) as process:
        os.close(terminal)
        shown = b""
        with suppress(OSError):  # Linux's way of saying that the other end is closed.
            while chunk := os.read(screen, 65536):
                shown += chunk
    os.close(screen)
    return process.returncode, shown.decode().replace("\r\n", "\n")

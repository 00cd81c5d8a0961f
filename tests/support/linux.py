"""Linux's own sysv driver, in User-Mode Linux."""

import shutil

from tests.support.commands import run
from tests.support.host import ROOT, require


def linux(image, commands, *options, status=0):
    """What `commands` print in the image's root under Linux's own sysv driver."""
    require(shutil.which("linux.uml"), "user-mode-linux")
    script = ROOT / "tests" / "linux-sysv"
    return run(script, *options, image, commands, status=status, timeout=150).stdout

"""Real unprivileged users, on their own mounts and on root's."""

import os
import shlex
import shutil
import sys
import sysconfig
import tempfile
from pathlib import Path

import pytest

from tests.support.host import ROOT, require, require_fuse
from tests.support.mounts import run_in_own_namespace

pytestmark = pytest.mark.usefixtures("adapter")

# The checkout, the virtualenv and /dev/fuse may all be closed to other users. So each test has a
# mount namespace of its own, with views of the first two and a device node of the usual mode.
PRELUDE = """
    mkdir source site bin dev; mount --bind {root} source; mount --bind {site} site
    mount -t tmpfs none dev; mknod -m 666 dev/fuse c 10 229; mount --bind dev/fuse /dev/fuse
    for entry in s5fs:s5fs.cli.main mkfs.s5fs:mkfs.cli fsck.s5fs:fsck.cli; do
        printf '#!{python} -B\\nfrom %s import main\\nraise SystemExit(main())\\n' ${{entry#*:}} \\
            >bin/${{entry%:*}}
    done
    chmod -R 755 bin; mkdir -m 777 work
    export PYTHONPATH=$PWD/source:$PWD/site PATH=$PWD/bin:/usr/bin:/bin LC_ALL=C
    cd work; trap 'umount -l m 2>/dev/null || :' EXIT
    as() {{ setpriv --reuid $1 --regid $1 --groups ${{3:-$1}} bash -euc "$2"; }}
    denied() {{ if as "$@" 2>/dev/null; then echo "allowed: $*"; fi; }}
"""


@pytest.fixture
def as_root():
    """Runs a script that has `as UID COMMANDS [GROUPS]`, and `denied`, which reports a success."""
    require_fuse()
    require(os.geteuid() == 0, "root, to become other users")
    python = Path("/usr/bin/python{}.{}".format(*sys.version_info))
    require(python.exists(), f"{python}, which any user can run")
    folder = Path(tempfile.mkdtemp())
    folder.chmod(0o755)
    paths = {"root": ROOT, "site": sysconfig.get_path("purelib"), "python": python}
    prelude = PRELUDE.format(**{name: shlex.quote(str(path)) for name, path in paths.items()})
    yield lambda script: run_in_own_namespace(prelude + script, cwd=folder).stdout
    shutil.rmtree(folder)


def test_a_user_works_on_all_of_their_own_image(as_root):
    script = """
        mkfs.s5fs disk.img 1M >&2; mkdir m; s5fs mount disk.img m
        mkdir -m 700 m/root; mkdir -m 1777 m/tmp; mkdir m/home; chown 100:10 m/home
        echo secret >m/root/key; chmod 0 m/root/key; touch m/tmp/old
        s5fs umount m; chown 65534 disk.img m
        as 65534 '
            s5fs mount disk.img m; cd m
            cat root/key; echo more >>root/key; chmod 600 root/key; chown 5:6 root/key
            touch -d @7 root/key; mv root/key root/moved; ln root/moved home/key
            echo x >tmp/old; rm tmp/old; (umask 333; echo x >f); stat -c %a f; rm -f f
            touch new home/new; stat -c "%u:%g %Y" home/key; stat -c %u:%g new home/new
            findmnt -no OPTIONS . | grep -o nosuid,nodev'
        denied 1234 'ls m'
        as 65534 's5fs umount m; fsck.s5fs -n disk.img >&2
            chmod 444 disk.img; s5fs mount disk.img m 2>&1 | grep -o "mounted read-only"
            cat m/home/key; s5fs umount m'
    """
    assert as_root(script).splitlines() == [
        *["secret", "444", "5:6 7", "0:0", "100:10", "nosuid,nodev"],
        *["mounted read-only", "secret", "more"],
    ]


def test_allow_other_enforces_unix_permissions(as_root):
    script = """
        mkfs.s5fs disk.img 1M >&2; mkdir m; s5fs mount -o allow_other disk.img m
        mkdir -m 1777 m/tmp; mkdir -m 2770 m/team; chgrp 50 m/team; echo x >m/key; chmod 600 m/key
        denied 1001 'cat m/key'; denied 1001 'touch m/new'; denied 1001 'ls m/team'
        as 1001 'touch m/tmp/mine; (umask 333; echo x >m/tmp/f); rm -f m/tmp/f'
        denied 1002 'rm -f m/tmp/mine'; denied 1002 'mv m/tmp/mine m/tmp/yours'
        denied 1002 'chmod 666 m/tmp/mine'; denied 1001 'chown 1002 m/tmp/mine'
        denied 1002 'touch -d @1 m/tmp/mine'; denied 70000 'touch m/tmp/wide'
        as 1002 'mkdir m/team/d; touch m/team/f' 50
        for name in one two three; do echo x >m/$name; chmod 6777 m/$name; done; ln m/two m/2
        as 1002 'echo y >>m/one; echo y >>m/two; : >m/three'
        cd m; stat -c '%n %a %u:%g' tmp/* team/* one two three; cd ..
        s5fs umount m; fsck.s5fs -n disk.img >&2
    """
    assert as_root(script).splitlines() == [
        *["tmp/mine 644 1001:1001", "team/d 2755 1002:50", "team/f 644 1002:50"],
        *["one 777 0:0", "two 777 0:0", "three 777 0:0"],
    ]


def test_a_closed_fuse_device_gets_advice_and_stops_nothing_else(as_root):
    script = """
        chmod 600 ../dev/fuse
        as 65534 'mkdir m; mkfs.s5fs disk.img 1M >&2
            s5fs mount disk.img m 2>&1 || s5fs ls disk.img'
    """
    advice, listing = as_root(script).splitlines()
    assert advice.startswith("s5fs: /dev/fuse: Permission denied; ask for access")
    assert listing == "lost+found"

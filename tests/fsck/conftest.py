import pytest

from fsck.cli import main
from tests.support.damage import CASES
from tests.support.in_process import execute
from tests.support.sample import Disk


@pytest.fixture
def damaged(tmp_path):
    def make(*names, path=tmp_path / "disk.img"):
        disk = Disk()
        for name in names:
            CASES[name](disk)
        path.write_bytes(disk.image.getvalue())
        return path

    return make


@pytest.fixture
def fsck():
    """Runs `fsck.s5fs`, and gives its exit status, its output and its messages."""

    def call(*arguments):
        status, output, errors = execute(main, *arguments, status=None)
        return status, output.decode(), errors

    return call

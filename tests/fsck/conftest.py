import pytest

from fsck.cli import main
from tests.support.damage import CASES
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
def fsck(capsys):
    def call(*arguments):
        try:
            status = main(list(map(str, arguments)))
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return call

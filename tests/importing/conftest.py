import pytest

from tests.support.in_process import mkfs


@pytest.fixture
def build(target, tmp_path):
    """Runs `mkfs.s5fs -d` on these bytes, and gives its lines on stderr."""

    def from_bytes(*parts, status=0):
        (tmp_path / "floppy").write_bytes(b"".join(parts))
        return mkfs("-d", tmp_path / "floppy", target, status=status)

    return from_bytes

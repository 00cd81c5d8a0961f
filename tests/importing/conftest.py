import pytest

from tests.mkfs.conftest import image  # noqa: F401
from tests.mkfs.helpers import mkfs


@pytest.fixture
def build(image, tmp_path):  # noqa: F811
    """Runs `mkfs.s5fs -d` on these bytes, and gives its lines on stderr."""

    def from_bytes(*parts, status=0):
        (tmp_path / "floppy").write_bytes(b"".join(parts))
        return mkfs("-d", tmp_path / "floppy", image, status=status)

    return from_bytes

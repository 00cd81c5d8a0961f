import pytest

from tests.check.helpers import assert_clean
from tests.support import mounted, run


@pytest.fixture
def image(tmp_path):
    path = tmp_path / "disk.img"
    run("mkfs.s5fs", "-N", "4000", path, "16M")
    return path


@pytest.fixture
def mnt(image, tmp_path):
    """A mount with default options, which must end on a clean volume."""
    with mounted(image, tmp_path / "mnt") as directory:
        yield directory
    assert_clean(image)

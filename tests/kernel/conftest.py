import pytest

import s5fs
from tests.check.helpers import assert_clean
from tests.support import empty_image


@pytest.fixture
def image():
    return empty_image(blocks=2000)


@pytest.fixture
def system(image):
    """A system that must end on a clean volume."""
    with s5fs.System(image, writable=True) as system:
        yield system
    assert_clean(image)


@pytest.fixture
def sh(system):
    return system.process()

import pytest

import s5fs
from s5fs.library.system import kernel_of
from tests.check.helpers import assert_clean
from tests.kernel.helpers import Background
from tests.support import empty_image, wait_until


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


@pytest.fixture
def asleep(system):
    """Start a call in another thread, and return that thread once the call sleeps."""

    def start(call, *arguments):
        thread = Background(call, *arguments)
        wait_until(lambda: thread.ident in kernel_of(system).gate.sleeping)
        return thread

    return start

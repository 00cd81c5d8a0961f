import pytest

from s5fs.library.system import kernel_of
from tests.support.calls import Background
from tests.support.host import wait_until


@pytest.fixture
def asleep(system):
    """Start a call in another thread, and return that thread once the call sleeps."""

    def start(call, *arguments):
        thread = Background(call, *arguments)
        wait_until(lambda: thread.ident in kernel_of(system).gate.sleeping)
        return thread

    return start

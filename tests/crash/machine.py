"""The kernel on a recorded disk, with a clock that moves only when told to."""

import time
from unittest import mock

import s5fs
from s5fs.kernel.calls.update import FLUSH_SECONDS, IDLE_SECONDS, Updater
from s5fs.library.system import kernel_of
from tests.crash.script import Call, Script
from tests.support.power_cuts import RecordedDisk, opened_as
from tests.support.volumes import SOME_TIME

UNMOUNT = Call("unmount", ())


class Machine(Script):
    def __init__(self, start, fault=None):
        self.device = RecordedDisk(start.image, fault)
        opened = opened_as(start.format, self.device)
        with (
            mock.patch("s5fs.library.attach.open_volume", lambda *_: opened),
            mock.patch.object(Updater, "start", lambda _: None),
        ):
            self.system = s5fs.System(self.device, writable=True, time=SOME_TIME)
        self._updater = kernel_of(self.system).updater
        self._clock = time.monotonic()
        super().__init__(self.system.process(umask=0), start.model, start.format.block_size)

    def wait(self):
        """Long enough for delayed state to be written."""
        self._pass(FLUSH_SECONDS)

    def idle(self):
        """Long enough for the volume to be marked clean."""
        self._pass(0)
        self._pass(IDLE_SECONDS)

    def unmount(self):
        self._synced = list(self.model.versions)
        self.system.close()

    def _pass(self, seconds):
        self._clock += seconds + 0.01
        self._updater.tick(self._clock)
        if seconds and not self.device.failed:
            self._synced = list(self.model.versions)

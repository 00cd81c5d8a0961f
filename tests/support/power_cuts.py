"""A recorded disk in memory, and the states that a power cut can leave."""

import itertools
import math
import os
import random
import sys
from typing import NamedTuple

from s5fs.disk.device import SECTOR, Device, Window
from s5fs.disk.recorder import Barrier, Recorder, Write
from s5fs.format.superblock import Superblock
from s5fs.probe.opening import OpenVolume

EXHAUSTIVE_STATES = 64  # An epoch that can end in more ways than this is sampled.
RANDOM_STATES = 12
# Leaked blocks, a count too high, an inode with no name, blocks past a size, a directory with two
# names, and stale totals.
HARMLESS_FINDINGS = frozenset(
    (
        "blocks-missing",
        "link-count-high",
        "unnamed-inode",
        "orphan-file",
        "orphan-directory",
        "blocks-past-size",
        "directory-two-names",
        "free-block-total",
        "free-inode-total",
        "not-clean",
    )
)


class Fault(NamedTuple):
    """The write or barrier with this index fails. Half of a failed write lands."""

    index: int
    code: int


class _Memory(Device):
    name = "recorded.img"

    def __init__(self, image):
        self.image = bytearray(image)
        self.size = len(image)

    def read(self, offset, length):
        if offset + length > self.size:
            raise self.past_end()
        return bytes(self.image[offset : offset + length])

    def write(self, offset, data):
        self.image[offset : offset + len(data)] = data

    def resize(self, size):
        self.image[:] = self.image[:size].ljust(size, b"\0")
        self.size = size


class RecordedDisk(Recorder):
    """The recorder over a copy of `image`. `callers` has the file and line of each barrier."""

    def __init__(self, image, fault=None):
        self.events = []
        self.callers = {}  # By the barrier's index in `events`.
        self.failed = False
        self._fault = fault
        super().__init__(_Memory(image), self.events.append)
        self.image = self.disk.image

    def write(self, offset, data):
        assert offset + len(data) <= self.size
        failure = self._failure()
        super().write(offset, data[: len(data) // (2 * SECTOR) * SECTOR] if failure else data)
        if failure:
            raise failure

    def barrier(self):
        if failure := self._failure():
            raise failure
        frame = sys._getframe(1)
        while frame.f_code.co_name == "barrier":
            frame = frame.f_back
        self.callers[len(self.events)] = frame.f_code.co_filename, frame.f_lineno
        super().barrier()

    def _failure(self):
        assert not self.failed, "the disk is used again after it has failed"
        self.failed = self._fault is not None and self._fault.index == len(self.events)
        return OSError(self._fault.code, os.strerror(self._fault.code)) if self.failed else None


def opened_as(fmt, device):
    """What `open_volume` gives, without the detection that takes most of its time."""
    window = Window(device, 0, device.size)
    return OpenVolume(window, fmt, Superblock.read(device, fmt), 0, device.name)


def replayed(image, events):
    image = bytearray(image)
    for event in events:
        if isinstance(event, Write):
            image[event.offset : event.offset + len(event.data)] = event.data
    return image


def crash_states(image, events, first=0):
    """The images that a cut can leave from when `first` events are done until all are.

    A cut keeps whatever came before the last barrier. Of the writes since, each sector keeps any
    one or none. So the states at the end of such an epoch include those of every cut within it.
    """
    barriers = [index for index, event in enumerate(events) if isinstance(event, Barrier)]
    for before, end in itertools.pairwise([-1, *barriers, len(events)]):
        if end >= first:
            yield from _epoch_states(
                replayed(image, events[: before + 1]), events[before + 1 : end]
            )


def _epoch_states(durable, writes):
    changes = sector_changes(writes)
    choices = {}
    for change in changes:
        choices.setdefault(change.offset, [None]).append(change)
    if math.prod(map(len, choices.values())) <= EXHAUSTIVE_STATES:
        subsets = itertools.product(*choices.values())
    else:
        chance = random.Random(repr([change.offset for change in changes]))
        subsets = [changes[:count] for count in range(len(changes) + 1)]
        subsets += ([change] for change in changes)
        subsets += ([other for other in changes if other is not change] for change in changes)
        subsets += ([*map(chance.choice, choices.values())] for _ in range(RANDOM_STATES))
    for subset in dict.fromkeys(map(tuple, subsets)):
        yield replayed(durable, subset)


def sector_changes(events):
    """The writes one sector at a time, in order, less those that leave a sector as it was."""
    writes = (event for event in events if isinstance(event, Write))
    sectors = (
        Write(offset + at, data[at : at + SECTOR], old[at : at + SECTOR])
        for offset, data, old in writes
        for at in range(0, len(data), SECTOR)
    )
    return [sector for sector in sectors if sector.data != sector.old]

"""A disk in memory that records what it is told, and the states that a power cut can leave."""

import itertools
import math
import os
import random
import sys
from typing import NamedTuple

from s5fs.disk.device import SECTOR, Device, Window
from s5fs.format.superblock import Superblock
from s5fs.probe.opening import OpenVolume

EXHAUSTIVE_STATES = 64  # An epoch that can end in more ways than this is sampled.
RANDOM_STATES = 12


class Write(NamedTuple):
    offset: int
    data: bytes


class Barrier(NamedTuple):
    caller: tuple[str, int]  # The file and line that asked for it.


class Fault(NamedTuple):
    """The write or barrier with this index fails. Half of a failed write lands."""

    index: int
    code: int


class Recorder(Device):
    name = "recorded.img"

    def __init__(self, image, fault=None):
        self.image = bytearray(image)
        self.size = len(image)
        self.events = []
        self.failed = False
        self._fault = fault

    def read(self, offset, length):
        if offset + length > self.size:
            raise self.past_end()
        return bytes(self.image[offset : offset + length])

    def write(self, offset, data):
        assert offset + len(data) <= self.size
        failure = self._failure()
        data = bytes(data[: len(data) // (2 * SECTOR) * SECTOR] if failure else data)
        self.image[offset : offset + len(data)] = data
        self.events.append(Write(offset, data))
        if failure:
            raise failure

    def barrier(self):
        if failure := self._failure():
            raise failure
        frame = sys._getframe(1)
        while frame.f_code.co_name == "barrier":
            frame = frame.f_back
        self.events.append(Barrier((frame.f_code.co_filename, frame.f_lineno)))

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
    changes = _sector_changes(durable, writes)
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


def _sector_changes(durable, writes):
    """The writes as whole sectors, in order, less those that leave a sector as it was."""
    image = bytearray(durable)
    changes = []
    for offset, data in writes:
        starts = range(offset - offset % SECTOR, offset + len(data), SECTOR)
        old = [image[start : start + SECTOR] for start in starts]
        image[offset : offset + len(data)] = data
        new = [Write(start, bytes(image[start : start + SECTOR])) for start in starts]
        changes += (change for change, was in zip(new, old, strict=True) if change.data != was)
    return changes

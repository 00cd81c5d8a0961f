"""Runs workloads, and puts each of their crash states before a judge."""

import random
from typing import NamedTuple

from tests.crash.machine import UNMOUNT, Machine
from tests.crash.promise import Promise, Violation
from tests.support.power_cuts import crash_states


class Stage(NamedTuple):
    """One call: the range of its events, and what holds while it runs and once it has returned."""

    first: int
    end: int
    during: Promise
    after: Promise
    failed: bool


class Trace(NamedTuple):
    start: tuple
    calls: tuple  # The last is the unmount.
    events: list
    callers: dict  # Of the barriers among the events.
    stages: list
    machine_type: type

    def __str__(self):
        where = f"{self.machine_type.__name__}, {self.start.format}, {self.start.name}"
        return f"{where}: {'; '.join(map(str, self.calls))}"

    def states(self, first_call=0):
        """Each crash state from this call on, with the promise that it must keep."""
        for first, end, during, after, _ in self.stages[first_call:]:
            if first < end:
                for image in crash_states(self.start.image, self.events[:end], first):
                    yield image, during
            for image in crash_states(self.start.image, self.events[:end], end):
                yield image, after

    def check(self, judge, first_call=0):
        try:
            for image, promise in self.states(first_call):
                judge.check(image, promise)
        except Violation as violation:
            raise Violation(f"{self}: {violation}") from None


def record(start, calls, machine_type=Machine):
    machine, stages = machine_type(start), []
    events = machine.device.events
    for call in (*calls, UNMOUNT):
        first, before = len(events), machine.promise()
        failure = machine.do(call)
        after = machine.promise(clean=call is UNMOUNT)
        # A call that fails changes nothing, but may finish a removal that the mount had put off.
        during = after._replace(namings=before.namings) if failure else machine.during
        stages.append(Stage(first, len(events), during, after, bool(failure)))
    assert not failure, failure
    return Trace(start, (*calls, UNMOUNT), events, machine.device.callers, stages, machine_type)


def traces(start, calls, depth, machine_type=Machine, prefix=()):
    """Every workload of up to `depth` calls, each after its prefix.

    A call that is refused before it writes anything changes nothing, so it starts no workload.
    """
    for call in calls if depth else ():
        workload = (*prefix, call)
        trace = record(start, workload, machine_type)
        stage = trace.stages[len(prefix)]
        if not stage.failed or stage.first < stage.end:
            yield trace
            yield from traces(start, calls, depth - 1, machine_type, workload)


def random_traces(start, calls, count, machine_type=Machine):
    """A seeded choice of workloads of three calls."""
    chance = random.Random(f"{start.format} {start.name}")
    for _ in range(count):
        yield record(start, chance.choices(calls, k=3), machine_type)


def check_workload(trace, judge):
    """For the traces that `traces` gives: the earlier calls were judged as a shorter workload."""
    trace.check(judge, first_call=-2)

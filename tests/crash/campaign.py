"""The full crash campaign: `python -m tests.crash.campaign`."""

import multiprocessing
import sys
import time
from collections import Counter, defaultdict
from typing import NamedTuple

from s5fs.format.byteorder import LITTLE
from s5fs.format.codec import Format, all_formats
from s5fs.format.dialects import XENIX
from tests.crash.commands import COMMANDS, MACHINES, NEIGHBOURS, PhasedMachine
from tests.crash.explore import check_workload, traces
from tests.crash.faults import check_faults
from tests.crash.fuse_host import InodeMachine
from tests.crash.judge import InterruptingJudge, Judge
from tests.crash.libfuse import MOUNT_CALLS, FusepyMachine
from tests.crash.machine import Machine
from tests.crash.promise import Violation
from tests.crash.starts import (
    COMMAND_STARTS,
    DATA_CALLS,
    FLUSH_CALLS,
    STARTS,
    STATELESS_FORMATS,
    start_state,
)
from tests.support.volumes import DEFAULT_FORMAT

_MAIN_STARTS = ("plain", "full-directory-block", "before-indirect", "chain-link", "nearly-full")
_INDIRECT_STARTS = ("within-indirect", "sparse-double-indirect")
_VIOLATIONS_SHOWN = 20


class Job(NamedTuple):
    part: str
    start: str
    depth: int
    calls: tuple = ()  # All that the start state allows, if empty.
    format: Format = DEFAULT_FORMAT
    machine: type = Machine
    judge: type = Judge
    check: object = check_workload


def jobs():
    """The longest first, so that the processors finish together."""
    for start in _MAIN_STARTS:
        yield Job("power cuts", start, 3)
    for start in _INDIRECT_STARTS:
        yield Job("power cuts", start, 3, DATA_CALLS + FLUSH_CALLS)
    for start in STARTS:
        if start not in _MAIN_STARTS:
            yield Job("power cuts", start, 2)
    for start in ("plain", "before-indirect"):
        yield Job("the fusepy adapter", start, 3, MOUNT_CALLS, machine=FusepyMachine)
        yield Job("the inode adapter", start, 3, MOUNT_CALLS, machine=InodeMachine)
    for start in ("scattered-inodes", "nearly-full", "chain-link"):
        yield Job("put and rm -r", start, 2, COMMANDS + NEIGHBOURS, machine=PhasedMachine)
    for start in COMMAND_STARTS:
        for machine in MACHINES:
            yield Job("put and rm -r", start, 1, COMMANDS, machine=machine)
    for start in ("scattered-inodes", "nearly-full"):
        phased = {"calls": COMMANDS, "machine": PhasedMachine}
        yield Job("fsck cut too", start, 1, judge=InterruptingJudge, **phased)
        yield Job("EIO and ENOSPC", start, 1, check=check_faults, **phased)
    for fmt in (*STATELESS_FORMATS, Format(XENIX, LITTLE, 1024)):
        no_symlinks = tuple(call for call in COMMANDS if "@" not in str(call))
        yield Job("put and rm -r", "scattered-inodes", 1, no_symlinks, fmt, PhasedMachine)
    for start in STARTS:
        depth = 2 if start == "nearly-full" else 1
        yield Job("fsck cut too", start, depth, judge=InterruptingJudge)
        yield Job("EIO and ENOSPC", start, 1, check=check_faults)
    for fmt in STATELESS_FORMATS:
        yield Job(
            "every format, fsck cut too", "nearly-full", 2, format=fmt, judge=InterruptingJudge
        )
    for fmt in all_formats():
        for start in STARTS:
            yield Job("every format, fsck cut too", start, 1, format=fmt, judge=InterruptingJudge)


JOBS = list(jobs())


def run_job(index):
    job = JOBS[index]
    began = time.process_time()
    start, judge = start_state(job.start, job.format), job.judge(job.format)
    workloads, violations = set(), []
    for trace in traces(start, job.calls or start.calls, job.depth, job.machine):
        workloads.add(str(trace))
        try:
            job.check(trace, judge)
        except Violation as violation:
            violations.append(str(violation))
    return job.part, workloads, set(judge.repairs), violations, time.process_time() - began


def main():
    workloads, states, seconds, violations = defaultdict(set), defaultdict(set), Counter(), []
    with multiprocessing.Pool() as pool:
        for part, tried, digests, found, spent in pool.imap(run_job, range(len(JOBS))):
            for key in (part, "all"):
                workloads[key] |= tried
                states[key] |= digests
                seconds[key] += spent
            violations += found
            print(".", end="", file=sys.stderr, flush=True)
    print(file=sys.stderr)
    for part in sorted(seconds, key=lambda part: part == "all"):
        print(
            f"{part:28}{len(workloads[part]):8,} workloads{len(states[part]):9,} distinct crash "
            f"states{seconds[part]:6.0f} s of CPU"
        )
    for violation in sorted(violations, key=len)[:_VIOLATIONS_SHOWN]:
        print(violation)
    print(f"{len(violations)} violations")
    return bool(violations)


if __name__ == "__main__":
    sys.exit(main())

"""The harness can fail: it reports each barrier that is removed, and each pair that is swapped."""

import itertools
from unittest import mock

import pytest

from s5fs.disk.device import SECTOR
from s5fs.disk.recorder import Barrier, Write
from s5fs.mount.fusepy.hidden import HiddenFiles
from tests.crash.commands import COMMANDS, PhasedMachine
from tests.crash.explore import check_workload, record, traces
from tests.crash.judge import Judge
from tests.crash.libfuse import FusepyMachine
from tests.crash.mutants import barrier_sites, swaps, without_barrier
from tests.crash.promise import Promise, Tree, Violation
from tests.crash.script import parse_calls
from tests.crash.starts import CALLS, DATA_CALLS, FLUSH_CALLS, STARTS, start_state
from tests.support.power_cuts import crash_states
from tests.support.volumes import DEFAULT_FORMAT


@pytest.fixture(scope="module")
def judge():
    return Judge(DEFAULT_FORMAT)


def start(name):
    return start_state(name, DEFAULT_FORMAT)


def command_traces():
    return traces(start("scattered-inodes"), COMMANDS, 1, PhasedMachine)


def short_traces():
    """Those most likely to need a barrier come first."""
    yield from traces(start("plain"), CALLS, 1)
    yield record(start("chain-link"), parse_calls("append /b/g 1; unlink /a/f"))
    yield from command_traces()
    for name in ("within-indirect", "plain"):
        yield from traces(start(name), DATA_CALLS + FLUSH_CALLS, 2)
    for name in STARTS:
        yield from traces(start(name), CALLS, 2)


def is_reported(trace, judge):
    try:
        check_workload(trace, judge)
    except Violation:
        return True
    return False


@pytest.mark.parametrize("site", barrier_sites(), ids=barrier_sites().get)
def test_each_barrier_in_the_kernel_is_needed(site, judge):
    with without_barrier(site):
        broken = next((trace for trace in short_traces() if is_reported(trace, judge)), None)
    assert broken, "nothing breaks without it: add the workload that needs it, or remove it"
    check_workload(record(broken.start, broken.calls[:-1], broken.machine_type), judge)


def test_each_ordered_pair_of_each_call_is_needed(judge):
    singles = [trace for name in STARTS for trace in traces(start(name), CALLS, 1)]
    singles = [trace for trace in singles if not trace.stages[0].failed]
    unproven = {swap.label for trace in singles for swap in swaps(trace)}
    assert len(unproven) > len(CALLS)

    def pairs_of_calls():
        """A barrier may protect against the next call, or guard what the one before left."""
        for single in singles:
            if any(swap.label in unproven for swap in swaps(single)):
                yield from traces(single.start, DATA_CALLS, 1, prefix=single.calls[:-1])

    for trace in itertools.chain(singles, pairs_of_calls()):
        for swap in swaps(trace):
            if swap.label in unproven and swap.violation(trace, judge):
                unproven.remove(swap.label)
    assert not unproven


def test_each_phase_must_follow_the_one_before(judge):
    """The last barrier is needed for another reason: the names are durable on return."""
    *between, _ = (site for site in barrier_sites().values() if site.startswith("phases."))
    unproven = set(between)
    assert len(unproven) == 3
    for trace in command_traces():
        for swap in swaps(trace):
            if swap.label[1] in unproven and swap.violation(trace, judge):
                unproven.remove(swap.label[1])
    assert not unproven


@pytest.mark.parametrize(
    ("name", "calls", "corruption"),
    [
        pytest.param("plain", "creat /b/n", "[entry-free-inode]", id="entry before inode in creat"),
        pytest.param(
            "within-indirect", "unlink /a/f", "[link-count-low]", id="count before entry in unlink"
        ),
        pytest.param(
            "plain", "unlink /a/f; append /b/g 1", "wrong byte", id="blocks before inode in iput"
        ),
    ],
)
def test_the_books_wrong_orders(name, calls, corruption, judge):
    trace = record(start(name), parse_calls(calls))
    trace.check(judge)
    own = [swap for swap in swaps(trace) if swap.label[0] == trace.calls[-2].name]
    assert any(corruption in (swap.violation(trace, judge) or "") for swap in own)


def test_an_adapter_that_unlinks_as_it_hides_loses_the_replaced_name(judge):
    hide = HiddenFiles.hide

    def hide_and_unlink(hidden, *arguments):
        hide(hidden, *arguments)
        hidden.settle()

    with mock.patch.object(HiddenFiles, "hide", hide_and_unlink):
        trace = record(
            start("plain"), parse_calls("append /b/g 1; rename /a/f /b/g"), FusepyMachine
        )
    with pytest.raises(Violation, match=r"missing \['/b/g'\]"):
        trace.check(judge)


def test_a_cut_keeps_what_is_before_the_barrier_and_any_sectors_after_it():
    def sectors(letters):
        return b"".join(bytes([letter]) * SECTOR for letter in letters)

    events = [
        Write(0, sectors(b"a"), sectors(b".")),
        Barrier(),
        Write(SECTOR, sectors(b"bc"), sectors(b"..")),
        Write(2 * SECTOR, sectors(b"d"), sectors(b"c")),
    ]
    states = {bytes(image[::SECTOR]) for image in crash_states(sectors(b"..."), events)}
    assert states == {b"...", b"a..", b"ab.", b"a.c", b"abc", b"a.d", b"abd"}


@pytest.mark.parametrize(
    ("versions", "allowed", "forbidden"),
    [
        ((b"ab", b"AB"), b"aB", b"ba"),
        ((b"ab", b"abcd"), b"abc", b"ab\0\0"),
        ((b"abcd", b"ab", b"ab\0\0\0"), b"abcd", b"abcd\0"),
        ((b"abcd",), b"abcd", b"ab"),
    ],
    ids=["overwritten", "appended", "cut and grown", "synced"],
)
def test_the_bytes_that_a_file_may_show(versions, allowed, forbidden):
    promise = Promise((frozenset(),), {1: versions})
    promise.check(Tree(frozenset(), {(1, allowed)}))
    with pytest.raises(Violation):
        promise.check(Tree(frozenset(), {(1, forbidden)}))

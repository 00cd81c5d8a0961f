"""A seeded slice of the campaign."""

from multiprocessing.pool import ThreadPool

import pytest

from s5fs.format.codec import all_formats
from tests.crash import campaign
from tests.crash.commands import COMMANDS, MACHINES, NEIGHBOURS, PhasedMachine
from tests.crash.explore import check_workload, random_traces, record, traces
from tests.crash.faults import check_faults
from tests.crash.fuse_host import InodeMachine
from tests.crash.judge import InterruptingJudge, Judge
from tests.crash.libfuse import MOUNT_CALLS, FusepyMachine
from tests.crash.mutants import barrier_sites, without_barrier
from tests.crash.script import parse_calls
from tests.crash.starts import STARTS, STATELESS_FORMATS, start_state
from tests.support.volumes import DEFAULT_FORMAT


@pytest.mark.parametrize("name", STARTS)
def test_every_call_with_fsck_cut_too(name):
    start, judge = start_state(name, DEFAULT_FORMAT), InterruptingJudge(DEFAULT_FORMAT)
    for trace in traces(start, start.calls, 1):
        check_workload(trace, judge)
    assert len(judge.repairs) > 4 * len(start.calls)


@pytest.mark.parametrize("name", STARTS)
def test_three_calls(name):
    start, judge = start_state(name, DEFAULT_FORMAT), Judge(DEFAULT_FORMAT)
    for trace in random_traces(start, start.calls, 20):
        trace.check(judge)
    assert len(judge.repairs) > 60


@pytest.mark.parametrize("fmt", all_formats(), ids=str)
def test_every_format(fmt):
    judge = InterruptingJudge(fmt, 32)
    for name in ("before-indirect", "chain-link", "nearly-full"):
        start = start_state(name, fmt)
        for trace in random_traces(start, start.calls, 2):
            trace.check(judge)
    assert len(judge.repairs) > 20


@pytest.mark.parametrize(
    ("name", "calls"),
    [
        ("sparse-double-indirect", "write /a/f -1.25 1; truncate /a/f -1.5"),
        ("within-indirect", "truncate /a/f -0.75; truncate /a/f 1"),
        ("plain", "creat /b/n; append /b/n 2; fsync /b/n; rename /b/n /b/g"),
        ("plain", "unlink_open /a/f; idle; append /a/f 1; close; append /b/g 4; idle"),
    ],
)
def test_delicate_workloads(name, calls):
    trace = record(start_state(name, DEFAULT_FORMAT), parse_calls(calls))
    assert not any(stage.failed for stage in trace.stages)
    trace.check(Judge(DEFAULT_FORMAT))


@pytest.mark.parametrize("fmt", STATELESS_FORMATS, ids=str)
def test_a_volume_with_no_state_field_and_nothing_free(fmt):
    """Its free lists are empty whether or not a writer is at work."""
    trace = record(start_state("nearly-full", fmt), parse_calls("creat /b/n; rename /a/d /b/e"))
    trace.check(judge := InterruptingJudge(fmt))
    assert len(judge.repairs) > 4


@pytest.mark.parametrize("machine", MACHINES)
@pytest.mark.parametrize("name", ["scattered-inodes", "nearly-full"])
def test_put_and_rm(name, machine):
    start, judge = start_state(name, DEFAULT_FORMAT), Judge(DEFAULT_FORMAT)
    for trace in traces(start, COMMANDS, 1, machine):
        check_workload(trace, judge)
    assert len(judge.repairs) > 4 * len(COMMANDS)


def test_commands_among_other_calls():
    start, judge = start_state("within-indirect", DEFAULT_FORMAT), Judge(DEFAULT_FORMAT)
    for trace in random_traces(start, COMMANDS + NEIGHBOURS, 6, PhasedMachine):
        trace.check(judge)
    assert len(judge.repairs) > 60


def test_a_failure_at_each_write_and_barrier_of_a_commit():
    start, judge = start_state("plain", DEFAULT_FORMAT), Judge(DEFAULT_FORMAT)
    for command in parse_calls("put /a/f /b/n/ /b/n/u; remove /a"):
        check_faults(record(start, [command], PhasedMachine), judge)
    assert len(judge.repairs) > 20


@pytest.mark.parametrize("machine", [FusepyMachine, InodeMachine])
def test_removing_and_replacing_open_files_through_an_adapter(machine):
    start, judge = start_state("plain", DEFAULT_FORMAT), Judge(DEFAULT_FORMAT)
    for trace in traces(start, MOUNT_CALLS, 2, machine):
        check_workload(trace, judge)
    assert len(judge.repairs) > 200


def test_a_call_that_fails_still_settles_the_removal_before_it():
    calls = parse_calls("unlink_open /b/g; rename /a/d /a/f")
    trace = record(start_state("plain", DEFAULT_FORMAT), calls, FusepyMachine)
    failing = trace.stages[1]
    assert failing.failed and len(failing.after.namings) == 1
    trace.check(Judge(DEFAULT_FORMAT))


@pytest.mark.parametrize("name", ["plain", "nearly-full"])
def test_a_failure_at_each_write_and_barrier(name):
    start, judge = start_state(name, DEFAULT_FORMAT), Judge(DEFAULT_FORMAT)
    for trace in traces(start, start.calls, 1):
        check_faults(trace, judge)
    assert len(judge.repairs) > 2 * len(start.calls)


@pytest.mark.parametrize("flush", ["wait", "idle", "sync", "fsync /a/f", "close"])
def test_a_failure_while_delayed_state_is_written(flush):
    start, judge = start_state("within-indirect", DEFAULT_FORMAT), Judge(DEFAULT_FORMAT)
    check_faults(record(start, parse_calls(f"append /a/f 1.25; {flush}")), judge)
    assert len(judge.repairs) > 4


def test_the_campaign_counts_and_fails_on_a_violation(monkeypatch, capsys):
    monkeypatch.setattr(
        campaign, "JOBS", [campaign.Job("part", "plain", 1, parse_calls("mkdir /n"))]
    )
    monkeypatch.setattr("multiprocessing.Pool", lambda: ThreadPool(1))
    assert not campaign.main()
    assert "1 workloads" in capsys.readouterr().out
    with without_barrier(*barrier_sites()):
        assert campaign.main()
    assert "plain: mkdir /n; unmount: " in capsys.readouterr().out

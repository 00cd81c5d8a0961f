"""File and record locks."""

import os

import pytest

from tests.support.calls import CREATE, Background, fails, put


class Locker:
    def __init__(self, system, flags=0):
        self.process = system.process()
        self.fd = self.process.open("f", CREATE | flags, 0o644)

    def lock(self, start, length, command=os.F_TLOCK, **options):
        self.process.lseek(self.fd, start, os.SEEK_SET)
        self.process.lockf(self.fd, command, length, **options)

    def blocked_bytes(self):
        return [n for n in range(12) if Background(self.lock, n, 1, os.F_TEST).outcome()]


def test_ranges_split_and_reach_backwards_or_past_the_end(system):
    one, other = Locker(system), Locker(system)
    one.lock(6, -5)
    one.lock(2, 2, os.F_ULOCK)
    one.lock(10, 0)
    assert (other.blocked_bytes(), one.blocked_bytes()) == ([1, 4, 5, 10, 11], [])
    with fails("EAGAIN"):
        other.lock(1 << 40, 1)
    with fails("EINVAL"):
        one.lock(1, -2)
    with fails("EBADF"):
        one.process.lockf(one.process.open("f", os.O_RDONLY), os.F_TLOCK, 0)


def test_shared_locks_admit_each_other_only(system):
    one, other = Locker(system), Locker(system)
    one.lock(0, 0, shared=True)
    other.lock(0, 0, shared=True)
    with fails("EAGAIN"):
        one.lock(0, 0)


@pytest.mark.parametrize("release", ["unlock", "close another descriptor", "exit"])
def test_a_waiter_gets_the_lock_when_it_is_released(system, asleep, release):
    one, other = Locker(system), Locker(system)
    one.lock(0, 0)
    one.process.fork().exit()  # A child holds none of its parent's locks.
    waiter = asleep(other.lock, 3, 1, os.F_LOCK)
    if release == "unlock":
        one.lock(0, 0, os.F_ULOCK)
    elif release == "exit":
        one.process.exit()
    else:
        one.process.close(one.process.open("f", os.O_RDONLY))
    assert waiter.outcome() is None
    assert Locker(system).blocked_bytes() == [3]


def test_a_cycle_of_waiters_is_a_deadlock(system, asleep):
    ring = [Locker(system) for _ in range(3)]
    for place, locker in enumerate(ring):
        locker.lock(place, 1)
    waiters = [asleep(ring[place].lock, place + 1, 1, os.F_LOCK) for place in (0, 1)]
    with fails("EDEADLK"):
        ring[2].lock(0, 1, os.F_LOCK)
    ring[2].process.exit()
    assert waiters[1].outcome() is None
    ring[0].process.exit()
    assert waiters[0].outcome() == "EINTR"


def test_locks_bind_reads_and_writes_only_with_set_group_id(system, sh, asleep):
    put(sh, "f", b"0123456789")
    one, other, hasty = Locker(system), Locker(system), Locker(system, os.O_NONBLOCK)
    one.lock(5, 2)
    for mode in (0o644, 0o2654):
        sh.chmod("f", mode)
        assert hasty.process.pwrite(hasty.fd, b"5", 5) == 1
    sh.chmod("f", 0o2644)
    assert hasty.process.pread(hasty.fd, 5, 0) == b"01234"
    for call in (
        lambda: hasty.process.pread(hasty.fd, 6, 0),
        lambda: hasty.process.pwrite(hasty.fd, b"x", 6),
        lambda: sh.truncate("f", 3),
        lambda: sh.creat("f"),
    ):
        with fails("EAGAIN"):
            call()
    reader = asleep(other.process.pread, other.fd, 2, 5)
    one.process.pwrite(one.fd, b"ab", 5)
    one.lock(5, 2, os.F_ULOCK)
    assert reader.outcome() == b"ab"

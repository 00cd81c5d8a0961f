"""The book's three interleavings, forced with threads, each with and without its protection."""

import errno
import os
import random
import sys
import threading

import pytest

import s5fs
from s5fs.kernel.calls import links, namei
from s5fs.library.system import _open_systems, kernel_of
from tests.kernel.helpers import mutate
from tests.support.calls import Background, get, put
from tests.support.checking import assert_clean
from tests.support.volumes import empty_image

protection = pytest.mark.parametrize("protected", [True, False], ids=["protected", "unprotected"])


@pytest.fixture
def stage(image, protected):
    """A system with a/b/c and e/f. Without its protection it is wrecked, and just dropped."""
    system = s5fs.System(image, writable=True)
    for folder in ("a", "a/b", "a/b/c", "e", "e/f"):
        system.process().mkdir(folder)
    yield system
    if protected:
        system.close()
        assert_clean(image)
    else:
        _open_systems.discard(system)
        kernel_of(system).updater._stopping.set()


def keep_the_source_locked(monkeypatch):
    locked = "with ip.lock: _enter_link(user, ip, path, start)"
    mutate(monkeypatch, links.link_inode, "_enter_link(user, ip, path, start)", locked)


@protection
def test_two_links_whose_paths_cross(stage, protected, monkeypatch):
    stage.process().mkdir("a/b/c/d")
    if not protected:
        keep_the_source_locked(monkeypatch)
    both_have_their_source = threading.Barrier(2, timeout=30)

    def second_namei(user, path, start):
        both_have_their_source.wait()
        return namei.namei_parent(user, path, start)

    monkeypatch.setattr(links, "namei_parent", second_namei)
    first = Background(stage.process().link, "a/b/c/d", "e/f/g")
    second = Background(stage.process().link, "e/f", "a/b/c/d/ee")
    outcomes = [thread.outcome(30 if protected else 0.5) for thread in (first, second)]
    assert outcomes == ([None, None] if protected else ["hung", "hung"])
    if protected:
        monkeypatch.undo()
        sh = stage.process()
        assert sh.stat("e/f/g/ee/g") == sh.stat("a/b/c/d")
        sh.unlink("e/f/g/ee")
        sh.unlink("e/f/g")


@protection
def test_a_link_whose_path_runs_through_its_source(stage, protected, monkeypatch):
    if not protected:
        keep_the_source_locked(monkeypatch)
    outcome = Background(stage.process().link, "a/b/c", "a/b/c/d").outcome(30 if protected else 0.5)
    assert outcome == (None if protected else "hung")
    if protected:
        assert stage.process().stat("a/b/c/d/d/d").st_nlink == 3
        stage.process().unlink("a/b/c/d")


@protection
def test_a_search_paused_in_a_directory_that_is_removed(stage, protected, monkeypatch):
    sh = stage.process()
    number = sh.stat("a/b/c").st_ino
    paused, resume = threading.Event(), threading.Event()
    step = namei.step

    def pausing_step(user, dp, name):
        found = step(user, dp, name)
        if name != b"c" or threading.current_thread() is threading.main_thread():
            return found
        if not protected:  # As in the book: all that the search has is a number.
            user.table.iput(found)
        paused.set()
        resume.wait(30)
        return found if protected else user.table.iget(found.volume, found.number)

    monkeypatch.setattr(namei, "step", pausing_step)
    search = Background(get, stage.process(), "a/b/c/d")
    assert paused.wait(30)
    sh.rmdir("a/b/c")
    sh.mkdir("e/private")
    put(sh, "e/private/d", b"not yours")
    assert (sh.stat("e/private").st_ino == number) != protected
    resume.set()
    assert search.outcome() == ("ENOENT" if protected else b"not yours")


def churn(process, seed):
    chance = random.Random(seed)

    def path():
        return "/".join(chance.choices("abc", k=chance.randint(1, 3)))

    def link_a_file():
        put(process, f"own{seed}", b"own")
        process.link(f"own{seed}", path())

    def write_and_truncate():
        fd = process.open(path(), os.O_RDWR | os.O_CREAT | os.O_APPEND)
        process.write(fd, bytes(chance.randrange(3000)))
        process.ftruncate(fd, chance.randrange(12000))
        process.close(fd)

    calls = [
        lambda: process.mkdir(path()),
        lambda: process.rmdir(path()),
        lambda: process.rename(path(), path()),
        lambda: process.rename(path(), path()),
        lambda: process.unlink(path()),
        lambda: process.chdir("/" + path()) or process.chdir("/"),
        process.sync,
        link_a_file,
        write_and_truncate,
    ]
    failures = set()
    for _ in range(1500):
        try:
            chance.choice(calls)()
        except OSError as error:
            failures.add(error.errno)
    return failures


def test_many_threads_leave_a_clean_volume():
    image = empty_image(blocks=3000, inodes=1000)
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        with s5fs.System(image, writable=True) as system:
            system.process().chmod("/", 0o777)
            threads = [Background(churn, system.process(uid=9), seed) for seed in range(6)]
            outcomes = [thread.outcome(120) for thread in threads]
    finally:
        sys.setswitchinterval(interval)
    assert "hung" not in outcomes
    assert not set().union(*outcomes) & {errno.EIO, errno.EROFS}
    assert_clean(image)

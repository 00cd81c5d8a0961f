"""What may not be done in phases is refused."""

import pytest

import s5fs
from s5fs.shell.commits import in_phases
from tests.support.calls import write
from tests.support.volumes import empty_image


def make_again(sh):
    sh.unlink("/second")
    sh.link("/file", "/second")


def create_again(sh):
    sh.unlink("/second")
    sh.mkdir("/second")


@pytest.mark.parametrize(
    "forbidden",
    [
        lambda sh: sh.rename("/file", "/new"),
        lambda sh: sh.truncate("/file", 2),
        make_again,
        create_again,
    ],
)
def test_a_forbidden_call_raises(forbidden):
    with s5fs.System(empty_image(), True, barriers=False) as system:
        sh = system.process()
        write(sh, "/file", b"whole")
        sh.link("/file", "/second")
        with in_phases(sh, 100), pytest.raises(RuntimeError, match="in phases"):
            forbidden(sh)
        assert sh.stat("/file").st_size == 5
        assert "new" not in sh.listdir("/")
        assert ("second" in sh.listdir("/")) == (forbidden not in (make_again, create_again))


def test_the_same_calls_work_after_the_commit():
    with s5fs.System(empty_image(), True, barriers=False) as system:
        sh = system.process()
        with in_phases(sh, 100):
            write(sh, "/file", b"whole")
            sh.link("/file", "/second")
            sh.unlink("/second")
            sh.mkdir("/d")
            sh.link("/file", "/d/second")
        sh.rename("/file", "/second")
        sh.truncate("/second", 2)
        assert sh.stat("/d/second").st_size == 2

"""The library's exceptions: their classes, their advice, and what a failure leaves behind."""

import ast
import copy
import errno
import io
import pickle
import re
import signal
import warnings
from contextlib import ExitStack

import pytest

import s5fs
from s5fs.advice import reworded
from s5fs.check.opening import open_volume
from s5fs.disk.device import ReadOnlyImage, UnreadableSector
from s5fs.interrupts import defer_interrupts, uninterrupted
from s5fs.library.system import kernel_of
from tests.support.host import ROOT
from tests.support.in_process import inside
from tests.support.sample import Disk, saved
from tests.support.volumes import volume


def failure(*arguments, **options):
    with pytest.raises(s5fs.ImageError) as caught:
        s5fs.System(*arguments, **options).close()
    return caught.value


@pytest.mark.parametrize(
    ("kind", "code", "builtin"),
    [
        (s5fs.ImageError, errno.EINVAL, OSError),
        (s5fs.ImageError, errno.EEXIST, FileExistsError),
        (s5fs.ImageError, errno.ENOENT, FileNotFoundError),
        (ReadOnlyImage, errno.EACCES, PermissionError),
        (ReadOnlyImage, errno.EROFS, PermissionError),
        (UnreadableSector, errno.EIO, OSError),
    ],
)
def test_an_error_is_one_of_python_s_own_and_survives_pickling(kind, code, builtin):
    error = kind("disk.img", "the cause", code)
    error.problems = ["one"]
    for twin in (error, pickle.loads(pickle.dumps(error)), copy.copy(error)):
        assert isinstance(twin, kind) and isinstance(twin, builtin)
        assert (twin.errno, twin.filename, twin.problems) == (code, "disk.img", ["one"])
        assert (str(twin), type(twin).__name__) == ("disk.img: the cause", kind.__name__)


def test_a_write_protected_image(tmp_path):
    (tmp_path / saved()).chmod(0o444)
    error = failure("disk.img", writable=True)
    assert isinstance(error, PermissionError) and error.errno == errno.EACCES
    with open("disk.img", "rb") as file:
        error = failure(file, writable=True)
    assert isinstance(error, PermissionError) and error.errno == errno.EROFS


@pytest.mark.parametrize(
    ("command", "python"),
    [
        ("pick one with --volume N (to mount: -o volume=N)", "pick one with volume=N"),
        ("the --offset or --dialect may be wrong", "the offset= or dialect= may be wrong"),
        ("as in --member 'a b/c.img'", "as in member='a b/c.img'"),
        ("as in --member disks/1.img", "as in member='disks/1.img'"),
        ("(--as-is overrules this)", "(as_is=True overrules this)"),
        ("give a SIZE, such as 64M", "give a size, such as 64M"),
        ("use -F to overwrite it", "use force=True to overwrite it"),
        ("'s5fs info' lists them", "s5fs.volumes() lists them"),
        ("run: fsck.s5fs -p '<image>'", "run: s5fs.fsck(image, mode='preen')"),
        ("or run fsck.s5fs)", "or run s5fs.fsck(image, mode='yes'))"),
        (
            "run 'fsck.s5fs --dialect v7 --volume 2 --as-is 'it'\"'\"'s --rescue'', or 'x'",
            "run s5fs.fsck(\"it's --rescue\", mode='yes', dialect='v7', volume=2, as_is=True)"
            ", or 'x'",
        ),
        ("SCO's 'chdman extracthd --offset 1'", None),
        ("t/a--volume: a mode such as d--755", None),
    ],
)
def test_rewording(command, python):
    assert reworded(command) == (python or command)
    assert reworded(reworded(command)) == reworded(command)


def texts(tree):
    """A module's strings, with a number for each field. Docstrings are left out."""
    skipped = {id(node.value) for node in ast.walk(tree) if isinstance(node, ast.Expr)}
    for node in ast.walk(tree):
        if isinstance(node, ast.JoinedStr):
            skipped.update(map(id, node.values))
            yield "".join(v.value if isinstance(v, ast.Constant) else "1" for v in node.values)
        elif isinstance(node, ast.Constant) and id(node) not in skipped:
            yield str(node.value)


def test_no_message_of_the_library_has_a_flag_that_is_not_reworded():
    packages = ("disk", "format", "probe", "kernel", "check", "reader", "library", "making")
    sentences = [
        text
        for package in packages
        for path in (ROOT / "s5fs" / package).rglob("*.py")
        for text in texts(ast.parse(path.read_text()))
        if " " in text.strip() and not text.startswith(("s5fs ", "zstd "))  # Not whole commands.
    ]
    assert sum(reworded(text) != text for text in sentences) > 15
    left = [re.sub(r"'[a-z][\w.-]* [^']*'", "", reworded(text)) for text in sentences]
    flag = r"(^|[ (])--[a-z]|(use|give|with|try|larger) -[a-zA-Z]\b"
    assert [text for text in left if re.search(flag, text)] == []


def test_the_library_speaks_python_and_the_commands_speak_in_flags(tmp_path):
    (tmp_path / "two.img").write_bytes(volume() * 2)
    assert str(failure("two.img")).endswith("pick one with volume=N")
    assert "pick one with --volume N" in inside("ls", "two.img", status=1)[1]
    disk = Disk()
    disk.point("/a/two", 1, 1)
    with s5fs.System(disk.image) as system, pytest.raises(OSError, match="rescue=True") as caught:
        system.process().file("/a/two", "rb").read()
    assert str(pickle.loads(pickle.dumps(caught.value))) == str(caught.value)


def test_a_warning_that_is_an_error_leaves_no_lock(monkeypatch):
    def misread(*arguments):
        return open_volume(*arguments)._replace(misreading="its tracks are shuffled")

    image = saved()
    with s5fs.System(io.BytesIO(Disk().image.getvalue())) as system:
        with monkeypatch.context() as patch, warnings.catch_warnings():
            patch.setattr("s5fs.library.attach.open_volume", misread)
            warnings.simplefilter("error")
            with pytest.raises(s5fs.MisreadWarning):
                s5fs.System(image)
            with pytest.raises(s5fs.MisreadWarning):
                system.process().mount(image, "/a")
        s5fs.System(image, writable=True).close()


@pytest.mark.parametrize("step", ["calls.update.Updater.start", "storage.volume.Volume.__init__"])
def test_an_interrupted_open_leaves_no_lock(step, monkeypatch):
    def interrupt(*arguments, **options):
        raise KeyboardInterrupt

    image = saved()
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(f"s5fs.kernel.{step}", interrupt)
        s5fs.System(image, writable=True)
    s5fs.System(image, writable=True).close()


def test_a_deferred_interrupt_waits_for_the_outermost_marked_function():
    steps = []

    @uninterrupted
    def change(depth):
        change(depth - 1) if depth else signal.raise_signal(signal.SIGINT)
        steps.append(depth)

    with ExitStack() as stack:
        defer_interrupts(stack)
        with pytest.raises(KeyboardInterrupt):
            change(1)
            steps.append("after")
        with pytest.raises(KeyboardInterrupt):
            signal.raise_signal(signal.SIGINT)
    assert steps == [0, 1]


def test_ctrl_c_at_the_gate_leaves_no_call_under_way():
    class Interrupted(list):
        def append(self, thread):
            super().append(thread)
            raise KeyboardInterrupt

    with s5fs.System(Disk().image) as system:
        sh, gate = system.process(), kernel_of(system).gate
        gate.running = Interrupted()
        with pytest.raises(KeyboardInterrupt):
            sh.stat("/")
        left, gate.running = [*gate.running], []
    assert left == []


@pytest.mark.timeout(20)
def test_ctrl_c_leaves_no_buffer_locked(monkeypatch):
    def interrupt(buffer):
        raise KeyboardInterrupt

    with s5fs.System(Disk().image) as system:
        with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
            patch.setattr("s5fs.kernel.storage.buffers.Buffer.__enter__", interrupt)
            (system.root / "big").stat()
        assert (system.root / "big").is_file()


def test_a_mode_or_a_binary_trace_is_refused_before_anything_is_written(sh):
    with pytest.raises(TypeError, match="True or False"):
        s5fs.System(Disk().image, "r")
    sh.mkdir("/mnt")
    with pytest.raises(TypeError, match="True or False"):
        sh.mount(Disk().image, "/mnt", "ro")
    with pytest.raises(TypeError, match="text mode"):
        s5fs.System(Disk().image, True, trace=io.BytesIO())

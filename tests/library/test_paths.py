"""`System.root` against `pathlib`, and the everyday calls against `os`, on the same tree."""

import array
import copy
import errno
import os
import pathlib
import stat
import sys

import pytest

import s5fs
from tests.support.volumes import empty_image


def plant(top):
    (top / "usr/src/deep").mkdir(parents=True)
    (top / "empty").mkdir()
    for name in ("a.c", ".hidden", "usr/b.c", "usr/B.TXT", "usr/src/c.tar.gz", "usr/src/deep/d.c"):
        (top / name).write_text(f"{name}\r\n")
    links = {"to_dir": "usr/src", "to_file": "a.c", "nowhere": "none", "usr/up": "..", "o": "o"}
    for name, target in links.items():
        (top / name).symlink_to(target)


def contents(top):
    return {
        str(path.relative_to(top)): (path.lstat().st_mode, path.is_file() and path.read_bytes())
        for path in top.rglob("*")
        if path.name != "o"
    }


@pytest.fixture
def tops(tmp_path):
    """The same tree on the host and in an image, under the same path."""
    mask = os.umask(0o022)
    with s5fs.System(empty_image(), writable=True, truncate_names=True) as system:
        ours, hosts = system.root / str(tmp_path), tmp_path
        plant(ours)
        plant(hosts)
        yield ours, hosts
    os.umask(mask)


def outcome(expression, **names):
    """A result with its paths as text, or the error's class and errno."""

    def plain(value):
        if isinstance(value, (s5fs.Path, pathlib.PurePath)):
            return "path", str(value)
        return [*map(plain, value)] if isinstance(value, (list, tuple)) else value

    try:
        return plain(eval(expression, names))
    except (OSError, ValueError, TypeError, NotImplementedError) as error:
        return type(error), getattr(error, "errno", None)


NAMES = ["a.c", "usr", "usr/src/c.tar.gz", "to_dir", "to_file", "nowhere", "none", "a.c/x", "o"]
QUESTIONS = [
    "p.name, p.stem, p.suffix, p.suffixes, p.parts, p.parent, list(p.parents), p.anchor, p.root",
    "p.with_name('n'), p.with_stem('s'), p.with_suffix('.h'), p.joinpath('x', 'y'), p / '/z'",
    "p.relative_to(top), p.is_relative_to(top / 'usr'), p.match('*.c'), p.as_posix()",
    "p.relative_to('/other')",
    "p == top / 'usr', p < top / 'none', p in {top / 'a.c'}, p.is_absolute(), p.absolute()",
    "p.exists(), p.is_dir(), p.is_file(), p.is_symlink(), p.is_fifo(), p.is_char_device()",
    "p.stat().st_mode, p.lstat().st_mode, p.samefile(top / 'a.c')",
    "p.read_bytes(), p.read_text(), p.open(newline='').read()",
    "sorted(p.iterdir())",
    "sorted(p.glob('*')) if p.name != 'o' else None",
    "p.readlink()",
]


def test_questions(tops):
    for name in NAMES:
        for question in QUESTIONS:
            ours, hosts = (outcome(question, top=top, p=top / name) for top in tops)
            assert ours == hosts, (name, question)


@pytest.mark.parametrize("strict", [False, True])
def test_resolve(tops, strict):
    for name in [*NAMES[:-1], "to_dir/../b.c", "usr/up/usr/up/to_file", "none/../a.c"]:
        ours, hosts = (outcome("p.resolve(s)", p=top / name, s=strict) for top in tops)
        assert ours == hosts, name
    assert outcome("p.resolve()", p=tops[0] / "o") == (OSError, errno.ELOOP)


def test_patterns(tops):
    patterns = ["*", "*.c", "**", "**/*.c", "*/*", "usr/**/*", "u?r/[a-b].*", "to_dir/*", "a.c"]
    patterns += ["none", "**/**/d.c", "**/deep", "./usr//src", "usr/../*.c", "/abs", "a.c/*"]
    patterns += ["*/", "**/"] if sys.version_info >= (3, 11) else []
    for top in tops:
        (top / "o").unlink()
    for pattern in patterns:
        ours, hosts = (outcome("sorted(top.glob(x))", top=top, x=pattern) for top in tops)
        assert ours == hosts, pattern
    for pattern in ("*", "*.c", "src", "deep/*"):
        ours, hosts = (outcome("sorted(top.rglob(x))", top=top, x=pattern) for top in tops)
        assert ours == hosts, pattern
    assert outcome("[*top.glob('')]", top=tops[0]) == (ValueError, None)
    assert [path.name for path in tops[0].rglob("b.t*", case_sensitive=False)] == ["B.TXT"]


@pytest.mark.parametrize(
    "change",
    [
        "p.write_bytes(b'new')",
        "p.write_text('new\\n', newline='\\r\\n')",
        "p.write_text(b'bytes')",
        "p.write_bytes('text')",
        "p.open('ab', 0).write(b'more')",
        "p.open('x').close()",
        "p.mkdir(0o700)",
        "p.mkdir(exist_ok=True)",
        "(p / 'x/y').mkdir(0o700, parents=True)",
        "p.mkdir(parents=True, exist_ok=True)",
        "p.touch(0o600)",
        "p.touch(exist_ok=False)",
        "p.unlink()",
        "p.unlink(missing_ok=True)",
        "p.rmdir()",
        "p.rename(top / 'moved')",
        "p.replace(top / 'usr/b.c')",
        "p.symlink_to(top / 'a.c')",
        "(top / 'linked').hardlink_to(p)",
        "p.chmod(0o750)",
    ],
)
@pytest.mark.parametrize("name", ["a.c", "empty", "to_dir", "nowhere", "none", "a.c/x"])
def test_changes(tops, name, change):
    ours, hosts = (outcome(change, top=top, p=top / name) for top in tops)
    assert ours == hosts
    assert contents(tops[0]) == contents(tops[1])


def test_walk_lists_a_symlink_to_a_directory_as_a_file(tops):
    walked = {path.name: (folders, files) for path, folders, files in (tops[0] / "usr").walk()}
    assert walked["usr"] == (["src"], ["b.c", "B.TXT", "up"]) and len(walked) == 3


def test_a_path_never_reaches_the_host_or_another_image(tops):
    ours, hosts = tops
    with pytest.raises(TypeError):
        open(ours / "a.c")  # noqa: SIM115
    with s5fs.System(empty_image(), writable=True) as other:
        assert other.root != ours.parents[-1] and not other.root.samefile(ours.parents[-1])
        assert outcome("a.rename(b)", a=ours / "a.c", b=other.root / "b") == (OSError, errno.EXDEV)
    assert (hosts / (ours / "usr/b.c").relative_to(ours)).is_file()
    assert outcome("[*root.rglob('*')]", root=other.root) == (ProcessLookupError, errno.ESRCH)


def test_names_that_cannot_exist(system):
    assert not (system.root / ("long" * 10)).exists() and not (system.root / "a\0b").exists()


@pytest.mark.parametrize(
    "call",
    [
        "sorted((e.path, e.is_dir(), e.is_file(), e.is_symlink()) for e in m.scandir('usr'))",
        "sorted((e.path, e.is_dir(follow_symlinks=False)) for e in m.scandir())",
        "sorted((e.name, e.path) for e in m.scandir(b'usr/'))",
        "sorted((e.path, e.stat().st_mode >> 12) for e in m.scandir(m.open('usr', 0)))",
        "[e.inode() == m.lstat(e).st_ino for e in m.scandir('usr').__enter__()]",
        "[e.is_file() for e in m.scandir() if e.name == 'nowhere']",
        "m.scandir('a.c')",
        "m.makedirs('x/y/../z/', 0o700)",
        "m.makedirs('to_dir', exist_ok=True)",
        "m.makedirs('a.c', exist_ok=True)",
        "m.makedirs('a.c/x/y')",
        "m.makedirs('usr')",
        "m.makedirs('')",
        "m.remove('to_dir')",
        "m.remove('empty')",
        "m.remove('none')",
        "m.replace('a.c', 'usr/b.c')",
        "m.chdir('to_dir/deep'), m.getcwd().split('/')[-3:], m.getcwdb()[-5:]",
        "m.chdir('empty'), m.rmdir('../empty'), m.getcwd()",
        "[m.access(p, how) for p in ('a.c', 'usr', 'nowhere', 'a.c/x') for how in range(9)]",
        "m.access('nowhere', 0, follow_symlinks=False)",
        "m.umask(0o7077), m.mkdir('x'), m.umask(0)",
        "m.fchmod(m.open('a.c', 0), 0o600)",
        "m.fchown(99999, 0, 0)",
    ],
)
def test_everyday_calls(tops, call):
    process = tops[0]._process.fork()
    process.chdir(tops[0])
    assert outcome(call, m=process) == outcome(call, m=os)
    assert contents(tops[0]) == contents(tops[1])


def test_permissions_and_owners(system, sh):
    fd = sh.creat("/file", 0o640)
    sh.fchown(fd, 5, 6)
    assert sh.stat("/file")[stat.ST_UID : stat.ST_GID + 1] == (5, 6)
    users = [system.process(5), system.process(7, 6), system.process(7, 7)]
    rights = [[user.access("/file", how) for how in (os.R_OK, os.W_OK)] for user in users]
    assert rights == [[True, True], [True, False], [False, False]]


def test_getcwd_across_mounts_and_roots(system, sh):
    sh.makedirs("/a/mnt")
    sh.mount(empty_image(), system.root / "a/mnt", writable=True)
    sh.mkdir("/a/mnt/b")
    sh.chdir("/a/mnt/b")
    assert sh.getcwd() == "/a/mnt/b"
    assert [(system.root / name).is_mount() for name in ("/", "a", "a/mnt")] == [True, False, True]
    sh.chroot("/a")
    assert sh.getcwd() == "/mnt/b"
    sh.chdir("/")
    sh.chroot("/mnt")
    assert outcome("sh.getcwd()", sh=sh) == (FileNotFoundError, errno.ENOENT)


def test_open_with_a_mode_points_to_file(sh):
    with pytest.raises(TypeError, match=r"use file\('/a', 'rb'\)"):
        sh.open("/a", "rb")


@pytest.mark.parametrize(
    "call, failure",
    [
        (lambda path: path.write_text("\N{EURO SIGN}", "ascii"), UnicodeEncodeError),
        (lambda path: path.write_text("new", "no-such-code"), LookupError),
        (lambda path: path.open("w", encoding="no-such-code"), LookupError),
        (lambda path: path.open("w", newline="?"), ValueError),
    ],
)
def test_text_that_cannot_be_written_leaves_the_file_as_it_was(call, failure):
    with s5fs.System(empty_image(), writable=True) as system:
        old, absent = system.root / "old", system.root / "absent"
        assert old.write_text("\N{EURO SIGN}\n", "utf-16-le", newline="\r\n") == 2
        for path in old, absent:
            with pytest.raises(failure):
                call(path)
        assert old.read_bytes() == b"\xac\x20\r\0\n\0" and not absent.exists()


@pytest.mark.parametrize("mode", ["rb", "wb", "r+b"])
@pytest.mark.parametrize("is_closed", [False, True])
def test_an_unbuffered_file_reaches_only_its_own_file(tops, mode, is_closed):
    calls = ["read(2)", "read()", "readinto(words), words", "write(b'x')"]
    calls += ["tell()", "seek(1)", "truncate(1)", "readable()", "writable()", "seekable()"]
    results = []
    for top in tops:
        with (top / "a.c").open(mode, 0) as file:
            if is_closed:
                file.close()
            with (top / "usr/b.c").open("r+b"):  # It may get the same descriptor.
                words = array.array("H", [0])
                said = [outcome(f"file.{call}", file=file, words=words) for call in calls]
        results.append((said, contents(top)))
    assert results[0] == results[1]


def test_a_bad_buffer_size_leaves_the_file_as_it_was(tops):
    with pytest.raises(TypeError):
        (tops[0] / "a.c").open("wb", 2.5)
    assert (tops[0] / "a.c").read_bytes() == b"a.c\r\n"


def test_makedirs_of_a_path_that_ends_in_a_dot(sh):
    sh.makedirs("/x/./y/.")
    assert sh.listdir("/x") == ["y"]
    with pytest.raises(FileExistsError):
        sh.makedirs("/x/y/.")


def test_relative_to_walks_up(system):
    path = system.root / "usr/src/a.c"
    answers = {"/usr": "src/a.c", "/usr/lib/x": "../../src/a.c", "/usr/src/a.c/d": ".."}
    assert {base: str(path.relative_to(base, walk_up=True)) for base in answers} == answers
    for base in "usr", "/etc/../x":
        with pytest.raises(ValueError, match="subpath"):
            path.relative_to(base, walk_up=True)
    assert copy.deepcopy([path]) == [path]


def test_owners_have_the_names_that_the_image_gives_them(system, sh):
    path = system.root / "etc"
    path.mkdir()
    sh.chown(path, 7, 3)
    with pytest.raises(KeyError, match="/etc/passwd has no name for 7"):
        path.owner()
    (path / "passwd").write_text("root::0:0::/:\ndmr::7:3::/:\n")
    (path / "group").write_text("bin::3:\n")
    (link := system.root / "link").symlink_to(path)
    assert (link.owner(), link.group(), link.owner(follow_symlinks=False)) == ("dmr", "bin", "root")
    with pytest.raises(KeyError, match="/etc/group has no name for 0"):
        link.group(follow_symlinks=False)

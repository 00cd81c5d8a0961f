"""The mount table, the buffer cache, and a volume's state."""

import io
import threading
import time

import pytest

import s5fs
from s5fs.disk import locking
from s5fs.disk.hostfile import StreamDevice
from s5fs.format.superblock import State, Superblock
from s5fs.kernel.storage import directory
from s5fs.kernel.storage.buffers import BufferCache
from s5fs.library.system import kernel_of
from tests.kernel.helpers import free, mutate, root_volume
from tests.support.calls import CREATE, Background, fails, get, put
from tests.support.checking import assert_clean
from tests.support.reading import warned
from tests.support.volumes import DEFAULT_FORMAT, empty_image


def superblock(image):
    return Superblock.read(StreamDevice(io.BytesIO(image.getvalue())), DEFAULT_FORMAT)


@pytest.fixture
def usr(sh, tmp_path):
    path = tmp_path / "usr.img"
    path.write_bytes(empty_image().getvalue())
    sh.mkdir("/usr")
    put(sh, "/usr/covered")
    sh.mount(path, "/usr", writable=True)
    return path


def test_paths_cross_a_mount_point_both_ways(sh, usr):
    top, below = sh.stat("/"), sh.stat("/usr")
    assert (below.st_ino, sh.listdir("/usr")) == (2, ["lost+found"])
    assert below.st_dev != top.st_dev
    sh.chdir("/usr/lost+found")
    assert sh.stat("../..") == top
    sh.chroot("/usr")
    assert sh.stat("../..") == below


def test_names_do_not_cross_volumes_and_a_mount_point_stays(sh, usr):
    put(sh, "f")
    for name, call in [
        ("EXDEV", lambda: sh.link("f", "usr/f")),
        ("EXDEV", lambda: sh.rename("f", "usr/f")),
        ("EBUSY", lambda: sh.rmdir("usr")),
        ("EBUSY", lambda: sh.unlink("usr")),
        ("EBUSY", lambda: sh.rename("usr", "other")),
        ("EBUSY", lambda: sh.mount(empty_image(), "usr")),
        ("EBUSY", lambda: sh.mount(usr, "lost+found")),
        ("ENOTDIR", lambda: sh.mount(empty_image(), "f")),
        ("EINVAL", lambda: sh.umount("lost+found")),
        ("EBUSY", lambda: sh.umount("/")),
    ]:
        with fails(name):
            call()


def test_only_the_superuser_mounts_and_unmounts(system, usr):
    guest = system.process(uid=9)
    for call in (lambda: guest.umount("/usr"), lambda: guest.mount(empty_image(), "/lost+found")):
        with fails("EPERM"):
            call()


@pytest.mark.parametrize("use", ["open file", "working directory", "mount"])
def test_umount_is_refused_while_the_volume_is_in_use(sh, usr, use):
    other, inner = sh.fork(), empty_image()
    if use == "open file":
        other.creat("/usr/f")
    elif use == "working directory":
        other.chdir("/usr")
    else:
        other.mount(inner, "/usr/lost+found")
    with fails("EBUSY"):
        sh.umount("/usr")
    other.exit()
    if use == "mount":
        sh.umount(inner)
    sh.umount("/usr")
    assert sh.listdir("/usr") == ["covered"]


def test_umount_flushes_the_volume_and_forgets_its_buffers(sh, usr):
    put(sh, "/usr/old", bytes(200_000))
    sh.unlink("/usr/old")  # Leaves chain blocks as delayed writes.
    sh.umount(usr)
    assert_clean(usr)
    with s5fs.System(usr, writable=True) as other:
        put(other.process(), "new", b"from elsewhere")
    sh.mount(usr, "/usr")
    assert get(sh, "/usr/new") == b"from elsewhere"
    with fails("EROFS"):
        sh.unlink("/usr/new")


def test_a_buffer_has_one_holder_and_delayed_writes_survive_eviction(image):
    with s5fs.System(image, writable=True) as system:
        volume = root_volume(system.process())
        cache = BufferCache(volume, capacity=2)
        with cache.getblk(1001) as buffer:
            buffer.data[:] = b"d" * 1024
            cache.bdwrite(buffer)
            rival = Background(lambda: cache.brelse(cache.bread(1001)))
            assert rival.outcome(patience=0.2) == "hung"
        assert rival.outcome() is None
        cache.brelse(cache.bread(1002))
        assert volume.read(1001 * 1024, 1) == b"\0"
        cache.brelse(cache.bread(1003))
        assert volume.read(1001 * 1024, 1) == b"d"


def test_a_volume_is_active_with_no_free_list_only_while_it_is_being_changed(image, system, sh):
    updater = kernel_of(system).updater
    updater.stop()
    later = (time.monotonic() + 6 * n for n in range(1, 99))
    before = image.getvalue()
    sh.listdir("/")
    assert image.getvalue() == before
    fd = sh.open("f", CREATE)
    sh.write(fd, b"delayed")
    assert (superblock(image).state, superblock(image).batch) == (State.ACTIVE, [])

    updater.tick(next(later))
    with s5fs.System(io.BytesIO(image.getvalue())) as crashed:
        assert get(crashed.process(), "f") == b"delayed"
    updater.tick(next(later))
    assert_clean(io.BytesIO(image.getvalue()))

    sh.unlink("f")
    for _ in range(3):
        updater.tick(next(later))
    assert superblock(image).state is State.ACTIVE


@pytest.mark.parametrize("damage", ["active", "shared block", "used block in the free list"])
def test_a_volume_that_needs_fsck_opens_for_reading_only(image, damage):
    with s5fs.System(image, writable=True) as system:
        sh = system.process()
        put(sh, "a", b"a")
        put(sh, "b", b"b")
        broken = io.BytesIO(image.getvalue())
    if damage != "active":
        broken = image
        offset = DEFAULT_FORMAT.inode_offset(5)
        inode = DEFAULT_FORMAT.unpack_inode(image.getvalue(), offset)
        inode.addr[0] += -1 if damage == "shared block" else 1
        image.getbuffer()[offset : offset + 64] = DEFAULT_FORMAT.pack_inode(inode)
    before = broken.getvalue()
    with pytest.raises(OSError, match=r"run: s5fs\.fsck\(image, mode='(preen|yes)'\)"):
        s5fs.System(broken, writable=True)
    with s5fs.System(broken) as system, warned("another file", when=damage == "shared block"):
        assert get(system.process(), "a") == b"a"
    assert broken.getvalue() == before


def test_a_writer_excludes_others_until_it_closes(tmp_path, monkeypatch):
    monkeypatch.setattr(locking, "PATIENCE_SECONDS", 0.05)
    path = tmp_path / "disk.img"
    path.write_bytes(empty_image().getvalue())
    with open(path, "r+b") as file:
        with s5fs.System(file, writable=True), fails("EBUSY"):
            s5fs.System(path)
        with s5fs.System(path), s5fs.System(path), fails("EBUSY"):
            s5fs.System(path, writable=True)


def test_ctrl_c_inside_a_call_counts_as_a_crash(image, monkeypatch):
    system = s5fs.System(image, writable=True)
    sh = system.process()
    put(sh, "f")
    mutate(
        monkeypatch,
        directory.enter,
        "index = dp.directory or index_of(dp)",
        "raise KeyboardInterrupt",
    )
    with pytest.raises(KeyboardInterrupt):
        sh.link("f", "g")
    with pytest.raises(OSError, match="fsck"):
        system.close()
    assert superblock(image).state is State.ACTIVE


def test_closing_a_system_ends_its_processes_and_threads(image):
    threads = threading.active_count()
    with s5fs.System(image, writable=True) as system:
        sh = system.process()
        before = free(sh)
        sh.write(sh.creat("kept"), b"x")
        sh.write(sh.creat("gone"), b"y")
        sh.unlink("gone")
    system.close()
    assert threading.active_count() == threads
    assert (superblock(image)["tfree"], superblock(image)["tinode"]) == (
        before[0] - 1,
        before[1] - 1,
    )
    with fails("ESRCH"):
        sh.mkdir("late")
    assert_clean(image)

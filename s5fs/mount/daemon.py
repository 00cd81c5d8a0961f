"""The life of a mount: open the volumes, tell the waiting command, serve, and close."""

from __future__ import annotations

import errno
import gc
import logging
import os
import signal
import stat
import sys
import syslog
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import partial
from typing import TypeVar

from s5fs.disk.device import ReadOnlyImage
from s5fs.library.system import System, kernel_of
from s5fs.messages import describe, printable, warn
from s5fs.mount.binding import Callbacks, serve
from s5fs.mount.caching import ENTRY_SECONDS
from s5fs.mount.host import find_mount, forbid_symlinks
from s5fs.mount.loading import check_fuse_device, load_libfuse
from s5fs.mount.operations import Operations
from s5fs.mount.options import MountOptions
from s5fs.mount.unmount import hold_mount_point
from s5fs.probe.opening import OpenVolume
from s5fs.shell.tracefile import open_trace

log = logging.getLogger("s5fs")

Opened = TypeVar("Opened")

_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
_FOREVER = 10**6


def mount_in_foreground(
    program: str,
    image: str,
    directory: str,
    options: MountOptions,
    ready: Callable[[], None] = lambda: None,
) -> None:
    """Returns once unmounted, with every volume closed."""
    directory = _check_mount_point(directory)
    with ExitStack() as stack:
        notices: list[str] = []
        system = _open_volumes(stack, image, options, notices)
        libfuse = load_libfuse()
        check_fuse_device()
        operations = Operations(system, options, lambda: libfuse.binding.fuse_get_context()[:2])
        stack.callback(operations.close)
        writable = any(volume.writable for volume in kernel_of(system).mounts.volumes)
        settings = _fuse_options(image, options, writable)
        hold_mount_point(directory)
        logging.basicConfig(format=f"{program}: %(message)s")
        refusals: list[OSError] = []

        def on_init() -> None:
            complaints.stop()
            try:
                if not options.follows_symlinks:
                    forbid_symlinks(directory)
            except OSError as refusal:
                refusals.append(refusal)
                libfuse.binding.fuse_exit()
                return
            for notice in notices:
                warn(program, notice)
            ready()

        callbacks = Callbacks(libfuse, operations, on_init)
        complaints = _CapturedStderr()
        # libfuse handles only the signals that it finds at their default.
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, signal.SIG_DFL)
        if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:
            signal.signal(signal.SIGHUP, signal.SIG_DFL)
        gc.freeze()  # The collector need not walk numpy and construct again between calls,
        gc.set_threshold(50_000)  # nor the inode table as it fills.
        serve(libfuse, callbacks, directory, settings)
        for number in _STOP_SIGNALS:
            signal.signal(number, signal.SIG_IGN)
        if complaints.is_capturing:
            reason = complaints.stop() or "libfuse gave no reason"
            raise OSError(errno.EIO, f"cannot mount: {reason}", directory)
        if refusals:
            raise refusals[0]


def mount_in_background(program: str, image: str, directory: str, options: MountOptions) -> bool:
    """Returns True once the mount is ready. On False, the daemon has said what went wrong."""
    sys.stdout.flush()
    listen, speak = os.pipe()
    child = os.fork()
    if child:
        os.close(speak)
        with open(listen, "rb") as pipe:
            try:
                if pipe.read(1):
                    return True
            except KeyboardInterrupt:
                os.kill(child, signal.SIGTERM)
                raise
        if os.WIFSIGNALED(os.waitpid(child, 0)[1]):
            raise OSError(errno.EIO, "the daemon was killed while it started", image)
        return False

    status = 1
    try:
        os.setsid()
        # A caller may be waiting for the end of any pipe that it gave us.
        os.closerange(3, speak)
        os.closerange(speak + 1, os.sysconf("SC_OPEN_MAX"))
        mount_in_foreground(program, image, directory, options, partial(_detach, speak))
        status = 0
    except OSError as problem:
        logging.basicConfig(format=f"{program}: %(message)s")
        log.error("%s", describe(problem))
    except Exception as problem:
        log.error("internal error: %r", problem)
    finally:
        os._exit(status)


class _Syslog(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        syslog.syslog(syslog.LOG_ERR, record.getMessage())


class _CapturedStderr:
    """libfuse and fusermount print their own complaints, which we want as one line."""

    def __init__(self) -> None:
        self.is_capturing = True
        self._listen, speak = os.pipe2(os.O_NONBLOCK | os.O_CLOEXEC)
        self._saved = os.dup(2)
        os.dup2(speak, 2)
        os.close(speak)

    def stop(self) -> str:
        self.is_capturing = False
        os.dup2(self._saved, 2)
        os.close(self._saved)
        with open(self._listen, "rb", buffering=0) as pipe:
            return "; ".join(os.fsdecode(pipe.read() or b"").strip().splitlines())


def _detach(speak: int) -> None:
    os.chdir("/")  # Or the filesystem that we were started in could not be unmounted.
    syslog.openlog("s5fs", syslog.LOG_PID, syslog.LOG_DAEMON)
    logging.basicConfig(handlers=[_Syslog()], force=True)
    null = os.open(os.devnull, os.O_RDWR)
    for fd in (0, 1, 2):
        os.dup2(null, fd)
    os.close(null)
    with suppress(BrokenPipeError):
        os.write(speak, b"!")
    os.close(speak)


def _check_mount_point(directory: str) -> str:
    absolute = os.path.realpath(directory)
    if find_mount(absolute):
        raise OSError(errno.EBUSY, "an image is mounted there; run 's5fs umount' first", directory)
    if not stat.S_ISDIR(os.stat(directory).st_mode):
        raise OSError(errno.ENOTDIR, os.strerror(errno.ENOTDIR), directory)
    for needed in (sys.prefix, sys.base_prefix, __file__):
        if os.path.commonpath((absolute, os.path.realpath(needed))) == absolute:
            raise OSError(errno.EINVAL, "a mount there would hide s5fs from itself", directory)
    return absolute


def _open_volumes(
    stack: ExitStack, image: str, options: MountOptions, notices: list[str]
) -> System:
    def as_writable_as_allowed(open_as: Callable[[bool], Opened]) -> Opened:
        try:
            return open_as(options.writable is not False and not options.rescue)
        except ReadOnlyImage as reason:
            if options.writable:
                raise
            opened = open_as(False)
            notices.append(f"mounted read-only: {describe(reason)}")
            return opened

    images = [image, *(attachment.image for attachment in options.attachments)]
    open_root = partial(
        System,
        image,
        volume=options.volume,
        offset=options.start,
        dialect=options.dialect,
        order=options.order,
        member=options.member,
        mapfile=options.mapfile,
        as_is=options.as_is,
        rescue=options.rescue,
        barriers=options.barriers,
        time=options.time,
        trace=open_trace(options.trace, images, stack),
    )
    system = stack.enter_context(as_writable_as_allowed(open_root))
    root = system.process()
    for path, attached, volume in options.attachments:
        attach = partial(
            root.mount, attached, path, volume=volume, as_is=options.as_is, rescue=options.rescue
        )
        if os.path.realpath(attached) == os.path.realpath(image):  # Another volume of this disk.
            attach = partial(
                attach, order=options.order, member=options.member, mapfile=options.mapfile
            )
        as_writable_as_allowed(attach)
    for mounted in kernel_of(system).mounts.volumes:
        notices += _doubts(mounted.opened)
        if mounted.writable and (leap := mounted.clock.leap_notice("-o time=disk")):
            notices.append(printable(f"{mounted.device.name}: {leap}"))
    return system


def _doubts(opened: OpenVolume) -> list[str]:
    """A read on a mount has no way to say that it is in doubt, so we say it beforehand."""
    doubts = [opened.misreading] if opened.misreading else []
    doubts += [loss.reason for loss in opened.losses.get(0, ())]
    if count := sum(bool(number and losses) for number, losses in opened.losses.items()):
        files = "1 file is" if count == 1 else f"{count} files are"
        doubts.append(f"{files} incomplete or in doubt; 's5fs get --rescue' says which")
    return [printable(f"{opened.device.name}: {doubt}") for doubt in doubts]


def _fuse_options(image: str, options: MountOptions, writable: bool) -> list[str]:
    source = os.path.realpath(image).replace("\\", "\\\\").replace(",", "\\,")
    settings = [f"fsname={source}", "subtype=s5fs", *sorted(options.host_flags)]
    if writable:
        # ENTRY_SECONDS also turns `AttributeCache` on. With `truncate`, any file has many names.
        settings += ["attr_timeout=0", f"entry_timeout={0 if options.truncate else ENTRY_SECONDS}"]
    else:
        settings += ["ro", "kernel_cache"]
        settings += [f"{kind}_timeout={_FOREVER}" for kind in ("attr", "entry", "negative")]
    if options.allow_other:
        settings += ["allow_other", "default_permissions"]
    return settings

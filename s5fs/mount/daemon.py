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

from s5fs.disk.device import ImageError, ReadOnlyImage
from s5fs.disk.hostfile import FileDevice
from s5fs.disk.known_bytes import SUMMED_ON_A_MOUNT
from s5fs.library.system import System, kernel_of
from s5fs.messages import describe, printable, warn
from s5fs.mount.adapters import load_adapter
from s5fs.mount.host import (
    STOP_SIGNALS,
    MountRequest,
    check_fuse_device,
    find_mount,
    forbid_symlinks,
)
from s5fs.mount.options import MountOptions
from s5fs.mount.reporting import log
from s5fs.mount.unmount import hold_mount_point
from s5fs.probe.opening import OpenVolume
from s5fs.probe.selection import Selection
from s5fs.shell.tracefile import open_trace

Opened = TypeVar("Opened")


def mount_in_foreground(
    program: str,
    image: str,
    directory: str,
    options: MountOptions,
    ready: Callable[[], None] = lambda: None,
) -> None:
    """Mount, and serve until unmounted. Every volume is closed on return."""
    directory = _check_mount_point(directory)
    with ExitStack() as stack:
        notices: list[str] = []
        system = _open_volumes(stack, image, options, notices)
        serve = load_adapter(options.adapter)
        check_fuse_device()
        flags = sorted(options.host_flags)
        if not any(volume.writable for volume in kernel_of(system).mounts.volumes):
            flags.append("ro")
        request = MountRequest(os.path.realpath(image), directory, flags, options.allow_other)
        hold_mount_point(directory)
        logging.basicConfig(format=f"{program}: %(message)s")

        def on_mounted() -> None:
            if not options.follows_symlinks:
                forbid_symlinks(directory)
            for notice in notices:
                warn(program, notice)
            ready()

        # An adapter handles the signals that it finds at their default. `nohup` is respected.
        for number in STOP_SIGNALS:
            if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:
                signal.signal(number, signal.SIG_DFL)
        gc.freeze()  # The collector need not walk what was imported again between calls,
        gc.set_threshold(50_000)  # nor the inode table as it fills.
        serve(system, options, request, on_mounted)


def mount_in_background(program: str, image: str, directory: str, options: MountOptions) -> bool:
    """Start a daemon, and wait until its mount is ready. On False, it has said what went wrong."""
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


def _detach(speak: int) -> None:
    """Leave the terminal for syslog, and tell the waiting command that the mount is ready."""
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
    """Return the directory's real path, or raise if nothing can be mounted there."""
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
    """Open the image and those attached to it. What the user should know goes in `notices`."""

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
    try:
        system = stack.enter_context(as_writable_as_allowed(open_root))
    except ImageError as refusal:
        from s5fs.importing.archives.advice import add_archive_advice

        selection = Selection(order=options.order, member=options.member, mapfile=options.mapfile)
        raise add_archive_advice(refusal, image, selection) from None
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
        for layer in mounted.device.layers():
            if isinstance(layer, FileDevice):
                layer.watch_up_to(SUMMED_ON_A_MOUNT)
        notices += _doubts(mounted.opened)
        if mounted.writable and (leap := mounted.clock.leap_notice("-o time=disk")):
            notices.append(printable(f"{mounted.device.name}: {leap}"))
    return system


def _doubts(opened: OpenVolume) -> list[str]:
    """What is already known to be doubtful in a volume. A read cannot say so to its caller."""
    doubts = [opened.misreading] if opened.misreading else []
    doubts += [loss.reason for loss in opened.losses.get(0, ())]
    if count := sum(bool(number and losses) for number, losses in opened.losses.items()):
        files = "1 file is" if count == 1 else f"{count} files are"
        doubts.append(f"{files} incomplete or in doubt; 's5fs get --rescue' says which")
    return [printable(f"{opened.device.name}: {doubt}") for doubt in doubts]

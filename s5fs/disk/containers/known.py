"""Taking a disk out of its containers, one after another."""

from __future__ import annotations

from importlib import import_module

from s5fs.disk.containers.container import Container, Test, read_only_reason
from s5fs.disk.containers.table import FIXED_VHD, ZIP, row_for
from s5fs.disk.device import Device, ImageError

NESTING_LIMIT = 4


def container_of(device: Device, is_raw: Test | None = None) -> Container | None:
    """The container that a file is, if any.

    A boot block may begin with anything, so `is_raw` can overrule a signature.
    """
    found = row_for(device)
    return None if found and found is not FIXED_VHD and is_raw and is_raw(device) else found


def unpack(
    device: Device, member: str | None = None, is_raw: Test | None = None
) -> tuple[Device, list[str]]:
    """The raw disk inside, and the containers around it, outermost first.

    Takes over `device`, also when it fails. `member` names a file in a zip archive, with a slash
    after any archive that lies in another.
    """
    names: list[str] = []
    chosen = member
    path = ""  # Of the members taken so far, each with its slash.
    try:
        while container := container_of(device, is_raw):
            if len(names) == NESTING_LIMIT:
                raise ImageError(device.name, f"more than {NESTING_LIMIT} containers are nested")
            names.append(container.name)
            outer = device
            if container is ZIP:
                from s5fs.disk.containers.zip_archive import extract

                device, member, path = extract(outer, member, path)
            else:
                device = _open(container, outer)
            details = filter(None, [outer.description, device.description])
            outer.description, device.description = None, "; ".join(details) or None
            outer.left_out, device.left_out = None, device.left_out or outer.left_out
            device.read_only = outer.read_only or device.read_only
            if not (container.writable or device.read_only):
                cause = f"{container.name} files are read-only"
                device.read_only = read_only_reason(cause, device.name, member=chosen)
            if not container.holds_files:
                break
        if member is not None:
            subject = f"its member {path[:-1]!r} is " if path else ""
            raise ImageError(device.name, f"{subject}not a zip archive, so it has no {member!r}")
    except BaseException:
        device.close()
        raise
    return device, names


def _open(container: Container, device: Device) -> Device:
    if not container.opener:
        reason = f"{container.article} {container.name} file, which s5fs cannot read"
        raise ImageError(device.name, f"{reason}; {container.advice.about(device)}")
    module, _, function = container.opener.rpartition(".")
    inside: Device = getattr(import_module(f"{__package__}.{module}"), function)(device)
    return inside

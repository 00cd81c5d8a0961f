"""A program that uses every public name. It must run, and pass `mypy --strict` once installed.

Each `type: ignore` is a mistake that the types must catch: strict mode refuses an unused one.
"""

import io
import os
import warnings
from pathlib import PurePosixPath
from typing import BinaryIO

import s5fs


def build(image: BinaryIO) -> int:
    made: s5fs.NewVolume = s5fs.mkfs(image, "360K", dialect="xenix", label="mine", time=10**9)
    try:
        s5fs.mkfs(image, 360 << 10, source=None, force=False)
    except s5fs.SourceError as refusal:
        raise SystemExit("\n".join(refusal.problems)) from None
    except s5fs.ImageError as refusal:
        assert isinstance(refusal, FileExistsError) and refusal.strerror
    volume: s5fs.VolumeInfo = s5fs.volumes(image, as_is=True)[0]
    assert (volume.number, volume.offset, volume.dialect.upper()) == (1, 0, "XENIX")
    return made.blocks


def use_paths(root: s5fs.Path) -> list[str]:
    (root / "usr/src").mkdir(parents=True)
    file: s5fs.Path = root.joinpath("usr", "src", "a.c")
    assert file.write_text("int a;\n") == len(file.read_bytes()) == file.stat().st_size
    with file.open("rb") as stream:
        assert stream.readinto(bytearray(3)) == 3
    relative: PurePosixPath = file.rename(file.with_suffix(".h")).relative_to(root)
    assert any(root.iterdir()) and any(root.walk()) and (root / relative).is_file()
    return [path.read_text() for path in sorted(root.rglob("*.h"))]


def use_calls(process: s5fs.Process) -> str:
    process.makedirs("/x/y", exist_ok=True)
    process.chdir("/x")
    old_mask: int = process.umask(0o077)
    fd = process.creat("a")
    process.fchmod(fd, 0o666 & ~old_mask)
    process.fchown(fd, 1, 1)
    process.close(fd)
    process.replace("a", "b")
    with process.scandir(".") as entries:
        files: list[s5fs.DirEntry[str]] = [entry for entry in entries if entry.is_file()]
    names: list[bytes] = [entry.name for entry in process.scandir(b".")]
    assert names == process.listdir(b".") and process.access(files[0], os.R_OK)
    for folder, _, found in process.walk("/x"):
        for name in found:
            with process.file(f"{folder}/{name}", encoding="ascii") as text:
                assert not text.read()
    process.remove(files[0].path)
    reader, writer = process.pipe()
    process.fork().write(writer, b"through")
    assert process.read(reader, 7) == b"through"
    return process.getcwd()


def look_inside(system: s5fs.System) -> BinaryIO:
    doubts: list[s5fs.Doubt] = system.doubts(system.root / "usr/src/a.h")
    assert [(doubt.end - doubt.start, doubt.reason.upper()) for doubt in doubts] == []
    tables: s5fs.Tables = system.tables()
    assert [(file.inode, file.offset + file.count) for file in tables.files] and tables.descriptors
    assert [inode.number + inode.count for inode in tables.inodes] and tables.mounts
    assert len(tables.buffers) > 0
    with system.record() as recording:
        (system.root / "new").mkdir()
    return first_write_only(recording)


def first_write_only(recording: s5fs.Recording) -> BinaryIO:
    first: s5fs.RecordedWrite = recording.writes[0]
    assert first.note.strip()
    return recording.image([first])


def repair(image: BinaryIO) -> list[str]:
    report: s5fs.FsckReport = s5fs.fsck(image, mode="preen")
    findings: list[s5fs.FsckFinding] = report.findings
    assert report.status == 1 and s5fs.fsck(image).status == 0
    return [finding.code for finding in findings]


def mistakes(system: s5fs.System) -> None:
    """Never called."""
    s5fs.fsck("disk.img", mode="maybe")  # type: ignore[arg-type]
    s5fs.no_such_name()  # type: ignore[attr-defined]
    s5fs.volumes("disk.img")[0].colour()  # type: ignore[attr-defined]
    system.process().open("/a", "rb")  # type: ignore[arg-type]
    system.root.read_bytes().encode()  # type: ignore[attr-defined]
    next(system.process().scandir()).name.decode()  # type: ignore[attr-defined]
    system.doubts("/")[0].start.upper()  # type: ignore[attr-defined]
    system.tables().files[0].offset.upper()  # type: ignore[attr-defined]


def main() -> None:
    warnings.simplefilter("error", s5fs.DamageWarning)
    warnings.simplefilter("error", s5fs.MisreadWarning)
    image = io.BytesIO()
    assert build(image) == 360
    with s5fs.System(image, writable=True, time="disk", as_is=True) as system:
        assert use_paths(system.root) == ["int a;\n"]
        assert use_calls(system.process()) == "/x"
        crashed = look_inside(system)
    assert repair(crashed)


if __name__ == "__main__":
    main()

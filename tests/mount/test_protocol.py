"""The declarations of the FUSE protocol, against the host's own header."""

import shutil

import pytest

from s5fs.mount.inode import protocol
from tests.support.commands import run
from tests.support.host import require

CONSTANTS = {
    **{f"FUSE_{member.name}": member.value for member in (*protocol.Opcode, *protocol.Feature)},
    **{f"FATTR_{member.name}": member.value for member in protocol.Change},
    **{f"FUSE_NOTIFY_{member.name}": member.value for member in protocol.Notice},
    "FUSE_KERNEL_VERSION": protocol.MAJOR,
    "FUSE_ROOT_ID": protocol.ROOT_ID,
    "FOPEN_KEEP_CACHE": protocol.KEEP_CACHE,
    "FUSE_WRITE_CACHE": protocol.WRITE_CACHE,
    "FUSE_DIRENT_ALIGN(1)": protocol.ALIGNMENT,
    "sizeof(struct fuse_statfs_out)": protocol.STATFS_OUT.size,
    "offsetof(struct fuse_direntplus, dirent)": protocol.ENTRY_OUT.size,
}
SIZES = {"H": 2, "L": 4, "l": 4, "Q": 8, "q": 8}


def claims():
    """C expressions that are true if we are right."""
    yield from (f"{name} == {value}" for name, value in CONSTANTS.items())
    for name, declaration in protocol.STRUCTURES.items():
        struct = f"struct fuse_{name}"
        relation = ">=" if name in protocol.EXTENDED_LATER else "=="
        yield f"sizeof({struct}) {relation} {declaration.sizeof()}"
        for field, offset, code in protocol.fields_of(declaration):
            yield f"offsetof({struct}, {field}) == {offset}"
            yield f"sizeof((({struct} *) 0)->{field}) == {SIZES[code]}"


def compile_claims(expressions, status):
    require(shutil.which("gcc"), "gcc")
    lines = ["#include <stddef.h>", "#include <linux/fuse.h>"]
    lines += (f'_Static_assert({expression}, "{expression}");' for expression in expressions)
    return run("gcc", "-fsyntax-only", "-xc", "-", input="\n".join(lines), status=status).stderr


def test_the_compiler_agrees_with_every_number_offset_and_size():
    expressions = list(claims())
    assert len(expressions) > 300
    compile_claims(expressions, status=0)
    assert "assertion failed" in compile_claims(["sizeof(struct fuse_in_header) == 32"], status=1)


def test_a_codec_packs_its_fields_as_construct_does_and_zeros_the_rest():
    declaration = protocol.STRUCTURES["setattr_in"]
    values = {name: 0 for name, _, _ in protocol.fields_of(declaration)}
    values |= {"valid": 1, "size": 2, "atime": -3, "mtime": 4, "mode": 5, "uid": 6, "gid": 7}
    assert protocol.SETATTR_IN.pack(1, 2, -3, 4, 5, 6, 7) == declaration.build(values)
    with pytest.raises(Exception, match="bad char"):
        protocol.codec("setattr_in", "size valid")

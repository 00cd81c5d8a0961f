"""The `fsck.s5fs` command, which is thin over `s5fs.library.checking`.

It may import all of s5fs but the kernel, and not `mkfs`.
"""

PROGRAM = "fsck.s5fs"

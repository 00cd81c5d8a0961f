"""fsck.s5fs: the command line of `s5fs.check`.

It may import all of s5fs but the kernel, and not `mkfs`.
"""

PROGRAM = "fsck.s5fs"

"""The `s5fs` and `mount.s5fs` commands, and what they share with mkfs.s5fs and fsck.s5fs.

It may import all of s5fs, but late: `--help` loads these modules.
"""

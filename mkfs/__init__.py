"""mkfs.s5fs: empty volumes, and volumes filled from a directory, tar or prototype file.

It may import all of s5fs, and not `fsck`.
"""

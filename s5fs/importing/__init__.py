"""Copying a tree into a volume, for `mkfs.s5fs` and `s5fs put`: read it, plan it, copy it.

It imports `shell` and the packages below it.
"""

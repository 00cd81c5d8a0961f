"""The volume as tables: inodes, the owners of blocks, directory entries and the free chain.

It imports `draft` and what `check` may, and never `passes`.
"""

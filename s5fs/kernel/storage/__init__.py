"""Chapters 3 and 4: buffers, free lists, inodes, block maps and directories.

It imports what `kernel` may, and never `calls`.
"""

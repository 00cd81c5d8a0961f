"""The FUSE adapter, mount options and the life of the daemon.

It imports `library` and the packages below it.
"""

"""Mounting through FUSE: the options, the daemon, and the calls that both adapters serve.

`fusepy` answers libfuse 2 by path, and `inode` answers the host's kernel by inode number. Neither
imports the other. The package imports `shell`, `library` and the packages below them.
"""

"""The FUSE adapter, mount options and the life of the daemon."""

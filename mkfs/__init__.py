"""The `mkfs.s5fs` command, which is thin over `s5fs.mkfs`."""

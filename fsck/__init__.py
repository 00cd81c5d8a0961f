"""fsck.s5fs: shares the layouts of the driver, but none of its algorithms."""
